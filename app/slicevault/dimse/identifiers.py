"""Reads the data set that comes with a query, a retrieve or a request for commitment."""

import io

from slicevault.catalog.attributes import Level
from slicevault.dicom.file.dataset import DataSet
from slicevault.dicom.file.header import IMPLICIT_LITTLE
from slicevault.dicom.file.parser import LimitError, MalformedError, Parser
from slicevault.dicom.network.association import Association, Message
from slicevault.dimse.status import Status, StatusError

MOST_IDENTIFIER_BYTES = 1 << 24
UNIQUE_KEYS = dict(zip(Level, ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID"), strict=True))


def read_identifier(
    association: Association, request: Message, failure: Status, default_character_set: str = ""
) -> DataSet:
    """Raises StatusError with `failure`. Half an identifier would match more than was asked for."""
    file, dataset = io.BytesIO(), DataSet(default_character_set=default_character_set)
    for piece in association.dataset():
        if file.write(piece) and file.tell() > MOST_IDENTIFIER_BYTES:
            raise StatusError(failure, f"The data set is past the limit of {MOST_IDENTIFIER_BYTES >> 20} MiB.")
    size = file.tell()
    file.seek(0)
    try:
        Parser(file, size).read(dataset, request.context.transfer_syntax == IMPLICIT_LITTLE)
    except (MalformedError, LimitError) as error:
        raise StatusError(failure, f"Malformed data set: {error}.") from None
    return dataset


def level_of(identifier: DataSet) -> Level:
    """PATIENT is taken under the study root too, where the standard has none: Orthanc moves a patient that way."""
    if (level := Level.__members__.get(identifier.text("QueryRetrieveLevel").upper())) is None:
        raise StatusError(Status.INVALID_IDENTIFIER, "QueryRetrieveLevel must be PATIENT, STUDY, SERIES or IMAGE.")
    return level
