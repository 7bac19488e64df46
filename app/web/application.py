"""The FastAPI application: its routes, and what each of the archive's errors means in HTTP."""

import logging
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from sqlalchemy.exc import SQLAlchemyError
from starlette.requests import ClientDisconnect

from app.archive.archive import Archive
from app.archive.errors import NotFoundError, StateError, cause_of
from app.archive.retrieval import DamageError
from app.catalog.matching import QueryError
from app.dicom.rendering import ViewError
from app.dicom.samples import PixelError
from app.dicom.transcode import TranscodeError
from app.web.api import stats
from app.web.cors import allow_origins
from app.web.dependencies import TheArchive, needs
from app.web.dicomweb import bulk, qido, rendered, stow, uri, wado
from app.web.urls import DICOMWEB_ROOT

log = logging.getLogger(__name__)

API_ROOT = "/api/v1"
_STATIC = Path(__file__).with_name("static")
_STATUSES: dict[type[Exception], int] = {
    QueryError: 400,
    ClientDisconnect: 400,
    NotFoundError: 404,
    ViewError: 400,
    TranscodeError: 406,
    PixelError: 406,
    StateError: 409,
    DamageError: 500,
    OSError: 503,
    SQLAlchemyError: 503,
}

_open = APIRouter()


@_open.get("/healthz")
def health(archive: TheArchive) -> dict[str, str]:
    archive.check_ready()
    return {"status": "ok"}


@_open.get("/", include_in_schema=False)
def dashboard() -> FileResponse:
    return FileResponse(_STATIC / "index.html", headers={"Content-Security-Policy": "default-src 'self'"})


def create_app(archive: Archive) -> FastAPI:
    # FastAPI's own documentation pages load scripts from outside, and hospital networks are closed.
    app = FastAPI(title="slicevault", version=version("slicevault"), docs_url=None, redoc_url=None)
    app.state.archive = archive
    app.include_router(_open)
    for prefix, guard, modules in (
        (DICOMWEB_ROOT, needs("write"), [stow]),
        (DICOMWEB_ROOT, needs("read", "query"), [qido]),
        (DICOMWEB_ROOT, needs("read", "fetch"), [wado, bulk, rendered, uri]),
        (API_ROOT, needs("read"), [stats]),
    ):
        for module in modules:
            app.include_router(module.router, prefix=prefix, dependencies=[Depends(guard)])
    app.mount("/static", StaticFiles(directory=_STATIC))
    for kind in _STATUSES:
        app.add_exception_handler(kind, _explain)
    allow_origins(app, archive.settings)
    return app


async def _explain(_: Request, error: Exception) -> Response:
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    cause = cause_of(error)
    if status >= 500:
        log.error("%s", cause)
    return JSONResponse({"detail": cause}, status)
