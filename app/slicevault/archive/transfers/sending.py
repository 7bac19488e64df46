"""What a user can do with the queue of deliveries."""

from dataclasses import dataclass

from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import NotFoundError
from slicevault.archive.handle import Archive
from slicevault.archive.transfers import remotes
from slicevault.catalog import deliveries, instances
from slicevault.catalog.deliveries import Destination


@dataclass(frozen=True)
class Queued:
    destination: str
    instances: int


def send(archive: Archive, actor: Actor, destination: str, study: str, *series: str) -> Queued:
    name = remotes.require_configured(archive, destination)
    with archive.catalog.write(deliveries.lock_for(name)) as connection:
        uids = [each.sop_instance_uid for each in instances.under(connection, study, *series) if not each.rejection]
        if not uids:
            raise NotFoundError("The archive holds nothing under that identifier.")
        deliveries.add_instances(connection, name, actor.name, study, uids)
    return Queued(name, len(uids))


def destinations(archive: Archive) -> list[Destination]:
    """Those in the settings, and any other that something is waiting for."""
    names = [*remotes.configured(archive), *(rule.to for rule in archive.settings.forward)]
    with archive.catalog.read() as connection:
        known = deliveries.every_destination(connection)
    names += [name for name, each in known.items() if each.waiting]
    return [known.get(name) or Destination(name) for name in dict.fromkeys(names)]


def retry(archive: Archive, name: str) -> None:
    _require_known(archive, name)
    with archive.catalog.write(deliveries.lock_for(name)) as connection:
        deliveries.retry(connection, name)


def discard(archive: Archive, actor: Actor, name: str, only_refused: bool) -> int:
    _require_known(archive, name)
    with archive.catalog.write(deliveries.lock_for(name)) as connection:
        if count := deliveries.discard(connection, name, only_refused):
            audit_log.add(connection, actor, "change", f"gave up deliveries to {name}", count)
    return count


def _require_known(archive: Archive, name: str) -> None:
    if all(each.name != name for each in destinations(archive)):
        raise NotFoundError("There is no such destination.")
