"""How much the archive holds, and how much it saves."""

from fastapi import APIRouter

from app.archive import queries
from app.catalog.totals import Totals
from app.web.dependencies import TheArchive

router = APIRouter()


@router.get("/stats")
def stats(archive: TheArchive) -> Totals:
    return queries.stats(archive)
