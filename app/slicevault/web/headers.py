"""What every reply tells a browser not to do."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Trusted Types with no policy: the browser itself refuses to turn any string into markup.
PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob: data:; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
    "trusted-types 'none'"
)
_DEFAULTS = {
    # A stored object can hold anything, and is served from the dashboard's origin.
    "Content-Security-Policy": "script-src 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class SecurityHeaders:
    """A route's own headers stand."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _DEFAULTS.items():
                    headers.setdefault(name, value)
                # The dashboard's files are checked at each use, so that an upgrade shows. Patients' data is not kept.
                headers.setdefault("Cache-Control", "no-cache" if "Last-Modified" in headers else "no-store")
            await send(message)

        await self._app(scope, receive, sending)
