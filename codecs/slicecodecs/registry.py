"""The codecs by their permanent ids. Each is imported when first used, since kernels are slow to load."""

import pkgutil
from typing import Any

from slicecodecs.codec import Codec, NoOptions
from slicecodecs.errors import OptionError
from slicecodecs.options import suggest

AUTO = "auto"  # chooses among the others, so no stream bears this id
STORED = "stored"

_CODECS = {
    "setnet": "slicecodecs.setnet.codec:Setnet",
    "spiht3d": "slicecodecs.spiht3d.codec:Spiht3d",
    "cas-nnp": "slicecodecs.cas_nnp.codec:CasNnp",
    "src-mmd": "slicecodecs.set_redundancy.codec:MinMaxDifferential",
    "src-mmp": "slicecodecs.set_redundancy.codec:MinMaxPredictive",
    "src-centroid": "slicecodecs.set_redundancy.codec:Centroid",
    "dpcm": "slicecodecs.predictive.dpcm:Dpcm",
    "hint": "slicecodecs.predictive.hint:Hint",
    "smar": "slicecodecs.predictive.smar:Smar",
    "perceptron": "slicecodecs.predictive.perceptron:Perceptron",
    STORED: "slicecodecs.stored:Stored",
}

CODEC_IDS = (*_CODECS, AUTO)


def canonical_id(name: str) -> str:
    """The id as streams spell it, from any letter case."""
    codec_id = str(name).strip().lower()
    if codec_id not in CODEC_IDS:
        raise OptionError(f"There is no codec {name!r}. {suggest(codec_id, CODEC_IDS, 'codecs')}")
    return codec_id


def codec_class(codec_id: str) -> type[Codec]:
    return pkgutil.resolve_name(_CODECS[codec_id])


def options_type(codec_id: str) -> type[Any]:
    return NoOptions if codec_id == AUTO else codec_class(codec_id).Options
