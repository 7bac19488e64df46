"""WADO-RS for frames and bulk data (PS3.18 sections 8.7.3.3 and 10.4)."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.dicom.conversion.decompress_dataset import pixel_chunks
from slicevault.dicom.file.dataset import PIXEL_DATA, DataSet, Element
from slicevault.dicom.file.header import EXPLICIT_LITTLE, PLAIN_SYNTAXES
from slicevault.dicom.file.transfer_syntaxes import DECODABLE, OCTET_STREAM, SAMPLES_AS_GIVEN, is_video, media_type_of
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS, can_compress_frames
from slicevault.dicom.pixels.frames import Frames
from slicevault.web.byte_ranges import byte_range
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.resources import FRAMES, INSTANCE, acceptable, frame_indexes, named_by, route
from slicevault.web.media import MULTIPART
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
    """Uncompressed or, with transfer-syntax=*, compressed as received. JPEG-LS and HTJ2K on request."""
    found = named_by(request, archive)
    contents = Contents(archive, found[0])
    if contents.header.pixel_data is None:
        raise HTTPException(404, "The instance has no pixel data, and so no frames.")
    frames = contents.frames
    indexes = frame_indexes(request.path_params["frames"], frames.count)
    forms = _pixel_forms(frames)
    if _decoding_changes_colour(frames):
        forms.sort(key=lambda form: form.syntax != frames.syntax)
    form, multipart = _negotiate(request, forms, lambda _: len(indexes) == 1)
    url = instance_url(base_url(request), found[0])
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
    if frames and element.encapsulated:
        return _encapsulated(request, contents, frames, url)
    document = pdf_span(dataset) if element.tag == ENCAPSULATED_DOCUMENT else None
    form, multipart = _negotiate(request, [_Form(), _Form(PDF)] if document else [_Form()], lambda _: True)
    whole = document if document and form.media_type == PDF else range(element.length)
    span = byte_range(request, len(whole))
    if span is None:
        return _reply(form, multipart, [url], [contents.value(dataset, element, whole)])
    extent = {"Content-Range": f"bytes {span.start}-{span.stop - 1}/{len(whole)}"}
    reply = _reply(form, multipart, [url], [contents.value(dataset, element, span)], extent)
    reply.status_code = 206
    return reply


def pdf_span(dataset: DataSet) -> range | None:
    """Of an encapsulated PDF, without its padding. No other kind is given its own media type: it might be a script."""
    element = dataset.get(ENCAPSULATED_DOCUMENT)
    if element is None or dataset.text("MIMETypeOfEncapsulatedDocument").lower() != PDF:
        return None
    return range(element.length)[: dataset.integer("EncapsulatedDocumentLength") or None]


def _encapsulated(request: Request, contents: Contents, frames: Frames, url: str) -> Response:
    """A part for each compressed frame; one for a video, or for all the frames uncompressed."""
    video = is_video(frames.syntax)
    form, multipart = _negotiate(
        request, _pixel_forms(frames), lambda form: video or frames.count == 1 or not form.compressed
    )
    if form.compressed and not video:
        return _reply(form, multipart, itertools.repeat(url), _frames_as(form, contents, frames, range(frames.count)))
    chunks = contents.read(frames.stream if video else lambda values: pixel_chunks(values, frames))
    return _reply(form, multipart, [url], [chunks])


def _pixel_forms(frames: Frames) -> list[_Form]:
    targets = COMPRESSED_TARGETS if can_compress_frames(frames.dataset) else ()
    made = [_Form(media_type_of(each), each, is_made=True) for each in targets if each != frames.syntax]
    if not frames.element.encapsulated:
        return [_Form(), *made]
    as_received = _Form(media_type_of(frames.syntax), frames.syntax)
    undecodable = frames.syntax not in DECODABLE and frames.syntax not in PLAIN_SYNTAXES
    return [as_received] if undecodable else [_Form(), as_received, *made]


def _decoding_changes_colour(frames: Frames) -> bool:
    """Such a frame fits its metadata best as it came."""
    is_transformed = frames.dataset.text("PhotometricInterpretation").startswith(("YBR", "XYB"))
    return is_transformed and frames.element.encapsulated and frames.syntax not in SAMPLES_AS_GIVEN


def _frames_as(form: _Form, contents: Contents, frames: Frames, indexes: Sequence[int]) -> Iterable[Iterable[bytes]]:
    if form.is_made:
        return contents.compressed_frames(frames, indexes, form.syntax)
    return contents.frame_bytes(frames, indexes, form.compressed)


def _negotiate(request: Request, forms: list[_Form], is_single: Callable[[_Form], bool]) -> tuple[_Form, bool]:
    """The form, and whether it goes in a multipart body. The default is the first of `forms`."""
    for media in acceptable(request):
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
