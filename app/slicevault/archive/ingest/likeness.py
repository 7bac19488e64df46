"""Compares an arrival with what is stored under its UID."""

from slicevault.archive.errors import DamageError
from slicevault.archive.handle import Archive
from slicevault.archive.ingest.arrival import Arrival
from slicevault.archive.objects.sameness import stands_for
from slicevault.archive.retrieval import read_instance
from slicevault.catalog.instances import Instance
from slicevault.dicom.file.dataset_digest import dataset_sha256


def is_same(archive: Archive, stored: Instance, arrival: Arrival) -> bool:
    """Equal bytes can be told even if our copy is damaged. Equal values cannot."""
    try:
        if _has_same_bytes(archive, stored, arrival):
            return True
        with read_instance.open_checked(archive, stored) as ours:
            return stands_for(archive, ours, arrival.file, stored.source_dataset_sha256)
    except DamageError:
        return False  # We cannot compare them, so both are kept.


def _has_same_bytes(archive: Archive, stored: Instance, arrival: Arrival) -> bool:
    """File meta information differs with the protocol and the sender, so ours is put before their data set."""
    if stored.sha256 == arrival.sha256:
        return True
    if stored.source_uid == arrival.identity.sop_instance_uid:
        return dataset_sha256(arrival.file, arrival.header) == stored.source_dataset_sha256
    with read_instance.open_instance(archive, stored) as ours:
        length = read_instance.header_in(archive, ours, stored).dataset_offset
        ours.seek(0)
        our_meta = ours.read(length)
    return dataset_sha256(arrival.file, arrival.header, prefix=our_meta) == stored.sha256
