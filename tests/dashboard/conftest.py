import pytest

from tests.dashboard.driving import Dashboard
from tests.support.browser import browser as browser
from tests.support.browser import page as page
from tests.support.web import serving


@pytest.fixture
def web(tmp_path, backend):
    """An empty archive with no worker: the test runs the jobs."""
    with serving(tmp_path / "data", **backend(tmp_path / "data")) as started:
        yield started


@pytest.fixture
def dashboard(page):
    """Fails the test if the console showed an error that the test did not ask for."""
    driven = Dashboard(page)
    yield driven
    assert driven.errors == []
