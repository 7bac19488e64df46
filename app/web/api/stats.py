"""How much the archive holds, and how it is doing."""

from fastapi import APIRouter

from app.archive import health, queries
from app.catalog.totals import Totals
from app.web.dependencies import TheArchive

router = APIRouter(tags=["Operations"])


@router.get("/stats")
def stats(archive: TheArchive) -> Totals:
    return queries.stats(archive)


@router.get("/health")
def parts(archive: TheArchive) -> health.State:
    return health.state_of(archive)
