"""A browser's session, which stands in for a token so that the browser need not keep one."""

import contextlib
import hashlib
import secrets
import time

from sqlalchemy import ColumnElement, delete, insert, select, update
from sqlalchemy.exc import SQLAlchemyError

from slicevault.archive.access.api_tokens import ADMIN_NAME, Holder
from slicevault.archive.handle import Archive
from slicevault.catalog.tables import sessions, tokens

IDLE_SECONDS = 12 * 3600
_RENEW_SECONDS = 600  # so that few requests write


def start(archive: Archive, holder: Holder) -> str:
    """Returns the session's secret. The session ends with its token."""
    secret, now = secrets.token_urlsafe(32), time.time()
    key = _admin_key(archive, secret) if holder.name == ADMIN_NAME else _key(secret)
    with archive.catalog.write() as connection:
        connection.execute(delete(sessions).where(sessions.c.used_at < now - IDLE_SECONDS))
        token_id = connection.scalar(select(tokens.c.id).filter_by(name=holder.name))
        connection.execute(insert(sessions), {"sha256": key, "token_id": token_id, "used_at": now})
    return secret


def holder_of(archive: Archive, secret: str) -> Holder | None:
    now, which = time.time(), _is(archive, secret)
    live = select(sessions.c.used_at, tokens.c.name, tokens.c.role).select_from(sessions.outerjoin(tokens))
    with archive.catalog.read() as connection:
        row = connection.execute(live.where(which, sessions.c.used_at >= now - IDLE_SECONDS)).first()
    if row is None:
        return None
    if row.used_at < now - _RENEW_SECONDS:
        # A full disk is when the admin most needs to look.
        with contextlib.suppress(SQLAlchemyError), archive.catalog.write() as connection:
            connection.execute(update(sessions).where(which).values(used_at=now))
    return Holder(row.name, row.role) if row.name else Holder(ADMIN_NAME, "admin")


def end(archive: Archive, secret: str) -> None:
    with archive.catalog.write() as connection:
        connection.execute(delete(sessions).where(_is(archive, secret)))


def _is(archive: Archive, secret: str) -> ColumnElement[bool]:
    named = (sessions.c.sha256 == _key(secret)) & sessions.c.token_id.is_not(None)
    return named | (sessions.c.sha256 == _admin_key(archive, secret))


def _key(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def _admin_key(archive: Archive, secret: str) -> bytes:
    """The admin's token has no row, so it is part of the key: changing the token ends its sessions."""
    return hashlib.sha256(_key(secret) + _key(archive.settings.admin_token or "")).digest()
