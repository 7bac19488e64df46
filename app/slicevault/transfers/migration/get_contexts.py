"""The storage contexts that a C-GET proposes.

Each transfer syntax has a context to itself, so that the source can send an object as it holds it.
"""

from collections.abc import Iterator, Sequence

from pydicom import uid
from pynetdicom import AllStoragePresentationContexts

from slicevault.catalog.attributes import Level
from slicevault.dicom.file.header import EXPLICIT_LITTLE, IMPLICIT_LITTLE
from slicevault.dicom.network.handshake import MOST_CONTEXTS, Proposal
from slicevault.transfers.migration.source import Part, Source

_OFFERS: list[Sequence[str]] = [
    [EXPLICIT_LITTLE],
    [IMPLICIT_LITTLE],
    [uid.ExplicitVRBigEndian],
    [uid.DeflatedExplicitVRLittleEndian],
    [uid.RLELossless],
    *([f"1.2.840.10008.1.2.4.{number}"] for number in (50, 51, 57, 70, 80, 81, 90, 91, 201, 202, 203, 100, 102, 103)),
]
_CLASSES_AT_ONCE = (MOST_CONTEXTS - 1) // len(_OFFERS)
_PREFIX = "1.2.840.10008.5.1.4.1.1."
# For a source that does not say which classes it has.
_USUAL = {
    "CR": "1 1.1",
    "CT": "2 2.1",
    "DX": "1.1 1.1.1",
    "MG": "1.2 1.2.1 13.1.3",
    "MR": "4 4.1",
    "NM": "20",
    "PT": "128",
    "RF": "12.2",
    "SM": "77.1.6",
    "US": "6.1 3.1",
    "XA": "12.1",
}


def rounds(source: Source, part: Part) -> Iterator[list[Proposal]]:
    """The proposals for one association after another."""
    classes, are_all_known = _classes_in(source, part)
    for at in range(0, len(classes), _CLASSES_AT_ONCE):
        yield [(name, offer) for name in classes[at : at + _CLASSES_AT_ONCE] for offer in _OFFERS]
    if not are_all_known:
        names = [str(each.abstract_syntax) for each in AllStoragePresentationContexts]
        others, any_syntax = [name for name in names if name not in classes], [offer[0] for offer in _OFFERS]
        for at in range(0, len(others), MOST_CONTEXTS - 1):
            yield [(name, any_syntax) for name in others[at : at + MOST_CONTEXTS - 1]]


def _classes_in(source: Source, part: Part) -> tuple[list[str], bool]:
    keys = {"StudyInstanceUID": part.study, "SeriesInstanceUID": part.series or ""}
    series = source.ask(Level.SERIES, keys, ("SeriesInstanceUID", "Modality"))
    classes, are_all_known = dict[str, None](), bool(series.matches) and not series.cut
    for each in series.matches:
        images = source.ask(
            Level.IMAGE, keys | {"SeriesInstanceUID": each["SeriesInstanceUID"]}, ("SOPInstanceUID", "SOPClassUID")
        )
        found = {image["SOPClassUID"] for image in images.matches}
        classes |= dict.fromkeys(sorted(name for name in found if uid.UID(name).is_valid))
        if images.cut or not found or "" in found:
            classes |= dict.fromkeys(_PREFIX + end for end in (*_USUAL.get(each["Modality"], "").split(), "7"))
            are_all_known = False
    return list(classes), are_all_known
