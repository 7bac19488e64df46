"""What the tables are built from."""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    MetaData,
    Text,
    false,
)

metadata = MetaData(
    naming_convention={
        "ix": "ix_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "pk": "pk_%(table_name)s",
    }
)

ID = BigInteger().with_variant(Integer, "sqlite")  # SQLite counts up only a plain INTEGER.
TEXT = Text().with_variant(Text(collation="C"), "postgresql")  # compares by code point, as SQLite does


def id_column() -> Column[int]:
    return Column("id", ID, primary_key=True)


def texts(*names: str, index: bool = False) -> list[Column[Any]]:
    """An absent attribute is empty, never NULL."""
    return [Column(name, TEXT, nullable=False, index=index) for name in names]


def flag(name: str, index: bool = False) -> Column[Any]:
    return Column(name, Boolean, nullable=False, server_default=false(), index=index)


def sparse_index(column: Column[Any], unique: bool = False) -> None:
    """For a column that is nearly always NULL, so that ingest pays nothing for it."""
    present = column.is_not(None)
    Index(
        f"ix_{column.table.name}_{column.name}", column, unique=unique, sqlite_where=present, postgresql_where=present
    )
