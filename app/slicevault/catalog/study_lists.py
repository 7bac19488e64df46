"""Studies by exact values, whether or not a search would show them."""

import re
from collections.abc import Sequence

from sqlalchemy import Connection, select

from slicevault.catalog.tables import studies


def issuers_of(connection: Connection, patient_id: str) -> list[str]:
    issuers = select(studies.c.issuer_of_patient_id).filter_by(patient_id=patient_id).distinct()
    return sorted(connection.scalars(issuers))


def dates_of(connection: Connection, uids: Sequence[str] | None) -> dict[str, str]:
    """By UID, for those that exist, or for every study. A date that cannot be read is given as empty."""
    every = select(studies.c.study_instance_uid, studies.c.study_date).order_by(studies.c.id)
    statements = [every] if uids is None else [every.filter_by(study_instance_uid=uid) for uid in uids]
    rows = (row for statement in statements for row in connection.execute(statement))
    return {uid: date if re.fullmatch("[12][0-9]{7}", date or "") else "" for uid, date in rows}
