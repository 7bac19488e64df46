"""Peers for the archive, made of pynetdicom and DCMTK. All of them listen on loopback alone."""

import contextlib
import io
import json
import queue
import socket
import sqlite3
import struct
import threading
from dataclasses import dataclass

import pydicom
from pydicom import uid
from pydicom.dataset import Dataset
from pynetdicom import AE, build_context, build_role, evt, sop_class
from pynetdicom.dimse_messages import C_STORE_RQ
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.pdu import P_DATA_TF
from pynetdicom.service_class import StorageServiceClass

from tests.support.objects import dataset_bytes, file_bytes, write_files
from tests.support.tools import run_tool

EXPLICIT, IMPLICIT = uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian
FIND = sop_class.StudyRootQueryRetrieveInformationModelFind
MOVE = sop_class.StudyRootQueryRetrieveInformationModelMove
GET = sop_class.StudyRootQueryRetrieveInformationModelGet
COMMIT = sop_class.StorageCommitmentPushModel
PATIENCE_SECONDS = 300  # only there to end a hung test


def peer(ae_title, allow, port=None, **more):
    """A [[peers]] table."""
    values = {"ae_title": ae_title, "host": "127.0.0.1", "allow": list(allow), "port": port} | more
    lines = (f"{key} = {json.dumps(value)}" for key, value in values.items() if value)
    return "[[peers]]\n" + "\n".join(lines) + "\n"


def wire_bytes(content):
    """What C-STORE carries of a file or of a pydicom data set."""
    return dataset_bytes(content if isinstance(content, bytes) else file_bytes(content))


def identifier(level=None, **keys):
    dataset = Dataset()
    if level:
        dataset.QueryRetrieveLevel = level
    for keyword, value in keys.items():
        setattr(dataset, keyword, value)
    return dataset


def study_of(dataset):
    return identifier("STUDY", StudyInstanceUID=dataset.StudyInstanceUID)


def entity(title):
    made = AE(title)
    made.acse_timeout = made.dimse_timeout = made.network_timeout = PATIENCE_SECONDS
    return made


@contextlib.contextmanager
def associate(server, *contexts, title="VIEWER", **options):
    """A context is a SOP class, or that and its transfer syntaxes."""
    built = [build_context(*each) if isinstance(each, tuple) else build_context(each) for each in contexts]
    association = entity(title).associate("127.0.0.1", server.dicom_port, built, "SLICEVAULT", **options)
    try:
        yield association
    finally:
        association.release()


def store(server, dataset, title="MODALITY"):
    with associate(server, (dataset.SOPClassUID, dataset.file_meta.TransferSyntaxUID), title=title) as association:
        return association.send_c_store(dataset)


def find(server, query, model=FIND, **options):
    """The matches, and every status."""
    with associate(server, model, **options) as association:
        replies = list(association.send_c_find(query, model))
    return [match for _, match in replies if match is not None], [status for status, _ in replies]


def move(server, query, destination="VIEWER", model=MOVE):
    """The final status, and the UIDs that it lists as failed."""
    with associate(server, model) as association:
        return _final(list(association.send_c_move(query, destination, model)))


def get(server, query, *contexts, roles=True):
    """The final status, the UIDs that it lists as failed, and what came."""
    inbox = Inbox()
    selection = [build_role(name, scp_role=True) for name in dict(contexts)] if roles else []
    handlers = [(evt.EVT_C_STORE, inbox.take)]
    with associate(server, GET, *contexts, ext_neg=selection, evt_handlers=handlers) as association:
        return *_final(list(association.send_c_get(query, GET))), inbox.objects


def _final(replies):
    status, listing = replies[-1]
    failed = listing.FailedSOPInstanceUIDList if listing else []
    return status, [failed] if isinstance(failed, str) else list(failed)


@dataclass
class Received:
    syntax: str
    data: bytes
    dataset: Dataset
    originator: str | None


class Inbox:
    def __init__(self):
        self.objects, self.reports = {}, queue.Queue()
        self.answer = lambda event: 0x0000

    def take(self, event):
        request = event.request
        self.objects[request.AffectedSOPInstanceUID] = Received(
            event.context.transfer_syntax,
            request.DataSet.getvalue(),
            None if event.context.transfer_syntax.is_private else event.dataset,
            request.MoveOriginatorApplicationEntityTitle,
        )
        return self.answer(event)

    def take_report(self, event):
        self.reports.put((event.event_type, event.event_information))
        return 0x0000, None


class Receiver(Inbox):
    """Takes any SOP class, in any transfer syntax or in those of `syntaxes`."""

    def __init__(self, port=0, tls=None):
        super().__init__()
        self.syntaxes, self.endings = None, []
        handlers = [
            (evt.EVT_REQUESTED, self._support),
            (evt.EVT_C_STORE, self.take),
            (evt.EVT_N_EVENT_REPORT, self.take_report),
            (evt.EVT_RELEASED, lambda _: self.endings.append("release")),
            (evt.EVT_ABORTED, lambda _: self.endings.append("abort")),
        ]
        contexts = [build_context(sop_class.Verification)]
        self._server = entity("ANY").start_server(("127.0.0.1", port), False, tls, handlers, contexts=contexts)
        self.port = self._server.server_address[1]

    def _support(self, event):
        supported = {}
        for proposal in event.assoc.requestor.requested_contexts:
            name = proposal.abstract_syntax
            supported.setdefault(name, []).extend(self.syntaxes or proposal.transfer_syntax)
            if name.is_private:
                sop_class.register_uid(name, "Private" + name.replace(".", "_"), StorageServiceClass)
        contexts = [build_context(*pair) for pair in supported.items()]
        for context in contexts:
            if context.abstract_syntax == COMMIT:
                context.scu_role, context.scp_role = False, True
        event.assoc.acceptor.supported_contexts = contexts

    def reset(self):
        Inbox.__init__(self)
        self.syntaxes, self.endings = None, []

    def close(self):
        self._server.shutdown()


def store_pdus(association, dataset, data=None, pdu_bytes=1024):
    """The encoded PDUs of a C-STORE on the first context, for a test that sends them by hand."""
    request = C_STORE()
    request.MessageID, request.Priority = 1, 0
    request.AffectedSOPClassUID, request.AffectedSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
    request.DataSet = io.BytesIO(wire_bytes(dataset) if data is None else data)
    message = C_STORE_RQ()
    message.primitive_to_message(request)
    parts = message.encode_msg(association.accepted_contexts[0].context_id, pdu_bytes)
    return [P_DATA_TF(part).encode() for part in parts]


def store_bytes(server, dataset, data, syntax=EXPLICIT, pdu_bytes=1024):
    """Sends bytes that pydicom would not write, and returns the status."""
    statuses = queue.Queue()
    handlers = [(evt.EVT_DIMSE_RECV, lambda event: statuses.put(event.message.command_set))]
    with associate(server, (dataset.SOPClassUID, syntax), title="MODALITY", evt_handlers=handlers) as association:
        association.dul.socket.send(b"".join(store_pdus(association, dataset, data, pdu_bytes)))
        return statuses.get(timeout=PATIENCE_SECONDS)


def exchange(server, data):
    """All that the DICOM port says to these bytes before it closes."""
    with socket.create_connection(("127.0.0.1", server.dicom_port), PATIENCE_SECONDS) as connection:
        connection.sendall(data)
        answer = b""
        with contextlib.suppress(ConnectionResetError):
            while chunk := connection.recv(1 << 16):
                answer += chunk
        return answer


def pdu(kind, body):
    return struct.pack(">BxI", kind, len(body)) + body


def dcmtk(name, server, *arguments, files=(), title="VIEWER", check=True):
    address = ("-aet", title, "-aec", "SLICEVAULT", "127.0.0.1", server.dicom_port)
    return run_tool(name, *arguments, *address, *files, check=check)


def storescu(server, folder, datasets, *arguments):
    return dcmtk("storescu", server, *arguments, files=write_files(folder, datasets), title="MODALITY")


def key_options(level, **keys):
    return [word for key, value in ({"QueryRetrieveLevel": level} | keys).items() for word in ("-k", f"{key}={value}")]


def findscu(server, folder, root, level, **keys):
    folder.mkdir()
    dcmtk("findscu", server, root, "-X", "-od", folder, *key_options(level, **keys))
    return [pydicom.dcmread(path) for path in sorted(folder.iterdir())]


def getscu(server, folder, *arguments):
    """SOP Instance UID -> file. +B keeps the bytes as they came."""
    folder.mkdir()
    dcmtk("getscu", server, "+B", "-od", folder, *arguments)
    return {pydicom.dcmread(path, stop_before_pixels=True).SOPInstanceUID: path for path in folder.iterdir()}


def request_commitment(association, datasets, transaction, action=1):
    request = identifier(TransactionUID=transaction)
    request.ReferencedSOPSequence = [
        identifier(ReferencedSOPClassUID=each.SOPClassUID, ReferencedSOPInstanceUID=each.SOPInstanceUID)
        for each in datasets
    ]
    return association.send_n_action(request, action, COMMIT, sop_class.StorageCommitmentPushModelInstance)[0]


def verdict(inbox, transaction):
    """The next report's event type, the UIDs committed, and UID -> reason for the others."""
    event_type, report = inbox.reports.get(timeout=PATIENCE_SECONDS)
    assert report.TransactionUID == transaction
    committed = {item.ReferencedSOPInstanceUID for item in report.get("ReferencedSOPSequence", [])}
    failed = {item.ReferencedSOPInstanceUID: item.FailureReason for item in report.get("FailedSOPSequence", [])}
    return event_type, committed, failed


def commit(server, datasets, title="VIEWER"):
    """Asks, and waits for the verdict on the same association."""
    inbox, transaction, answered = Inbox(), uid.generate_uid(), threading.Event()

    def note_answer(event):  # pynetdicom answers on a thread of its own, which a release must not overtake.
        if isinstance(event.pdu, P_DATA_TF) and not inbox.reports.empty():
            answered.set()

    handlers = [(evt.EVT_N_EVENT_REPORT, inbox.take_report), (evt.EVT_PDU_SENT, note_answer)]
    with associate(server, COMMIT, title=title, evt_handlers=handlers) as association:
        assert request_commitment(association, datasets, transaction).Status == 0
        assert answered.wait(PATIENCE_SECONDS)
    return verdict(inbox, transaction)


def catalog_rows(server, statement):
    with contextlib.closing(sqlite3.connect(server.data / "catalog.sqlite")) as connection:
        return connection.execute(statement).fetchall()
