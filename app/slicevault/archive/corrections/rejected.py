"""Instances that rejection notes have withdrawn."""

from slicevault.archive.audit_log import Actor
from slicevault.archive.corrections.changes import Change, Plan, decide
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.catalog import Connection, instances, rejections
from slicevault.catalog.instances import Instance


def rejected_in(connection: Connection, study: str, uid: str | None = None) -> list[Instance]:
    """All of the study's, or one. Never empty."""
    found = [each for each in instances.under(connection, study) if each.rejection]
    if found := [each for each in found if uid in (None, each.sop_instance_uid, each.received_uid)]:
        return found
    raise NotFoundError("That study has no such rejected instance.")


def restore(archive: Archive, actor: Actor, study: str, uid: str | None = None) -> Change:
    """It overrules the notes that are here now. A later note withdraws them again."""

    def plan(connection: Connection) -> list[Plan]:
        pairs = [
            (note, each.received_uid)
            for each in rejected_in(connection, study, uid)
            for note in rejections.notes_on(connection, (each.sop_instance_uid, each.source_uid))
        ]
        return [Plan(study, "restore", extra={"restored": pairs})]

    return decide(archive, actor, plan, dry_run=False)
