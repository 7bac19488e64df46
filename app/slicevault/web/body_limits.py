"""Limits on request bodies: none may stall for ever, and only images may be large."""

import asyncio

from fastapi import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

IDLE_SECONDS = 300
MOST_JSON_BYTES = 1 << 20
STREAMS_ITS_BODY = "streams its body"  # a key that a route sets in the scope before it reads


class BodyLimits:
    """FastAPI reads a JSON body whole, and before it looks at the token."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["method"] == "GET":
            return await self._app(scope, receive, send)
        received, more, state = 0, True, scope.setdefault("state", {})

        async def limited() -> Message:
            nonlocal received, more
            try:
                async with asyncio.timeout(IDLE_SECONDS if more else None):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, f"The body stalled for the limit of {IDLE_SECONDS} seconds.") from None
            received, more = received + len(message.get("body", b"")), message.get("more_body", False)
            if received > MOST_JSON_BYTES and not state.get(STREAMS_ITS_BODY):
                raise HTTPException(413, f"The body is past this route's limit of {MOST_JSON_BYTES} bytes.")
            return message

        return await self._app(scope, limited, send)
