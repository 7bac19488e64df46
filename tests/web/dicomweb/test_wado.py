import httpx
import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import generate_frames

from slicevault.dicom.file.writer import file_start
from tests.codecs.volumes import phantom
from tests.support.archives import lookup, put, store
from tests.support.compressed import compressed
from tests.support.objects import dataset_bytes, file_bytes, image, instance, parse, series
from tests.support.server import AS_RECEIVED, parts_of, resource_path, uids_of, wait_for

DICOM = 'multipart/related; type="application/dicom"'
OCTETS = 'multipart/related; type="application/octet-stream"'
VOLUME = phantom((3, 48, 56))


def bodies(response):
    return [body for _, body in parts_of(response)]


@pytest.mark.parametrize(
    ("accept", "syntax"),
    [
        (AS_RECEIVED, uid.JPEGLSLossless),
        ('multipart/related;type=application/dicom;transfer-syntax="*"', uid.JPEGLSLossless),
        ('multipart/related; type="application/dicom; transfer-syntax=*"', uid.JPEGLSLossless),
        (DICOM, uid.ExplicitVRLittleEndian),
        ("*/*", uid.ExplicitVRLittleEndian),
        (f"{DICOM}; transfer-syntax={uid.ImplicitVRLittleEndian}", uid.ImplicitVRLittleEndian),
        (f"{DICOM}; q=0.5, {DICOM}; transfer-syntax={uid.JPEG2000}, {AS_RECEIVED}; q=0.9", uid.JPEGLSLossless),
    ],
)
def test_a_file_comes_in_the_syntax_that_its_part_names(web, accept, syntax):
    source = compressed(VOLUME, uid.JPEGLSLossless)
    [(headers, body)] = parts_of(web.get(web.add(source), accept))
    assert headers["Content-Type"] == f"application/dicom; transfer-syntax={syntax}"
    if syntax == uid.JPEGLSLossless:
        assert body == file_bytes(source)
    else:
        assert (parse(body).file_meta.TransferSyntaxUID, parse(body).PixelData) == (syntax, VOLUME.tobytes())


def test_what_cannot_be_made_is_406_before_any_byte(web):
    first = image(phantom((600, 600)))
    video = compressed(VOLUME, uid.MPEG4HP41, lambda _: b"video!", StudyInstanceUID=first.StudyInstanceUID)
    path, study = web.add(first, video), resource_path(first.StudyInstanceUID)
    for resource in (study, f"{path}/metadata", f"{path}/frames/1", f"{path}/rendered", f"{path}/bulkdata/7FE00010"):
        assert web.get(resource, "audio/ogg").status_code == 406
    response = web.get(study, f"{DICOM}; transfer-syntax={uid.ExplicitVRLittleEndian}")
    assert (response.status_code, video.SOPInstanceUID in response.text) == (406, True)


def test_by_default_an_object_that_cannot_be_decoded_comes_as_it_was_received(web):
    source = compressed(VOLUME, uid.JPEG2000, lambda _: b"junk")
    path = web.add(source)
    assert bodies(web.get(path, DICOM)) == [file_bytes(source)]
    assert web.get(f"{path}/frames/1", OCTETS).status_code == 406


def test_pixels_that_hold_an_earlier_reply_s_boundary_do_not_end_their_part(web):
    boundary = web.get(web.add(image())).headers["Content-Type"].rpartition("=")[2]
    source = image(np.frombuffer(f"\r\n--{boundary}--\r\n".encode(), np.uint8)[None])
    response = web.get(web.add(source), AS_RECEIVED)
    assert boundary not in response.headers["Content-Type"]
    assert bodies(response) == [file_bytes(source)]


def test_a_series_metadata_decodes_no_pixel(web, count_decoding):
    images = series(phantom((20, 48, 56)))
    web.add(*images, packed=True)
    decoded, path = count_decoding(), resource_path(*uids_of(images[0])[:2]) + "/metadata"
    for result, source in zip(web.json(path), images, strict=True):
        assert result.pop("7FE00010")["BulkDataURI"].startswith(web.url + resource_path(*uids_of(source)))
        del source.PixelData
        assert result == source.to_json_dict()
    assert decoded == []
    zipped, plain = (web.http.get(path, headers={"Accept-Encoding": coding}) for coding in ("gzip", "identity"))
    assert zipped.content == plain.content
    assert zipped.num_bytes_downloaded < plain.num_bytes_downloaded / 4


def test_a_series_frames_are_decoded_once_its_metadata_has_gone_out(web, count_decoding):
    images = series(phantom((20, 48, 56)))
    web.add(*images, packed=True)
    decoded = count_decoding(looks_ahead=True)
    web.json(resource_path(*uids_of(images[0])[:2]) + "/metadata")
    wait_for(lambda: len(set(decoded)) > 2, "the look-ahead", 30)
    assert set(decoded) == {0, 1, 2}


@pytest.mark.parametrize("resource", ["frames/20", "frames/20/rendered", "thumbnail"])
def test_one_frame_of_many_decodes_one_group(web, count_decoding, resource):
    path = web.add(image(phantom((40, 48, 56))), packed=True)
    decoded = count_decoding()
    assert web.get(f"{path}/{resource}").status_code == 200
    assert len(decoded) == 1
    web.get(path)
    assert len(decoded) > 2


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian, uid.RLELossless]
)
def test_frames_and_pixel_data_are_little_endian_however_they_came(web, syntax, packed):
    path = web.add(compressed(VOLUME, syntax) if syntax.is_compressed else image(VOLUME, syntax), packed=packed)
    parts = parts_of(web.get(f"{path}/frames/3,1", OCTETS))
    assert [body for _, body in parts] == [VOLUME[2].tobytes(), VOLUME[0].tobytes()]
    assert parts[0][0] == {
        "Content-Type": "application/octet-stream; transfer-syntax=1.2.840.10008.1.2.1",
        "Content-Location": f"{web.url}{path}/frames/3",
    }
    assert bodies(web.get(web.json(f"{path}/metadata")[0]["7FE00010"]["BulkDataURI"], OCTETS)) == [VOLUME.tobytes()]


def test_frames_are_cut_by_geometry(web):
    odd, bits = phantom((3, 5, 7), np.uint8), phantom((3, 5, 7), np.uint8) % 2
    padded = image(odd, PixelData=odd.tobytes() + bytes(41))
    assert bodies(web.get(web.add(padded) + "/frames/2,3")) == [odd[1].tobytes(), odd[2].tobytes()]
    one_bit = image(bits, BitsAllocated=1, BitsStored=1, PixelData=np.packbits(bits, bitorder="little").tobytes())
    assert bodies(web.get(web.add(one_bit) + "/frames/2")) == [np.packbits(bits[1], bitorder="little").tobytes()]


@pytest.mark.parametrize(
    "accept",
    [
        "multipart/related; type=application/octet-stream; transfer-syntax=*",
        'multipart/related; type="image/jls"',
        f'image/jp2, multipart/related; type="image/x-jls"; transfer-syntax={uid.JPEGLSLossless}',
        'multipart/related; type="image/*"',
    ],
)
def test_a_compressed_frame_comes_as_it_was_received(web, accept):
    source = compressed(VOLUME, uid.JPEGLSLossless, fragments=2, table=False)
    [(headers, body)] = parts_of(web.get(web.add(source) + "/frames/2", accept))
    assert headers["Content-Type"] == f"image/jls; transfer-syntax={uid.JPEGLSLossless}"
    assert body == list(generate_frames(source.PixelData, number_of_frames=3))[1]


@pytest.mark.parametrize(
    ("resource", "status"),
    [
        ("frames/0", 400),
        ("frames/1,,2", 400),
        ("frames/5", 404),
        ("frames/1,4", 406),
        ("bulkdata/7FE00010/0/7FE00010", 404),
        ("bulkdata/pixels", 404),
    ],
)
def test_what_is_not_there_is_refused(web, resource, status):
    assert web.get(f"{web.add(image(VOLUME, NumberOfFrames=4))}/{resource}").status_code == status


def test_an_icon_s_bulk_data_is_its_own_and_a_range_of_a_value_can_be_had(web):
    icon = Dataset()
    icon.add_new("PixelData", "OB", b"icon")
    [result] = web.json(web.add(image(VOLUME, uid.ExplicitVRBigEndian, IconImageSequence=[icon])) + "/metadata")
    assert bodies(web.get(result["00880200"]["Value"][0]["7FE00010"]["BulkDataURI"])) == [b"icon"]
    for asked, status, span in (("3-8", 206, slice(3, 9)), ("-5", 206, slice(-5, None)), ("99999-", 416, None)):
        headers = {"Accept": "application/octet-stream", "Range": f"bytes={asked}"}
        response = web.http.get(result["7FE00010"]["BulkDataURI"], headers=headers)
        assert response.status_code == status
        assert span is None or response.content == VOLUME.tobytes()[span]


def test_a_pdf_and_a_video_come_in_their_own_media_types(web):
    document = b"%PDF-" + bytes(2000)
    pdf = web.add(
        instance(
            EncapsulatedDocument=document + b"\0",
            EncapsulatedDocumentLength=len(document),
            MIMETypeOfEncapsulatedDocument="application/pdf",
        )
    )
    video = web.add(compressed(VOLUME[:1], uid.MPEG4HP41, lambda _: b"a whole video!", fragments=2, NumberOfFrames=50))
    for path, tag, media_type, content in (
        (pdf, "00420011", "application/pdf", document),
        (video, "7FE00010", "video/mp4", b"a whole video!"),
    ):
        for response in (web.get(f"{path}/rendered"), web.get(f"{path}/bulkdata/{tag}", media_type)):
            assert (response.headers["Content-Type"].partition(";")[0], response.content) == (media_type, content)
    assert web.json(f"{video}/metadata")[0]["00083002"]["Value"] == [uid.MPEG4HP41]
    assert web.get(f"{video}/frames/1").status_code == 406


@pytest.mark.parametrize("resource", ["", "/frames/1", "/bulkdata/7FE00010", "/rendered", "/thumbnail", "/metadata"])
@pytest.mark.parametrize("shape", [(48, 56), (1200, 1000)])
def test_a_damaged_original_is_never_served_as_good(web, resource, shape, caplog):
    source = image(np.zeros(shape, np.int16))
    path = web.add(source) + resource
    assert web.get(path).status_code == 200
    found = lookup(web.archive, source.SOPInstanceUID)
    put(web.archive, found.object_key, file_bytes(source)[:-1] + b"\1")
    try:
        response = web.get(path)
    except httpx.RemoteProtocolError:
        assert not resource  # A whole file is checked as it is sent, so only the connection can tell.
    else:
        assert (response.status_code, source.SOPInstanceUID in response.text) == (500, True)
    assert source.SOPInstanceUID in caplog.text
    assert "Traceback" not in caplog.text


def test_pixels_in_a_private_byte_order_are_not_passed_off_as_little_endian(web):
    source = image(syntax=uid.ImplicitVRLittleEndian)
    body = dataset_bytes(file_bytes(source))
    store(web.archive, file_start(source.SOPClassUID, source.SOPInstanceUID, "1.2.840.113619.5.2") + body)
    path = resource_path(*uids_of(source))
    assert bodies(web.get(path))[0].endswith(body)
    assert web.get(f"{path}/frames/1").status_code == web.get(f"{path}/bulkdata/7FE00010").status_code == 406
