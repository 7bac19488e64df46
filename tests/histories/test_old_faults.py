"""Version 1 lost images to four events. With each fix taken out, the histories have to find that loss."""

import time

import pytest

from slicevault.archive.jobs import runner
from slicevault.archive.maintenance import deletion, garbage_collection
from slicevault.archive.objects import arrivals, checkpoints
from slicevault.archive.objects.tombstones import write_tombstone
from slicevault.archive.packing import pack_job
from slicevault.catalog import garbage
from slicevault.catalog.jobs import LeaseLostError
from slicevault.storage.objects import milliseconds
from slicevault.storage.tombstones import Tombstone, text_digest
from tests.histories import history
from tests.histories.ledger import LostError
from tests.histories.running import failures_in

pytestmark = pytest.mark.slow

ORDINARY = {"send", "work", "delete", "repack", "save_catalog", "kill"}
SEEDS = range(0, 10_000, 2)  # with no mirror


def let_rows_decide(monkeypatch):
    def remove_garbage(archive, batch, verified):
        for each in batch:
            archive.store.remove(each.object_key)
        with archive.catalog.write() as connection:
            garbage.forget(connection, [each.object_key for each in batch])
        return {}

    monkeypatch.setattr(garbage_collection, "remove_garbage", remove_garbage)
    monkeypatch.setattr(checkpoints, "_agrees", lambda *_: True)


def let_a_worker_drop_its_pack(monkeypatch):
    """As it did on finding its job gone, while a rebuild had listed that pack and removed the originals."""
    switch, dropped = pack_job._switch, []

    def switch_or_drop(connection, held, old, made):
        dropped[:] = [new.key for new in made]
        return switch(connection, held, old, made)

    def pack_set(archive, *arguments):
        dropped.clear()
        try:
            return pack_job.pack_set(archive, *arguments)
        except LeaseLostError:
            for key in dropped:
                archive.store.remove(key)
            raise

    monkeypatch.setattr(pack_job, "_switch", switch_or_drop)
    monkeypatch.setattr(runner, "pack_set", pack_set)


def let_clocks_decide(monkeypatch):
    def end_by_time(archive, connection, gone, admitted=()):
        checkpoints.add_checkpoint(archive, connection)
        digests = tuple(text_digest(each.received_uid) for each in gone)
        return write_tombstone(
            archive, connection, Tombstone(version=1, digests=digests, deleted=milliseconds(time.time()) - 1)
        )

    monkeypatch.setattr(deletion, "end_arrivals", end_by_time)
    monkeypatch.setattr(
        arrivals, "digests_of", lambda file: [arrivals.arrival_of(file), text_digest(file.received_uid)]
    )


def first_loss(actions, seeds, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(history, "ACTIONS", {name: each for name, each in history.ACTIONS.items() if name in actions})
        meanwhile = [*history.MEANWHILE, *["rebuild"] * 12]  # It has to fall within a few steps of a packing job.
        patch.setattr(history, "MEANWHILE", [name for name in meanwhile if name in actions])
        return next((seed for seed, error, _ in failures_in(seeds) if isinstance(error, LostError)), None)


@pytest.mark.parametrize(
    ("event", "take_out", "besides"),
    [
        ("restore_catalog", let_rows_decide, ()),
        ("fail_over", let_rows_decide, ()),
        ("rebuild", let_a_worker_drop_its_pack, ()),
        ("step_clock", let_clocks_decide, ("rebuild",)),
    ],
)
def test_the_histories_find_the_loss_and_only_with_its_event(monkeypatch, event, take_out, besides):
    take_out(monkeypatch)
    seed = first_loss({event, *ORDINARY, *besides}, SEEDS, monkeypatch)
    print(f"Seed {seed} finds it.")
    assert seed is not None
    assert first_loss({*ORDINARY, *besides}, SEEDS[:20], monkeypatch) is None
