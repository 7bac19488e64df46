"""Key Object Selection documents that withdraw the instances which they name (IHE RAD-66)."""

from pydicom import uid

from slicevault.dicom.attributes.uids import referenced_uids, sop_uids
from slicevault.dicom.file.header import Header

REASONS = {
    "113001": "Rejected for quality reasons",
    "113037": "Rejected for patient safety reasons",
    "113038": "Incorrect modality worklist entry",
    "113039": "Data retention policy expired",
}
_NAMING_SEQUENCES = ("CurrentRequestedProcedureEvidenceSequence", "ContentSequence")


def rejections_in(header: Header) -> dict[str, str]:
    """SOP Instance UID -> the code of the note's title. Empty for any other object."""
    sop_class, own = sop_uids(header)
    if sop_class != uid.KeyObjectSelectionDocumentStorage:
        return {}
    for title in header.dataset.sequence("ConceptNameCodeSequence")[:1]:
        if (code := title.text("CodeValue")) in REASONS and title.text("CodingSchemeDesignator") == "DCM":
            items = (item for keyword in _NAMING_SEQUENCES for item in header.dataset.sequence(keyword))
            return {named: code for item in items for named in referenced_uids(item) - {own}}
    return {}
