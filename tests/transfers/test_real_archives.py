"""The commands of the migration guide, against Debian's Orthanc and DCMTK's dcmqrscp."""

import contextlib
import csv
import json
import re
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.dimse.clients import COMMIT, Receiver, associate, peer, request_commitment, verdict, wire_bytes
from tests.dimse.orthanc import running_orthanc
from tests.support.compressed import compressed
from tests.support.namespace import own_network
from tests.support.objects import file_bytes, image, instance, new_uid, parse, series, write_files
from tests.support.server import COMMAND, Server, clean_environment, slicevault, wait_for
from tests.support.tools import free_port, is_listening, run_tool, tool

pytestmark = pytest.mark.slow

GUIDE = (Path(__file__).parents[2] / "docs" / "migration.md").read_text()
PEER, WEB = re.findall(r"```toml\n(.*?)```", GUIDE, re.DOTALL)
KNOWS_US = json.loads("{" + re.search(r"```json\n(.*?)```", GUIDE, re.DOTALL)[1] + "}")
PLUGIN = Path("/usr/share/orthanc/plugins/libOrthancDicomWeb.so")


@pytest.fixture
def hospital(tmp_path):
    """Starts programs in a network of their own, and stops them afterwards."""
    tool("Orthanc")
    with own_network(), contextlib.ExitStack() as stack:

        class Hospital:
            def orthanc(self, name="old", **settings):
                return stack.enter_context(running_orthanc(tmp_path / name, **KNOWS_US | settings))

            def archive(self, config=PEER):
                server = Server(tmp_path / "archive", config, dicom_port=11112)
                stack.callback(server.stop)
                return server.start()

            def run(self, *command):
                process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
                stack.callback(process.kill)

        yield Hospital()


def migrate(server, *arguments):
    return slicevault("migrate", *arguments, "--data", server.data, "--config", server.folder / "config.toml")


def kill(server):
    for process in (parent := psutil.Process(server.process.pid), *parent.children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    server.process.wait()


def held_by_orthanc(pacs):
    return in_syntaxes(pacs.get(f"/instances/{each}/file").content for each in pacs.get("/instances").json())


def held_by_archive(server):
    studies = [each["0020000D"]["Value"][0] for each in server.http.get("/dicom-web/studies").json()]
    return in_syntaxes(file for study in studies for file in server.retrieve(study))


def in_syntaxes(files):
    return {each.SOPInstanceUID: (each.file_meta.TransferSyntaxUID, values_of(each)) for each in map(parse, files)}


def values_of(dataset):
    """Less what DCMTK writes anew as it sends: group lengths, trailing padding, blanks, and the pixels' VR."""
    return {
        each.tag: list(map(values_of, each.value)) if each.VR == "SQ" else None if each.is_empty else each.value
        for each in dataset
        if each.tag.element and each.keyword != "DataSetTrailingPadding"
    }


def mixed_studies():
    """More than three to a day, some with no date, and more than three instances to a series."""
    days = [*["20240131"] * 4, "20200202", "19991231", None, None, "", None]
    studies = [instance(StudyDate=day, PatientID=f"PAT{n:04}") for n, day in enumerate(days)]
    stills = [compressed(phantom((2, 16, 16)), syntax) for syntax in (uid.RLELossless, uid.JPEGLSLossless)]
    scan = series(phantom((7, 8, 8)), uid.ImplicitVRLittleEndian, PatientID="a_b")
    return [*studies, *scan, image(), *stills]


@pytest.mark.parametrize("way", ["move", "get", "dicomweb"])
def test_from_an_orthanc_that_cuts_its_answers_short(hospital, tmp_path, way):
    if not PLUGIN.exists():
        pytest.skip("orthanc-dicomweb is not installed")
    access = {"AuthenticationEnabled": True, "RegisteredUsers": {"slicevault": "PASSWORD"}, "Plugins": [str(PLUGIN)]}
    pacs, datasets = hospital.orthanc(LimitFindResults=3, LimitFindInstances=3, **access), mixed_studies()
    pacs.auth = ("slicevault", "PASSWORD")
    for dataset in datasets:
        pacs.post("/instances", content=file_bytes(dataset)).raise_for_status()
    server, changes = hospital.archive(PEER + WEB), pacs.get("/changes?last").json()["Last"]
    source = {"move": ["ORTHANC"], "get": ["ORTHANC", "--get"], "dicomweb": ["http://127.0.0.1:8042/dicom-web"]}[way]
    done = migrate(server, *source, "--report", tmp_path / "report.csv")
    assert done.returncode == 0, done.stderr + server.log
    assert "Studies at " in done.stdout and ": 14. 14 complete" in done.stdout
    assert held_by_archive(server) == in_syntaxes(map(file_bytes, datasets))
    with (tmp_path / "report.csv").open(encoding="utf-8-sig") as file:
        assert sum(int(row["here"]) for row in csv.DictReader(file) if row["state"] == "complete") == len(datasets)
    assert "Fetched 0 instances" in migrate(server, *source).stdout
    since = pacs.get("/changes", params={"since": changes}).json()["Changes"]
    assert [each for each in since if not each["ChangeType"].startswith("Stable")] == []
    assert "PASSWORD" not in server.log
    assert "Traceback" not in server.log


@pytest.mark.parametrize("flags", [[], ["--get"]])
def test_from_dcmqrscp_which_gives_no_counts(hospital, tmp_path, flags):
    (store := tmp_path / "qr").mkdir()
    (tmp_path / "qr.cfg").write_text(
        "NetworkTCPPort = 4242\nMaxPDUSize = 16384\nMaxAssociations = 16\n"
        "HostTable BEGIN\nus = (SLICEVAULT, 127.0.0.1, 11112)\nHostTable END\nVendorTable BEGIN\nVendorTable END\n"
        f"AETable BEGIN\nORTHANC {store} R (100, 1024mb) ANY\nAETable END\n"
    )
    datasets = [*series(phantom((4, 8, 8))), instance(StudyDate="20100101"), instance(StudyDate=None, PatientID="P2")]
    write_files(store, datasets)
    run_tool("dcmqridx", store, *store.glob("*.dcm"))
    hospital.run(tool("dcmqrscp"), "-c", tmp_path / "qr.cfg")
    wait_for(lambda: is_listening(4242), "dcmqrscp")
    server = hospital.archive()
    done = migrate(server, "ORTHANC", "--from", "2024-01-01", *flags)
    assert (done.returncode, server.stats()["instances"]) == (0, 4), done.stdout + done.stderr
    done = migrate(server, "ORTHANC", *flags)
    assert (done.returncode, "Fetched 2 instances" in done.stdout) == (0, True), done.stdout + done.stderr
    assert held_by_archive(server) == in_syntaxes(map(file_bytes, datasets))

    server.http.delete(f"/api/v1/studies/{datasets[4].StudyInstanceUID}").raise_for_status()
    next(path for path in store.glob("*.dcm") if parse(path.read_bytes()) == datasets[4]).unlink()
    done = migrate(server, "ORTHANC", *flags)
    assert (done.returncode, "Not all is here" in done.stdout) == (1, True), done.stdout + done.stderr
    assert f"{datasets[4].StudyInstanceUID}: missing, 0 of 1 here" in done.stderr


def test_the_corpus_goes_from_orthanc_through_a_kill_and_on_into_a_second_orthanc(hospital, corpus):
    old = hospital.orthanc()
    for path in sorted(path for path in corpus.rglob("*") if path.is_file() and "oddities" not in path.parts):
        content = path.read_bytes()
        if b"1.2.840.10008.1.2.4.20" not in content[:600]:  # This Orthanc stores HTJ2K, and cannot send it by DICOM.
            old.post("/instances", content=content)
    expected = held_by_orthanc(old)
    server = hospital.archive(
        PEER + peer("NEW", ["store"], 4243) + '[[forward]]\nto = "NEW"\n[[forward]]\nto = "ORTHANC"'
    )
    command = [COMMAND, "migrate", "ORTHANC", "--data", server.data]
    with subprocess.Popen(command, env=clean_environment(), stdout=subprocess.PIPE, text=True) as first:
        wait_for(lambda: server.stats()["instances"] > 30, "the first images")
        kill(server)
        server.start()
        first.send_signal(signal.SIGINT)
    done = migrate(server, "ORTHANC")
    assert done.returncode == 0, done.stdout + done.stderr

    new = hospital.orthanc("new", DicomAet="NEW", DicomPort=4243, HttpPort=8043)
    server.http.post("/api/v1/deliveries/retry", params={"destination": "NEW"}).raise_for_status()
    wait_for(lambda: not server.http.get("/api/v1/deliveries").json()["items"], "the forwarding", 900)
    assert len(expected) > 200
    assert held_by_orthanc(new) == expected
    assert {each["name"]: each["delivered"] for each in server.http.get("/api/v1/destinations").json()}["ORTHANC"] == 0


def test_what_is_queued_or_owed_outlives_a_kill(start_server):
    port, dataset, transaction = free_port(), image(), new_uid()
    server = start_server(peer("VIEWER", ["commit"], port) + '[[forward]]\nto = "VIEWER"')
    server.stow([dataset]).raise_for_status()
    with associate(server, COMMIT) as association:
        assert request_commitment(association, [dataset], transaction).Status == 0
    wait_for(lambda: "Cannot give 'VIEWER'" in server.log, "the first call to fail")
    assert 'slicevault_deliveries_waiting{destination="VIEWER"} 2.0' in server.http.get("/metrics").text
    kill(server)
    with contextlib.closing(Receiver(port)) as back:
        server.start()
        assert verdict(back, transaction) == (1, {dataset.SOPInstanceUID}, {})
        wait_for(lambda: back.objects, "the image")
        assert back.objects[dataset.SOPInstanceUID].data == wire_bytes(dataset)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["ORTHANC"], "The archive is not running"),
        (["https://me:hunter2@host/dicom-web"], "belong in a [[dicomweb]] table"),
        (["ORTHANC", "--hours", "night"], "--hours: give two different times"),
        (["ORTHANC", "--from", "31.01.2024"], "--from takes a date"),
        (["ORTHANC", "--pause"], "No migration from ORTHANC is under way"),
    ],
)
def test_a_mistake_is_one_line(archive, arguments, message):
    done = slicevault("migrate", *arguments, data=archive.settings.data)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert message in done.stderr
    assert "hunter2" not in done.stderr
