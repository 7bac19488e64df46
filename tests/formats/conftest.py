import pytest

from slicevault.archive.ingest import duplicates
from tests.transfers.conftest import dispatch, open_site, receiver

__all__ = ["dispatch", "open_site", "receiver"]


@pytest.fixture(autouse=True)
def no_wait_for_orphans(monkeypatch):
    """No other process is about to list an original."""
    monkeypatch.setattr(duplicates, "ORPHAN_SECONDS", 0)
