"""The audit log's table."""

from sqlalchemy import Connection, insert

from slicevault.catalog.attributes import stored_form
from slicevault.catalog.tables import audit


def add(connection: Connection, *, actor: str, address: str, action: str, subject: str, count: int, at: float) -> None:
    texts = {"actor": actor, "address": address, "action": action, "subject": subject}
    row = {name: stored_form("LO", text) for name, text in texts.items()}
    connection.execute(insert(audit), row | {"at": at, "count": count})
