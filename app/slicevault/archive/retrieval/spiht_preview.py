"""Previews: a frame from only the first bytes of its `spiht3d` groups."""

from dataclasses import dataclass

from slicecodecs.codec import EmbeddedCodec
from slicevault.archive.errors import DamageError, NotFoundError, StateError
from slicevault.archive.handle import Archive
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog.instances import Instance
from slicevault.dicom.rendering.picture import View, render
from slicevault.storage.pack.format import PackError
from slicevault.storage.pack.slabs import PreviewReading


@dataclass(frozen=True)
class Preview:
    content: bytes
    bytes_read: int
    bytes_in_all: int  # of the groups that hold the frame


def preview(archive: Archive, instance: Instance, index: int, fraction: float, view: View | None) -> Preview:
    """With no view, the content is the stored values, little endian. Nothing can check a preview's pixels."""
    contents = Contents(archive, instance)
    if index >= contents.frames.count:
        raise NotFoundError(f"There is no frame {index + 1}: the instance has {contents.frames.count}.")
    try:
        pack = archive.pack(instance.object_key) if instance.member is not None else None
        streams = [pack.pixels(source) for source in pack.first_slices(instance.member or 0)] if pack else []
        if not (pack and streams and all(isinstance(each.decoder.codec, EmbeddedCodec) for each in streams)):
            raise StateError("Only an instance that is packed with spiht3d has previews. Pack its set with that codec.")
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
