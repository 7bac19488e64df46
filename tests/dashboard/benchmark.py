"""Each page's time with a million instances in the catalog: `python -m tests.dashboard.benchmark [FOLDER]`.

A folder that is named keeps the catalog for the next run.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from slicevault.catalog import tables
from tests.benchmarks.catalog import fill
from tests.dashboard.driving import LISTS
from tests.support.browser import _FLAGS
from tests.support.server import TOKEN
from tests.support.tools import tool
from tests.support.web import serving

RUNS = 5
SEARCHES = ("name=family123", "name=nobody", "id=P77", "accession=A5*", "modality=US", "page=2000")
FILTERED = ("sets/5000", "jobs?state=failed", "audit?action=delete", "audit?action=fetch&subject=1.5")

# From a change of address until the page has drawn with nothing but pictures left to load.
VISIT = """async (address) => {
    const frame = () => new Promise(requestAnimationFrame);
    location.hash = "#/nowhere";
    const isAway = () => document.querySelector("h1").textContent === "Not found";
    while (!isAway()) await frame();
    await new Promise((resolve) => setTimeout(resolve, 300));
    const started = performance.now();
    location.hash = `#/${address}`;
    while (isAway() || document.querySelector(".loading")) await frame();
    await frame();
    return performance.now() - started;
}"""


def fill_all(archive):
    """With a million audit entries, and a finished job for each set."""
    fill(archive, 1_000_000)
    now = time.time()
    entry = {"at": now, "actor": "CT1", "address": "127.0.0.1", "action": "fetch", "count": 1}
    job = {"kind": "pack", "state": "done", "created_at": now, "finished_at": now}
    with archive.catalog.write() as connection:
        for first in range(0, 1_000_000, 50_000):
            connection.execute(tables.audit.insert(), [entry | {"subject": f"1.{first + n}"} for n in range(50_000)])
        connection.execute(tables.jobs.insert(), [job | {"set_id": key} for key in range(2, 100_002)])


def main(folder):
    with serving(folder) as web, sync_playwright() as playwright:
        if not web.json("/api/v1/stats")["instances"]:
            fill_all(web.archive)
        study = web.json("/api/v1/sets/5000/instances")["items"][0]["study_instance_uid"]
        page = playwright.chromium.launch(executable_path=tool("chromium"), args=_FLAGS).new_page()
        page.goto(f"{web.url}/#token={TOKEN}")
        page.wait_for_selector("h1")
        for address in (*LISTS, *(f"studies?{each}" for each in SEARCHES), *FILTERED, f"studies/{study}"):
            times = [page.evaluate(VISIT, address) for _ in range(RUNS)]
            print(f"#/{address[:28]:28} median {statistics.median(times):4.0f} ms, slowest {max(times):4.0f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
