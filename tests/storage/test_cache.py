import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from slicevault.storage.cache import ByteCache


def test_requests_at_once_load_once():
    cache, loads, everyone = ByteCache(100), [], threading.Barrier(4)

    def ask(_):
        everyone.wait()
        return cache.get("key", 1, lambda: loads.append(threading.Event().wait(0.05)) or "value")

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(ask, range(4))) == ["value"] * 4
    assert len(loads) == 1


def test_the_least_recently_used_goes_when_the_bytes_run_out():
    cache = ByteCache(100)
    for key in "abac":
        cache.get(key, 40, lambda: "first")
    assert cache.used == 80
    assert [cache.get(key, 40, lambda: "again") for key in "acb"] == ["first", "first", "again"]


def test_a_failure_is_not_kept():
    cache = ByteCache(100)
    with pytest.raises(ZeroDivisionError):
        cache.get("key", 10, lambda: 1 / 0)
    assert (cache.used, cache.get("key", 10, lambda: 1)) == (0, 1)
