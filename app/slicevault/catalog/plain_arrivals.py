"""Lists a new instance on PostgreSQL in one statement, and so in one round trip, if nothing about it is unusual.

It must give the rows that `descriptions` and `sets` would. Where it cannot be sure of that, it adds nothing: for a UID
that is known, rejected or deleted, a full set, and a description that would change its study or series.
"""

import functools
import json
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from slicevault.catalog import deliveries, requests, sets
from slicevault.catalog.attributes import Level, column_values
from slicevault.catalog.tables import instances, series, studies

_STATEMENT = """
WITH known AS (
    SELECT descriptions.id, series, first_at, is_other_patient FROM descriptions WHERE digest = %(digest)s
), old_study AS (
    SELECT * FROM studies WHERE study_instance_uid = %(study_study_instance_uid)s
), old_series AS (
    SELECT * FROM series
    WHERE study = (SELECT id FROM old_study) AND series_instance_uid = %(series_series_instance_uid)s
), plain AS (
    SELECT WHERE NOT EXISTS (SELECT FROM instances WHERE sop_instance_uid = %(image_sop_instance_uid)s)
    AND NOT EXISTS (SELECT FROM instances WHERE source_uid = %(image_sop_instance_uid)s)
    AND NOT EXISTS (SELECT FROM rejections WHERE referenced_uid = %(image_sop_instance_uid)s)
    AND NOT EXISTS (SELECT FROM tombstone_entries WHERE digest = %(arrival)s)
    AND NOT EXISTS (SELECT FROM decisions WHERE from_study = %(study_study_instance_uid)s)
    AND CASE
        WHEN EXISTS (SELECT FROM known) THEN EXISTS (
            SELECT FROM known
            WHERE NOT is_other_patient AND first_at <= %(at)s AND series = (SELECT id FROM old_series))
        WHEN EXISTS (SELECT FROM decisions WHERE study_instance_uid = %(study_study_instance_uid)s) THEN false
        WHEN NOT EXISTS (SELECT FROM old_study) THEN true
        ELSE EXISTS (
                SELECT FROM old_study WHERE patient_id = %(study_patient_id)s
                AND issuer_of_patient_id = %(study_issuer_of_patient_id)s AND {study_is_filled})
            AND NOT EXISTS (SELECT FROM old_series WHERE NOT ({series_is_filled}))
            AND %(at)s > (
                SELECT max(first_at) FROM descriptions JOIN series ON series.id = descriptions.series
                WHERE series.study = (SELECT id FROM old_study))
    END
), new_study AS (
    INSERT INTO studies ({study_columns}) SELECT {study_values} FROM plain
    WHERE NOT EXISTS (SELECT FROM old_study) RETURNING id
), new_series AS (
    INSERT INTO series (study, {series_columns})
    SELECT study.id, {series_values} FROM plain, (SELECT id FROM old_study UNION ALL SELECT id FROM new_study) AS study
    WHERE NOT EXISTS (SELECT FROM old_series) RETURNING id
), place AS (
    SELECT id, id || %(like_key)s::text AS like_key
    FROM plain, (SELECT id FROM old_series UNION ALL SELECT id FROM new_series) AS found
), old_set AS (
    UPDATE sets SET instance_count = instance_count + 1, original_bytes = original_bytes + %(image_size)s,
        stored_bytes = stored_bytes + %(image_size)s, last_arrival = %(now)s
    WHERE open_key = (SELECT like_key FROM place)
    AND original_bytes + %(image_size)s <= %(most_bytes)s AND instance_count < %(most_instances)s RETURNING id
), new_set AS (
    INSERT INTO sets (modality, layout, like_key, open_key, state, revision, max_error,
        instance_count, original_bytes, stored_bytes, last_arrival)
    SELECT %(modality)s, %(layout)s, like_key, like_key, 'open', 0, 0, 1, %(image_size)s, %(image_size)s, %(now)s
    FROM place WHERE NOT EXISTS (SELECT FROM sets WHERE open_key = (SELECT like_key FROM place)) RETURNING id
), joined AS (
    SELECT place.id AS series, found.id AS set_id
    FROM place, (SELECT id FROM old_set UNION ALL SELECT id FROM new_set) AS found
), new_description AS (
    INSERT INTO descriptions (series, digest, attributes, first_at)
    SELECT series, %(digest)s, %(attributes)s::json, %(at)s FROM joined
    WHERE NOT EXISTS (SELECT FROM known) RETURNING id
), added AS (
    INSERT INTO instances (series, set_id, description, {image_columns})
    SELECT series, set_id, found.id, {image_values}
    FROM joined, (SELECT id FROM known UNION ALL SELECT id FROM new_description) AS found RETURNING id
), pointers AS (
    INSERT INTO instance_references (instance, referenced_uid) SELECT id, unnest(%(references)s::text[]) FROM added
), news AS (
    INSERT INTO changes (at, action, study_instance_uid, series_instance_uid, sop_instance_uid)
    SELECT %(now)s, 'stored', %(study_study_instance_uid)s, %(series_series_instance_uid)s, %(image_sop_instance_uid)s
    FROM added
), forwards AS (
    INSERT INTO deliveries (destination, actor, study_instance_uid, sop_instance_uid, created_at, due_at)
    SELECT unnest(%(forward_to)s::text[]), %(forwarder)s, %(study_study_instance_uid)s, %(image_sop_instance_uid)s,
        %(now)s, 0
    FROM added
)
SELECT count(*) FROM added
"""
_TABLES = {"study": studies, "series": series, "image": instances}


@dataclass(frozen=True)
class PlainArrival:
    attributes: Mapping[str, str]
    digest: str  # of the attributes
    row: Mapping[str, Any]  # of the instance, with its location
    first_at: int
    arrival: str  # its name in a tombstone
    modality: str
    layout: str
    references: Collection[str]
    forward_to: Sequence[str]

    def statement(self) -> tuple[str, dict[str, Any]] | None:
        """It counts the instances that it has added. None for a series with several requests."""
        study, in_series, as_json = _rows_for(tuple(self.attributes.items()))
        if any("\\" in in_series[name] for name in requests.KEYS.values()):
            return None
        rows = {"study": study, "series": in_series, "image": self.row}
        values = {f"{level}_{name}": value for level, row in rows.items() for name, value in row.items()}
        values |= {"digest": self.digest, "attributes": as_json, "at": self.first_at, "arrival": self.arrival}
        values |= {"modality": self.modality, "layout": self.layout, "now": time.time()}
        values["like_key"] = sets.like_key(0, self.modality, self.layout).removeprefix("0")
        values |= {"most_bytes": sets.MOST_BYTES, "most_instances": sets.MOST_INSTANCES}
        values |= {"references": list(self.references), "forward_to": list(self.forward_to)}
        return _text_for(*map(tuple, rows.values())), values | {"forwarder": deliveries.FORWARD}


@functools.lru_cache(64)
def _rows_for(pairs: tuple[tuple[str, str], ...]) -> tuple[dict[str, Any], dict[str, Any], str]:
    attributes = dict(pairs)
    study, in_series = (column_values(level, attributes.__getitem__) for level in (Level.STUDY, Level.SERIES))
    return study, in_series, json.dumps(attributes)


@functools.cache
def _text_for(*columns: tuple[str, ...]) -> str:
    parts = {}
    for (level, table), names in zip(_TABLES.items(), columns, strict=True):
        kinds = {
            name: {str: "text", int: "bigint", float: "float8", bytes: "bytea"}[table.c[name].type.python_type]
            for name in names
        }
        given = {name: f"%({level}_{name})s::{kinds[name]}" for name in names}
        parts[f"{level}_columns"] = ", ".join(f'"{name}"' for name in names)
        parts[f"{level}_values"] = ", ".join(given.values())
        parts[f"{level}_is_filled"] = " AND ".join(
            f"({given[name]} = '' OR {name} <> '')"
            if kinds[name] == "text"
            else f"({given[name]} IS NULL OR {name} IS NOT NULL)"
            for name in names
        )
    return _STATEMENT.format(**parts)
