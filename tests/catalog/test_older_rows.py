"""Rows as version 1 wrote them are matched like new ones."""

from contextlib import closing
from importlib.resources import files

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, String, insert, update

from slicevault.archive.maintenance.older_instances import describe_study
from slicevault.archive.retrieval import search
from slicevault.catalog import search as catalog_search
from slicevault.catalog import tables
from slicevault.catalog.attributes import Level
from slicevault.catalog.database import Catalog
from slicevault.catalog.migrate import migrate
from slicevault.catalog.search import Query
from tests.dimse.clients import identifier
from tests.support.archives import store
from tests.support.objects import instance

ROWS = {
    "studies": {
        "patient_name": "Strauß^Søren",
        "name_alphabetic": "strauss^søren",
        "name_words": " strauss søren",
        "referring_physician_name": "Weiß^Jörg",
        "referring_folded": "weiss^jörg",
        "study_date": "2024-03-01",
        "study_time": "14-04-38",
        "study_description": "CT CHEST",
    },
    "series": {"study": 1, "series_date": "2024/03/01", "series_description": "HÜFTE", "body_part_examined": "Hip"},
    "sets": {
        "revision": 0,
        "instance_count": 1,
        "original_bytes": 0,
        "stored_bytes": 0,
        "last_arrival": 0,
        "max_error": 0,
    },
    "instances": {"series": 1, "set_id": 1, "size": 0, "sha256": b"", "received_at": 0},
}


def test_the_upgrade_makes_them_match_at_once(tmp_path, backend):
    config, old = Config(), MetaData()
    config.set_main_option("script_location", str(files("slicevault_migrations")))
    with closing(Catalog(backend(tmp_path).get("database_url") or tmp_path / "catalog.sqlite")) as catalog:
        with catalog.write() as connection:
            config.attributes["connection"] = connection
            command.upgrade(config, "0001")
            old.reflect(connection)
            for name, row in ROWS.items():
                texts = (
                    each.name for each in old.tables[name].c if isinstance(each.type, String) and not each.nullable
                )
                connection.execute(insert(old.tables[name]), dict.fromkeys(texts, "") | row)
        migrate(catalog)
        exact = {"PatientName": "Strau?^*", "ReferringPhysicianName": "Wei?^*", "BodyPartExamined": "HIP"}
        exact |= {"StudyDate": "20240301", "StudyTime": "1404", "SeriesDate": "20240301-20240301"}
        fuzzy = {"PatientName": "soren", "ReferringPhysicianName": "jorg"}
        fuzzy |= {"StudyDescription": "*chest*", "SeriesDescription": "hufte"}
        with catalog.read() as connection:
            for keys in (exact, fuzzy):
                for keyword, value in keys.items():
                    query = Query(Level.SERIES, {keyword: value}, fuzzy=keys is fuzzy)
                    assert len(catalog_search.search(connection, query).matches) == 1, keyword


def test_later_items_of_a_sequence_are_matched_once_the_headers_have_been_read_again(archive):
    source = instance(RequestAttributesSequence=[identifier(RequestedProcedureID=each) for each in ("R1", "R2")])
    store(archive, source)
    with archive.catalog.write() as connection:
        connection.execute(update(tables.instances).values(description=None))
        connection.execute(update(tables.series).values(requested_procedure_id="R1"))
        for table in (tables.descriptions, tables.requests):
            connection.execute(table.delete())
    query = Query(Level.SERIES, {"RequestAttributesSequence.RequestedProcedureID": "R2"})
    assert search.search(archive, query).matches == []
    describe_study(archive, source.StudyInstanceUID)
    assert len(search.search(archive, query).matches) == 1
