"""The catalog's rows for a new instance."""

from collections.abc import Sequence
from typing import Any

from pydicom.datadict import keyword_dict

from slicevault.archive.ingest.forwarding import destinations_for
from slicevault.archive.set_key import set_key
from slicevault.catalog import Connection, changes, deliveries, descriptions, instances, rejections, sets
from slicevault.catalog.attributes import MOST_CHARACTERS, Level, column_values, item_values, stored_form
from slicevault.catalog.descriptions import Known
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient
from slicevault.catalog.plain_arrivals import PlainArrival
from slicevault.dicom.attributes.rejection_notes import rejections_in
from slicevault.dicom.attributes.uids import Identity, referenced_uids
from slicevault.dicom.file.header import Header
from slicevault.dicom.pixels.native_layout import fault_of
from slicevault.settings import Settings
from slicevault.storage.objects import milliseconds

_OTHERS = [keyword for keyword in descriptions.KEYWORDS if "." in keyword or keyword.endswith("UID")]
_PLAIN_TAGS = [keyword_dict[each] for each in ("SpecificCharacterSet", *descriptions.KEYWORDS) if each not in _OTHERS]
_MOST_RECENT, _MOST_KEY_CHARACTERS = 64, 10_000
_recent: dict[object, tuple[dict[str, str], str]] = {}


class CatalogEntry:
    """Made before the transaction, since other writers wait for as long as that lasts."""

    def __init__(self, header: Header, identity: Identity) -> None:
        self._header, self._uid = header, identity.sop_instance_uid
        self._fixed = {
            "StudyInstanceUID": identity.study_instance_uid,
            "SeriesInstanceUID": identity.series_instance_uid,
            "SOPInstanceUID": identity.sop_instance_uid,
            "SOPClassUID": identity.sop_class_uid,
            "AvailableTransferSyntaxUID": header.transfer_syntax,
        }
        self.fault = fault_of(header)
        self._row = column_values(Level.IMAGE, self._text_of) | {"fault": self.fault}
        self.set_key, self._references = set_key(header), referenced_uids(header.dataset)
        (self.attributes, self._digest), self._rejections = self._description(), rejections_in(header)

    def is_other_patient(self, connection: Connection) -> bool:
        return descriptions.is_other_patient(connection, self.attributes)

    def destinations(self, settings: Settings, sender: str = "") -> list[str]:
        """Where the rules forward it. With no sender given, the file says who sent it."""
        return destinations_for(
            settings, self._header, sender or self._header.meta.text("SourceApplicationEntityTitle")
        )

    def add(
        self,
        connection: Connection,
        location: dict[str, Any],
        forward_to: Sequence[str] | None,
        unless_other_patient: bool = False,
    ) -> int | None:
        """Returns the id of its series, or None if it was not added. Unless `location` names a set, it joins one.

        `forward_to` is None for what is only listed again, which is no news to the feed of changes either.
        """
        found = descriptions.find(connection, self._digest, self._uid)
        if unless_other_patient and (found is None or found.is_other_patient) and self.is_other_patient(connection):
            return None
        at = milliseconds(location["received_at"])
        known = found or descriptions.add(connection, self.attributes, at)
        row = self._row | location | {"series": known.series, "description": known.id}
        if "set_id" not in row:
            key = self.set_key
            row["set_id"] = sets.join(connection, known.series, key.modality, key.layout, self._header.size)
        row_id = instances.add_instance(connection, row, self._references)
        if forward_to is not None:
            changes.add_in_series(connection, "stored", known.series, location.get("source_uid") or self._uid)
        if forward_to:
            deliveries.add_forwards(connection, forward_to, known.series, self._uid)
        if at < known.first_at or not (found or descriptions.adds_nothing(connection, known, self.attributes)):
            self._refresh(connection, known, at)
        if known.may_be_rejected or location.get("source_uid"):
            rejections.refresh(connection, [self._uid])
        if self._rejections:
            rejections.add_note(connection, row_id, self._uid, self._rejections)
        return known.series

    def as_plain(self, location: dict[str, Any], arrival: str, forward_to: Sequence[str]) -> PlainArrival | None:
        """None for a rejection note."""
        if self._rejections:
            return None
        return PlainArrival(
            attributes=self.attributes,
            digest=self._digest,
            row=self._row | location,
            first_at=milliseconds(location["received_at"]),
            arrival=arrival,
            modality=self.set_key.modality,
            layout=self.set_key.layout,
            references=self._references,
            forward_to=forward_to,
        )

    def describe(self, connection: Connection, listed: Instance) -> int:
        """For an instance that version 1 listed. Returns the id of its series, which then needs tidying."""
        known = descriptions.find(connection, self._digest, self._uid)
        known = known or descriptions.add(connection, self.attributes, milliseconds(listed.received_at))
        instances.describe(connection, listed, known.id, known.series)
        if self._rejections:
            rejections.add_note(connection, listed.id, self._uid, self._rejections)
        return known.series

    def as_conflict(self, sender: str = "") -> dict[str, str]:
        """The columns that the admin tells conflicts apart by."""
        patient, sender = Patient.of(self.attributes), sender or self._header.meta.text("SourceApplicationEntityTitle")
        texts = {"patient_id": patient.id, "issuer": patient.issuer, "patient_name": self.attributes["PatientName"]}
        texts |= {"study_instance_uid": self.attributes["StudyInstanceUID"], "sender": sender}
        return {name: str(stored_form("LO", text)) for name, text in texts.items()}

    def _description(self) -> tuple[dict[str, str], str]:
        """Most images have the same bytes here as the one before, and decoding them again would slow ingest."""
        dataset = self._header.dataset
        elements = map(dataset.get, _PLAIN_TAGS)
        key = (
            dataset.little_endian,
            dataset.default_character_set,
            *[each and (each.vr, each.value) for each in elements],
            *map(self._text_of, _OTHERS),
        )
        if (known := _recent.get(key)) is None:
            attributes = {keyword: self._text_of(keyword) for keyword in descriptions.KEYWORDS}
            known = attributes, descriptions.digest_of(attributes)
            if len(_recent) >= _MOST_RECENT:
                _recent.clear()
            if len(repr(key)) < _MOST_KEY_CHARACTERS:
                _recent[key] = known
        return known

    def _refresh(self, connection: Connection, known: Known, at: int) -> None:
        if at < known.first_at:
            descriptions.note_earlier_arrival(connection, known, at)
        descriptions.refresh_series(connection, known.series)

    def _text_of(self, keyword: str) -> str:
        sequence, _, inner = keyword.rpartition(".")
        if sequence:
            return item_values([item.text(inner) for item in self._header.dataset.sequence(sequence)])
        return (self._fixed.get(keyword) or self._header.dataset.text(keyword))[:MOST_CHARACTERS]
