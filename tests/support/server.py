"""A real `slicevault serve`, with all its processes, on ports of its own."""

import os
import re
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil

from tests.support.objects import file_bytes

COMMAND = str(Path(sys.executable).with_name("slicevault"))
TOKEN = "test-token"
AS_RECEIVED = 'multipart/related; type="application/dicom"; transfer-syntax=*'


def wait_for(condition, what, seconds=300):
    """The limit is only there to end a hung test."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"Gave up waiting for {what}"
        time.sleep(0.05)
    return result


def clean_environment(**settings):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("SLICEVAULT_")}
    return inherited | {
        f"SLICEVAULT_{name.upper()}": str(value) for name, value in settings.items() if value is not None
    }


def slicevault(*arguments, **settings):
    command = [COMMAND, *map(str, arguments)]
    return subprocess.run(command, env=clean_environment(**settings), capture_output=True, text=True, timeout=900)


def multipart_body(files, boundary="BOUNDARY"):
    parts = (f"--{boundary}\r\nContent-Type: application/dicom\r\n\r\n".encode() + file + b"\r\n" for file in files)
    return b"".join(parts) + f"--{boundary}--\r\n".encode()


def parts_of(response):
    """(headers, body) for each part of a multipart reply."""
    assert response.status_code == 200, response.text
    boundary = re.search(r'boundary="?([^";]+)', response.headers["Content-Type"])[1].encode()
    _, *parts, end = (b"\r\n" + response.content).split(b"\r\n--" + boundary)
    assert end.strip() == b"--"
    pairs = (part.split(b"\r\n\r\n", 1) for part in parts)
    return [(dict(line.split(": ", 1) for line in head.decode().strip().split("\r\n")), body) for head, body in pairs]


class Server:
    """`config` is the text of a TOML file; other settings go by the environment."""

    def __init__(self, folder, config="", command=COMMAND, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.data, self._command = folder, folder / "data", command
        self._settings = {"admin_token": TOKEN, "quiet_seconds": 0.5, "http_port": 0, "dicom_port": 0} | settings
        (folder / "config.toml").write_text(config)
        self.process = self.http = None

    def start(self):
        log = self.folder / "serve.log"
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [self._command, "serve", "--data", self.data, "--config", self.folder / "config.toml"],
                env=clean_environment(**self._settings),
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=self.folder,
            )
        wait_for(lambda: "Send images" in self.log or self.process.poll() is not None, "the server to start")
        assert self.process.poll() is None, self.log
        self.url = re.search(r"DICOMweb +(\S+)/dicom-web", self.log)[1]
        self.dicom_port = int(re.search(r"DICOM .*:(\d+)", self.log)[1])
        self.token = self._settings["admin_token"] or (self.data / "admin-token").read_text().strip()
        headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=self.url, headers=headers, timeout=300, trust_env=False)
        return self

    def stop(self):
        if self.http:
            self.http.close()
        if self.process and self.process.poll() is None:
            self.process.terminate()
            assert self.process.wait(60) == 0, self.log

    def restart(self):
        self.stop()
        return self.start()

    @property
    def log(self):
        return (self.folder / "serve.log").read_text()

    def packer_and_chores(self):
        """The worker's processes. The one for chores is the child of another, which only keeps it running."""
        packer, keeper = sorted(self.children()["worker"].children(), key=lambda each: len(each.children()))
        return packer, keeper.children()[0]

    def children(self):
        """Role -> process."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            words = child.cmdline() if child.status() != psutil.STATUS_ZOMBIE else []
            if "slicevault.cli.roles" in words:
                found[words[words.index("slicevault.cli.roles") + 1]] = child
        return found

    def stats(self):
        return self.http.get("/api/v1/stats").raise_for_status().json()

    def wait_idle(self):
        """For the end of the work that follows a start."""

        def busy_seconds():
            return sum(sum(each.cpu_times()[:2]) for each in psutil.Process(self.process.pid).children(recursive=True))

        def is_idle():
            before = busy_seconds()
            time.sleep(0.5)
            return busy_seconds() - before < 0.05

        wait_for(lambda: all(self.http.get("/api/v1/health").json()["roles"].values()), "every role")
        wait_for(is_idle, "the archive to be idle")

    def wait_packed(self):
        def settled():
            stats = self.stats()
            assert not stats["failed_jobs"], self.log
            return not stats["pending_instances"]

        wait_for(settled, "packing", 900)

    def stow(self, contents):
        """Files' bytes, or pydicom data sets."""
        files = [each if isinstance(each, bytes) else file_bytes(each) for each in contents]
        content_type = 'multipart/related; type="application/dicom"; boundary=BOUNDARY'
        return self.http.post(
            "/dicom-web/studies", content=multipart_body(files), headers={"Content-Type": content_type}
        )

    def retrieve(self, *uids):
        """The files of a study, a series or an instance, as they were received."""
        return [body for _, body in parts_of(self.http.get(resource_path(*uids), headers={"Accept": AS_RECEIVED}))]

    def object_files(self):
        return [path for path in (self.data / "objects").rglob("*") if path.is_file() and path.parent.name != "marks"]


def resource_path(*uids):
    return "/dicom-web" + "".join(
        f"/{n}/{uid}" for n, uid in zip(("studies", "series", "instances"), uids, strict=False)
    )


def uids_of(dataset):
    return dataset.StudyInstanceUID, dataset.SeriesInstanceUID, dataset.SOPInstanceUID
