"""How much the archive holds, and how it is doing."""

import dataclasses
from typing import Annotated

from fastapi import APIRouter, Query

from slicevault.archive.monitoring import disk_usage, health
from slicevault.archive.monitoring.problems import Problem, problems_of
from slicevault.archive.retrieval import search
from slicevault.catalog.history import Point
from slicevault.catalog.totals import Totals
from slicevault.web.dependencies import TheArchive, TheHolder

router = APIRouter(tags=["Operations"])


@router.get("/stats")
def stats(archive: TheArchive) -> Totals:
    return search.stats(archive)


@router.get("/health")
def parts(archive: TheArchive) -> health.State:
    return health.state_of(archive)


@router.get("/problems")
def list_problems(archive: TheArchive, holder: TheHolder) -> list[Problem]:
    """What the overview and `slicevault status` report, the worst first. Empty if all is well."""
    state = health.state_of(archive)
    state = dataclasses.replace(state, roles=state.roles | {"api": True})  # It is answering this request.
    usage = disk_usage.usage_of(archive)
    return problems_of(archive, search.stats(archive), state, usage, for_admin=holder.may("admin"))


@router.get("/usage")
def show_usage(archive: TheArchive) -> disk_usage.Usage:
    """Bytes by modality and codec, recent arrivals, the disk, and the integrity checks."""
    return disk_usage.usage_of(archive)


@router.get("/history")
def show_history(archive: TheArchive, days: Annotated[float, Query(gt=0, le=36500)] = 30) -> list[Point]:
    """Bytes received and stored, oldest first: by the minute at the end, and thinning to daily."""
    return disk_usage.sizes(archive, days)
