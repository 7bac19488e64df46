"""Sending and forwarding, through the queue."""

import contextlib
import http.server
import socket
import threading
import time

import pytest
from pydicom import uid

from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.ingest.arrival import Sender
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.retrieval import search
from slicevault.archive.transfers import sending
from slicevault.catalog import tables
from slicevault.settings import SettingsError, load_settings
from tests.codecs.volumes import phantom
from tests.dimse.clients import COMMIT, Receiver, associate, request_commitment, verdict, wire_bytes
from tests.dimse.clients import store as c_store
from tests.support.archives import ADMIN, fetch, lookup, pack_all, remove, rows, silently, store, sweep_once
from tests.support.objects import file_bytes, image, instance, new_uid, rejection_note, series
from tests.support.server import TOKEN, wait_for
from tests.support.tools import free_port
from tests.support.web import serving
from tests.transfers.conftest import peer_at


def state_of(archive, name):
    return next(each for each in sending.destinations(archive) if each.name == name)


def queued(archive):
    return [(row.destination, row.sop_instance_uid) for row in rows(archive, tables.deliveries)]


def wait_until_sent(archive):
    wait_for(lambda: not queued(archive), "the queue to empty", 60)


def test_a_study_or_a_series_is_sent_by_rest_with_its_corrections_and_is_audited(tmp_path, dispatch, receiver):
    with serving(tmp_path, peers=[peer_at("PACS", receiver.port)]) as web:
        first = series(phantom((3, 8, 8)), uid.ImplicitVRLittleEndian)
        study = first[0].StudyInstanceUID
        second = series(phantom((2, 8, 8)), StudyInstanceUID=study)
        web.add(*first, *second, packed=True)
        running = dispatch(web.archive)
        reply = web.http.post(
            f"/api/v1/studies/{study}/series/{first[0].SeriesInstanceUID}/send", json={"peer": "PACS"}
        )
        assert (reply.status_code, reply.json()) == (202, {"destination": "PACS", "instances": 3})
        wait_until_sent(web.archive)
        assert {key: each.data for key, each in receiver.objects.items()} == {
            d.SOPInstanceUID: wire_bytes(d) for d in first
        }

        web.http.patch(f"/api/v1/studies/{study}", json={"PatientName": "Right^Name"}).raise_for_status()
        web.http.post(f"/api/v1/studies/{study}/send", json={"peer": "PACS"}).raise_for_status()
        wait_until_sent(web.archive)
        assert [each.dataset.PatientName for each in receiver.objects.values()] == ["Right^Name"] * 5
        entries = web.json("/api/v1/audit", action="send")["items"]
        assert {(e["actor"], e["address"], e["subject"]) for e in entries} == {("admin", "PACS", study)}
        assert sum(each["count"] for each in entries) == web.json("/api/v1/destinations")[0]["delivered"] == 8
        running.stop(30)


@pytest.mark.parametrize("typed", ["NOBODY", "NO_PORT", "http://127.0.0.1:9/dicom-web", "ftp://x", ""])
def test_only_a_destination_in_the_settings_can_be_sent_to(open_archive, typed):
    archive = open_archive(peers=[peer_at("NO_PORT", None)])
    with pytest.raises(NotFoundError):
        sending.send(archive, ADMIN, typed, store(archive, instance()).identity.study_instance_uid)
    assert not queued(archive)


def test_rules_forward_new_arrivals_once_and_never_back_to_their_sender(open_archive):
    url = "http://127.0.0.1:9/dicom-web"
    forward = [
        {"to": "PACS"},
        {"to": "PACS", "match": {"Modality": "CT"}},
        {"to": "AI", "match": {"Modality": "CT", "CallingAETitle": "SCANNER*"}},
        {"to": url + "/", "match": {"Modality": "SR"}},
    ]
    archive = open_archive(forward=forward, dicomweb=[{"url": url, "sends_as": "cloud"}])
    for dataset, sender, expected in (
        (image(), "SCANNER1", ["PACS", "AI"]),
        (image(), "PACS", []),
        (instance(), "SCANNER1", ["PACS", url]),
        (instance(), "cloud", ["PACS"]),
        (instance(), url, ["PACS"]),
    ):
        for _ in range(2):
            store(archive, dataset, Sender(Actor(sender)))
        assert [name for name, each in queued(archive) if each == dataset.SOPInstanceUID] == expected
    before = queued(archive)
    pack_all(archive)
    assert rebuild_catalog(archive, silently).problems == []
    assert queued(archive) == before


def test_an_arrival_whose_commit_was_lost_is_forwarded_when_the_sweep_takes_it_in(open_archive, monkeypatch):
    archive, dataset = open_archive(forward=[{"to": "PACS"}]), instance()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(archive.catalog, "commit_arrival", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        store(archive, dataset)
    sweep_once(archive)
    assert queued(archive) == [("PACS", dataset.SOPInstanceUID)]


def test_a_dead_receiver_holds_up_no_other_and_gets_its_backlog_when_it_is_back(open_site, receiver):
    port, images = free_port(), series(phantom((4, 8, 8)))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        peers = [peer_at("A_SILENT", silent.getsockname()[1]), peer_at("B_DOWN", port), peer_at("UP", receiver.port)]
        site = open_site(peers=peers, forward=[{"to": each["ae_title"]} for each in peers])
        for dataset in images:
            assert c_store(site, dataset).Status == 0
        wait_for(lambda: len(receiver.objects) == 4 and state_of(site.archive, "B_DOWN").error, "the deliveries")
        assert (state_of(site.archive, "A_SILENT").waiting, state_of(site.archive, "B_DOWN").waiting) == (4, 4)
    assert "connection refused" in state_of(site.archive, "B_DOWN").error
    assert search.stats(site.archive).failing_destinations >= 1
    remove(site.archive, images[0])
    store(site.archive, note := rejection_note(images[1:2]))
    with contextlib.closing(Receiver(port)) as back:
        wait_for(lambda: not state_of(site.archive, "B_DOWN").waiting, "the backlog to go")
        assert back.objects.keys() == {each.SOPInstanceUID for each in (*images[2:], note)}
    assert state_of(site.archive, "B_DOWN").error is None


@pytest.mark.parametrize("status", [0xC000, 0xA700])
def test_what_a_receiver_refuses_stays_in_the_queue_and_holds_up_nothing(open_site, receiver, status):
    archive, images = open_site(peers=[peer_at("PACS", receiver.port)]).archive, series(phantom((3, 8, 8)))
    receiver.answer = lambda event: status * (event.request.AffectedSOPInstanceUID == images[0].SOPInstanceUID)
    for dataset in images:
        store(archive, dataset)
    sending.send(archive, ADMIN, "PACS", images[0].StudyInstanceUID)
    wait_for(lambda: state_of(archive, "PACS").delivered == 2, "the others")
    assert [row.error for row in rows(archive, tables.deliveries)] == [f"The receiver answered {status:04X}."]
    receiver.answer = lambda event: 0
    sending.retry(archive, "PACS")
    wait_until_sent(archive)


def test_two_listeners_deliver_each_instance_once(open_archive, dispatch, receiver):
    settings, seen = {"peers": [peer_at("PACS", receiver.port)], "forward": [{"to": "PACS"}]}, []
    receiver.answer = lambda event: (seen.append(event.request.AffectedSOPInstanceUID), time.sleep(0.05), 0)[-1]
    one, other = open_archive(**settings), open_archive(**settings)
    for dataset in series(phantom((8, 8, 8))):
        store(one, dataset)
    dispatch(one), dispatch(other)
    wait_until_sent(one)
    assert len(seen) == len(set(seen)) == 8


def test_a_commitment_report_that_is_owed_vouches_only_for_what_is_here_when_it_goes(open_site):
    port, kept, deleted, transaction = free_port(), instance(), instance(), new_uid()
    site = open_site(peers=[peer_at("VIEWER", port, allow=["commit"])])
    store(site.archive, kept), store(site.archive, deleted)
    with associate(site, COMMIT) as association:
        assert request_commitment(association, [kept, deleted], transaction).Status == 0
        assert len(queued(site.archive)) == 1
    wait_for(lambda: state_of(site.archive, "VIEWER").error, "the queue's first call")
    remove(site.archive, deleted)
    with contextlib.closing(Receiver(port)) as back:
        assert verdict(back, transaction) == (2, {kept.SOPInstanceUID}, {deleted.SOPInstanceUID: 0x0112})
        wait_until_sent(site.archive)


def test_forwarding_by_dicomweb_keeps_the_bytes_and_tells_no_password(tmp_path, open_site, caplog):
    caplog.set_level("INFO")
    with serving(tmp_path / "other") as other:
        url = other.url.replace("://", f"://me:{TOKEN}@") + "/dicom-web"
        archive, clash = open_site(forward=[{"to": url}]).archive, instance()
        datasets = [image(syntax=uid.ImplicitVRLittleEndian), instance(EncapsulatedDocument=bytes(40 << 20))]
        other.add(instance(SOPInstanceUID=clash.SOPInstanceUID))
        for dataset in (clash, *datasets):
            store(archive, dataset)
        wait_for(lambda: state_of(archive, other.url + "/dicom-web").delivered == 2, "the deliveries")
        assert [fetch(other.archive, each.SOPInstanceUID) for each in datasets] == list(map(file_bytes, datasets))
    (left,) = rows(archive, tables.deliveries)
    assert (left.sop_instance_uid, left.error) == (
        clash.SOPInstanceUID,
        "The receiver refused it, with HTTP status 409.",
    )
    assert TOKEN not in f"{caplog.text} {archive.settings!r} {left} {rows(archive, tables.audit)}"
    assert sending.discard(archive, ADMIN, left.destination, only_refused=True) == 1
    assert lookup(archive, clash.SOPInstanceUID)


@pytest.mark.parametrize(
    ("status", "body"),
    [(200, b"<html>Sign in</html>"), (302, b""), (401, b""), (202, b""), (200, b'{"00081197": {"Value": [272]}}')],
)
def test_an_answer_that_does_not_say_that_it_was_stored_is_no_delivery(open_site, status, body):
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        archive = open_site(forward=[{"to": url}]).archive
        store(archive, instance())
        wait_for(lambda: not queued(archive) or search.stats(archive).failing_destinations, "an attempt")
        server.shutdown()
    assert (state_of(archive, url).waiting, state_of(archive, url).delivered) == (1, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[forward]]\nto = "pacs.example.org/dicom-web"', "a peer's AE title, or a DICOMweb URL"),
        ('[[forward]]\nto = "A"\nmatch = { Modalty = "CT" }', "Did you mean 'Modality'"),
        ('[[forward]]\nto = "A"\nmatch = { sender = [] }', "names no sender"),
        ('[[forward]]\nto = "https://me:hunter2@host/a?b"', "no part after"),
        ('[[forward]]\nto = "A"\nquiet_seconds = 3', "Move it above"),
        ('[[dicomweb]]\nurl = "https://host"\ntoken = "t"\npassword = "hunter2"', "not both"),
        ('[[dicomweb]]\nurl = "https://host"\n[[dicomweb]]\nurl = "https://HOST/"\ntoken = "hunter2"', "given twice"),
    ],
)
def test_a_mistyped_table_is_named_without_its_password(tmp_path, text, message):
    (tmp_path / "config.toml").write_text(text)
    with pytest.raises(SettingsError, match=message) as raised:
        load_settings(tmp_path / "config.toml", {})
    assert "hunter2" not in str(raised.value)
