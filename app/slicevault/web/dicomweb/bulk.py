"""WADO-RS for frames and bulk data (PS3.18 sections 8.7.3.3 and 10.4)."""

import functools
import hashlib
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.dicom.conversion.decompress_dataset import pixel_chunks
from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet, Element
from slicevault.dicom.file.header import EXPLICIT_LITTLE, PLAIN_SYNTAXES
from slicevault.dicom.file.transfer_syntaxes import (
    DECODABLE,
    OCTET_STREAM,
    SAMPLES_AS_GIVEN,
    is_video,
    media_type_of,
    media_types_of,
)
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS, can_compress_frames
from slicevault.dicom.pixels.frames import Frames
from slicevault.web.byte_ranges import Reader, byte_range, content_range, ranged_reply
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.resources import FRAMES, INSTANCE, acceptable, frame_indexes, named_by, route
from slicevault.web.media import MULTIPART, MediaType
from slicevault.web.streaming import multipart_reply, streamed
from slicevault.web.urls import base_url, instance_url

router = APIRouter()

PDF = "application/pdf"
ENCAPSULATED_DOCUMENT = 0x00420011


@dataclass(frozen=True)
class _Form:
    """One way to give a value."""

    media_type: str = OCTET_STREAM
    syntax: str = EXPLICIT_LITTLE
    is_made: bool = False  # It is compressed on the way out.

    @property
    def compressed(self) -> bool:
        return self.syntax != EXPLICIT_LITTLE

    def __str__(self) -> str:
        return self.media_type if self.media_type == PDF else f"{self.media_type}; transfer-syntax={self.syntax}"


@route(router, FRAMES, gives=(MULTIPART, OCTET_STREAM))
def retrieve_frames(request: Request, archive: TheArchive) -> Response:
    """Uncompressed or, with transfer-syntax=*, compressed as received. JPEG-LS and HTJ2K on request.

    Any frames of a video are the whole video.
    """
    found = named_by(request, archive)
    contents = Contents(archive, found[0])
    if contents.header.pixel_data is None:
        raise HTTPException(404, "The instance has no pixel data, and so no frames.")
    frames = contents.frames
    indexes = frame_indexes(request.path_params["frames"], frames.count)
    url = instance_url(base_url(request), found[0])
    if is_video(frames.syntax):
        # Whoever asks for a frame in any form would take the whole video for that one frame.
        videos = [media for media in acceptable(request) if "video/" in media.name + media.part_type]
        return _video(request, contents, videos, f"{url}/bulkdata/{PIXEL_DATA:08X}")
    forms = _pixel_forms(frames)
    if _decoding_changes_colour(frames):
        forms.sort(key=lambda form: form.syntax != frames.syntax)
    form, multipart = _negotiate(acceptable(request), forms, lambda _: len(indexes) == 1)
    locations = (f"{url}/frames/{index + 1}" for index in indexes)
    request.app.state.look_ahead.note(found[0], indexes[-1])
    return _reply(form, multipart, locations, _frames_as(form, contents, frames, indexes))


@route(router, INSTANCE + "/bulkdata/{attribute:path}", gives=(MULTIPART, OCTET_STREAM, PDF))
def retrieve_bulk_data(request: Request, archive: TheArchive) -> Response:
    """The value behind a BulkDataURI."""
    found = named_by(request, archive)
    contents, path = Contents(archive, found[0]), request.path_params["attribute"]
    dataset, element = _element_at(contents.header.dataset, path)
    url = f"{instance_url(base_url(request), found[0])}/bulkdata/{path}"
    frames = Frames(dataset, contents.header.transfer_syntax) if element.tag == PIXEL_DATA else None
    if element is contents.header.pixel_data and element.encapsulated and is_video(contents.header.transfer_syntax):
        return _video(request, contents, acceptable(request), url)
    if frames and element.encapsulated:
        return _encapsulated(request, contents, frames, url)
    document = pdf_span(dataset) if element.tag == ENCAPSULATED_DOCUMENT else None
    forms = [_Form(), _Form(PDF)] if document else [_Form()]
    form, multipart = _negotiate(acceptable(request), forms, lambda _: True)
    length = len(document) if document and form.media_type == PDF else element.length
    read = functools.partial(contents.value, dataset, element)
    return _value(request, contents, form, url if multipart else None, length, read)


def entity_tag(contents: Contents, media_type: str) -> str:
    """For a value of the instance, which changes only with its bytes or its corrections."""
    facts = (contents.instance.sha256, contents.instance.correction, media_type)
    return f'"{hashlib.sha256(repr(facts).encode()).hexdigest()[:32]}"'


def pdf_span(dataset: DataSet) -> range | None:
    """Of an encapsulated PDF, without its padding. No other kind is given its own media type: it might be a script."""
    element = dataset.get(ENCAPSULATED_DOCUMENT)
    if element is None or dataset.text("MIMETypeOfEncapsulatedDocument").lower() != PDF:
        return None
    return range(element.length)[: dataset.integer("EncapsulatedDocumentLength") or None]


def _video(request: Request, contents: Contents, accepted: Sequence[MediaType], url: str) -> Response:
    form, multipart = _negotiate(accepted, _pixel_forms(contents.frames), lambda _: True)
    return _value(request, contents, form, url if multipart else None, contents.video_length(), contents.video)


def _value(
    request: Request, contents: Contents, form: _Form, part_url: str | None, length: int, read: Reader
) -> Response:
    """Or a range of it. With `part_url`, it is the one part of a multipart body."""
    tag = entity_tag(contents, form.media_type)
    if part_url is None:
        return ranged_reply(request, str(form), length, tag, read)
    span = byte_range(request, length, tag)
    reply = _reply(form, True, [part_url], [read(span or range(length))], content_range(span, length) if span else None)
    reply.status_code = 206 if span else 200
    return reply


def _encapsulated(request: Request, contents: Contents, frames: Frames, url: str) -> Response:
    """A part for each compressed frame, or one for all the frames uncompressed."""
    form, multipart = _negotiate(
        acceptable(request), _pixel_forms(frames), lambda form: frames.count == 1 or not form.compressed
    )
    if form.compressed:
        return _reply(form, multipart, itertools.repeat(url), _frames_as(form, contents, frames, range(frames.count)))
    return _reply(form, multipart, [url], [contents.read(lambda values: pixel_chunks(values, frames))])


def _pixel_forms(frames: Frames) -> list[_Form]:
    targets = COMPRESSED_TARGETS if can_compress_frames(frames.dataset) else ()
    made = [_Form(media_type_of(each), each, is_made=True) for each in targets if each != frames.syntax]
    if not frames.element.encapsulated:
        return [_Form(), *made]
    as_received = [_Form(each, frames.syntax) for each in media_types_of(frames.syntax)]
    undecodable = frames.syntax not in DECODABLE and frames.syntax not in PLAIN_SYNTAXES
    return as_received if undecodable else [_Form(), *as_received, *made]


def _decoding_changes_colour(frames: Frames) -> bool:
    """Such a frame fits its metadata best as it came."""
    is_transformed = frames.dataset.text("PhotometricInterpretation").startswith(("YBR", "XYB"))
    return is_transformed and frames.element.encapsulated and frames.syntax not in SAMPLES_AS_GIVEN


def _frames_as(form: _Form, contents: Contents, frames: Frames, indexes: Sequence[int]) -> Iterable[Iterable[bytes]]:
    if form.is_made:
        return contents.compressed_frames(frames, indexes, form.syntax)
    return contents.frame_bytes(frames, indexes, form.compressed)


def _negotiate(
    accepted: Sequence[MediaType], forms: list[_Form], is_single: Callable[[_Form], bool]
) -> tuple[_Form, bool]:
    """The form, and whether it goes in a multipart body. The default is the first of `forms`."""
    for media in accepted:
        multipart, syntax = media.covers(MULTIPART), media.transfer_syntax
        covers = media.covers_multipart_of if multipart else media.covers
        for form in sorted(forms, key=lambda form: (form.is_made, not form.compressed)) if syntax == "*" else forms:
            # Viewers ask for compressed frames as octets in any transfer syntax. Octets in none are uncompressed.
            as_octets = covers(OCTET_STREAM) and (syntax or not form.compressed)
            by_name = covers("*/*" if form.media_type == OCTET_STREAM else form.media_type)
            if syntax in (None, "*", form.syntax) and (as_octets or by_name) and (multipart or is_single(form)):
                return form, multipart
    offers = " or ".join(f'{MULTIPART}; type="{form.media_type}"; transfer-syntax={form.syntax}' for form in forms)
    raise HTTPException(406, f"This is given as {offers}.")


def _reply(
    form: _Form,
    multipart: bool,
    locations: Iterable[str],
    values: Iterable[Iterable[bytes]],
    extent: dict[str, str] | None = None,
) -> Response:
    if not multipart:
        return streamed(itertools.chain.from_iterable(values), str(form), extent)
    parts = (
        ({"Content-Type": str(form), "Content-Location": location, **(extent or {})}, chunks)
        for chunks, location in zip(values, locations, strict=False)
    )
    return multipart_reply(form.media_type, parts, extent)


def _element_at(dataset: DataSet, path: str) -> tuple[DataSet, Element]:
    """The path is TAG, or TAG/ITEM/TAG and so on inside sequences, with items counted from 0."""
    if re.fullmatch(r"([0-9A-Fa-f]{8}/[0-9]{1,9}/)*[0-9A-Fa-f]{8}", path):
        *steps, last = path.split("/")
        for tag, number in zip(steps[::2], map(int, steps[1::2]), strict=True):
            items = dataset.sequence(int(tag, 16))
            dataset = items[number] if number < len(items) else DataSet()
        if (element := dataset.get(int(last, 16))) and element.items is None:
            return dataset, element
    raise HTTPException(404, "The instance has no such bulk data. Take a BulkDataURI from its metadata.")
