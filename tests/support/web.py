"""The HTTP server on a real socket, inside the test's own process: quick to start, and the archive is within reach."""

import contextlib
import json
import socket
import threading
from dataclasses import dataclass

import httpx
import uvicorn

from slicevault.archive.handle import Archive
from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from slicevault.web.application import create_app
from tests.support.archives import pack_all, store
from tests.support.server import TOKEN, resource_path, uids_of, wait_for


@dataclass
class Web:
    archive: Archive
    url: str
    http: httpx.Client

    def add(self, *datasets, packed=False):
        """Returns the path of the first one."""
        for dataset in datasets:
            store(self.archive, dataset)
        if packed:
            pack_all(self.archive)
        return resource_path(*uids_of(datasets[0]))

    def get(self, path, accept="*/*", **parameters):
        return self.http.get(path, headers={"Accept": accept}, params=parameters or None)

    def json(self, path, **parameters):
        """Strictly: NaN and Infinity are not JSON."""
        response = self.get(path, **parameters)
        assert response.status_code == 200, response.text
        return json.loads(response.content.decode("utf-8"), parse_constant=_refuse)


def _refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@contextlib.contextmanager
def serving(folder, **settings):
    settings = Settings(data=folder, **{"admin_token": TOKEN, "quiet_seconds": 0, **settings})
    with open_trusted(settings) as archive, socket.create_server(("127.0.0.1", 0)) as listening:
        server = uvicorn.Server(uvicorn.Config(create_app(archive), log_config=None, access_log=False))
        url = f"http://127.0.0.1:{listening.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=[[listening]])
        thread.start()
        try:
            wait_for(lambda: server.started, "the web server")
            headers = {"Authorization": f"Bearer {TOKEN}"}
            with httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=False) as http:
                yield Web(archive, url, http)
        finally:
            server.should_exit = True
            thread.join()
