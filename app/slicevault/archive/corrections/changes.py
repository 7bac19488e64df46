"""The one path by which a decision is previewed, made durable and undone."""

import contextlib
import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import DamageError, NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.older_instances import describe_study
from slicevault.archive.maintenance.settle_conflicts import admit_waiting, drop_duplicates
from slicevault.archive.objects import checkpoints, copies
from slicevault.archive.objects.decisions import write_decision
from slicevault.archive.objects.mirror_state import required_stores
from slicevault.archive.retrieval.instance_contents import checked_header
from slicevault.catalog import CatalogError, Connection, decisions, descriptions, instances, locks, patients
from slicevault.catalog.decisions import Action, Decision
from slicevault.catalog.patients import Patient


@dataclass(frozen=True)
class Plan:
    """What is to be decided of one study."""

    study: str
    action: Action
    values: Mapping[str, str] = field(default_factory=dict)
    extra: Mapping[str, Any] = field(default_factory=dict)  # further fields of the decision


@dataclass(frozen=True)
class ValueChange:
    keyword: str
    before: str
    after: str


@dataclass(frozen=True)
class StudyChange:
    study_instance_uid: str
    instances: int
    changes: list[ValueChange]


@dataclass(frozen=True)
class Change:
    id: str | None  # None for a preview, and where all was right already
    studies: list[StudyChange]


def decide(archive: Archive, actor: Actor, plan: Callable[[Connection], list[Plan]], dry_run: bool) -> Change:
    """`plan` is called again inside the transaction, so that two requests at once each see the other's result."""
    if not dry_run:
        keep_up(archive)
    with archive.catalog.read() as connection:
        plans = plan(connection)
    for each in plans:
        describe_study(archive, each.study)
    in_files = {each.study: _values_in_a_file(archive, each) for each in plans}
    change_id = secrets.token_hex(8)

    def prepare(connection: Connection) -> tuple[list[Decision], list[StudyChange]]:
        made, shown = [], []
        for each in _held_plans(connection, plan):
            if decision := _decision(connection, each, in_files.get(each.study, {}), change_id, actor):
                made.append(decision)
                count = len(instances.under(connection, each.study))
                changes = _taken_back(connection, decision) if decision.undoes else changes_in(decision)
                shown.append(StudyChange(each.study, count, changes))
        return made, shown

    def write(connection: Connection) -> tuple[list[Decision], list[StudyChange], list[str]]:
        made, shown = prepare(connection)
        if made:
            checkpoints.add_checkpoint(archive, connection)
        keys = [write_decision(archive, connection, decision) for decision in made]
        for study in shown:
            audit_log.add(connection, actor, "correct", study.study_instance_uid, study.instances)
        return made, shown, keys

    if dry_run:
        with archive.catalog.read() as connection:
            return Change(None, prepare(connection)[1])
    made, shown, keys = archive.catalog.run(locks.UPKEEP, write)
    if made:
        _follow_up(archive, made, keys)
    return Change(change_id if made else None, shown)


def undo(archive: Archive, actor: Actor, change_id: str, dry_run: bool = False) -> Change:
    """In every study that the change reached. Later changes stay."""

    def plan(connection: Connection) -> list[Plan]:
        histories = [
            decisions.history_of(connection, each) for each in decisions.studies_changed_by(connection, change_id)
        ]
        made = [each for history in histories for each in history.all if each.change == change_id]
        if not made:
            raise NotFoundError("There is no such change.")
        if not can_be_undone(made[0]):
            raise StateError("That kind of change cannot be undone. Make a new correction instead.")
        if not (standing := [each.study for each in histories if change_id not in each.undone]):
            raise StateError("That change has been undone already.")
        return [Plan(study, "undo", extra={"undoes": change_id}) for study in standing]

    return decide(archive, actor, plan, dry_run)


def can_be_undone(decision: Decision) -> bool:
    """Undoing a study of its own would file its images under another patient."""
    return decision.action not in ("undo", "own study")


def changes_in(decision: Decision) -> list[ValueChange]:
    pairs = ((keyword, decision.before.get(keyword, ""), value) for keyword, value in decision.values.items())
    return [ValueChange(*each) for each in pairs if each[1] != each[2]]


def require_study(connection: Connection, study: str) -> dict[str, str]:
    if attributes := patients.attributes_of_study(connection, study):
        return attributes
    raise NotFoundError("The archive has no such study.")


def _held_plans(connection: Connection, plan: Callable[[Connection], list[Plan]]) -> list[Plan]:
    """It plans again until it has done so with all their studies held."""
    while True:
        plans = plan(connection)
        if not locks.hold_studies(
            connection, (uid for p in plans for uid in (p.study, p.extra.get("from_study")) if uid)
        ):
            return plans


def _taken_back(connection: Connection, undoing: Decision) -> list[ValueChange]:
    history = decisions.history_of(connection, undoing.study)
    earlier = {keyword: value for each in reversed(history.all) for keyword, value in each.before.items()}
    staying = (each for each in history.in_force if each.change != undoing.undoes)
    after = earlier | {keyword: value for each in staying for keyword, value in each.values.items()}
    return [ValueChange(key, value, after[key]) for key, value in history.values.items() if after[key] != value]


def _values_in_a_file(archive: Archive, plan: Plan) -> dict[str, str]:
    """For the attributes that the catalog does not hold."""
    with archive.catalog.read() as connection:
        first = instances.first_of(connection, {"StudyInstanceUID": plan.study})
    with contextlib.suppress(DamageError):
        if first and (wanted := plan.values.keys() - set(descriptions.KEYWORDS)):
            dataset = checked_header(archive, first).dataset
            return {keyword: dataset.text(keyword) for keyword in wanted}
    return {}


def _decision(
    connection: Connection, plan: Plan, in_files: dict[str, str], change: str, actor: Actor
) -> Decision | None:
    """None if every file has those values already."""
    history = decisions.history_of(connection, plan.study)
    own = [attributes for attributes, is_other in descriptions.attributes_in(connection, plan.study) if not is_other]
    given_out = [history.corrected(attributes) for attributes in own]
    if not plan.extra and own and all(plan.values.items() <= each.items() for each in given_out):
        return None
    now = in_files | patients.attributes_of_study(connection, plan.study)
    names = map(Patient.of, (*own, now, {**now, **plan.values})) if plan.values else ()
    fields: dict[str, Any] = {"before": {keyword: now.get(keyword, "") for keyword in plan.values}, **plan.extra}
    fields["patients"] = sorted({*names, *plan.extra.get("patients", ())})
    number = 1 + max((each.number for each in history.all), default=0)
    facts = {"study": plan.study, "number": number, "change": change, "action": plan.action, "actor": actor.name}
    return Decision.model_validate({"version": 2, "at": time.time(), "values": plan.values, **facts, **fields})


def _follow_up(archive: Archive, made: list[Decision], keys: list[str]) -> None:
    with contextlib.suppress(OSError, CatalogError):  # The decisions are durable, and the sweep will finish this.
        admit_waiting(archive)
        for decision in (each for each in made if each.values):
            drop_duplicates(archive, decision.study)
        checkpoints.tidy_marks(archive)
        for key in keys if archive.mirror else ():
            copies.secure(archive, key, None, required_stores(archive))
