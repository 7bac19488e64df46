"""Runs many histories."""

import contextlib
import logging
import tempfile
from pathlib import Path
from unittest import mock

from slicevault.archive.ingest import duplicates
from slicevault.archive.jobs import chores
from tests.histories.faults import Faults
from tests.histories.history import History
from tests.histories.site import Site

_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None  # SQLite's syncs would take most of the time.


def failures_in(seeds, backend=lambda folder: {}):
    """Yields each seed that fails, with the error and what was done. An odd seed has a mirror."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=_IN_MEMORY)))
        sites = [Site(folder / str(number), bool(number), **backend(folder / str(number))) for number in range(2)]
        for site in sites:
            stack.callback(site.close)
        stack.enter_context(mock.patch.object(duplicates, "ORPHAN_SECONDS", 0))
        stack.enter_context(mock.patch.object(chores, "note_size", lambda _: None))  # only a chart, and slow
        logging.disable(logging.ERROR)
        stack.callback(logging.disable, logging.NOTSET)
        faults = Faults()
        for seed in seeds:
            history = History(sites[seed % 2], faults, seed)
            try:
                with faults.installed():
                    history.run()
            except Exception as error:
                yield seed, error, history.log


def assert_none_fails(seeds, *backend):
    for seed, error, log in failures_in(seeds, *backend):
        error.add_note(f"Seed {seed}: {log}")
        raise error
