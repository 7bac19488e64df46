import secrets

from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.benchmarks.scale import upkeep
from tests.support.relay import Relay


def test_a_rebuild_takes_under_half_a_round_trip_an_instance(services, tmp_path):
    with Relay(port := services.postgres.port) as relay:
        url = services.postgres.create(f"t{secrets.token_hex(8)}").replace(f":{port}/", f":{relay.port}/")
        with open_trusted(Settings(data=tmp_path, database_url=url, rules=upkeep.QUICK_RULES)) as archive:
            round_trips, _ = upkeep.rebuild(archive, relay, packs=40, instances_a_pack=10, delay=0)
    assert round_trips < 0.5
