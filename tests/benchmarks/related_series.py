"""Studies packed whole, against each series alone: `python -m tests.benchmarks.related_series STUDY...`

A study is a folder with a folder for each series.
"""

import contextlib
import statistics
import sys
import tempfile
from pathlib import Path

import pydicom

from slicevault.archive.retrieval import search
from tests.benchmarks.recompression import ROUNDS, seconds_to_read
from tests.support.archives import pack_all, store
from tests.support.server import resource_path, uids_of
from tests.support.web import serving


def measure(study, scratch):
    folders = sorted(study.iterdir())
    with contextlib.ExitStack() as stack:
        together = stack.enter_context(serving(scratch / "together"))
        apart = {folder: stack.enter_context(serving(scratch / "apart" / folder.name)) for folder in folders}
        for folder in folders:
            for web in (together, apart[folder]):
                for file in folder.iterdir():
                    store(web.archive, file.read_bytes())
                pack_all(web.archive)
        sizes = [search.stats(web.archive).stored_bytes for web in (together, *apart.values())]
        print(f"{study.name} takes {sizes[0] / sum(sizes[1:]):.3f} of its size apart.")
        for folder in folders:
            path = resource_path(*uids_of(pydicom.dcmread(next(folder.iterdir()), stop_before_pixels=True))[:2])
            ratios = [seconds_to_read(together, path) / seconds_to_read(apart[folder], path) for _ in range(ROUNDS)]
            print(f"  {folder.name} is read cold in {statistics.median(ratios):.2f} of its time apart.", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            measure(Path(name), Path(folder))
