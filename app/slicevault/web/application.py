"""The FastAPI application: its routes, and what each of the archive's errors means in HTTP."""

import json
import logging
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.requests import ClientDisconnect

from slicecodecs import OptionError
from slicevault.archive.change_feed import StaleCursorError
from slicevault.archive.errors import DamageError, NotFoundError, StateError, cause_of
from slicevault.archive.handle import Archive
from slicevault.archive.monitoring.readiness import check_ready_in_time
from slicevault.archive.retrieval.look_ahead import LookAhead
from slicevault.catalog import CatalogError
from slicevault.catalog.matching import QueryError
from slicevault.dicom.attributes.correctable import CorrectionError
from slicevault.dicom.conversion.transcode import TranscodeError
from slicevault.dicom.pixels.sample_format import PixelError
from slicevault.dicom.rendering.picture import ViewError
from slicevault.web import metrics
from slicevault.web.api import (
    about,
    access,
    audit,
    changes,
    conflicts,
    corrections,
    deletions,
    display,
    downloads,
    migrations,
    rejected,
    sending,
    session,
    sets,
    stats,
    studies,
    trials,
    uploads,
)
from slicevault.web.body_limits import BodyLimits
from slicevault.web.cors import allow_origins
from slicevault.web.dependencies import TheArchive, needs
from slicevault.web.dicomweb import bulk, qido, rendered, stow, uri, wado
from slicevault.web.headers import PAGE_POLICY, SecurityHeaders
from slicevault.web.redirects import PublicRedirects
from slicevault.web.urls import DICOMWEB_ROOT
from slicevault.web.warm_up import warm_up

log = logging.getLogger(__name__)

API_ROOT = "/api/v1"
_STATIC = Path(__file__).with_name("static")
_STATUSES: dict[type[Exception], int] = {
    QueryError: 400,
    OptionError: 400,
    CorrectionError: 422,
    ClientDisconnect: 400,
    NotFoundError: 404,
    ViewError: 400,
    TranscodeError: 406,
    PixelError: 406,
    StateError: 409,
    StaleCursorError: 410,
    DamageError: 500,
    OSError: 503,
    CatalogError: 503,
}

_open = APIRouter(tags=["Operations"])


@_open.get("/livez")
async def liveness() -> dict[str, str]:
    """The process answers. If this fails, restart it."""
    return {"status": "ok"}


@_open.get("/healthz")
def readiness(archive: TheArchive) -> dict[str, str]:
    """An image could be stored now. If this fails, the cause is outside the process, and the reply names it."""
    check_ready_in_time(archive)
    return {"status": "ok"}


@_open.get("/", include_in_schema=False)
def dashboard() -> FileResponse:
    return FileResponse(_STATIC / "index.html", headers={"Content-Security-Policy": PAGE_POLICY})


def create_app(archive: Archive) -> FastAPI:
    # FastAPI's own documentation pages load scripts from outside, and hospital networks are closed.
    app = FastAPI(title="slicevault", version=version("slicevault"), docs_url=None, redoc_url=None, lifespan=warm_up)
    app.state.archive, app.state.look_ahead = archive, LookAhead(archive)
    if archive.settings.public_url:  # Clients that are made from the OpenAPI document call this address.
        app.servers = [{"url": archive.settings.public_url}]
    app.include_router(_open)
    app.include_router(session.open_router, prefix=API_ROOT)
    for prefix, guard, routers in (
        (DICOMWEB_ROOT, needs("write"), [stow.router]),
        (DICOMWEB_ROOT, needs("read", "query"), [qido.router]),
        (DICOMWEB_ROOT, needs("read", "fetch"), [wado.router, bulk.router, rendered.router, uri.router]),
        ("", needs("read"), [metrics.router]),
        (API_ROOT, needs("read"), [stats.router, about.router, session.router, sets.router, trials.router]),
        (API_ROOT, needs("read", "query"), [studies.router]),
        (API_ROOT, needs("read", "fetch"), [downloads.router, display.router]),
        (API_ROOT, needs("read"), [downloads.several_router]),
        (API_ROOT, needs("write"), [uploads.router, sending.router]),
        (API_ROOT, needs("read"), [changes.router]),
        (API_ROOT, needs("admin"), [sending.admin_router, migrations.admin_router]),
        (API_ROOT, needs("admin"), [sets.admin_router, deletions.admin_router, access.admin_router]),
        (API_ROOT, needs("admin"), [conflicts.admin_router, corrections.admin_router, rejected.admin_router]),
        (API_ROOT, needs("admin"), [trials.admin_router, about.admin_router, audit.admin_router]),
    ):
        for router in routers:
            app.include_router(router, prefix=prefix, dependencies=[Depends(guard)])
    app.mount("/static", StaticFiles(directory=_STATIC))
    app.add_exception_handler(RequestValidationError, _explain_invalid)
    for kind in _STATUSES:
        app.add_exception_handler(kind, _explain)
    allow_origins(app, archive.settings)
    metrics.measure(app, archive)
    app.add_middleware(PublicRedirects)
    app.add_middleware(BodyLimits)
    app.add_middleware(SecurityHeaders)
    return app


async def _explain(_: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    cause = cause_of(error)
    if status >= 500:
        log.error("%s", cause)
    return JSONResponse({"detail": cause}, status)


async def _explain_invalid(_: Request, error: Exception) -> Response:
    """FastAPI's own reply repeats the input, which may be text that JSON cannot hold."""
    assert isinstance(error, RequestValidationError)
    detail = [{key: problem[key] for key in ("loc", "msg", "type")} for problem in error.errors()]
    return Response(json.dumps({"detail": detail}), 422, media_type="application/json")
