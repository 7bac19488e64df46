"""One seeded history of work, faults and operators' acts. To add an action, write a method and list it in ACTIONS."""

import contextlib
import random

from slicevault.archive.corrections import edits
from slicevault.archive.errors import DamageError, NotFoundError, StateError
from slicevault.archive.ingest.upload import UnavailableError
from slicevault.archive.jobs import admin_requests, runner
from slicevault.archive.maintenance import deletion, mirroring
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.rebuild_catalog import rebuild_catalog
from slicevault.archive.objects import copies
from slicevault.archive.objects.stored_files import StoredFiles
from slicevault.archive.open_checks import pair_with_storage
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import clocks, conflicts, instances, jobs
from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import MARKS, PACKS, RECORDS
from tests.histories.faults import Killed
from tests.histories.ledger import IMAGES, RIVALS, Ledger, version_listed_as
from tests.histories.site import restart
from tests.support.archives import ADMIN, chores_and_sweep, lookup, silently, store
from tests.support.catalogs import copy_of_catalog, restore_catalog

# Name -> its weight, and about how many steps it takes if it can be interrupted.
ACTIONS = {
    "send": (26, 17),
    "work": (22, 110),
    "delete": (9, 70),
    "resolve": (4, 70),
    "correct": (5, 25),
    "repack": (4, 0),
    "read": (3, 0),
    "save_catalog": (4, 0),
    "restore_catalog": (7, 0),
    "fail_over": (3, 0),
    "step_clock": (6, 0),
    "cut_power": (2, 0),
    "damage_sector": (4, 0),
    "lose_object": (5, 0),
    "toggle_mirror": (3, 0),
    "back_up": (2, 50),
    "rebuild": (4, 60),
}
MEANWHILE = ("kill", "kill", "save_catalog", "save_catalog", "fail_over", "rebuild", "work", "delete", "send")
REFUSALS = (OSError, UnavailableError, NotFoundError, StateError, DamageError)  # The caller was told, and can retry.


class History:
    def __init__(self, site, faults, seed):
        self.site, self.faults, self.rng = site, faults, random.Random(seed)
        self.ledger, self.log, self.saved = Ledger(), [], []
        self.overlapped = False  # Something else has happened during the action, so its order is in doubt.
        faults.reset(random.Random(seed))

    def run(self):
        self.site.empty()
        first = self.site.processes[0]
        pair_with_storage(first, may_be_new=True)
        mirroring.record_mirror(first)
        self.save_catalog(first)
        for name in self.rng.choices(
            list(ACTIONS), [weight for weight, _ in ACTIONS.values()], k=self.rng.randint(8, 28)
        ):
            self._act(name, *self.rng.sample(self.site.processes, 2))
        self._check_the_end(first)

    def _act(self, name, process, other):
        self.log.append(name)
        self.overlapped, steps = False, ACTIONS[name][1]
        if steps and self.rng.random() < 0.55:
            meanwhile = self.rng.choice(MEANWHILE)

            def interrupt():
                self.log.append(f"meanwhile {meanwhile}")
                self.overlapped = meanwhile != "save_catalog"
                with contextlib.suppress(*REFUSALS):
                    getattr(self, meanwhile)(other)

            self.faults.at_step(self.rng.randrange(steps), self.faults.kill if meanwhile == "kill" else interrupt)
        try:
            getattr(self, name)(process)
        except REFUSALS as error:
            self.log.append(f"refused: {error}")
        except Killed:
            self.log.append("killed")
        self.faults.at_step(0, None)
        if self.faults.is_dead:
            self.faults.is_dead = False
            restart(process)
            if self.rng.random() < 0.5:
                self.cut_power(process)
        self._finish_rebuilding(process)

    def send(self, archive):
        version = self.rng.choice(RIVALS if self.rng.random() < 0.15 else IMAGES)
        self.log.append(version)
        self.ledger.may.add(version)
        try:
            self.log.append(store(archive, self.rng.choice(version.files)).outcome)
        finally:
            self.ledger.may.add(version)
        if not (self.overlapped and {"meanwhile delete", "delete", "resolve"} & set(self._this_action())):
            self.ledger.must.add(version)

    def delete(self, archive):
        uids = {each.uid for each in self.rng.sample(IMAGES, self.rng.choice([1, 1, 2, 5]))}
        chosen = []

        def choose(connection):
            chosen[:] = filter(None, (instances.by_uid(connection, uid) for uid in sorted(uids)))
            self.ledger.must -= self._versions_of(chosen)
            self.ledger.doubt_corrections({each.study_instance_uid for each in chosen})
            return chosen

        self.log.append(sorted(uids))
        deletion.delete_instances(archive, ADMIN, choose)
        if not self.overlapped:
            assert not {each for each in self.ledger.must if each.uid in uids}, "The deletion missed an instance"
            self.ledger.may -= self._versions_of(chosen)

    def resolve(self, archive):
        self.work(archive, with_jobs=False)  # The admin chooses from what a catalog that has caught up shows.
        with archive.catalog.read() as connection:
            held = next(iter(conflicts.every(connection)), None)
        if held and (first := lookup(archive, held.sop_instance_uid)):
            keep_held = self.rng.random() < 0.5
            loser = version_listed_as(first if keep_held else held)
            self.log.append(f"against {loser}")
            self.ledger.must.discard(loser)
            try:
                deletion.resolve_conflict(archive, ADMIN, held.id, keep_held)
            finally:
                if self.overlapped:
                    self.ledger.must -= self._versions_of([held])
            if not self.overlapped and version_listed_as(first) != version_listed_as(held):
                self.ledger.may.discard(loser)

    def correct(self, archive):
        study, value = self.rng.choice(["1.0", "1.1"]), f"A{len(self.log)}"
        self.log.append(f"{study} {value}")
        self.ledger.corrected.pop(study, None)
        edits.correct_study(archive, ADMIN, study, {"AccessionNumber": value})
        if not self.overlapped:
            self.ledger.corrected[study] = value

    def work(self, archive, with_jobs=True):
        self.faults.now += 11
        archive.next_turns.clear()
        due = []
        chores_and_sweep(archive, due.append)
        for job_id in due if with_jobs else ():
            runner.run_job(archive, job_id)

    def repack(self, archive):
        if found := lookup(archive, self.rng.choice(IMAGES).uid):
            admin_requests.request_packing(archive, ADMIN, found.set_id, None, {})

    def read(self, archive):
        for each in instances.every(archive.catalog):
            read_instance.is_readable(archive, each)

    def save_catalog(self, archive):
        self.saved.append(copy_of_catalog(archive))

    def restore_catalog(self, archive):
        """Any earlier one, with every process stopped."""
        self.save_catalog(archive)
        restore_catalog(archive, self.rng.choice(self.saved[:-1]))
        for process in self.site.processes:
            restart(process)
        pair_with_storage(archive)
        mirroring.record_mirror(archive)
        with archive.catalog.write() as connection:
            jobs.restart(connection)

    def fail_over(self, archive):
        """To a standby that has the last catalog that was saved. No process is told."""
        restore_catalog(archive, self.saved[-1])

    def step_clock(self, _):
        self.faults.now += self.rng.choice([-1, 1]) * self.rng.choice([0.01, 40, 3600, 3 * 86400])

    def cut_power(self, _):
        self.faults.cut_power()
        for process in self.site.processes:
            restart(process)

    def damage_sector(self, archive):
        """Of a pack that is sound, since parity is promised for one sector."""
        target = self.rng.choice(archive.stores)
        if (key := self._any_key(target, PACKS)) and not copies.flaw_in(archive, target, key):
            content = bytearray(target.read(key, 0, target.size(key)))
            at = self.rng.choice([0, 0, self.rng.randrange(len(content))])
            content[at : at + 4096] = self.rng.randbytes(len(content[at : at + 4096]))
            archive.put_bytes(target, key, content)
            self.log.append(key)

    def lose_object(self, archive):
        """On one side, while the other has it."""
        if archive.mirror and not self.faults.out_of_reach:
            target, other = self.rng.sample(archive.stores, 2)
            key = self._any_key(target, "")
            if key and key.startswith(MARKS):
                is_spare = len(target.names(MARKS)) > 2 or (len(target.names(MARKS)) > 1 and target is archive.mirror)
                is_spare = is_spare or (key.endswith(".archive") and len(target.names(MARKS)) > 1)
            else:
                is_spare = key and not copies.flaw_in(archive, other, key)
            if is_spare:
                if key.startswith(MARKS) or self.rng.random() < 0.7:
                    target.remove(key)
                else:
                    archive.put_bytes(target, key, b"rot")
                self.log.append(f"{target.name} {key}")

    def toggle_mirror(self, archive):
        if self.faults.out_of_reach or not archive.mirror:
            self.faults.out_of_reach.clear()
        elif not any(copies.flaw_in(archive, archive.store, key) for key in self._objects_in(archive.mirror.unchecked)):
            self.faults.out_of_reach.update(process.mirror.unchecked for process in self.site.processes)

    def back_up(self, archive):
        problems = back_up(archive, self.site.folder / "backup", silently).problems
        self.faults.at_step(0, None)
        if not self.overlapped:
            assert problems == []
            self._check_restore_from(FolderStore(self.site.folder / "backup" / "objects"))

    def rebuild(self, archive):
        if not self.overlapped and self.rng.random() < 0.4:
            self.faults.at_step(0, None)
            self.log.append("from no catalog")
            restore_catalog(archive, self.site.blank)
        self.log.append(rebuild_catalog(archive, silently).problems)
        mirroring.record_mirror(archive)

    def _this_action(self):
        start = max(n for n, entry in enumerate(self.log) if isinstance(entry, str) and entry in ACTIONS)
        return [entry for entry in self.log[start:] if isinstance(entry, str)]

    def _finish_rebuilding(self, archive):
        """Nothing starts on a catalog whose rebuild was cut short."""
        with archive.catalog.read() as connection:
            is_unfinished = clocks.get(connection, clocks.NEEDS_REBUILD) is not None
        if is_unfinished:
            rebuild_catalog(archive, silently)

    def _versions_of(self, listed):
        uids = {each.received_uid for each in listed}
        return {each for each in IMAGES + RIVALS if each.uid in uids}

    def _any_key(self, target, prefix):
        keys = sorted(info.key for info in target.list(prefix))
        return self.rng.choice(keys) if keys else None

    def _objects_in(self, target):
        return {info.key for info in target.list("") if not info.key.startswith(MARKS)}

    def _check_restore_from(self, source):
        restored = self.site.trial_on(source)
        rebuild_catalog(restored, silently)
        self.ledger.check(restored)

    def _check_the_end(self, archive):
        """With no operator: first that the images are right within seconds, then that storage becomes tidy."""
        self.log.append("the end")
        self.faults.out_of_reach.clear()
        self.faults.now += 5
        for _ in range(3):
            self.work(archive, with_jobs=False)
        self.ledger.check(archive)
        for days in (31, 0, 0, 1, 0, 31, 0, 0, 1, 0):
            self.faults.now += 86400 * days + 60
            self.work(archive)
            if (untidy := self._untidiness(archive)) is None:
                break
        assert untidy is None, untidy
        self.ledger.check(archive)
        if archive.mirror:
            self._check_restore_from(archive.mirror)

    def _untidiness(self, archive):
        stats, keys = search.stats(archive), self._objects_in(archive.store)
        if stats.pending_instances or stats.pending_purges or stats.unreadable_objects or stats.mirror_backlog:
            return stats
        if archive.mirror and keys != self._objects_in(archive.mirror):
            return f"The stores differ in {keys ^ self._objects_in(archive.mirror)}"
        if flawed := [key for key in keys for each in archive.stores if copies.flaw_in(archive, each, key)]:
            return f"Not mended: {flawed}"
        files = StoredFiles(archive, [archive.store])
        stored = sum(len(files.files_in(key)) for key in keys if not key.startswith(RECORDS))
        return None if stored == stats.instances + stats.conflicts else f"{stored} files are stored for {stats}"
