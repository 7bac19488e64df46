"""Queries and ingest with a million instances in the catalog: `python -m tests.benchmarks.catalog [--scaled]`."""

import contextlib
import hashlib
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import insert, text

from slicevault.archive.open_checks import open_trusted
from slicevault.catalog import descriptions, sets, tables
from slicevault.catalog.attributes import Level, column_values
from slicevault.settings import Settings
from tests.codecs.volumes import phantom
from tests.support.objects import file_bytes, series
from tests.support.server import Server
from tests.support.services import Services

SERIES_A_STUDY, INSTANCES_A_SERIES = 2, 10  # Small studies are the hard case: they make the most rows.


def fill(archive, instances):
    """Rows for packed studies. There are no objects behind them."""
    rng, now = random.Random(0), time.time()
    study_count = instances // (SERIES_A_STUDY * INSTANCES_A_SERIES)

    def uid():
        return f"1.2.840.113619.2.55.3.{rng.getrandbits(96)}"

    def values(level, **attributes):
        return column_values(level, lambda keyword: str(attributes.get(keyword, "")))

    image = values(
        Level.IMAGE, SOPClassUID="1.2.840.10008.5.1.4.1.1.2", AvailableTransferSyntaxUID="1.2.840.10008.1.2.1"
    )
    for first in range(1, study_count + 1, 1000):
        rows = {
            table: [] for table in (tables.studies, tables.series, tables.descriptions, tables.sets, tables.instances)
        }
        for study in range(first, min(first + 1000, study_count + 1)):
            patient, arrival = rng.randrange(study_count // 3 + 1), now - 86400 * 3650 * (1 - study / study_count)
            facts = {
                "PatientID": f"P{patient}",
                "PatientName": f"Family{patient}^Given",
                "AccessionNumber": f"A{study}",
            }
            date = time.strftime("%Y%m%d", time.gmtime(arrival))
            rows[tables.studies].append(
                {"id": study} | values(Level.STUDY, StudyInstanceUID=uid(), StudyDate=date, **facts)
            )
            for key in range(study * SERIES_A_STUDY, (study + 1) * SERIES_A_STUDY):
                modality, pack = rng.choice(["CT", "MR", "PT"]), f"packs/00/{rng.getrandbits(128):032x}.pack"
                rows[tables.series].append(
                    {"id": key, "study": study} | values(Level.SERIES, SeriesInstanceUID=uid(), Modality=modality)
                )
                said = (
                    dict.fromkeys(descriptions.KEYWORDS, "")
                    | facts
                    | {"StudyInstanceUID": uid(), "SeriesInstanceUID": uid()}
                )
                described = {
                    "attributes": said,
                    "digest": descriptions.digest_of(said),
                    "first_at": int(1000 * arrival),
                }
                rows[tables.descriptions].append({"id": key, "series": key} | described)
                sizes = {"original_bytes": 526_000 * INSTANCES_A_SERIES, "stored_bytes": 130_000 * INSTANCES_A_SERIES}
                times = {"last_arrival": arrival, "packed_at": arrival, "verified_at": now}
                kind = {"modality": modality, "layout": "512x512x1 int16", "like_key": sets.like_key(key, modality, "")}
                packed = {"state": "packed", "pack_key": pack, "codec": "setnet", "instance_count": INSTANCES_A_SERIES}
                rows[tables.sets].append({"id": key} | sizes | times | kind | packed)
                place = {"series": key, "set_id": key, "object_key": pack, "size": 526_000, "received_at": arrival}
                rows[tables.instances] += [
                    image
                    | place
                    | {"description": key}
                    | {"sop_instance_uid": uid(), "member": n, "sha256": hashlib.sha256(pack.encode()).digest()}
                    for n in range(INSTANCES_A_SERIES)
                ]
        with archive.catalog.write() as connection:
            for table, batch in rows.items():
                connection.execute(insert(table), batch)
    if not archive.catalog.is_sqlite:
        with archive.catalog.write() as connection:
            for name in ("studies", "series", "descriptions", "sets"):
                connection.execute(text(f"SELECT setval('{name}_id_seq', (SELECT max(id) FROM {name}))"))
            connection.execute(text("ANALYZE"))  # as autovacuum soon would


def seconds(work):
    started = time.perf_counter()
    work().raise_for_status()
    return time.perf_counter() - started


def main(folder, settings_for):
    empty, full = (Server(folder / name, quiet_seconds=3600, **settings_for(name)) for name in ("empty", "full"))
    with open_trusted(Settings(data=full.data, **settings_for("full"))) as archive:
        fill(archive, 1_000_000)
        if archive.catalog.is_sqlite:
            print(f"Catalog: {(full.data / 'catalog.sqlite').stat().st_size / 1e6:.0f} MB")
        else:
            with archive.catalog.read() as connection:
                print("Catalog:", connection.scalar(text("SELECT pg_database_size(current_database())")) // 10**6, "MB")
    try:
        empty.start()
        full.start()
        time.sleep(20)  # for the workers to finish starting
        year = time.gmtime().tm_year - 2
        for key, value in {
            "PatientID": lambda n: f"P{100 + n}",
            "PatientName": lambda n: f"family{1000 + n}*",
            "AccessionNumber": lambda n: f"A{1000 + n}",
            "StudyDate": lambda n: f"{year}03{n + 1:02}",
        }.items():
            urls = [f"/dicom-web/studies?{key}={value(n)}" for n in range(25)]
            times = [seconds(lambda url=url: full.http.get(url)) for url in urls]
            matches = statistics.fmean(len(full.http.get(url).json()) for url in urls)
            median, slowest = 1000 * statistics.median(times), 1000 * max(times)
            print(f"{key}: median {median:.1f} ms, slowest {slowest:.1f} ms, {matches:.0f} studies")
        print(f"Stats: {1000 * seconds(lambda: full.http.get('/api/v1/stats')):.0f} ms")

        volume, rates = phantom((16, 512, 512)), {empty: [], full: []}
        for _ in range(30):  # In turns, so that both meet the same noise.
            files = list(map(file_bytes, series(volume)))
            for server, measured in rates.items():
                measured.append(len(files) / seconds(lambda server=server, files=files: server.stow(files)))
        before, after = map(statistics.median, rates.values())
        print(f"STOW: {before:.0f} images/s empty, {after:.0f} full, ratio {after / before:.2f}")
    finally:
        empty.stop()
        full.stop()


if __name__ == "__main__":
    with (
        tempfile.TemporaryDirectory() as scratch,
        Services() if "--scaled" in sys.argv else contextlib.nullcontext() as up,
    ):
        main(Path(scratch), lambda name: {"database_url": up.settings_for(name)["database_url"]} if up else {})
