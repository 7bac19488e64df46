"""On PostgreSQL, as a user who may not create extensions."""

import pytest

from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval import search
from slicevault.catalog.attributes import Level
from slicevault.catalog.search import Query
from slicevault.settings import Settings
from tests.benchmarks.name_search import add_studies, plan_of
from tests.support.archives import store
from tests.support.objects import instance

NAME = "Quäxby^Jocqy=山田^太郎"


@pytest.fixture(scope="module")
def crowded(services, tmp_path_factory):
    postgres = services.postgres
    postgres.create("names")
    postgres.execute("CREATE ROLE plain LOGIN PASSWORD 'plain'")
    postgres.execute("GRANT CREATE ON SCHEMA public TO plain", "names")
    assert not postgres.execute("SELECT has_database_privilege('plain', 'names', 'CREATE')")
    url = f"postgresql://plain:plain@127.0.0.1:{postgres.port}/names"
    with open_trusted(Settings(data=tmp_path_factory.mktemp("names"), database_url=url)) as archive:
        store(archive, instance(SpecificCharacterSet="ISO_IR 192", PatientName=NAME, ReferringPhysicianName=NAME))
        add_studies(archive, 5000)
        yield archive


@pytest.mark.parametrize("keyword", ["PatientName", "ReferringPhysicianName"])
@pytest.mark.parametrize(
    ("pattern", "fuzzy"),
    [("*äxb*", False), ("*äxb?^jo*", False), ("*田*", False), ("jocq quax", True), ("*axby*", True), ("太", True)],
)
def test_a_part_of_a_name_is_found_without_going_through_the_studies(crowded, keyword, pattern, fuzzy):
    query = Query(Level.STUDY, {keyword: pattern}, fuzzy, limit=100)
    assert [match[keyword] for match in search.search(crowded, query).matches] == [NAME]
    plan = plan_of(crowded, query)
    assert "_pieces" in plan
    assert "Bitmap Heap Scan on studies" in plan
