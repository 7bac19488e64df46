"""Redirects that lead back through a proxy."""

from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slicevault.web.urls import base_url


class PublicRedirects:
    """The router redirects a path with a slash too many or too few, to the address at which it was reached itself."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        as_asked = dict(scope)  # The router changes it on the way.

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start" and message["status"] == 307:
                headers = MutableHeaders(scope=message)
                headers["Location"] = _public(Request(as_asked), headers["Location"])
            await send(message)

        await self._app(scope, receive, sending)


def _public(request: Request, location: str) -> str:
    """The path and the query keep the client's own escapes."""
    path, query = request.scope["raw_path"].rstrip(b"/"), request.scope["query_string"]
    path = path.removeprefix(request.scope.get("root_path", "").encode())
    slash = b"/" if urlsplit(location).path.endswith("/") else b""
    return base_url(request) + quote(path + slash + (b"?" + query if query else b""), safe="%/?:@!$&'()*+,;=")
