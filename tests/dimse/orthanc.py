"""Debian's Orthanc as a PACS. It listens on every interface, so start it only inside `own_network`."""

import contextlib
import json
import subprocess

import httpx

from tests.support.server import wait_for
from tests.support.tools import is_listening, tool

DICOM_PORT, HTTP_PORT = 4242, 8042


@contextlib.contextmanager
def running_orthanc(folder, **settings):
    """Yields a client for its REST API."""
    folder.mkdir(parents=True, exist_ok=True)
    fixed = {"DicomAet": "ORTHANC", "DicomPort": DICOM_PORT, "HttpPort": HTTP_PORT, "StorageDirectory": str(folder)}
    settings = fixed | settings
    (folder / "orthanc.json").write_text(json.dumps(settings))
    with (folder / "log").open("wb") as log:
        process = subprocess.Popen([tool("Orthanc"), folder / "orthanc.json"], stdout=log, stderr=log)
    try:
        wait_for(lambda: process.poll() is not None or is_listening(settings["HttpPort"]), "Orthanc to start")
        assert process.poll() is None, (folder / "log").read_text()
        with httpx.Client(base_url=f"http://127.0.0.1:{settings['HttpPort']}", timeout=300, trust_env=False) as client:
            yield client
    finally:
        process.terminate()
        process.wait()
