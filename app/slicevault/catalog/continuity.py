"""Notices a failover in the middle of work that takes many transactions, each of which builds on those before."""

import secrets

from sqlalchemy import Connection, delete, insert, update

from slicevault.catalog.tables import clocks


class RewoundError(OSError):
    def __init__(self) -> None:
        super().__init__("The catalog went back in time during this work, as in a failover. Try again.")


class Continuity:
    """Each transaction counts itself in a row, which then has to agree with the count that we keep."""

    def __init__(self) -> None:
        self._name, self.commits = f"commits {secrets.token_hex(8)}", 0

    def count(self, connection: Connection) -> None:
        if not self.commits:
            connection.execute(insert(clocks), {"name": self._name, "at": 1})
        elif not connection.execute(
            update(clocks).filter_by(name=self._name, at=self.commits).values(at=self.commits + 1)
        ).rowcount:
            raise RewoundError

    def end(self, connection: Connection) -> None:
        connection.execute(delete(clocks).filter_by(name=self._name))
