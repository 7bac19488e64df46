"""Signing a browser in and out."""

from fastapi import APIRouter, Depends, Request, Response
from pydantic import BaseModel, Field

from slicevault.archive.access import browser_sessions
from slicevault.archive.access.api_tokens import Holder
from slicevault.web.dependencies import SESSION_COOKIE, TheArchive, TheHolder, from_our_page, holder_of_token

open_router = APIRouter(tags=["Access"], dependencies=[Depends(from_our_page)])
router = APIRouter(tags=["Access"])


class Credentials(BaseModel):
    token: str = Field(max_length=4096)


@open_router.post("/session", responses={401: {"description": "The token is not valid"}})
def sign_in(request: Request, response: Response, archive: TheArchive, credentials: Credentials) -> Holder:
    """Sets a cookie that stands in for the token. This, and any change made with it, needs `X-Requested-With`."""
    holder = holder_of_token(request, archive, credentials.token.strip())
    # The browser knows best whether it has TLS: a proxy may have ended that without a word.
    secure = request.headers.get("Origin", "").startswith("https:") or request.url.scheme == "https"
    response.set_cookie(
        SESSION_COOKIE, browser_sessions.start(archive, holder), secure=secure, httponly=True, samesite="strict"
    )
    return holder


@open_router.delete("/session", status_code=204)
def sign_out(request: Request, response: Response, archive: TheArchive) -> None:
    if secret := request.cookies.get(SESSION_COOKIE):
        browser_sessions.end(archive, secret)
    response.delete_cookie(SESSION_COOKIE, httponly=True, samesite="strict")


@router.get("/session")
def show_caller(holder: TheHolder) -> Holder:
    return holder
