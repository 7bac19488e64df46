from sqlalchemy import update

from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import search, tables
from slicevault.catalog.attributes import Level
from slicevault.settings import Settings
from tests.benchmarks.name_search import add_studies


def test_sqlite_s_work_for_a_modality_grows_no_faster_than_the_studies(tmp_path):
    def steps():
        count = []
        with archive.catalog.write() as connection:
            connection.execute(update(tables.series).values(modality="CT"))
            connection.connection.dbapi_connection.set_progress_handler(lambda: count.append(1), 100)
            wanted = search.conditions(search.Query(Level.STUDY, {"ModalitiesInStudy": "CT"}))
            found = connection.execute(tables.studies.select().where(*wanted)).all()
            connection.connection.dbapi_connection.set_progress_handler(None, 0)
        return len(count) / len(found)

    with open_trusted(Settings(data=tmp_path)) as archive:
        add_studies(archive, 50)
        few = steps()
        add_studies(archive, 450)
        assert steps() < 2 * few
