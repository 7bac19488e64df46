"""The feed of changes."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field

from slicevault.archive import change_feed
from slicevault.catalog.changes import Action
from slicevault.web.api.paging import MOST_ID
from slicevault.web.dependencies import TheArchive

router = APIRouter(tags=["Changes"])


class Change(BaseModel):
    sequence: int = Field(description="It grows, with gaps")
    at: float
    action: Action
    study_instance_uid: str
    series_instance_uid: str | None = None
    sop_instance_uid: str | None = None


class Feed(BaseModel):
    items: list[Change]
    next: int = Field(description="Pass it as `after` to go on")


@router.get("/changes", response_model_exclude_none=True, responses={410: {"description": "The cursor is stale"}})
def list_changes(
    archive: TheArchive,
    after: Annotated[int, Query(ge=0, le=MOST_ID, description="0 starts with the oldest change that is kept")] = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Feed:
    """What has been stored, deleted, rejected and corrected, oldest first."""
    items = [Change.model_validate(row) for row in change_feed.changes_after(archive, after, limit)]
    return Feed(items=items, next=items[-1].sequence if items else after)


@router.get("/changes/latest")
def skip_changes(archive: TheArchive) -> Feed:
    """A cursor for what changes from now on."""
    return Feed(items=[], next=change_feed.latest_cursor(archive))
