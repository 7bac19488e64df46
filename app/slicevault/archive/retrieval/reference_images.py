"""The reference images of a set that is packed with an SRC codec."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from slicecodecs.errors import StreamError
from slicecodecs.set_redundancy.codec import SetRedundancyCodec
from slicevault.archive import audit_log
from slicevault.archive.audit_log import Actor
from slicevault.archive.errors import DamageError, NotFoundError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import read_instance
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog import instances
from slicevault.catalog.instances import Instance
from slicevault.dicom.rendering.picture import PNG, View, render
from slicevault.storage.objects import ObjectMissingError
from slicevault.storage.pack.format import PackError


@dataclass(frozen=True)
class References:
    cluster: int
    frames: int  # that share them
    images: dict[str, bytes]  # PNGs by name, such as "minimum"


def references_of(archive: Archive, actor: Actor, set_id: int, cluster: int) -> tuple[References, int]:
    """Those of one cluster of the set's first pixel stream, and how many clusters it has."""
    with archive.catalog.read() as connection:
        members = instances.in_sets(connection, [set_id])
    if not members or members[0].member is None:
        raise NotFoundError(f"There is no packed set {set_id}.")
    try:
        found = _read(archive, members[0], cluster)
    except (PackError, StreamError, ObjectMissingError) as error:
        raise DamageError(members[0], error) from None
    for study in {member.study_instance_uid for member in members}:
        audit_log.record(archive, actor, "fetch", study)
    return found


def _read(archive: Archive, instance: Instance, cluster: int) -> tuple[References, int]:
    pack = archive.pack(instance.object_key)
    sources = list(pack.first_slices(instance.member or 0))
    decoder = pack.pixels(sources[0]).decoder if sources else None
    if decoder is None or not isinstance(decoder.codec, SetRedundancyCodec):
        raise NotFoundError("Only a set that is packed with an SRC codec has reference images.")
    sizes = Counter(decoder.codec.clusters)
    if cluster not in sizes:
        raise NotFoundError(f"There is no cluster {cluster}: they run from 0 to {max(sizes)}.")
    header, images = Contents(archive, instance).header, {}
    with read_instance.open_checked(archive, instance) as file:
        for name, levels in decoder.codec.reference_images(cluster).items():
            values = np.empty(levels.shape, decoder.head.levels.dtype)
            decoder.head.levels.to_values(levels, values)
            images[name] = render(np.moveaxis(values, 0, 2), header.dataset, View(PNG), values=header.values_in(file))
    return References(cluster, sizes[cluster], images), len(sizes)
