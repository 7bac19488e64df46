"""What a lossless transcoder adds to a data set, which does not make it another instance."""

import re
from dataclasses import replace

from pydicom.datadict import keyword_dict

from slicevault.dicom.file.dataset import DataSet, Element
from slicevault.dicom.file.transfer_syntaxes import DECODABLE

_DESCRIPTION, _CODES, _IMAGE_TYPE, _IS_LOSSY, _METHOD = (
    keyword_dict[keyword]
    for keyword in (
        "DerivationDescription",
        "DerivationCodeSequence",
        "ImageType",
        "LossyImageCompression",
        "LossyImageCompressionMethod",
    )
)
_FULL_FIDELITY = ("121327", "DCM")
# DCMTK puts what was there before in brackets, and others put it before a semicolon.
_NOTE = re.compile(
    rb"(?=[^;\[\]]*\blossless\b)(?![^;\[\]]*(?:near|lossy))[^;\[\]]*(?:compress|jpeg|rle)[^;\[\]]*", re.I
)


def without_notes(one: DataSet, one_syntax: str, other: DataSet, other_syntax: str) -> tuple[DataSet, DataSet]:
    pair = _stripped(one), _stripped(other)
    was_noted = any(a.text(_DESCRIPTION) != b.text(_DESCRIPTION) for a, b in zip(pair, (one, other), strict=True))
    if was_noted and one.texts(_IMAGE_TYPE)[1:] == other.texts(_IMAGE_TYPE)[1:]:  # Some call their output DERIVED.
        for each in pair:
            each.pop(_IMAGE_TYPE, None)
    for unmarked, syntax, marked in ((pair[0], one_syntax, pair[1]), (pair[1], other_syntax, pair[0])):
        if syntax in DECODABLE and DECODABLE[syntax].lossy_method:  # Whoever decompresses it has to say so.
            for tag in {_IS_LOSSY, _METHOD} - unmarked.keys():
                marked.pop(tag, None)
    return pair


def _stripped(dataset: DataSet) -> DataSet:
    result = dataset.copied()
    if description := result.pop(_DESCRIPTION, None):
        text = _before_transcoding((description.value or b"").strip(b" \0"))
        result |= {_DESCRIPTION: Element.of(_DESCRIPTION, description.vr, text)} if text else {}
    if (codes := result.pop(_CODES, None)) and (kept := [each for each in codes.items or () if not _is_note(each)]):
        result[_CODES] = replace(codes, items=kept)
    if dataset.text(_IS_LOSSY) == "00":
        del result[_IS_LOSSY]
    return result


def _before_transcoding(text: bytes) -> bytes:
    while (note := _NOTE.match(text)) and text[note.end() :].startswith(b"[") and text.endswith(b"]"):
        text = text[note.end() + 1 : -1]
    return b";".join(part for part in text.split(b";") if not _NOTE.fullmatch(part)).strip()


def _is_note(code: DataSet) -> bool:
    return (code.text("CodeValue"), code.text("CodingSchemeDesignator")) == _FULL_FIDELITY
