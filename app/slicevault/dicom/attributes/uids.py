"""The UIDs that place an object in the archive."""

from dataclasses import dataclass

from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.file.header import Header

MOST_UID_LENGTH = 255  # The standard says 64, but longer ones exist.
MEDIA_DIRECTORY = "1.2.840.10008.1.3.10"
_REFERENCED_UID = 0x00081155

# PS3.4 GG.3: these belong to no patient, so they have no study or series.
_NON_PATIENT_CLASSES = frozenset(
    f"1.2.840.10008.5.1.4.{suffix}"
    for suffix in ("38.1", "39.1", "43.1", "44.1", "45.1", "1.1.200.1", "1.1.200.3", "1.1.200.7", "1.1.201.1")
)


class MissingUidError(ValueError):
    pass


@dataclass(frozen=True)
class Identity:
    sop_class_uid: str
    sop_instance_uid: str
    series_instance_uid: str
    study_instance_uid: str


def sop_uids(header: Header) -> tuple[str, str]:
    """SOP Class and Instance UID, empty where the object has none."""
    return (
        header.dataset.text("SOPClassUID") or header.meta.text("MediaStorageSOPClassUID"),
        header.dataset.text("SOPInstanceUID") or header.meta.text("MediaStorageSOPInstanceUID"),
    )


def identify(header: Header) -> Identity:
    """UIDs are taken as they are written, conformant or not, so long as they are printable."""
    sop_class, sop_instance = sop_uids(header)
    if sop_class == MEDIA_DIRECTORY:
        raise MissingUidError("This is a DICOMDIR, an index of other files. Send the files that it lists.")
    fallback = sop_instance if sop_class in _NON_PATIENT_CLASSES else ""
    uids = {
        "SOP Class UID": sop_class,
        "SOP Instance UID": sop_instance,
        "Series Instance UID": header.dataset.text("SeriesInstanceUID") or fallback,
        "Study Instance UID": header.dataset.text("StudyInstanceUID") or fallback,
    }
    if missing := [name for name, value in uids.items() if not value]:
        raise MissingUidError(f"The object has no {' and no '.join(missing)}. {header.fault or ''}".strip())
    for name, value in {**uids, "Transfer Syntax UID": header.transfer_syntax}.items():
        if len(value) > MOST_UID_LENGTH or not (value.isascii() and value.isprintable()):
            raise MissingUidError(
                f"The object's {name} is not printable ASCII of at most {MOST_UID_LENGTH} characters."
            )
    return Identity(*uids.values())


def referenced_uids(dataset: DataSet) -> set[str]:
    """Every instance that this one points to, at any depth."""
    uids = {uid for item in dataset.walk(_REFERENCED_UID) for uid in item.texts(_REFERENCED_UID)}
    return {uid for uid in uids if 0 < len(uid) <= MOST_UID_LENGTH and uid.isascii() and uid.isprintable()}
