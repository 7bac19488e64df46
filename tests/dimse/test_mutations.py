"""Real conversations with some bytes changed. Any answer will do, but never an unhandled error."""

import contextlib
import random
import socket

import pytest
from pydicom import uid
from pynetdicom import evt

from tests.dimse.clients import COMMIT, FIND, GET, PATIENCE_SECONDS, associate, request_commitment, study_of
from tests.support.archives import store
from tests.support.objects import instance

HELD = instance(SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Jörg", PatientWeight="70")


def query():
    dataset = study_of(HELD)
    dataset.update({"SpecificCharacterSet": "ISO_IR 100", "PatientName": "M*", "PatientWeight": None})
    dataset.update({"StudyDate": "20240101-", "ProcedureCodeSequence": [study_of(HELD)]})
    return dataset


CONVERSATIONS = {
    uid.BasicTextSRStorage: lambda association: association.send_c_store(HELD),
    FIND: lambda association: list(association.send_c_find(query(), FIND)),
    GET: lambda association: list(association.send_c_get(query(), GET)),
    COMMIT: lambda association: request_commitment(association, [HELD], "1.2"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom, of each changed UID
@pytest.mark.parametrize("sop_class", CONVERSATIONS, ids=lambda name: name.keyword)
def test_changed_bytes_cause_no_unhandled_error(local, caplog, sop_class):
    store(local.archive, HELD)
    sent, chance = [], random.Random(0)
    handlers = [(evt.EVT_DATA_SENT, lambda event: sent.append(event.data))]
    with associate(local, (sop_class, uid.ExplicitVRLittleEndian), evt_handlers=handlers) as association:
        CONVERSATIONS[sop_class](association)
    for _ in range(200):
        data = bytearray(b"".join(sent))
        for _ in range(chance.randint(1, 3)):
            data[chance.randrange(len(data))] = chance.choice([0, 0xFF, chance.randrange(256)])
        address = ("127.0.0.1", local.dicom_port)
        with socket.create_connection(address, PATIENCE_SECONDS) as connection, contextlib.suppress(OSError):
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
            while connection.recv(1 << 16):
                pass
    ours = [record for record in caplog.records if record.name.startswith("slicevault.")]
    assert any("ended early" in record.message for record in ours)
    assert not [record.exc_text for record in ours if record.exc_info]
