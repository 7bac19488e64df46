import socket
import threading
from dataclasses import dataclass

import pytest

from slicevault.archive.handle import Archive
from slicevault.archive.transfers import migrating
from slicevault.dimse.listener import Listener
from slicevault.transfers import dispatcher
from slicevault.transfers.migration import run, study
from tests.dimse.clients import Receiver
from tests.support.archives import ADMIN
from tests.support.server import wait_for


@dataclass
class Site:
    archive: Archive
    dicom_port: int

    def start(self, source="OLD", first=None, last=None, **limits):
        return migrating.start(self.archive, ADMIN, source, first, last, migrating.Limits(**limits))

    def wait(self, migration, condition=lambda status: status.state == "ended"):
        wait_for(lambda: condition(migrating.status_of(self.archive, migration)), "the migration", 120)
        return migrating.status_of(self.archive, migration)

    def migrate(self, *arguments, **limits):
        return self.wait(self.start(*arguments, **limits))


@pytest.fixture
def dispatch(monkeypatch):
    """Starts what a listener's process runs for transfers, with short waits."""
    for module, name in ((dispatcher, "_LOOK_SECONDS"), (run, "FIRST_WAIT_SECONDS"), (study, "FIRST_WAIT_SECONDS")):
        monkeypatch.setattr(module, name, 0.02)
    monkeypatch.setattr(run, "_LOOK_SECONDS", 0.02)
    started = []

    def start(archive):
        started.append(dispatcher.Dispatcher(archive))
        started[-1].start()
        return started[-1]

    yield start
    for each in started:
        each.stop(30)


@pytest.fixture
def open_site(open_archive, dispatch):
    """An archive with a listener and transfers, inside the test's own process."""
    listeners = []

    def open_(folder="data", **settings):
        archive = open_archive(folder, **settings)
        listeners.append(Listener(archive, socket.create_server(("127.0.0.1", 0))))
        threading.Thread(target=listeners[-1].serve_forever, args=[0.01], daemon=True).start()
        dispatch(archive)
        return Site(archive, listeners[-1].server_address[1])

    yield open_
    for each in listeners:
        each.stop(0)


@pytest.fixture
def receiver():
    made = Receiver()
    yield made
    made.close()


def peer_at(title, port, **more):
    return {"ae_title": title, "host": "127.0.0.1", "port": port, **more}
