"""Lists, a page at a time, newest first."""

from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Path, Query
from pydantic import BaseModel, Field

from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.catalog.audit import Entries
from slicevault.catalog.listing import Listing

MOST_ID = 2**53
_Item = TypeVar("_Item", bound=BaseModel)

Id = Annotated[int, Path(ge=1, le=MOST_ID)]
NO_NUL = r"^[^\x00]*$"  # PostgreSQL takes any other text


class Page(BaseModel, Generic[_Item]):
    items: list[_Item]
    next: int | None = Field(description="Pass it as `before` to get the next page")


@dataclass
class _Paging:
    limit: Annotated[int, Query(ge=1, le=1000)] = 100
    before: Annotated[int | None, Query(ge=1, le=MOST_ID)] = None


Paging = Annotated[_Paging, Depends()]


def page_of(item: type[_Item], archive: Archive, listing: Listing | Entries, paging: _Paging) -> Page[_Item]:
    with archive.catalog.read() as connection:
        rows, following = listing.page(connection, paging.limit, paging.before)
    return Page[item](items=[item.model_validate(row) for row in rows], next=following)  # type: ignore[valid-type]


def row_of(item: type[_Item], archive: Archive, listing: Listing, row_id: int) -> _Item:
    for found in page_of(item, archive, listing.where(id=row_id), _Paging()).items:
        return found
    raise NotFoundError(f"There is no {item.__name__.lower()} {row_id}.")
