"""Previews: a frame from only the first bytes of its `spiht3d` groups."""

from dataclasses import dataclass, replace

from slicecodecs.codec import EmbeddedCodec
from slicecodecs.encoder import Encoded
from slicecodecs.stream import joined
from slicevault.archive.errors import DamageError, NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog import instances
from slicevault.catalog.instances import Instance
from slicevault.dicom.rendering.picture import View, render
from slicevault.storage.pack.format import BYTES, PackError
from slicevault.storage.pack.reader import Pack
from slicevault.storage.pack.slabs import PreviewReading


@dataclass(frozen=True)
class Preview:
    content: bytes
    bytes_read: int
    bytes_in_all: int  # of the groups that hold the frame


@dataclass(frozen=True)
class Embedded:
    content: bytes
    slice: int  # that is the frame
    head_bytes: int  # the shortest prefix that decodes


def preview(archive: Archive, instance: Instance, index: int, fraction: float, view: View | None) -> Preview:
    """With no view, the content is the stored values, little endian. Nothing can check a preview's pixels."""
    contents = Contents(archive, instance)
    if index >= contents.frames.count:
        raise NotFoundError(f"There is no frame {index + 1}: the instance has {contents.frames.count}.")
    try:
        pack, _ = _embedded_pack(archive, instance)
        reading = PreviewReading(fraction)
        with pack.open(instance.member or 0, preview=reading) as file:
            frame = contents.frames.decoded(file, index)
            if view is None:
                content = frame.values.astype(frame.values.dtype.newbyteorder("<")).tobytes()
            else:
                dataset = contents.header.dataset
                content = render(frame.values, dataset, view, index=index, photometric=frame.photometric, values=file)
    except PackError as error:
        raise DamageError(instance, error) from None
    return Preview(content, reading.bytes_read, reading.bytes_in_all)


def embedded_stream(archive: Archive, instance: Instance, index: int) -> Embedded:
    """The group that holds a frame, as a slicecodecs stream of its own."""
    frames = Contents(archive, instance).frames
    if index >= frames.count:
        raise NotFoundError(f"There is no frame {index + 1}: the instance has {frames.count}.")
    try:
        pack, firsts = _embedded_pack(archive, instance)
        source, first = next(iter(firsts.items()))
        pixels = pack.pixels(source)
        is_whole = all(each.source != BYTES for each in pack.extents[instance.member or 0])
        if len(firsts) > 1 or not is_whole:
            raise StateError("This object's frames are not all in one stream, so it has only previews.")
        slab = pixels.slab_at((first + index) * pixels.frame_bytes)
        head, slices, numbers = pixels.decoder.head, pixels.slices_of(slab), pixels.groups_of(slab)
        _check_neighbours(archive, instance, pack, source, slices)
        own = replace(
            head, layout=replace(head.layout, runs=(len(slices),)), groups=tuple(head.groups[n] for n in numbers)
        )
        content = joined(Encoded(own, [pixels.read_group(number) for number in numbers]))
    except PackError as error:
        raise DamageError(instance, error) from None
    return Embedded(content, first + index - slices.start, len(own.to_bytes()))


def _embedded_pack(archive: Archive, instance: Instance) -> tuple[Pack, dict[int, int]]:
    """With the instance's first slice in each stream."""
    pack = archive.pack(instance.object_key) if instance.member is not None else None
    firsts = pack.first_slices(instance.member or 0) if pack else {}
    if not (pack and firsts and all(isinstance(pack.pixels(each).decoder.codec, EmbeddedCodec) for each in firsts)):
        raise StateError("Only an instance that is packed with spiht3d has previews. Pack its set with that codec.")
    return pack, firsts


def _check_neighbours(archive: Archive, instance: Instance, pack: Pack, source: int, slices: range) -> None:
    """The group shows other slices too, so none of them may be deleted or withdrawn."""
    with archive.catalog.read() as connection:
        listed = instances.in_sets(connection, [instance.set_id])
    shown = {each.member for each in listed if each.object_key == pack.key and not each.rejection}
    for member in set(range(len(pack.index.members))) - shown:
        if pack.first_slices(member).get(source) in slices:
            raise StateError("This frame's group holds an image that has been deleted or withdrawn.")
