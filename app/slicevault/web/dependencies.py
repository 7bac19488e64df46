"""What routes ask for: the archive, and a caller whose token or session has the role that the route needs."""

import base64
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from slicevault.archive import audit_log
from slicevault.archive.access import api_tokens, browser_sessions
from slicevault.archive.access.api_tokens import Holder, Role
from slicevault.archive.audit_log import Action, Actor
from slicevault.archive.handle import Archive

_BEARER = HTTPBearer(auto_error=False, description="The token also works as the password of HTTP Basic.")
SESSION_COOKIE = "slicevault_session"
_SCRIPT_HEADER = "X-Requested-With"


async def _archive(request: Request) -> Archive:
    return request.app.state.archive


TheArchive = Annotated[Archive, Depends(_archive)]


async def _holder(
    request: Request, archive: TheArchive, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> Holder:
    token = bearer.credentials if bearer else _basic_password(request.headers.get("Authorization", ""))
    secret, changes = request.cookies.get(SESSION_COOKIE), request.method not in ("GET", "HEAD")
    # A proxy in front may ask for a Basic password of its own, so the cookie goes before that.
    if secret and not bearer and (holder := await run_in_threadpool(browser_sessions.holder_of, archive, secret)):
        if changes:
            await from_our_page(request)
        return holder
    if not token:
        advice = "Send a token: 'Authorization: Bearer TOKEN', or as the Basic password."
        raise _unauthorized(request, "The session has ended. Sign in again." if secret else advice)
    # A browser repeats a Basic password unasked, even in a form that another site posts.
    if not bearer and changes and _is_from_another_site(request):
        raise HTTPException(403, "A page of another site must send the token as a Bearer token.")
    if api_tokens.is_admin_token(archive, token):  # That needs no catalog, and so no thread.
        return holder_of_token(request, archive, token)
    return await run_in_threadpool(holder_of_token, request, archive, token)


def holder_of_token(request: Request, archive: Archive, token: str) -> Holder:
    if holder := api_tokens.holder_of(archive, token):
        return holder
    audit_log.record(archive, Actor("", _address(request)), "refuse", "a token that is not valid")
    raise _unauthorized(request, "The token is not valid.")


async def from_our_page(request: Request) -> None:
    """Against CSRF. Another origin cannot send both a cookie and this header, since our CORS allows no cookies."""
    if _SCRIPT_HEADER not in request.headers or _is_from_another_site(request):
        raise HTTPException(403, f"A session's changes must come from the archive's own pages, with {_SCRIPT_HEADER}.")


TheHolder = Annotated[Holder, Depends(_holder)]


async def _actor(request: Request, holder: TheHolder) -> Actor:
    return Actor(holder.name, _address(request))


TheActor = Annotated[Actor, Depends(_actor)]


def needs(role: Role, action: Action | None = None) -> Callable[..., Awaitable[None]]:
    """A dependency that refuses a lesser role, and records the action if one is named."""

    async def guard(request: Request, archive: TheArchive, holder: TheHolder, actor: TheActor) -> None:
        if not holder.may(role):
            raise HTTPException(403, f"This needs the {role} role, and the token has {holder.role}.")
        request.state.actor = actor
        if action:
            entry = _audit_entry(request, action)
            if not audit_log.is_repeat(archive, actor, *entry):
                await run_in_threadpool(audit_log.record, archive, actor, *entry)

    return guard


def _audit_entry(request: Request, action: Action) -> tuple[Action, str]:
    """A study's thumbnail is part of a list of studies, unless a parameter could make it a larger picture."""
    study = request.path_params.get("study") or request.query_params.get("studyUID", "")
    is_thumbnail = list(request.path_params) == ["study"] and request.scope["path"].endswith(f"/{study}/thumbnail")
    return ("query", "") if is_thumbnail and not request.query_params else (action, study)


def _unauthorized(request: Request, detail: str) -> HTTPException:
    """An offer of Basic would open the browser's own password box over the dashboard."""
    from_dashboard = _SCRIPT_HEADER in request.headers or SESSION_COOKIE in request.cookies
    schemes = ("Bearer",) if from_dashboard else ("Bearer", "Basic")
    return HTTPException(401, detail, {"WWW-Authenticate": ", ".join(f'{name} realm="slicevault"' for name in schemes)})


def _is_from_another_site(request: Request) -> bool:
    return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _basic_password(authorization: str) -> str:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return base64.b64decode(encoded).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""
