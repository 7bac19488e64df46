import pytest
from sqlalchemy import bindparam, insert, select
from sqlalchemy.exc import IntegrityError

from slicevault.catalog import tables
from slicevault.catalog.prepared import Prepared
from tests.support.archives import rows

ADD = Prepared(insert(tables.clocks))
LATER = Prepared(select(tables.clocks.c.name).where(tables.clocks.c.at > 5, tables.clocks.c.name != bindparam("but")))


def test_it_takes_any_columns_and_keeps_its_constants(archive):
    with archive.catalog.write() as connection:
        assert ADD.first(connection, {"name": "early", "at": 1}) is None
        ADD.first(connection, {"name": "late", "at": 9, "stamped_at": 2})
        assert (tuple(LATER.first(connection, {"but": ""})), LATER.first(connection, {"but": "late"})) == (
            ("late",),
            None,
        )
    assert list(map(tuple, rows(archive, tables.clocks))) == [("early", 1, None), ("late", 9, 2)]


def test_an_error_is_the_catalogs_own_and_undoes_the_transaction(archive):
    with pytest.raises(IntegrityError), archive.catalog.write() as connection:
        for _ in range(2):
            ADD.first(connection, {"name": "twice", "at": 1})
    assert rows(archive, tables.clocks) == []
