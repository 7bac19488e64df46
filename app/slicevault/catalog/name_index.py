"""Lets PostgreSQL find a name by any part of it, through an index of every three characters in a row.

The function `name_pieces` is the migration's. pg_trgm would do the same, but not every user may install it, and it
leaves out whatever the database's locale does not take for a letter.
"""

import re
from collections.abc import Iterable
from typing import Any

from sqlalchemy import Boolean, ColumnElement, func, true
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

# As in `name_pieces`, a character of the East Asian scripts is a piece by itself: their names have only a few.
_PIECE = re.compile("[^*]{3}|[\u2e80-\U0010ffff]")


class _OnPostgresql(FunctionElement[bool]):
    """A condition that only narrows the search. SQLite goes through the names instead."""

    type = Boolean()
    inherit_cache = True


@compiles(_OnPostgresql)
def _left_out(*_: Any, **__: Any) -> str:
    return "1"


@compiles(_OnPostgresql, "postgresql")
def _put_in(element: _OnPostgresql, compiler: SQLCompiler, **options: Any) -> str:
    return compiler.process(element.clauses, **options)


def has_pieces(indexed: ColumnElement[Any], patterns: Iterable[str]) -> ColumnElement[bool]:
    """True of every name that fits all the patterns, and of few others."""
    wanted = "*".join(patterns).replace("?", "*")
    if not _PIECE.search(wanted):
        return true()
    return _OnPostgresql(indexed.bool_op("@>")(func.name_pieces(wanted)))
