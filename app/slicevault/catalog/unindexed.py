"""Keeps SQLite off an index that it would wrongly prefer. It plans with no statistics, where PostgreSQL has them."""

from typing import Any

from sqlalchemy import Text
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement


class Unindexed(FunctionElement[str]):
    """A text column, as it is."""

    type, inherit_cache = Text(), True


@compiles(Unindexed)
def _spell(element: Unindexed, compiler: SQLCompiler, **options: Any) -> str:
    return ("+" if compiler.dialect.name == "sqlite" else "") + compiler.process(element.clauses, **options)
