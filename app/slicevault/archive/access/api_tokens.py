"""Tokens for HTTP. They are random and long, so a plain SHA-256 is enough to store them by."""

import hashlib
import hmac
import secrets
import time
from dataclasses import dataclass
from typing import Literal, get_args

from sqlalchemy import bindparam, delete, insert, select

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.catalog.tables import tokens

Role = Literal["read", "write", "admin"]  # Each may do all that those before it may.

ADMIN_NAME = "admin"

_BY_HASH = select(tokens.c.name, tokens.c.role).where(tokens.c.sha256 == bindparam("sha256"))


@dataclass(frozen=True)
class Holder:
    name: str
    role: Role

    def may(self, needed: Role) -> bool:
        return get_args(Role).index(self.role) >= get_args(Role).index(needed)


def is_admin_token(archive: Archive, token: str) -> bool:
    admin_token = archive.settings.admin_token
    return admin_token is not None and hmac.compare_digest(_hashed(token), _hashed(admin_token))


def holder_of(archive: Archive, token: str) -> Holder | None:
    if is_admin_token(archive, token):
        return Holder(ADMIN_NAME, "admin")
    with archive.catalog.read() as connection:
        row = connection.execute(_BY_HASH, {"sha256": _hashed(token)}).first()
    return Holder(*row) if row else None


def create(archive: Archive, actor: Actor, name: str, role: Role) -> dict[str, object]:
    """Returns its row, and under "token" the token, which can never be shown again."""
    token = secrets.token_urlsafe(32)
    with archive.catalog.write() as connection:
        if name.lower() == ADMIN_NAME or connection.execute(select(tokens.c.id).filter_by(name=name)).first():
            raise StateError("A token has that name already.")
        row = {"name": name, "role": role, "created_at": time.time()}
        token_id = connection.scalar(insert(tokens).returning(tokens.c.id), row | {"sha256": _hashed(token)})
        audit_log.add(connection, actor, "change", f"created {role} token {name}")
    return {**row, "id": token_id, "token": token}


def revoke(archive: Archive, actor: Actor, token_id: int) -> None:
    with archive.catalog.write() as connection:
        name = connection.scalar(delete(tokens).filter_by(id=token_id).returning(tokens.c.name))
        if name is None:
            raise NotFoundError(f"There is no token {token_id}.")
        audit_log.add(connection, actor, "change", f"revoked token {name}")


def _hashed(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
