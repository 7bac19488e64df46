"""The SOP classes that the listener provides."""

from dataclasses import dataclass

from pydicom import uid

from slicevault.catalog.attributes import Level
from slicevault.dicom.network.commands import VERIFICATION, Operation
from slicevault.settings.model import Service

COMMITMENT = "1.2.840.10008.1.20.1"


@dataclass(frozen=True)
class SopClass:
    operation: Operation
    service: Service | None  # what a peer must be allowed
    root: Level = Level.STUDY  # of a query or a retrieve


STORAGE = SopClass(Operation.C_STORE, "store")
SOP_CLASSES = {
    VERIFICATION: SopClass(Operation.C_ECHO, None),
    COMMITMENT: SopClass(Operation.N_ACTION, "commit"),
    "1.2.840.10008.5.1.4.1.2.1.1": SopClass(Operation.C_FIND, "find", Level.PATIENT),
    "1.2.840.10008.5.1.4.1.2.1.2": SopClass(Operation.C_MOVE, "retrieve", Level.PATIENT),
    "1.2.840.10008.5.1.4.1.2.1.3": SopClass(Operation.C_GET, "retrieve", Level.PATIENT),
    "1.2.840.10008.5.1.4.1.2.2.1": SopClass(Operation.C_FIND, "find"),
    "1.2.840.10008.5.1.4.1.2.2.2": SopClass(Operation.C_MOVE, "retrieve"),
    "1.2.840.10008.5.1.4.1.2.2.3": SopClass(Operation.C_GET, "retrieve"),
}


def sop_class(abstract_syntax: str) -> SopClass | None:
    """Private classes count as storage, and so do standard ones newer than our dictionary."""
    if abstract_syntax in SOP_CLASSES:
        return SOP_CLASSES[abstract_syntax]
    keyword = uid.UID(abstract_syntax).keyword
    is_storage = not keyword or ("Storage" in keyword and "StorageCommitment" not in keyword)
    return STORAGE if abstract_syntax and is_storage else None
