"""Rendered images and thumbnails (PS3.18 sections 8.3.5, 10.4.1.1.3 and 10.4.1.1.4)."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fastapi import APIRouter, HTTPException, Request, Response

from slicevault.archive.handle import Archive
from slicevault.archive.retrieval import search
from slicevault.archive.retrieval.instance_contents import Contents
from slicevault.catalog.instances import Instance
from slicevault.dicom.file.transfer_syntaxes import is_video, media_types_of
from slicevault.dicom.rendering.picture import MEDIA_TYPES, View
from slicevault.web.byte_ranges import Reader, ranged_reply
from slicevault.web.dependencies import TheArchive
from slicevault.web.dicomweb.bulk import ENCAPSULATED_DOCUMENT, PDF, entity_tag, pdf_span
from slicevault.web.dicomweb.resources import (
    FRAMES,
    INSTANCE,
    SERIES,
    STUDY,
    acceptable,
    frame_indexes,
    named_by,
    route,
)
from slicevault.web.dicomweb.views import VIEW_PARAMETERS, ignored_parameters, picture_type, view_of
from slicevault.web.media import MULTIPART, MediaType
from slicevault.web.multipart import Part
from slicevault.web.streaming import multipart_reply
from slicevault.web.urls import base_url, instance_url

router = APIRouter()

THUMBNAIL_SIDE = 128
_LEVELS = (STUDY, SERIES, INSTANCE, FRAMES)


@route(router, *(path + "/rendered" for path in _LEVELS), gives=(*MEDIA_TYPES, MULTIPART, PDF), query=VIEW_PARAMETERS)
def retrieve_rendered(request: Request, archive: TheArchive) -> Response:
    """One picture, or a multipart body of several. A PDF or a video is given as it is."""
    found = named_by(request, archive)
    accepted, given = acceptable(request), request.path_params
    is_whole = "instance" in given and ("frames" not in given or is_video(found[0].transfer_syntax_uid))
    if is_whole and (reply := as_it_is(request, Contents(archive, found[0]), accepted)):
        return reply
    media_type, multipart = picture_type(accepted)
    view, headers = view_of(request, media_type), ignored_parameters(request)
    chosen: Iterable[tuple[Contents, Sequence[int]]]
    if "instance" in given:
        contents = Contents(archive, found[0])
        count = contents.frames.count
        indexes = frame_indexes(given["frames"], count) if "frames" in given else range(count if multipart else 1)
        chosen, several = [(contents, indexes)], len(indexes) > 1
    else:
        images = _images(archive, search.images_in_order(archive, found))
        start = list(itertools.islice(images, 2))
        chosen = ((each, range(each.frames.count)) for each in itertools.chain(start, images))
        several = sum(each.frames.count for each in start) > 1
    parts = _parts(chosen, view, base_url(request))
    if multipart or several:
        return multipart_reply(media_type, parts, headers)
    [(_, [picture])] = parts
    return Response(picture, headers=headers, media_type=media_type)


@route(router, *(path + "/thumbnail" for path in _LEVELS), gives=MEDIA_TYPES, query=VIEW_PARAMETERS)
def retrieve_thumbnail(request: Request, archive: TheArchive) -> Response:
    """The middle frame of the middle image of the longest series."""
    found = named_by(request, archive)
    media_type, _ = picture_type([media for media in acceptable(request) if not media.name.startswith("multipart/")])
    view = view_of(request, media_type)
    if not any(view.viewport):
        view = replace(view, viewport=(THUMBNAIL_SIDE, THUMBNAIL_SIDE))
    if "instance" in request.path_params:
        contents = Contents(archive, found[0])
    else:
        images = [each for each in search.images_in_order(archive, found) if not is_video(each.transfer_syntax_uid)]
        lengths = Counter(each.series_instance_uid for each in images)
        images.sort(key=lambda each: -lengths[each.series_instance_uid])
        middle = max(lengths.values(), default=0) // 2
        contents = next(_images(archive, images[middle:] + images[:middle]))
    numbers, count = request.path_params.get("frames"), contents.frames.count
    [picture] = contents.pictures(frame_indexes(numbers, count)[:1] if numbers else [count // 2], view)
    return Response(picture, media_type=media_type)


def as_it_is(request: Request, contents: Contents, accepted: Sequence[MediaType]) -> Response | None:
    """A PDF or a video needs no rendering. None if it is neither."""
    header = contents.header
    read: Reader
    if span := pdf_span(header.dataset):
        offered, length = [PDF], len(span)
        read = functools.partial(contents.value, header.dataset, header.dataset[ENCAPSULATED_DOCUMENT])
    elif is_video(header.transfer_syntax):
        offered, length, read = media_types_of(header.transfer_syntax), contents.video_length(), contents.video
    else:
        return None
    media_type = next((each for each in offered if any(media.covers(each) for media in accepted)), None)
    if media_type is None:
        raise HTTPException(406, f"This instance is rendered only as {' or '.join(offered)}.")
    return ranged_reply(request, media_type, length, entity_tag(contents, media_type), read)


def _images(archive: Archive, instances: Iterable[Instance]) -> Iterator[Contents]:
    """Never empty."""
    found = False
    for instance in instances:
        contents = Contents(archive, instance)
        if contents.header.pixel_data and not is_video(instance.transfer_syntax_uid):
            found = True
            yield contents
    if not found:
        raise HTTPException(406, "There is no image here to render.")


def _parts(chosen: Iterable[tuple[Contents, Sequence[int]]], view: View, base: str) -> Iterator[Part]:
    for contents, indexes in chosen:
        url = instance_url(base, contents.instance)
        for picture, index in zip(contents.pictures(indexes, view), indexes, strict=True):
            yield {"Content-Type": view.media_type, "Content-Location": f"{url}/frames/{index + 1}/rendered"}, [picture]
