"""Real compressed files, and real series compressed by DCMTK and GDCM, through real processes and clients."""

import subprocess

import pydicom
import pytest

from slicevault.archive.import_export.pack_folders import pack_files, unpack_files
from slicevault.settings import Rule
from tests.dimse.clients import dcmtk, key_options, peer
from tests.support.archives import silently
from tests.support.objects import dataset_bytes, new_uid
from tests.support.server import wait_for
from tests.support.tools import free_port, is_listening, run_tool, tool
from tests.system.test_corpus import digests

TOOLS = {
    "--propose-lossless": ["dcmcjpeg", "+fs", "16"],
    "--propose-jls-lossless": ["dcmcjpls"],
    "--propose-rle": ["dcmcrle", "--offset-table-empty"],
    "--propose-j2k-lossless": ["gdcmconv", "--j2k"],
}
KEPT = ("sv6-dicomobjects", "htj2k", "j2klossy", "jlsnear", "jpeg12", "us-baseline")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("share", range(4))
def test_files_from_many_encoders_shrink_and_come_back(corpus, tmp_path, share):
    for folder in sorted((corpus / "compressed").iterdir())[share::4]:
        packs, out = tmp_path / folder.name, tmp_path / f"{folder.name} again"
        tally = pack_files(folder, packs, Rule(options={"effort": "fast"}), silently)
        assert bool(tally.notes) == any(name in folder.name for name in KEPT), tally.notes
        assert tally.notes or tally.stored_bytes < tally.original_bytes, folder.name
        assert unpack_files(packs, out, silently).problems == []
        assert digests(contents(out).values()) == digests(contents(folder).values())


def received_by_storescp(folder, port, send):
    folder.mkdir()
    command = [tool("storescp"), "--bit-preserving", "--accept-all", "--output-directory", folder, str(port)]
    with subprocess.Popen(command, env={"TCP_NODELAY": "1"}, stderr=subprocess.DEVNULL) as receiver:
        try:
            wait_for(lambda: is_listening(port), "storescp")
            send()
        finally:
            receiver.terminate()
    return digests(map(dataset_bytes, contents(folder).values()))


@pytest.mark.parametrize("sender", ["DCMTK", "GDCM"])
def test_toolkits_get_back_what_they_sent_after_packing_and_a_restart(corpus, start_server, tmp_path, sender):
    port, study, files = free_port(), new_uid(), {flag: [] for flag in TOOLS}
    for number, source in enumerate(sorted((corpus / "series" / "ct-head-ge-hispeed").iterdir())[:12]):
        dataset, (flag, command) = pydicom.dcmread(source), list(TOOLS.items())[number % 4]
        dataset.StudyInstanceUID = study
        dataset.save_as(tmp_path / "native.dcm")
        run_tool(*command, tmp_path / "native.dcm", path := tmp_path / f"{number}.dcm")
        files[flag].append(path)

    def send(to):
        for flag, paths in files.items():
            if sender == "DCMTK":
                run_tool("storescu", "--required", flag, "127.0.0.1", to, *paths)
            else:  # gdcmscu aborts as it ends, whatever happened.
                run_tool("gdcmscu", "--store", "127.0.0.1", to, *(f"-i{path}" for path in paths), check=False)

    sent = received_by_storescp(tmp_path / "sent", port, lambda: send(port))
    server = start_server(peer("VIEWER", ["retrieve"], port), quiet_seconds=3600)
    send(server.dicom_port)
    server.http.post("/api/v1/sets/pack").raise_for_status()
    server.wait_packed()
    server.restart()

    [own] = server.http.get("/api/v1/sets").json()["items"]
    assert (own["codec"], own["instance_count"]) == ("setnet", 12)
    assert own["stored_bytes"] < 0.8 * own["original_bytes"]
    options = "-S", "-aem", "VIEWER", *key_options("STUDY", StudyInstanceUID=study)
    assert received_by_storescp(tmp_path / "moved", port, lambda: dcmtk("movescu", server, *options)) == sent
    assert digests(map(dataset_bytes, server.retrieve(study))) == sent
