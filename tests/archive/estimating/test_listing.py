"""Time passes here by one unit for each look at the clock, so no test depends on the machine's speed."""

import contextlib
import itertools
import os
import random

import pytest

from slicevault.archive.estimating import listing
from slicevault.archive.estimating.listing import list_folder


def listed(folder, looks, seed=0):
    return list_folder(str(folder), looks, random.Random(seed), itertools.count().__next__)


@pytest.fixture(scope="module")
def years(tmp_path_factory):
    """With its size."""
    root, chance = tmp_path_factory.mktemp("years"), random.Random(1)
    for year, study in itertools.product(range(8), range(40)):
        (folder := root / str(year) / str(study)).mkdir(parents=True)
        for number in range(chance.randrange(5, 15)):
            (folder / str(number)).write_bytes(bytes(chance.randrange(100, 200) * (4 + year)))
    return root, sum(path.stat().st_size for path in root.glob("*/*/*"))


def test_with_time_enough_it_is_exact_and_holds_only_so_many_files(years, monkeypatch):
    monkeypatch.setattr(listing, "MOST_DRAWN", 50)
    found = listed(years[0], 10**6)
    assert (found.size, found.variance, found.is_whole, len(found.drawn)) == (years[1], 0, True, 51)


def test_a_part_is_scaled_up_fairly_and_its_margin_holds(years):
    runs = [listed(years[0], 150, seed) for seed in range(40)]
    assert all(not each.is_whole and each.seen < 1000 for each in runs)
    assert sum(each.size for each in runs) / len(runs) == pytest.approx(years[1], rel=0.05)
    assert sum(abs(each.size - years[1]) <= 2 * each.variance**0.5 for each in runs) >= 35
    assert max(each.variance**0.5 for each in runs) < 0.3 * years[1]


def test_a_seed_gives_the_same_draw_in_whatever_order_the_disk_lists(years, monkeypatch):
    first, scandir = listed(years[0], 150), os.scandir
    monkeypatch.setattr(os, "scandir", lambda folder: contextlib.nullcontext(list(scandir(folder))[::-1]))
    assert listed(years[0], 150) == first


def test_a_folder_with_too_many_names_to_hold_is_still_counted(tmp_path, monkeypatch):
    for number in range(2500):
        (tmp_path / str(number)).write_bytes(b"12")
    monkeypatch.setattr(listing, "_MOST_NAMES", 100)
    found = listed(tmp_path, 10**6)
    assert (found.size, found.seen, found.is_whole, found.is_cut) == (5000, 100, False, False)
    cut = listed(tmp_path, 0)
    assert (cut.files, cut.is_cut) == (1000, True)


def test_loops_pipes_and_broken_links_do_no_harm(tmp_path):
    (tmp_path / "file").write_bytes(b"123")
    (tmp_path / "loop").symlink_to(tmp_path)
    (tmp_path / "broken").symlink_to(tmp_path / "nothing")
    os.mkfifo(tmp_path / "pipe")
    found = listed(tmp_path, 1000)
    assert (found.size, found.unreadable, len(found.drawn)) == (3, 1, 1)
