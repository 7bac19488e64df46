from unittest import mock

from slicevault.archive.ingest import duplicates
from tests.histories.at_once import run_histories


def test_four_senders_a_deletion_a_correction_and_packing_at_once_through_failovers(services, tmp_path):
    with mock.patch.object(duplicates, "ORPHAN_SECONDS", 0):
        counts = run_histories(tmp_path, services.settings_for(tmp_path)["database_url"], range(3))
    assert all(counts[kind] for kind in ("sent", "deleted", "corrected", "fail over"))
