"""Videos and documents as players and browsers ask for them."""

import random

import pytest
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.support.compressed import compressed
from tests.support.objects import instance
from tests.support.server import parts_of

STREAM = random.Random(0).randbytes(3_000_000)
MP4, PDF = "video/mp4", "application/pdf"


def video(syntax=uid.MPEG4HP41, stream=STREAM):
    return compressed(phantom((1, 16, 16)), syntax, lambda _: stream, fragments=3, NumberOfFrames=50)


def by_uri(path):
    study, series, sop = path.split("/")[3::2]
    return f"/dicom-web/wado?requestType=WADO&studyUID={study}&seriesUID={series}&objectUID={sop}"


@pytest.fixture(scope="module", params=[False, True], ids=["original", "packed"])
def addresses(web, request):
    """Each gives STREAM, in this media type."""
    document = instance(EncapsulatedDocument=STREAM, MIMETypeOfEncapsulatedDocument=PDF)
    film, pdf = web.add(video()), web.add(document, packed=request.param)
    ends = ("rendered", "bulkdata/7FE00010", "frames/1", "frames/2,3", "frames/1/rendered")
    return [
        *((f"{film}/{end}", MP4) for end in ends),
        (f"{by_uri(film)}&contentType={MP4}", MP4),
        *((address, PDF) for address in (f"{pdf}/rendered", f"{pdf}/bulkdata/00420011", by_uri(pdf))),
    ]


@pytest.mark.parametrize(
    ("asked", "first", "last"),
    [
        ("bytes=0-1", 0, 1),
        ("bytes=0-", 0, 2_999_999),
        ("bytes=999990-2000010", 999_990, 2_000_010),  # across all the fragments
        ("bytes=-100", 2_999_900, 2_999_999),
        ("Bytes=2999999-" + "9" * 30, 2_999_999, 2_999_999),
    ],
)
def test_a_range_gives_those_bytes(web, addresses, asked, first, last):
    for address, media_type in addresses:
        response = web.http.get(address, headers={"Accept": media_type, "Range": asked})
        assert (response.status_code, response.headers["Content-Range"]) == (206, f"bytes {first}-{last}/3000000")
        assert response.headers["Content-Type"].startswith(media_type)
        assert int(response.headers["Content-Length"]) == last + 1 - first
        assert response.content == STREAM[first : last + 1]


def test_the_whole_says_its_length_and_a_range_goes_on_only_from_the_same_object(web, addresses):
    for address, media_type in addresses:
        whole = web.get(address, media_type)
        assert (whole.status_code, whole.content == STREAM) == (200, True)
        assert (whole.headers["Accept-Ranges"], whole.headers["Content-Length"]) == ("bytes", "3000000")
        for more, status in (
            ({"Range": "bytes=5-9", "If-Range": whole.headers["ETag"]}, 206),
            ({"Range": "bytes=5-9", "If-Range": '"another"'}, 200),
            ({"Range": "bytes=0-1,5-9"}, 200),
            ({"Range": "bytes=3000000-"}, 416),
        ):
            assert web.http.get(address, headers={"Accept": media_type, **more}).status_code == status


@pytest.mark.parametrize(("syntax", "media_type"), [(uid.MPEG2MPML, "video/mpeg"), (uid.HEVCMP51, MP4)])
def test_the_frames_of_a_video_are_the_video_for_whoever_asks_for_one(web, syntax, media_type):
    path = web.add(video(syntax, b"a whole video!"))
    for accept in (f'multipart/related; type="{media_type}"', 'multipart/related; type="video/*"; transfer-syntax=*'):
        [(headers, body)] = parts_of(web.get(f"{path}/frames/1,2", accept))
        assert (headers["Content-Type"], body) == (f"{media_type}; transfer-syntax={syntax}", b"a whole video!")
    assert web.get(f"{path}/frames/1", accept=f"image/jpeg, {media_type}").content == b"a whole video!"
    assert web.get(f"{path}/frames/51", media_type).status_code == 404
    refused = web.get(f"{path}/frames/1", 'multipart/related; type="application/octet-stream"; transfer-syntax=*')
    assert (refused.status_code, media_type in refused.text) == (406, True)


@pytest.mark.parametrize("end", ["rendered", "frames/1", "bulkdata/7FE00010"])
def test_only_hevc_is_also_given_as_h265(web, end):
    hevc, other = (web.add(video(syntax, b"a whole video!")) for syntax in (uid.HEVCM10P51, uid.MPEG4HP41))
    response = web.get(f"{hevc}/{end}", "video/H265")
    assert (response.content, response.headers["Content-Type"][:10]) == (b"a whole video!", "video/h265")
    assert web.get(f"{other}/{end}", "video/H265").status_code == 406
