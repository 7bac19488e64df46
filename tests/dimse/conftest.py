import socket
import threading
from types import SimpleNamespace

import pytest

from slicevault.dimse.listener import Listener
from tests.codecs.volumes import phantom
from tests.dimse.clients import Receiver, peer
from tests.support.objects import instance, new_uid, series
from tests.support.server import Server
from tests.support.tools import free_port

EVERYTHING = ("store", "find", "retrieve", "commit")


@pytest.fixture(scope="package")
def _receiver():
    made = Receiver()
    yield made
    made.close()


@pytest.fixture
def receiver(_receiver):
    """The peer VIEWER, with nothing received yet."""
    _receiver.reset()
    return _receiver


@pytest.fixture(scope="package")
def site(tmp_path_factory, _receiver):
    """A running archive with peers. Shared, so each test keeps to patients of its own."""
    offline_port = free_port()
    config = (
        peer("VIEWER", EVERYTHING, _receiver.port)
        + peer("OFFLINE", EVERYTHING, offline_port)
        + peer("NO_PORT", EVERYTHING)
        + peer("LOSSY", ["store"], accept_lossy=True)
        + "".join(peer(f"ONLY_{service.upper()}", [service]) for service in EVERYTHING)
    )
    server = Server(tmp_path_factory.mktemp("site"), config)
    server.offline_port = offline_port
    yield server.start()
    server.stop()
    assert "Traceback" not in server.log
    assert "Phantom" not in server.log


@pytest.fixture(scope="package")
def patient(site):
    """Packed: a study with a CT series and a report, and an older study with an MR series."""
    person = {"PatientID": "DIMSE-1", "PatientName": "Phantom^Anna", "PatientWeight": "61.5"}
    recent = person | {"StudyInstanceUID": new_uid(), "StudyDate": "20240131", "AccessionNumber": "A-2024"}
    old = person | {"StudyDate": "20190505", "AccessionNumber": "A-2019"}
    ct = series(phantom((12, 48, 56)), InstitutionName="General", **recent)
    report = instance(SeriesNumber=2, **recent)
    mr = series(phantom((3, 32, 32)), Modality="MR", SOPClassUID="1.2.840.10008.5.1.4.1.1.4", **old)
    site.stow([*ct, report, *mr]).raise_for_status()
    site.wait_packed()
    return SimpleNamespace(id="DIMSE-1", ct=ct, report=report, mr=mr)


@pytest.fixture
def local(open_archive):
    """A listener inside the test's own process."""
    archive = open_archive(peers=[{"ae_title": "VIEWER", "host": "127.0.0.1", "allow": EVERYTHING}])
    listener = Listener(archive, socket.create_server(("127.0.0.1", 0)))
    threading.Thread(target=listener.serve_forever, args=[0.01], daemon=True).start()
    yield SimpleNamespace(archive=archive, listener=listener, dicom_port=listener.server_address[1])
    listener.stop(0)
