"""The items of a series' Request Attributes Sequence (PS3.4 C.2.2.2.6).

The series' own row has each attribute's values, item by item, with backslashes between them. Nearly every series has
one item or none. One with more also has a row for each item, since all the keys of a query must fit the same item.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from itertools import zip_longest
from typing import Any

from sqlalchemy import Connection, Table, and_, delete, exists, insert, or_, select

from slicevault.catalog.attributes import COLUMNS, VRS, Level
from slicevault.catalog.matching import Condition, match
from slicevault.catalog.tables import requests, series

KEYS = {keyword: column.name for keyword, column in COLUMNS[Level.SERIES].items() if "." in keyword}


def follow(connection: Connection, series_id: int, before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """Call with the columns of a series as they were, if it had any, and as they have been written."""
    old, new = _several_items(before), _several_items(after)
    if old and old != new:
        connection.execute(delete(requests).filter_by(series=series_id))
    if new and old != new:
        rows = [item | {"series": series_id, "number": number} for number, item in enumerate(new)]
        connection.execute(insert(requests), rows)


def any_item_fits(keys: Mapping[str, str], fuzzy: bool) -> Condition:
    """Over `series`. The keys are among KEYS."""
    has_one = (~series.c[name].contains("\\", escape="/") for name in KEYS.values())
    one_of_several = exists().where(requests.c.series == series.c.id, _fits(requests, keys, fuzzy))
    return or_(and_(*has_one, _fits(series, keys, fuzzy)), one_of_several)


def fitting_items(
    connection: Connection, series_ids: Collection[int], keys: Mapping[str, str], fuzzy: bool
) -> dict[int, dict[str, str]]:
    """For those of the series that have several items: keyword -> the values of the items that fit."""
    rows = select(requests).where(requests.c.series.in_(series_ids), _fits(requests, keys, fuzzy))
    found = defaultdict(list)
    for row in connection.execute(rows.order_by(requests.c.number)).mappings():
        found[row["series"]].append(row)
    return {
        series_id: {keyword: "\\".join(item[name] for item in items) for keyword, name in KEYS.items()}
        for series_id, items in found.items()
    }


def _fits(table: Table, keys: Mapping[str, str], fuzzy: bool) -> Condition:
    return and_(*(match(key, VRS[key], table.c[KEYS[key]], value, fuzzy) for key, value in keys.items()))


def _several_items(columns: Mapping[str, Any]) -> list[dict[str, str]]:
    values = (columns.get(name, "").split("\\") for name in KEYS.values())
    items = [dict(zip(KEYS.values(), item, strict=True)) for item in zip_longest(*values, fillvalue="")]
    return items if len(items) > 1 else []
