"""The SQL catalog. Every statement is in this package; its callers only open transactions."""

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError as CatalogError

from slicevault.catalog.tables import JobState, SetState

__all__ = ["CatalogError", "Connection", "JobState", "SetState"]
