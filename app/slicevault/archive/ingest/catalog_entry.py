"""The catalog's rows for a new instance."""

from typing import Any

from slicevault.archive.set_key import set_key
from slicevault.catalog import Connection, instances, sets
from slicevault.catalog.attributes import Level, column_values
from slicevault.dicom.attributes.uids import Identity, referenced_uids
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import fault_of


class CatalogEntry:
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
        self.set_key, self._references = set_key(header), referenced_uids(header)

    def add(self, connection: Connection, location: dict[str, Any]) -> None:
        """Unless `location` names its set, the instance joins an open one."""
        series = instances.series_id(connection, self._identity.study_instance_uid, self._identity.series_instance_uid)
        if series is None:
            values = (column_values(level, self._text_of) for level in (Level.STUDY, Level.SERIES))
            series = instances.add_series(connection, *values)
        row = self._row | location | {"series": series}
        if "set_id" not in row:
            row["set_id"] = sets.join(connection, series, self.set_key.modality, self.set_key.layout, self._header.size)
        instances.add_instance(connection, row, self._references)

    def _text_of(self, keyword: str) -> str:
        sequence, _, inner = keyword.rpartition(".")
        holders = self._header.dataset.sequence(sequence) if sequence else [self._header.dataset]
        return self._fixed.get(keyword) or (holders[0].text(inner) if holders else "")
