"""Tokens for HTTP, and the roles that they carry."""

import hmac
import secrets
import time
from dataclasses import dataclass
from typing import Literal, get_args

from slicevault.archive import audit_log
from slicevault.archive.access.secret_hash import secret_hash
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.catalog import credentials

Role = Literal["read", "write", "admin"]  # Each may do all that those before it may.

ADMIN_NAME = "admin"


@dataclass(frozen=True)
class Holder:
    name: str
    role: Role

    def may(self, needed: Role) -> bool:
        return get_args(Role).index(self.role) >= get_args(Role).index(needed)


def is_admin_token(archive: Archive, token: str) -> bool:
    admin_token = archive.settings.admin_token
    return admin_token is not None and hmac.compare_digest(secret_hash(token), secret_hash(admin_token))


def holder_of(archive: Archive, token: str) -> Holder | None:
    if is_admin_token(archive, token):
        return Holder(ADMIN_NAME, "admin")
    with archive.catalog.read() as connection:
        row = credentials.token_with_hash(connection, secret_hash(token))
    return Holder(*row) if row else None


def create(archive: Archive, actor: Actor, name: str, role: Role) -> dict[str, object]:
    """Returns its row, and under "token" the token, which can never be shown again."""
    token, now = secrets.token_urlsafe(32), time.time()
    with archive.catalog.write("access") as connection:
        if name.lower() == ADMIN_NAME or credentials.token_id(connection, name) is not None:
            raise StateError("A token has that name already.")
        token_id = credentials.add_token(connection, name, role, secret_hash(token), now)
        audit_log.add(connection, actor, "change", f"created {role} token {name}")
    return {"id": token_id, "name": name, "role": role, "created_at": now, "token": token}


def revoke(archive: Archive, actor: Actor, token_id: int) -> None:
    with archive.catalog.write("access") as connection:
        name = credentials.remove_token(connection, token_id)
        if name is None:
            raise NotFoundError(f"There is no token {token_id}.")
        audit_log.add(connection, actor, "change", f"revoked token {name}")
