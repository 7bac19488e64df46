"""One attempt at one study: fetch what is not here, and compare what then is with the source's list or count."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import Any

from slicevault.archive.handle import Archive
from slicevault.catalog import migrations
from slicevault.catalog.migrations import Migration, Study, StudyState
from slicevault.transfers.migration.inventory import Holdings, Inventory
from slicevault.transfers.migration.source import Part, Source

ATTEMPTS = 5  # in a row that bring nothing
FIRST_WAIT_SECONDS = 1.0
_ONE_BY_ONE_FROM = 2  # attempts. An instance that breaks a transfer must not keep back those behind it.
_MOST_IN_A_REQUEST = 200
_MOST_NAMED = 400  # in the report, where a spreadsheet's cell has to hold them


class Attempt:
    def __init__(self, archive: Archive, source: Source, migration: Migration, study: Study) -> None:
        self._archive, self._source, self._migration, self._study = archive, source, migration, study
        self._uid, self._problem = study.study_instance_uid, ""
        self._counted: int | None = None

    def run(self) -> None:
        """Raises SourceDownError, or an error of our own storage, and then counts as no attempt."""
        before = here = Holdings.of(self._archive, self._uid, set())
        inventory, has_fetched_all = Inventory.counted_by(self._source, self._uid), False
        try:
            if not before.arrived and not self._study.attempts:
                self._fetch(Part(self._uid))
                here, has_fetched_all = Holdings.of(self._archive, self._uid, set()), True
            if not (has_fetched_all and inventory.count == len(here.series_of) == (self._counted or inventory.count)):
                has_limit = self._migration.studies > self._migration.longest_answer
                inventory.list_from(self._source, self._uid, self._migration.longest_answer if has_limit else None)
                self._add_count(inventory)
                if not has_fetched_all:
                    before = Holdings.of(self._archive, self._uid, inventory.listed)
                    for part in self._parts(inventory, before):
                        self._fetch(part)
                    self._add_count(inventory)
        finally:
            here = Holdings.of(self._archive, self._uid, inventory.listed)
            self._count_progress(before, here)
        self._conclude(inventory, here, has_progressed=len(here.arrived) > len(before.arrived))

    def give_up_on(self, problem: str) -> None:
        """After an error that nobody foresaw."""
        self._save({"state": StudyState.MISSING, "detail": problem}, attempts=self._study.attempts + 1)

    def _add_count(self, inventory: Inventory) -> None:
        """What a transfer of the whole study said. An earlier one stands in only for a source that gives no count."""
        if self._counted is not None:
            inventory.count = max(inventory.count or 0, self._counted)
        elif inventory.count is None:
            with self._archive.catalog.read() as connection:
                inventory.count = migrations.counted_before(connection, self._migration.source, self._uid)

    def _parts(self, inventory: Inventory, here: Holdings) -> Iterator[Part]:
        arrived, per_series, attempts = here.arrived, Counter(here.series_of.values()), self._study.attempts
        if inventory.count is None and (inventory.doubt or inventory.listed - arrived):
            yield Part(self._uid)  # Only this will tell how many there are.
            if attempts < _ONE_BY_ONE_FROM:
                return
        expected = len(arrived)
        for uid, series in inventory.series.items():
            absent = [each for each in series.instances if each not in arrived]
            short = (series.count or 0) - per_series[uid] - len(here.in_conflict & set(series.instances))
            is_cut = short > len(absent) and (series.count or 0) > len(series.instances)
            expected += short if is_cut else len(absent)
            is_all_absent = len(absent) == len(series.instances) and attempts != _ONE_BY_ONE_FROM
            # The last attempt is for a source that cannot send less than a series.
            if is_cut or (absent and (is_all_absent or attempts == ATTEMPTS - 1)):
                yield Part(self._uid, uid)
            else:
                size = 1 if attempts >= _ONE_BY_ONE_FROM else _MOST_IN_A_REQUEST
                yield from (Part(self._uid, uid, absent[at : at + size]) for at in range(0, len(absent), size))
        if inventory.count is not None and expected < inventory.count:
            yield Part(self._uid)

    def _fetch(self, part: Part) -> None:
        self._problem = self._source.fetch(part, self._note_count if part.series is None else _ignore) or self._problem

    def _note_count(self, count: int) -> None:
        self._counted = count
        with self._archive.catalog.write(migrations.LOCK) as connection:
            migrations.change_study(connection, self._study, counted=count)

    def _count_progress(self, before: Holdings, after: Holdings) -> None:
        if (more := len(after.series_of) - len(before.series_of)) > 0:
            with self._archive.catalog.write(migrations.LOCK) as connection:
                size = max(0, after.size - before.size)
                migrations.count(connection, self._migration.id, fetched=more, fetched_bytes=size)

    def _conclude(self, inventory: Inventory, here: Holdings, has_progressed: bool) -> None:
        absent = inventory.listed - here.arrived
        with self._archive.catalog.read() as connection:
            refused = migrations.refusals_among(connection, absent)
        unlisted = max(0, inventory.total - len(inventory.listed | here.arrived))
        missing = len(absent) - len(refused) + unlisted
        state, detail = StudyState.COMPLETE, None
        if missing or (inventory.count is None and inventory.doubt):
            self._archive.check_ready()  # The fault may be ours.
            state, detail = StudyState.MISSING, self._why_missing(inventory, unlisted)
        elif refused:
            state, detail = StudyState.REFUSED, next(iter(refused.values()))
        elif here.in_conflict:
            state, detail = StudyState.CONFLICT, "Different objects have the same UIDs, or its patient is another here."
        values = {
            "state": state,
            "detail": detail,
            "at_source": inventory.total,
            "here": len(here.series_of),
            "missing": missing,
            "refused": len(refused),
            "in_conflict": len(here.in_conflict),
            "absent": sorted(absent | here.in_conflict)[:_MOST_NAMED] or None,
        }
        attempts = 1 if has_progressed else self._study.attempts + 1
        is_only_miscounted = missing == unlisted and not (self._problem or has_progressed) and self._counted is not None
        self._save(values, ATTEMPTS if is_only_miscounted else attempts)

    def _why_missing(self, inventory: Inventory, unlisted: int) -> str:
        if self._problem:
            return self._problem
        if inventory.count is None and inventory.doubt:
            return f"It cannot be checked, since the source gives no count. {inventory.doubt}"
        if unlisted:
            return f"The source counts {inventory.total} instances, and neither lists nor sends {unlisted} of them."
        return "The source lists instances that it does not send."

    def _save(self, values: dict[str, Any], attempts: int) -> None:
        if values["state"] == StudyState.MISSING and attempts < ATTEMPTS:
            values |= {"state": StudyState.WAITING, "due_at": time.time() + FIRST_WAIT_SECONDS * 2 ** (attempts - 1)}
        with self._archive.catalog.write(migrations.LOCK) as connection:
            migrations.change_study(connection, self._study, attempts=attempts, **values)


def _ignore(_: int) -> None:
    pass
