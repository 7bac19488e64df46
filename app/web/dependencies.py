"""What routes ask for: the archive, and a caller with a token."""

import base64
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.archive.access import is_admin_token
from app.archive.archive import Archive

_BEARER = HTTPBearer(auto_error=False, description="The token also works as the password of HTTP Basic.")


async def _archive(request: Request) -> Archive:
    return request.app.state.archive


TheArchive = Annotated[Archive, Depends(_archive)]


async def require_token(
    request: Request, archive: TheArchive, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> None:
    token = bearer.credentials if bearer else _basic_password(request.headers.get("Authorization", ""))
    if not is_admin_token(archive.settings, token):
        cause = (
            "The token is not valid."
            if token
            else "Send a token: 'Authorization: Bearer TOKEN', or as the Basic password."
        )
        raise HTTPException(401, cause, {"WWW-Authenticate": 'Bearer realm="slicevault", Basic realm="slicevault"'})


def _basic_password(authorization: str) -> str:
    scheme, _, encoded = authorization.partition(" ")
    try:
        return base64.b64decode(encoded).decode().partition(":")[2] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""
