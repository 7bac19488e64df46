"""Migration from Orthanc, beside a plain `movescu` into `storescp`.

python -m tests.benchmarks.migration FOLDER [ROUNDS]
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.dimse.clients import peer
from tests.dimse.orthanc import DICOM_PORT, running_orthanc
from tests.support.namespace import own_network
from tests.support.server import Server, slicevault, wait_for
from tests.support.tools import is_listening, run_tool, tool

PLAIN_PORT, OWN_PORT = 11113, 11112


def plain_seconds(folder, studies, count):
    folder.mkdir()
    receiving = [tool("storescp"), "+xa", "+B", "-pm", "-od", folder, str(PLAIN_PORT)]
    with subprocess.Popen(receiving, stderr=subprocess.DEVNULL) as receiver:
        wait_for(lambda: is_listening(PLAIN_PORT), "storescp")
        started = time.monotonic()
        for study in studies:
            keys = ["-k", "QueryRetrieveLevel=STUDY", "-k", f"StudyInstanceUID={study}"]
            run_tool("movescu", "-S", "-aet", "PLAIN", "-aem", "PLAIN", *keys, "127.0.0.1", DICOM_PORT)
        seconds = time.monotonic() - started
        receiver.terminate()
    assert len(list(folder.iterdir())) == count
    return seconds


def own_seconds(folder, count):
    """From the migration's start to its end, and the whole command's. Packing runs meanwhile."""
    server = Server(folder, peer("ORTHANC", ["store"], DICOM_PORT), dicom_port=OWN_PORT).start()
    try:
        wait_for(lambda: all(server.http.get("/api/v1/health").json()["roles"].values()), "every role")
        started = time.monotonic()
        done = slicevault("migrate", "ORTHANC", data=server.data)
        whole, (run,) = time.monotonic() - started, server.http.get("/api/v1/migrations").json()
        assert (done.returncode, run["fetched"]) == (0, count), done.stdout + done.stderr
        return run["finished_at"] - run["created_at"], whole
    finally:
        server.stop()


def measure(scratch, source, rounds):
    known = {"plain": ["PLAIN", "127.0.0.1", PLAIN_PORT], "own": ["SLICEVAULT", "127.0.0.1", OWN_PORT]}
    with running_orthanc(scratch / "orthanc", DicomModalities=known) as pacs:
        for path in sorted(path for path in source.rglob("*") if path.is_file()):
            pacs.post("/instances", content=path.read_bytes())
        studies = [each["MainDicomTags"]["StudyInstanceUID"] for each in pacs.get("/studies?expand").json()]
        count, times = pacs.get("/statistics").json()["CountInstances"], []
        for _ in range(rounds):
            times.append((plain_seconds(scratch / "plain", studies, count), *own_seconds(scratch / "own", count)))
            shutil.rmtree(scratch / "plain"), shutil.rmtree(scratch / "own")
    plain, own, whole = (count / statistics.median(each) for each in zip(*times, strict=True))
    return f"{count} | {plain:.0f} | {own:.0f} ({own / plain:.2f}) | {whole:.0f} ({whole / plain:.2f})"


def main(source, rounds=3):
    print("| TCP_NODELAY | Instances | movescu, a second | The migration | The command |\n|---|--:|--:|--:|--:|")
    for no_delay in ("0", "1"):  # DCMTK, and so Orthanc, reads it. Debian's default is 0.
        os.environ["TCP_NODELAY"] = no_delay
        with own_network(), tempfile.TemporaryDirectory() as scratch:
            print(f"| {no_delay} | {measure(Path(scratch), Path(source), int(rounds))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
