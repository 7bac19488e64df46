"""What the admin can see and say of a study's conflicts, all at once."""

import itertools
import uuid

from slicevault.archive.audit_log import Actor
from slicevault.archive.corrections.changes import Change, Plan, StudyChange, decide, require_study
from slicevault.archive.errors import NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance import deletion
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.older_instances import describe_study, entry_of
from slicevault.archive.retrieval import read_instance
from slicevault.catalog import Connection, conflicts, descriptions, instances, patients
from slicevault.catalog.instances import Instance
from slicevault.catalog.patients import Patient
from slicevault.dicom.attributes.correctable import IDENTITY_KEYWORDS
from slicevault.dicom.comparison.differences import Difference, differences
from slicevault.dicom.comparison.side import Side
from slicevault.dicom.file.parser import LimitError, MalformedError

MOST_DIFFERENCES = 100


def differences_of(archive: Archive, conflict_id: int) -> list[Difference]:
    """From the instance that has its UID or, if none has, from its study's patient."""
    held = deletion.find_conflict(archive, conflict_id)
    with archive.catalog.read() as connection:
        first = instances.by_uid(connection, held.sop_instance_uid)
        study = patients.attributes_of_study(connection, held.study_instance_uid)
    if first is None:
        said = entry_of(archive, held).attributes
        return [
            Difference(each, study.get(each), said[each]) for each in IDENTITY_KEYWORDS if study.get(each) != said[each]
        ]
    with read_instance.open_checked(archive, first) as one, read_instance.open_checked(archive, held) as other:
        pairs = ((one, first), (other, held))
        sides = [
            Side.of(file, read_instance.header_in(archive, file, each, walk_fragments=True)) for file, each in pairs
        ]
        try:
            return list(itertools.islice(differences(sides[0], sides[1]), MOST_DIFFERENCES))
        except (MalformedError, LimitError) as error:
            raise StateError(f"They cannot be compared, since one is malformed: {error}.") from None


def resolve_group(
    archive: Archive, actor: Actor, study: str, keep_held: bool, patient: Patient | None, kind: str | None
) -> int:
    """Returns how many there were."""
    keep_up(archive)
    with archive.catalog.read() as connection:
        held = conflicts.of_patient(connection, patient, study) if patient else conflicts.in_study(connection, study)
        held = [each for each in held if kind in (None, _kind_of(connection, each))]
    if not held:
        raise NotFoundError("That study has no such conflicts.")
    deletion.resolve_conflicts(archive, actor, held, keep_held)
    return len(held)


def declare_same_patient(
    archive: Archive, actor: Actor, study: str, other: Patient, is_other_right: bool, dry_run: bool = False
) -> Change:
    """The other patient's files join the study, and all of them go out with the identity that is right."""
    theirs = _said_by(archive, study, other)

    def plan(connection: Connection) -> list[Plan]:
        ours = require_study(connection, study)
        right, wrong = (theirs, ours) if is_other_right else (ours, theirs)
        values = {each: right[each] for each in IDENTITY_KEYWORDS if right[each]} | Patient.of(right).attributes
        before = {keyword: wrong[keyword] for keyword in values}
        return [Plan(study, "same patient", values, {"patients": [other], "before": before})]

    return decide(archive, actor, plan, dry_run)


def give_own_study(archive: Archive, actor: Actor, study: str, other: Patient) -> Change:
    """That patient's files in the study, and any that come later, go out under a new Study Instance UID."""
    said, new = _said_by(archive, study, other), f"2.25.{uuid.uuid4().int}"

    def plan(connection: Connection) -> list[Plan]:
        if not descriptions.is_other_patient(connection, said):
            raise StateError("Those files are no longer in another patient's study.")
        held = conflicts.of_patient(connection, other, study)
        if held and all(_kind_of(connection, each) == "uid" for each in held) and not _listed(connection, study, other):
            raise StateError("Those files have the SOP Instance UIDs of other images. Keep the first or the second.")
        return [Plan(new, "own study", extra={"patients": [other], "from_study": said["StudyInstanceUID"]})]

    change = decide(archive, actor, plan, dry_run=False)
    with archive.catalog.read() as connection:  # The study has its instances only now.
        return Change(change.id, [StudyChange(new, len(instances.under(connection, new)), [])])


def _kind_of(connection: Connection, conflict: Instance) -> str:
    return "uid" if instances.by_uid(connection, conflict.sop_instance_uid) else "patient"


def _listed(connection: Connection, study: str, patient: Patient) -> list[dict[str, str]]:
    said = descriptions.attributes_in(connection, study)
    return [attributes for attributes, is_other in said if is_other and Patient.of(attributes) == patient]


def _said_by(archive: Archive, study: str, patient: Patient) -> dict[str, str]:
    """The attributes in one of that patient's files, which is either in conflict with the study or listed in it."""
    describe_study(archive, study)
    with archive.catalog.read() as connection:
        listed, held = _listed(connection, study, patient), conflicts.of_patient(connection, patient, study)
    if not listed and not held:
        raise NotFoundError("That study has no files of that other patient.")
    return listed[0] if listed else entry_of(archive, held[0]).attributes
