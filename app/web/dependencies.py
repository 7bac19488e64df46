"""What routes ask for: the archive, and a caller whose token has the role that the route needs."""

import base64
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from app.archive import audit, tokens
from app.archive.archive import Archive
from app.archive.audit import Action, Actor
from app.archive.tokens import Holder, Role

_BEARER = HTTPBearer(auto_error=False, description="The token also works as the password of HTTP Basic.")
_CHALLENGE = {"WWW-Authenticate": 'Bearer realm="slicevault", Basic realm="slicevault"'}


async def _archive(request: Request) -> Archive:
    return request.app.state.archive


TheArchive = Annotated[Archive, Depends(_archive)]


async def _holder(
    request: Request, archive: TheArchive, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> Holder:
    token = bearer.credentials if bearer else _basic_password(request.headers.get("Authorization", ""))
    if not token:
        raise HTTPException(401, "Send a token: 'Authorization: Bearer TOKEN', or as the Basic password.", _CHALLENGE)
    # A browser repeats a Basic password unasked, even in a form that another site posts.
    if not bearer and request.method != "GET" and request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site"):
        raise HTTPException(403, "A page of another site must send the token as a Bearer token.")
    if holder := await run_in_threadpool(tokens.holder_of, archive, token):
        return holder
    await run_in_threadpool(audit.record, archive, Actor("", _address(request)), "refuse", "a token that is not valid")
    raise HTTPException(401, "The token is not valid.", _CHALLENGE)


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
            study = request.path_params.get("study") or request.query_params.get("studyUID", "")
            if not audit.is_repeat(archive, actor, action, study):
                await run_in_threadpool(audit.record, archive, actor, action, study)

    return guard


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _basic_password(authorization: str) -> str:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return base64.b64decode(encoded).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""
