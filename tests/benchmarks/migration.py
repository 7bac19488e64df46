"""Migration from Orthanc, beside a plain `movescu` into `storescp`, and into a second Orthanc.

python -m tests.benchmarks.migration SERIES [STUDIES [ROUNDS]]

Each study is the series under new UIDs. `storescp` syncs and indexes nothing, and the second Orthanc does both.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.benchmarks.service.series import Series, slices_in
from tests.dimse.clients import peer
from tests.dimse.orthanc import DICOM_PORT, running_orthanc
from tests.support.namespace import own_network
from tests.support.server import Server, slicevault, wait_for
from tests.support.tools import is_listening, run_tool, tool

PLAIN_PORT, OWN_PORT = 11113, 11112
TRANSFERS = (2, 4)


def moving_seconds(studies):
    started = time.monotonic()
    for study in studies:
        keys = ["-k", "QueryRetrieveLevel=STUDY", "-k", f"StudyInstanceUID={study}"]
        run_tool("movescu", "-S", "-aet", "PLAIN", "-aem", "PLAIN", *keys, "127.0.0.1", DICOM_PORT)
    return time.monotonic() - started


def into_storescp(folder, studies, count):
    folder.mkdir()
    receiving = [tool("storescp"), "+xa", "+B", "-pm", "-od", folder, str(PLAIN_PORT)]
    with subprocess.Popen(receiving, stderr=subprocess.DEVNULL) as receiver:
        wait_for(lambda: is_listening(PLAIN_PORT), "storescp")
        seconds = moving_seconds(studies)
        receiver.terminate()
    assert len(list(folder.iterdir())) == count
    return {"`movescu` into `storescp`": seconds}


def into_orthanc(folder, studies, count):
    with running_orthanc(folder, DicomAet="PLAIN", DicomPort=PLAIN_PORT, HttpPort=8043) as pacs:
        seconds = moving_seconds(studies)
        assert pacs.get("/statistics").json()["CountInstances"] == count
    return {"`movescu` into a second Orthanc": seconds}


def into_slicevault(folder, _, count, transfers):
    """The time is the whole command's, with its start."""
    server = Server(folder, peer("ORTHANC", ["store"], DICOM_PORT), dicom_port=OWN_PORT, quiet_seconds=None).start()
    try:
        server.wait_idle()
        started = time.monotonic()
        done = slicevault("migrate", "ORTHANC", "--transfers", transfers, data=server.data)
        seconds = time.monotonic() - started
        assert (done.returncode, server.stats()["instances"]) == (0, count), done.stdout + done.stderr
        return {f"`slicevault migrate --transfers {transfers}`": seconds}
    finally:
        server.stop()


def measure(scratch, source, study_count, rounds):
    """For each receiver, its rate and the ratio of that to `storescp`'s in the same round."""
    known = {"plain": ["PLAIN", "127.0.0.1", PLAIN_PORT], "own": ["SLICEVAULT", "127.0.0.1", OWN_PORT]}
    with running_orthanc(scratch / "orthanc", DicomModalities=known) as pacs:
        datasets, studies, times = slices_in(source), [], []
        for _ in range(study_count):
            for file in Series(datasets).files:
                pacs.post("/instances", content=file).raise_for_status()
            studies.append(datasets[0].StudyInstanceUID)
        count = study_count * len(datasets)
        for _ in range(rounds):
            times.append({})
            for receive, *more in ((into_storescp,), (into_orthanc,), *((into_slicevault, n) for n in TRANSFERS)):
                os.sync()
                times[-1] |= receive(scratch / "received", studies, count, *more)
                shutil.rmtree(scratch / "received")
    plain = next(iter(times[0]))
    return {
        name: f"{statistics.median(count / each[name] for each in times):.0f} "
        f"({statistics.median(each[plain] / each[name] for each in times):.2f})"
        for name in times[0]
    }


def main(source, studies=40, rounds=3):
    columns = []
    # DCMTK, and so Orthanc, reads it. With Debian's default of 0, `storescp` is so slow that less has to do.
    for no_delay, own_studies, own_rounds in (("0", max(1, int(studies) // 4), 1), ("1", int(studies), int(rounds))):
        os.environ["TCP_NODELAY"] = no_delay
        with own_network(), tempfile.TemporaryDirectory() as scratch:
            columns.append(measure(Path(scratch), Path(source), own_studies, own_rounds))
    print("| Images a second | As Debian has them | With `TCP_NODELAY=1` |\n|---|--:|--:|")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(each[name] for each in columns)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
