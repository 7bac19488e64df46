"""The archives that are timed, behind one interface, and the clients that time them."""

import contextlib
import http.client
import os
import subprocess
import time
from dataclasses import dataclass

from tests.dimse.orthanc import running_orthanc
from tests.support.server import TOKEN, Server, multipart_body
from tests.support.tools import free_port, tool

JPEG_LS = "1.2.840.10008.1.2.4.80"
DICOMWEB_PLUGIN = "/usr/share/orthanc/plugins/libOrthancDicomWeb.so"
_CHUNK_BYTES = 1 << 20


@dataclass(frozen=True)
class Reply:
    seconds: float  # to the last byte
    content_type: str
    body: bytes


class Site:
    """Subclasses have `start` and `stop`, which keep the data."""

    http_port = dicom_port = 0

    def __init__(self, folder):
        self.folder, self._connection = folder, None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def restart_cold(self):
        """Neither the archive nor the operating system remembers any of its files."""
        self.stop()
        os.sync()
        for path in filter(os.path.isfile, self.folder.rglob("*")):
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        began = time.perf_counter()
        self.start()
        return time.perf_counter() - began

    def get(self, path, accept):
        return self._request("GET", path, None, {"Accept": accept})

    def stow(self, files):
        content_type = 'multipart/related; type="application/dicom"; boundary=BOUNDARY'
        headers = {"Content-Type": content_type, "Accept": "application/dicom+json"}
        reply = self._request("POST", "/dicom-web/studies", multipart_body(files), headers)
        assert reply.body.count(b'"00081155"') == len(files)
        return reply.seconds

    def c_store(self, paths, associations=1):
        command = [tool("storescu"), "127.0.0.1", str(self.dicom_port)]
        began = time.perf_counter()
        senders = [subprocess.Popen([*command, *paths[n::associations]]) for n in range(associations)]
        assert {sender.wait() for sender in senders} == {0}
        return time.perf_counter() - began

    def _connect(self):
        self._connection = http.client.HTTPConnection("127.0.0.1", self.http_port, timeout=600)

    def _request(self, method, path, body, headers):
        """With http.client, which takes less of the two cores than any richer client."""
        with contextlib.suppress(ConnectionError):  # Orthanc closes a connection that has been idle for a second.
            return self._exchange(method, path, body, headers)
        self._connect()
        return self._exchange(method, path, body, headers)

    def _exchange(self, method, path, body, headers):
        began, chunks = time.perf_counter(), []
        self._connection.request(method, path, body, headers | {"Authorization": f"Bearer {TOKEN}"})
        response = self._connection.getresponse()
        while chunk := response.read(_CHUNK_BYTES):
            chunks.append(chunk)
        seconds = time.perf_counter() - began
        assert response.status == 200, chunks
        return Reply(seconds, response.headers["Content-Type"], b"".join(chunks))


class Slicevault(Site):
    """With its default settings, but that it packs only when it is told to."""

    def __init__(self, folder):
        super().__init__(folder)
        self.server = Server(folder, quiet_seconds=3600)

    def start(self):
        self.server.start()
        self.http_port, self.dicom_port = self.server.http.base_url.port, self.server.dicom_port
        self._connect()

    def stop(self):
        self.server.stop()

    def begin_packing(self):
        self.server.http.post("/api/v1/sets/pack").raise_for_status()

    def pack(self):
        began = time.perf_counter()
        self.begin_packing()
        self.server.wait_packed()
        return time.perf_counter() - began


class Orthanc(Site):
    """With its default settings, under which it syncs each file."""

    def __init__(self, folder, **settings):
        super().__init__(folder)
        self.http_port, self.dicom_port = free_port(), free_port()
        self._settings = settings | {"HttpPort": self.http_port, "DicomPort": self.dicom_port}
        self._stack = contextlib.ExitStack()

    def start(self):
        self._stack.enter_context(running_orthanc(self.folder, Plugins=[DICOMWEB_PLUGIN], **self._settings))
        self._connect()

    def stop(self):
        self._stack.close()
