"""Says within a few seconds whether an image could be stored, even while the catalog or storage does not answer."""

import threading
import weakref
from concurrent.futures import Future, wait

from slicevault.archive.handle import Archive

MOST_SECONDS = 8  # Those who ask usually give up after ten.

_checks = weakref.WeakKeyDictionary[Archive, Future[None]]()
_starting = threading.Lock()


def check_ready_in_time(archive: Archive) -> None:
    """Raises OSError or CatalogError. Callers share a check that is under way, so checks that hang do not pile up."""
    with _starting:
        if (check := _checks.get(archive)) is None or check.done():
            check = _checks[archive] = Future()
            threading.Thread(target=_run, args=[archive, check], name="readiness", daemon=True).start()
    if not wait([check], MOST_SECONDS).done:
        raise TimeoutError(f"The catalog or storage has not answered for {MOST_SECONDS} seconds.")
    check.result()


def _run(archive: Archive, check: Future[None]) -> None:
    try:
        archive.check_ready()
    except Exception as error:
        check.set_exception(error)
    else:
        check.set_result(None)
