import threading

import numpy as np
import pytest

from slicecodecs.layout import slabs
from slicecodecs.threads import share, using_threads


def test_threads_work_at_once_and_results_keep_their_order():
    all_three = threading.Barrier(3, timeout=60)

    def work(number):
        all_three.wait()
        return -number, threading.get_ident()

    with using_threads(3):
        results, threads = zip(*share(work, range(9)), strict=True)
    assert results == tuple(range(0, -9, -1))
    assert len(set(threads)) == 3


def test_one_thread_means_the_caller_alone_even_inside_a_wider_use():
    with using_threads(3), using_threads(1):
        assert set(share(lambda _: threading.get_ident(), range(1000))) == {threading.get_ident()}


def test_shared_work_may_share_again():
    with using_threads(2):
        assert share(lambda count: sum(share(abs, range(count))), range(30)) == [sum(range(n)) for n in range(30)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_on_any_thread_reaches_the_caller(in_caller):
    both, caller = threading.Barrier(2, timeout=60), threading.get_ident()

    def work(_):
        both.wait()
        if (threading.get_ident() == caller) == in_caller:
            raise KeyError("lost")

    with using_threads(2), pytest.raises(KeyError, match="lost"):
        share(work, range(2))


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (70, 1, 200, 201), (2, 3, 901, 700), (1, 1, 3, 1_500_000)])
def test_slabs_cover_each_sample_once(shape):
    counts = np.zeros(shape, np.uint8)
    for slab in slabs(shape):
        counts[slab] += 1
    assert (counts == 1).all()
