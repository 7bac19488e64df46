"""A browser's session, which stands in for a token so that the browser need not keep one."""

import hashlib
import secrets
import time

from slicevault.archive.access.api_tokens import ADMIN_NAME, Holder
from slicevault.archive.access.secret_hash import secret_hash
from slicevault.archive.handle import Archive
from slicevault.catalog import credentials

IDLE_SECONDS = 12 * 3600
_RENEW_SECONDS = 600  # so that few requests write


def start(archive: Archive, holder: Holder) -> str:
    """Returns the session's secret. The session ends with its token."""
    secret, now = secrets.token_urlsafe(32), time.time()
    key = _admin_hash(archive, secret) if holder.name == ADMIN_NAME else secret_hash(secret)
    with archive.catalog.write("access") as connection:
        credentials.remove_idle_sessions(connection, used_before=now - IDLE_SECONDS)
        credentials.add_session(connection, key, credentials.token_id(connection, holder.name), now)
    return secret


def holder_of(archive: Archive, secret: str) -> Holder | None:
    now, hashes = time.time(), (secret_hash(secret), _admin_hash(archive, secret))
    with archive.catalog.read() as connection:
        row = credentials.find_session(connection, *hashes)
    if row is None or row.used_at < now - IDLE_SECONDS:
        return None
    if row.used_at < now - _RENEW_SECONDS:
        archive.catalog.deferred.run(lambda connection: credentials.renew_session(connection, *hashes, now))
    return Holder(row.name, row.role) if row.name else Holder(ADMIN_NAME, "admin")


def end(archive: Archive, secret: str) -> None:
    with archive.catalog.write("access") as connection:
        credentials.remove_session(connection, secret_hash(secret), _admin_hash(archive, secret))


def _admin_hash(archive: Archive, secret: str) -> bytes:
    """The admin's token has no row, so it is part of the hash: changing the token ends its sessions."""
    return hashlib.sha256(secret_hash(secret) + secret_hash(archive.settings.admin_token or "")).digest()
