"""FastAPI and SQLAlchemy put work off until the first request. This does it before the API starts to answer."""

import contextlib
from collections.abc import AsyncIterator

from fastapi import FastAPI
from starlette.concurrency import run_in_threadpool
from starlette.types import Message

from slicevault.archive.retrieval import read_instance


@contextlib.asynccontextmanager
async def warm_up(app: FastAPI) -> AsyncIterator[None]:
    async def receive() -> Message:
        return {"type": "http.request"}

    async def send(_: Message) -> None:
        pass

    # A path that matches no route is tried against them all.
    scope = {"type": "http", "method": "GET", "path": "/nowhere", "query_string": b"", "headers": []}
    await app(scope, receive, send)
    await run_in_threadpool(read_instance.warm_up, app.state.archive)
    yield
