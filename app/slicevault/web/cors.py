"""Lets pages from the configured origins, such as a viewer, call the archive."""

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from slicevault.settings import Settings


def allow_origins(app: FastAPI, settings: Settings) -> None:
    """A preflight needs no token. Credentials are not allowed, so a page has only a token that it was given."""
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=[
                "Warning",
                "Accept-Ranges",
                "Content-Location",
                "Content-Range",
                "Content-Disposition",
                "ETag",
                "Frame-Slice",
                "Head-Bytes",
            ],
            max_age=7200,  # the longest that Chromium remembers a preflight
        )
