"""Work whose time must not grow with the catalog. Its rows are made up, and all its packs are one small real one."""

import hashlib
import os
import statistics
import time

import psycopg
from sqlalchemy import func, insert, select, text

from slicevault.archive.maintenance.counting import fold_counters, recount
from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import tables
from slicevault.catalog.attributes import Level, column_values
from slicevault.catalog.backup_index import INDEX_NAME
from slicevault.settings import Settings
from tests.benchmarks import name_search
from tests.benchmarks.scale import upkeep
from tests.support.objects import image
from tests.support.server import resource_path, uids_of
from tests.support.web import serving

SERIES, INSTANCES = 2, 50  # to a study, and to a series
NEW_PACKS = 100  # between two backups
REQUESTS = {
    "Stats": ["/api/v1/stats"],
    "Metrics": ["/metrics"],
    "The overview's requests": ["/api/v1/stats", "/api/v1/health", "/api/v1/usage", "/api/v1/history"],
    "The audit log's first page, an old one and a rare action's": [
        f"/api/v1/audit?{query}" for query in ("", "before=500", "action=delete")
    ],
}
_UID = "'1.2.840.113619.2.55.3.' || abs(hashtextextended(({})::text, 0))"
_FILL = (
    """INSERT INTO series (id, study, {series_columns})
    SELECT n, (n + {series} - 1) / {series}, {series_values} FROM generate_series({span}) AS n""",
    """INSERT INTO descriptions (id, series, digest, attributes, first_at)
    SELECT n, n, md5(n::text), '{{}}', 0 FROM generate_series({span}) AS n""",
    """INSERT INTO sets (id, modality, layout, like_key, state, revision, instance_count, original_bytes, stored_bytes,
        last_arrival, pack_key, pack_version, codec, max_error, verified_at)
    SELECT n, (ARRAY['CT', 'MR', 'PT'])[1 + mod(n, 3)], '', n, 'packed', 0, {instances}, 526000 * {instances},
        130000 * {instances}, :now - 86400 - n, {pack}, 2, 'setnet', 0, :now
    FROM generate_series({span}) AS n""",
    """INSERT INTO instances (series, set_id, description, sop_instance_uid, sop_class_uid, transfer_syntax_uid, size,
        sha256, received_at, object_key, member)
    SELECT n, n, n, {uid} || '.' || m, '1.2.840.10008.5.1.4.1.1.2', '1.2.840.10008.1.2.1', 526000, sha256(''), :now,
        {pack}, m
    FROM generate_series({span}) AS n, generate_series(0, {instances} - 1) AS m""",
    """INSERT INTO audit (at, actor, address, action, subject, count)
    SELECT :now, 'VIEWER', '', CASE WHEN n < 50 THEN 'delete' ELSE 'fetch' END, {uid}, 0
    FROM generate_series({span}) AS n, generate_series(1, 5)""",
)


def grow_to(archive, instances, with_triggers):
    """Returns the keys of the packs that it has listed."""
    with archive.catalog.read() as connection:
        first = 1 + (connection.scalar(select(func.max(tables.studies.c.id))) or 0)
    last, blank = instances // (SERIES * INSTANCES), column_values(Level.SERIES, lambda _: "")
    values = {name: "NULL" if value is None else "''" for name, value in blank.items()}
    values["series_instance_uid"] = _UID.format("n")
    parts = {"series_columns": ", ".join(values), "series_values": ", ".join(values.values()), "uid": _UID.format("n")}
    parts["pack"] = "'packs/' || left(md5(n::text), 2) || '/' || md5(n::text) || '.pack'"
    for start in range(first, last + 1, 2000):
        keys = range(start, min(start + 2000, last + 1))
        parts["span"] = f"{(keys[0] - 1) * SERIES + 1}, {keys[-1] * SERIES}"
        with archive.catalog.write() as connection:
            if not with_triggers:  # It then checks no foreign key either.
                connection.exec_driver_sql("SET LOCAL session_replication_role = replica")
            connection.execute(insert(tables.studies), list(map(name_search.study_row, keys)))
            for statement in _FILL:
                connection.execute(
                    text(statement.format(series=SERIES, instances=INSTANCES, **parts)), {"now": time.time()}
                )
    recount(archive)
    fold_counters(archive)
    with archive.catalog.write() as connection:
        for name in ("studies", "series", "descriptions", "sets"):
            connection.exec_driver_sql(f"SELECT setval('{name}_id_seq', (SELECT max(id) FROM {name}))")
    # Years of arrivals have come in minutes. PostgreSQL would otherwise tidy up after them while requests are timed.
    with psycopg.connect(archive.settings.database_url, autocommit=True) as database:
        database.execute("VACUUM ANALYZE")
        database.execute("CHECKPOINT")
    names = (hashlib.md5(b"%d" % n).hexdigest() for n in range((first - 1) * SERIES + 1, last * SERIES + 1))
    return [f"packs/{name[:2]}/{name}.pack" for name in names]


def put_packs(folder, keys, content):
    """As links, of which a file can have only so many."""
    for number, key in enumerate(keys):
        (path := folder / "objects" / key).parent.mkdir(parents=True, exist_ok=True)
        if number % 10_000:
            path.hardlink_to(folder / "objects" / keys[number - 1])
        else:
            path.write_bytes(content)


def milliseconds(web, paths, rounds=25):
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        for path in paths:
            web.http.get(path).raise_for_status()
        times.append(time.perf_counter() - started)
    return 1000 * statistics.median(times)


def measure(folder, url, sizes):
    """Yields rows of the table."""
    with open_trusted(Settings(data=folder / "one", rules=upkeep.QUICK_RULES)) as archive:
        upkeep.add_packs(archive, 1, 1)
    pack = next((folder / "one").rglob("*.pack")).read_bytes()
    with serving(folder / "all", database_url=url) as web:
        columns = [_figures_at(size, web, folder / "copy", pack) for size in sizes]
        yield from ((name, *(each[name] for each in columns)) for name in columns[0])
        for name, each in _fetch_beside_a_writer(web).items():
            yield name, *[""] * (len(sizes) - 1), f"{each:.1f} ms"


def _figures_at(size, web, copy, pack):
    archive = web.archive
    keys = grow_to(archive, size - NEW_PACKS * INSTANCES, with_triggers=False)
    for folder in (archive.settings.data, copy):
        put_packs(folder, keys, pack)
    (copy / INDEX_NAME).unlink(missing_ok=True)
    backups = {"A backup that checks every pack that it has": upkeep.backup(archive, copy)}
    put_packs(archive.settings.data, grow_to(archive, size, with_triggers=True), pack)
    backups[f"The next backup, with {NEW_PACKS} new packs"] = upkeep.backup(archive, copy)
    assert web.json("/api/v1/stats")["instances"] == size
    assert sum(1 for _ in copy.rglob("*.pack")) == size // INSTANCES

    os.sync()
    times = {name: milliseconds(web, paths) for name, paths in REQUESTS.items()}
    times |= {f"Search by name, {kind}": each for kind, (each, _) in name_search.measure(archive).items()}
    with archive.catalog.read() as connection:
        used = connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar()
    figures = {name: f"{each:.1f} ms" for name, each in times.items()} | upkeep.daily_comparison(archive)
    return figures | backups | {"The catalog's size, for each instance": f"{used / size:.0f} bytes"}


def _fetch_beside_a_writer(web):
    """Each is of another study, and so has an audit entry of its own."""

    def times(datasets):
        return statistics.median(milliseconds(web, [resource_path(*uids_of(each))], 1) for each in datasets)

    web.add(*(datasets := [image() for _ in range(30)]))
    alone = times(datasets[:15])
    with web.archive.catalog.write():
        beside = times(datasets[15:])
        assert all(web.json("/api/v1/audit", subject=each.StudyInstanceUID)["items"] for each in datasets)
    return {"A fetch, with its audit entry": alone, "The same while a writer holds every lock": beside}
