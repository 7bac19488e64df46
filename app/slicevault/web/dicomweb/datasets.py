"""Replies that are lists of data sets, in JSON or XML."""

import json
from collections.abc import Iterable, Iterator, Mapping

from fastapi import HTTPException, Request, Response

from slicevault.dicom.attributes.xml_model import dataset_xml
from slicevault.web.dicomweb.resources import acceptable
from slicevault.web.media import DICOM_JSON, DICOM_XML, MULTIPART, parse_accept
from slicevault.web.streaming import gzipped, multipart_reply, streamed

JSON = "application/json"


def datasets_type(request: Request) -> str:
    for media in acceptable(request):
        for name in (DICOM_JSON, JSON):
            if media.covers(name):
                return name
        if media.covers_multipart_of(DICOM_XML):
            return DICOM_XML
    raise HTTPException(406, f'This is given as {DICOM_JSON}, or as {MULTIPART}; type="{DICOM_XML}".')


def datasets_reply(
    request: Request, media_type: str, datasets: Iterable[bytes], headers: Mapping[str, str] | None = None
) -> Response:
    """Each data set is JSON text. `media_type` is from `datasets_type`."""
    headers = {"Vary": "Accept, Accept-Encoding", **(headers or {})}
    if media_type == DICOM_XML:
        parts = (({"Content-Type": DICOM_XML}, [dataset_xml(json.loads(each))]) for each in datasets)
        return multipart_reply(DICOM_XML, parts, headers)
    if any(coding.name == "gzip" for coding in parse_accept(request.headers.get("Accept-Encoding"))):
        return streamed(gzipped(_array(datasets)), media_type, headers | {"Content-Encoding": "gzip"})
    return streamed(_array(datasets), media_type, headers)


def _array(items: Iterable[bytes]) -> Iterator[bytes]:
    yield b"["
    for number, item in enumerate(items):
        yield b"," + item if number else item
    yield b"]"
