"""How much the archive holds, and how it is doing."""

from typing import Annotated

from fastapi import APIRouter, Query

from app.archive import health, queries, usage
from app.catalog.history import Point
from app.catalog.totals import Totals
from app.web.dependencies import TheArchive

router = APIRouter(tags=["Operations"])


@router.get("/stats")
def stats(archive: TheArchive) -> Totals:
    return queries.stats(archive)


@router.get("/health")
def parts(archive: TheArchive) -> health.State:
    return health.state_of(archive)


@router.get("/usage")
def show_usage(archive: TheArchive) -> usage.Usage:
    """Bytes by modality and codec, recent arrivals, the disk, and the scrub."""
    return usage.usage_of(archive)


@router.get("/history")
def show_history(archive: TheArchive, days: Annotated[float, Query(gt=0, le=36500)] = 30) -> list[Point]:
    """Bytes received and stored, oldest first: by the minute at the end, and thinning to daily."""
    return usage.sizes(archive, days)
