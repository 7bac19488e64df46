import os
import resource
from pathlib import Path

import psutil
import pytest

from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.support.server import Server
from tests.support.services import Services

pytest.register_assert_rewrite("tests.codecs.contract", "tests.support.archives")

# A test that uses one of these needs a browser, outside data, a database server or a slicevault server of its own.
SLOW_FIXTURES = {"browser", "corpus", "services", "start_server"}
# These run twice: on SQLite with a folder, and on PostgreSQL with S3.
ALSO_SCALED = (
    "tests/archive/",
    "tests/catalog/",
    "tests/dashboard/test_audit_log.py",
    "tests/dashboard/test_studies.py",
    "tests/system/test_corpus.py",
    "tests/transfers/test_deliveries.py",
    "tests/transfers/test_migration.py",
    "tests/web/dicomweb/test_qido.py",
    "tests/web/test_api.py",
)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure")


def pytest_generate_tests(metafunc):
    if "backend" in metafunc.fixturenames and metafunc.definition.nodeid.startswith(ALSO_SCALED):
        backends = ["embedded", pytest.param("scaled", marks=pytest.mark.slow)]
        metafunc.parametrize("backend", backends, indirect=True, scope="session")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES & set(item.fixturenames):
            item.add_marker("slow")
        if "corpus" in item.fixturenames:
            item.add_marker("corpus")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session")
def services():
    """PostgreSQL and S3, started on first use."""
    with Services() as started:
        yield started


@pytest.fixture(scope="session")
def backend(request):
    """Gives the settings that put the archive of a folder on the backend under test."""
    if getattr(request, "param", None) != "scaled":
        return lambda folder: {}
    return request.getfixturevalue("services").settings_for


@pytest.fixture
def open_archive(tmp_path, backend):
    """Opens an archive in this process, with the settings given."""
    opened = []

    def open_(folder="data", **settings):
        opened.append(
            open_trusted(
                Settings(data=tmp_path / folder, **{"quiet_seconds": 0, **backend(tmp_path / folder), **settings})
            )
        )
        return opened[-1]

    yield open_
    for archive in opened:
        archive.close()


@pytest.fixture
def archive(open_archive):
    return open_archive()


@pytest.fixture
def start_server(tmp_path, backend):
    """Starts a server of the test's own. That takes seconds: prefer `server` where its settings will do."""
    started = []

    def start(config="", **settings):
        folder = tmp_path / f"server{len(started)}"
        started.append(Server(folder, config, **backend(folder) | settings))
        return started[-1].start()

    yield start
    for each in started:
        each.stop()


@pytest.fixture(scope="session")
def server(tmp_path_factory, backend):
    """Shared by many tests, so each keeps to studies of its own."""
    folder = tmp_path_factory.mktemp("server")
    shared = Server(folder, **backend(folder))
    yield shared.start()
    shared.stop()


@pytest.fixture
def memory_cap():
    """A length that a parser takes on trust then fails the test with MemoryError."""
    before = resource.getrlimit(resource.RLIMIT_DATA)
    resource.setrlimit(resource.RLIMIT_DATA, (psutil.Process().memory_info().data + (768 << 20), before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_DATA, before)


@pytest.fixture(scope="session")
def corpus():
    """Real files: a folder for each series under `series/`, and unusual files under `oddities/`."""
    if not os.environ.get("DICOM_CORPUS"):
        pytest.skip("DICOM_CORPUS does not name a folder of real files")
    return Path(os.environ["DICOM_CORPUS"])
