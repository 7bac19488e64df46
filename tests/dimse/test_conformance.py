"""Holds the tables of docs/conformance.md to the code."""

import re
from pathlib import Path

from pydicom.uid import UID

from slicevault.archive.access import outgoing_associations
from slicevault.archive.ingest.storage_commitment import Failure
from slicevault.catalog.attributes import COLUMNS, Level
from slicevault.catalog.matching import MOST_UIDS
from slicevault.catalog.search import COMPUTED
from slicevault.dicom.file.writer import IMPLEMENTATION_CLASS_UID
from slicevault.dicom.network.handshake import APPLICATION_CONTEXT
from slicevault.dicom.network.upper_layer import PDU_BYTES
from slicevault.dimse import caller, identifiers, listener, negotiation, storage_commitment
from slicevault.dimse.sop_classes import SOP_CLASSES, STORAGE
from slicevault.dimse.status import Status
from slicevault.settings import Settings

PAGE = (Path(__file__).parents[2] / "docs" / "conformance.md").read_text()


def table(first_heading):
    lines = re.search(rf"^\| {first_heading} \|.*\n.*\n((\|.*\n)+)", PAGE, re.MULTILINE)[1].splitlines()
    return [[cell.strip(" `") for cell in line[1:-1].split("|")] for line in lines]


def test_identity():
    expected = [Settings().ae_title, str(Settings().dicom_port), APPLICATION_CONTEXT, IMPLEMENTATION_CLASS_UID]
    assert [value for _, value in table("Identity")] == expected


def test_services():
    def row(kind):
        return [kind.operation.name.replace("_", "-"), kind.service or ""]

    *listed, storage = table("SOP class")
    assert listed == [[UID(name).name, name, *row(kind)] for name, kind in SOP_CLASSES.items()]
    assert storage[2:] == row(STORAGE)


def test_limits():
    assert {name: int(value.replace(",", "")) for name, value in table("Limit")} == {
        "Associations at once": listener.MOST_ASSOCIATIONS,
        "Connections that have yet to open an association": listener.MOST_OPENING,
        "Silence before an association is open, in seconds": listener.OPENING_SECONDS,
        "Silence on an open association, in seconds": caller.IDLE_SECONDS,
        "Wait for a peer to take a call, in seconds": outgoing_associations.CONNECT_SECONDS,
        "Wait for a peer to answer a request, in seconds": outgoing_associations.ANSWER_SECONDS,
        "PDU size asked for, in bytes": PDU_BYTES,
        "Data set of a query, retrieve or commitment, in bytes": identifiers.MOST_IDENTIFIER_BYTES,
        "UIDs in one key": MOST_UIDS,
        "Commitments being checked or reported": storage_commitment.MOST_COMMITMENTS,
    }


def test_transfer_syntaxes():
    listed = [name for _, name in table("Lossless transfer syntax")]
    assert set(listed) == negotiation.LOSSLESS
    assert [negotiation.storage_syntax(listed[first:3][::-1]) for first in range(3)] == listed[:3]


def test_query_keys():
    assert table("Level") == [[level.name, ", ".join(COLUMNS[level]), ", ".join(COMPUTED[level])] for level in Level]


def test_statuses_and_failure_reasons():
    assert [int(row[0], 16) for row in table("Status")] == list(Status)
    assert [int(row[0], 16) for row in table("Failure Reason")] == list(Failure)
