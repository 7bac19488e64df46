"""Every unusual file of the corpus, through HTTP."""

import contextlib
import io
from xml.etree import ElementTree

import pydicom
import pytest
from PIL import Image

from tests.support.archives import pack_all
from tests.support.server import AS_RECEIVED, multipart_body, parts_of
from tests.support.web import serving

# Their pixels are cut short or corrupt.
NO_PICTURE = {
    "JPEG2000-embedded-sequence-delimiter.dcm",
    "MR_truncated.dcm",
    "emri_small_jpeg_2k_lossless_too_short.dcm",
}


def uids_by_pydicom(path):
    keywords = ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
    with contextlib.suppress(Exception):
        dataset = pydicom.dcmread(path, force=True, specific_tags=keywords, stop_before_pixels=True)
        return [dataset.get(keyword) for keyword in keywords]
    return [None]


def in_rounds(paths):
    """Many share a UID, so they go to separate archives."""
    rounds = []
    for path in paths:
        key = uids_by_pydicom(path)[0] or path
        free = next((each for each in rounds if key not in each), None)
        if free is None:
            rounds.append(free := {})
        free[key] = path
    return [list(each.values()) for each in rounds]


def stow(web, path):
    """The instance's address, or None if it was refused with a cause."""
    headers = {"Content-Type": 'multipart/related; type="application/dicom"; boundary=BOUNDARY'}
    response = web.http.post("/dicom-web/studies", content=multipart_body([path.read_bytes()]), headers=headers)
    if response.status_code == 200:
        return response.json()["00081199"]["Value"][0]["00081190"]["Value"][0]
    assert response.status_code in (400, 409), path.name
    assert any(cause in response.text for cause in ("has no S", "not DICOM", "DICOMDIR")), path.name
    assert not all(uids_by_pydicom(path)), path.name
    return None


@pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom's, about these files
def test_each_oddity_is_packed_returned_and_described_or_else_refused_with_its_cause(corpus, tmp_path):
    paths = sorted(path for path in (corpus / "oddities").rglob("*") if path.is_file())
    no_picture, stored = set(), 0
    for number, together in enumerate(in_rounds(paths)):
        with serving(tmp_path / str(number)) as web:
            urls = {path: url for path in together if (url := stow(web, path))}
            pack_all(web.archive)
            assert web.json("/api/v1/stats")["pending_instances"] == 0
            assert len(web.json("/dicom-web/instances", includefield="all")) == len(urls)
            stored += len(urls)
            for path, url in urls.items():
                assert [body for _, body in parts_of(web.get(url, AS_RECEIVED))] == [path.read_bytes()], path.name
                [metadata] = web.json(f"{url}/metadata")
                [(_, xml)] = parts_of(web.get(f"{url}/metadata", 'multipart/related; type="application/dicom+xml"'))
                assert len(ElementTree.fromstring(xml)) == len(metadata), path.name
                if not any(tag in metadata for tag in ("7FE00008", "7FE00009", "7FE00010")):
                    continue
                picture = web.get(f"{url}/rendered", "image/png")
                if picture.status_code == 406:
                    no_picture.add(path.name)
                    continue
                size = Image.open(io.BytesIO(picture.content)).size
                assert list(size) == metadata["00280011"]["Value"] + metadata["00280010"]["Value"], path.name
                assert len(parts_of(web.get(f"{url}/frames/1"))) == 1, path.name
    assert no_picture == NO_PICTURE
    assert stored >= sum(all(uids_by_pydicom(path)) for path in paths) > 100
