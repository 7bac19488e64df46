"""What a write transaction keeps others from doing. On SQLite, which has one writer, they all come to the same.

- A study's lock is held by an arrival, and by whoever deletes or corrects that study.
- UPKEEP puts packing, removals, deletions and corrections in one order, as their checkpoints need. Arrivals pass it by.
- WHOLE is for rare work that may reach any study. It is UPKEEP, with the gate closed to all arrivals.
- Any other name is for tables that none of those decide by.

An arrival takes one study's lock and then shares the gate. Only the holder of UPKEEP takes more locks as it goes. So no
two wait for each other.
"""

import hashlib
from collections.abc import Iterable

from sqlalchemy import Connection, select

from slicevault.catalog.tables import decisions

WHOLE, UPKEEP, NONE = "whole", "upkeep", ""
_STUDY = "study "
_MOST_STUDIES = 32  # PostgreSQL's table of locks has room for 64 to a connection.
_HELD = "locks"  # in a connection's info


class WiderLockNeededError(Exception):
    """An arrival has turned out to reach beyond its study. Its transaction starts again, under UPKEEP."""


def of_study(study_instance_uid: str) -> str:
    return _STUDY + study_instance_uid


def is_of_a_study(lock: str) -> bool:
    return lock.startswith(_STUDY)


def taking(lock: str) -> str:
    """PostgreSQL's statement for it."""
    if lock == NONE:
        return "SELECT"
    if is_of_a_study(lock):
        return f"SELECT {_take(lock)}, pg_advisory_xact_lock_shared({number_of(WHOLE)})"
    return f"SELECT {_take(UPKEEP)}, {_take(WHOLE)}" if lock == WHOLE else f"SELECT {_take(lock)}"


def number_of(lock: str) -> int:
    if lock == UPKEEP:
        return 0x534C5654  # as version 1 had it, so that an upgrade waits for any of its writers
    return int.from_bytes(hashlib.sha256(lock.encode(errors="replace")).digest()[:8]) >> 1


def note_held(connection: Connection, *held: str) -> None:
    connection.info[_HELD] = set(held)


def hold_studies(connection: Connection, uids: Iterable[str]) -> bool:
    """Before anything of theirs is read that the transaction goes by. True if it has had to take a lock."""
    held = connection.info[_HELD]
    if WHOLE in held or not (wanted := {of_study(uid) for uid in uids} - held):
        return False
    require_upkeep(connection)
    if len(wanted) + len(held) > _MOST_STUDIES:
        return hold_all(connection)
    connection.exec_driver_sql(f"SELECT {', '.join(map(_take, sorted(wanted)))}")
    held |= wanted
    return True


def hold_with_its_offshoots(connection: Connection, study: str) -> None:
    """For listing a file that names this study. It may belong to one that a patient has been given instead."""
    if WHOLE not in connection.info[_HELD]:
        hold_studies(connection, [study])
        if connection.scalar(select(decisions.c.object_key).filter_by(from_study=study).limit(1)):
            hold_all(connection)


def hold_all(connection: Connection) -> bool:
    if WHOLE in (held := connection.info[_HELD]):
        return False
    require_upkeep(connection)
    connection.exec_driver_sql(f"SELECT {_take(WHOLE)}")
    held.add(WHOLE)
    return True


def require_upkeep(connection: Connection) -> None:
    if connection.info[_HELD].isdisjoint((WHOLE, UPKEEP)):
        raise WiderLockNeededError


def _take(lock: str) -> str:
    return f"pg_advisory_xact_lock({number_of(lock)})"
