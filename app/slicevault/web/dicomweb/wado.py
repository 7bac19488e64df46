"""WADO-RS for studies, series and instances, and their metadata (PS3.18 section 10.4)."""

import itertools
from collections.abc import Iterator, Sequence

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import instance_contents, outgoing
from slicevault.catalog.instances import Instance
from slicevault.dicom.attributes.json_model import SeriesEncoder
from slicevault.dicom.conversion.transcode import TranscodeError, can_compress
from slicevault.dicom.file.dataset import Element
from slicevault.dicom.file.header import EXPLICIT_LITTLE
from slicevault.dicom.pixels.compress import COMPRESSED_TARGETS
from slicevault.dicom.pixels.native_layout import frame_bits, frame_count
from slicevault.storage.pack.reader import ReadAhead
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.datasets import datasets_reply, datasets_type
from slicevault.web.dicomweb.resources import INSTANCE, SERIES, STUDY, acceptable, named_by, route
from slicevault.web.media import DICOM, DICOM_JSON, MULTIPART
from slicevault.web.multipart import Part
from slicevault.web.streaming import multipart_reply, streamed
from slicevault.web.urls import base_url, instance_url

router = APIRouter()

_AVAILABLE_TRANSFER_SYNTAX = 0x00083002


@route(router, STUDY, SERIES, INSTANCE, gives=(MULTIPART, DICOM))
def retrieve(request: Request, archive: TheArchive) -> Response:
    """The files. With transfer-syntax=* they are byte for byte as they were received, but for any corrections."""
    found = named_by(request, archive)
    single, accepted = "instance" in request.path_params, acceptable(request)
    usable = [media for media in accepted if media.covers_multipart_of(DICOM) or (single and media.name == DICOM)]
    if not usable:
        raise HTTPException(406, f'Instances are given as {MULTIPART}; type="{DICOM}".')
    wanted = [media.transfer_syntax for media in usable]
    if usable[0].name == DICOM:
        syntax, chunks = file_of(archive, found[0], wanted)
        return streamed(chunks, f"{DICOM}; transfer-syntax={syntax}")
    for instance in found:
        _syntaxes_for(instance, wanted)  # A refusal comes before any byte.
    return multipart_reply(DICOM, _parts(archive, found, wanted, base_url(request)))


@route(router, *(path + "/metadata" for path in (STUDY, SERIES, INSTANCE)), gives=(DICOM_JSON, MULTIPART))
def retrieve_metadata(request: Request, archive: TheArchive) -> Response:
    """Every attribute, with links to bulk data."""
    found = named_by(request, archive)
    return datasets_reply(request, datasets_type(request), _metadata(archive, found, request))


def file_of(
    archive: Archive, instance: Instance, wanted: Sequence[str | None], ahead: ReadAhead = "member"
) -> tuple[str, Iterator[bytes]]:
    """In the first of the transfer syntaxes that works. `*` is the file as it came, and None is the default."""
    stored, choices = instance.transfer_syntax_uid, _syntaxes_for(instance, wanted)
    for syntax in choices:
        if syntax == "*":
            break
        chunks = outgoing.file_in(archive, instance, syntax, ahead)
        if syntax == choices[-1]:
            return syntax, chunks
        try:
            return syntax, itertools.chain([next(chunks)], chunks)
        except TranscodeError:
            continue
    return stored, outgoing.chunks(archive, instance, ahead)


def _syntaxes_for(instance: Instance, wanted: Sequence[str | None]) -> list[str]:
    """PS3.18 8.7.3.4: the default is Explicit VR Little Endian, unless the object cannot be put in that."""
    stored = instance.transfer_syntax_uid
    named = [syntax for each in wanted for syntax in ([each] if each else [EXPLICIT_LITTLE, stored])]
    if not any(can_compress(stored, instance.sop_class_uid, each) for each in named):
        named += [EXPLICIT_LITTLE for each in named if each in COMPRESSED_TARGETS]  # A report has nothing to compress.
    possible = [syntax for syntax in dict.fromkeys(named) if syntax == "*" or outgoing.can_give(instance, syntax)]
    if not possible:
        raise HTTPException(
            406,
            f"Instance {instance.sop_instance_uid} is in {stored}, and cannot be converted to what was asked. "
            "Ask for transfer-syntax=*.",
        )
    return possible


def _parts(archive: Archive, found: list[Instance], wanted: list[str | None], base: str) -> Iterator[Part]:
    for instance in found:
        syntax, chunks = file_of(archive, instance, wanted, "pack" if len(found) > 1 else "member")
        content_type = f"{DICOM}; transfer-syntax={syntax}"
        yield {"Content-Type": content_type, "Content-Location": instance_url(base, instance)}, chunks


def _metadata(archive: Archive, found: list[Instance], request: Request) -> Iterator[bytes]:
    encoder, base, frames = SeriesEncoder(), base_url(request), {}
    for instance in found:
        header = instance_contents.checked_header(archive, instance)
        if header.pixel_data and header.pixel_data.encapsulated:  # Nothing else tells a viewer that it is a video.
            tag, syntax = _AVAILABLE_TRANSFER_SYNTAX, header.transfer_syntax.encode()
            header.dataset.setdefault(tag, Element.of(tag, "UI", syntax))
        yield encoder.encode(header.dataset, instance_url(base, instance) + "/bulkdata")
        if header.pixel_data:
            frames[instance] = frame_count(header.dataset), frame_bits(header.dataset) // 8
    if "instance" not in request.path_params or sum(count for count, _ in frames.values()) > 1:
        request.app.state.look_ahead.expect(frames)
