"""The catalog's rows for a new instance."""

from typing import Any

from sqlalchemy import Connection

from slicevault.catalog import instances, sets
from slicevault.catalog.attributes import Level, column_values, stored_form
from slicevault.dicom.attributes.uids import Identity, referenced_uids
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import fault_of, native_pixels

BYTES_LAYOUT = "bytes"


class Registration:
    """Made before the transaction, since other writers wait for as long as that lasts."""

    def __init__(self, header: Header, identity: Identity) -> None:
        self._header, self._identity = header, identity
        self._fixed = {
            "StudyInstanceUID": identity.study_instance_uid,
            "SeriesInstanceUID": identity.series_instance_uid,
            "SOPInstanceUID": identity.sop_instance_uid,
            "SOPClassUID": identity.sop_class_uid,
            "AvailableTransferSyntaxUID": header.transfer_syntax,
        }
        self.fault = fault_of(header)
        self._row = column_values(Level.IMAGE, self._text_of) | {"fault": self.fault}
        self._kind, self._references = kind_of(header), referenced_uids(header)

    def add(self, connection: Connection, location: dict[str, Any]) -> None:
        """Unless `location` names its set, the instance joins an open one."""
        series = instances.series_id(connection, self._identity.study_instance_uid, self._identity.series_instance_uid)
        if series is None:
            values = (column_values(level, self._text_of) for level in (Level.STUDY, Level.SERIES))
            series = instances.add_series(connection, *values)
        row = self._row | location | {"series": series}
        if "set_id" not in row:
            row["set_id"] = sets.join(connection, series, *self._kind, self._header.size)
        instances.add_instance(connection, row, self._references)

    def _text_of(self, keyword: str) -> str:
        sequence, _, inner = keyword.rpartition(".")
        holders = self._header.dataset.sequence(sequence) if sequence else [self._header.dataset]
        return self._fixed.get(keyword) or (holders[0].text(inner) if holders else "")


def kind_of(header: Header) -> tuple[str, str]:
    """The modality and the pixel layout, which with the series decide an instance's set."""
    pixels = native_pixels(header)
    return str(stored_form("CS", header.dataset.text("Modality"))), str(pixels.layout) if pixels else BYTES_LAYOUT
