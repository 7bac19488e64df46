"""After the clock has been set back, times that were noted before lie in the future, and work would wait for them."""

import time

from sqlalchemy import Connection, Double, bindparam, exists, or_, select, update

from slicevault.catalog.tables import SetState, jobs, sets

_SLACK_SECONDS = 2  # between hosts

_NOW, _FUTURE = bindparam("now", type_=Double), bindparam("future", type_=Double)
_JOB_AHEAD = jobs.c.stamped_at > _FUTURE
_ARRIVAL_AHEAD = (sets.c.state == SetState.OPEN) & (sets.c.last_arrival > _FUTURE)
_CHECK_AHEAD = sets.c.verified_at > _FUTURE
_ANY = select(or_(*(exists().where(condition) for condition in (_JOB_AHEAD, _ARRIVAL_AHEAD, _CHECK_AHEAD))))
_CORRECTIONS = (
    update(jobs).where(_JOB_AHEAD).values(due_at=jobs.c.due_at - jobs.c.stamped_at + _NOW, stamped_at=_NOW),
    update(sets).where(_ARRIVAL_AHEAD).values(last_arrival=_NOW),
    update(sets).where(_CHECK_AHEAD).values(verified_at=_NOW),
)


def any_in_the_future(connection: Connection) -> bool:
    return bool(connection.scalar(_ANY, {"future": time.time() + _SLACK_SECONDS}))


def bring_back(connection: Connection) -> None:
    """Each wait starts again from now."""
    now = time.time()
    for change in _CORRECTIONS:
        connection.execute(change, {"now": now, "future": now + _SLACK_SECONDS})
