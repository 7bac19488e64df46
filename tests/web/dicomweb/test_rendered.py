import io

import numpy as np
import pytest
from PIL import Image
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.support.compressed import colour_phantom, compressed
from tests.support.objects import file_bytes, image, instance, parse, series
from tests.support.server import parts_of, resource_path, uids_of

PNG = "image/png"
VOLUME = phantom((3, 48, 56), np.uint8)
IDENTITY = {"WindowCenter": 128, "WindowWidth": 256}


def picture(response):
    assert response.status_code == 200, response.text
    opened = Image.open(io.BytesIO(response.content))
    assert opened.get_format_mimetype() == response.headers["Content-Type"]
    return opened


def pictures(response):
    return np.stack([Image.open(io.BytesIO(body)) for _, body in parts_of(response)])


def by_uri(web, source, **parameters):
    uids = dict(zip(("studyUID", "seriesUID", "objectUID"), uids_of(source), strict=True))
    return web.get("/dicom-web/wado", **{"requestType": "WADO", **uids, **parameters})


@pytest.fixture(scope="module")
def cine(web):
    source = image(VOLUME, **IDENTITY)
    web.add(source)
    return source


@pytest.fixture
def path(cine):
    return resource_path(*uids_of(cine))


@pytest.mark.parametrize(
    ("accept", "expected"), [("*/*", "JPEG"), ("image/webp,image/*;q=0.8", "JPEG"), (PNG, "PNG"), ("image/gif", "GIF")]
)
def test_the_picture_has_the_type_that_was_asked(web, path, accept, expected):
    for response in (web.get(f"{path}/rendered", accept), web.http.get(f"{path}/rendered", params={"accept": accept})):
        assert picture(response).format == expected
        assert np.abs(np.asarray(picture(response).convert("L"), int) - VOLUME[0]).mean() < 3


def test_window_viewport_and_quality(web, path):
    second = f"{path}/frames/2/rendered"
    np.testing.assert_array_equal(picture(web.get(second, PNG, window="100,1,linear")), 255 * (VOLUME[1] >= 100))
    np.testing.assert_array_equal(picture(web.get(second, PNG, viewport="10,20,4,6,10,20")), VOLUME[1, 6:26, 4:14])
    assert picture(web.get(second, viewport="28,500")).size == (28, 24)
    assert len(web.get(second, quality=10).content) < len(web.get(second, quality=100).content) / 2


@pytest.mark.parametrize(
    "query",
    [
        "window=40",
        "window=40,0",
        "window=nan,1",
        "window=1,2,cubic",
        "viewport=64",
        "viewport=0,0",
        "viewport=9000,9000",
        "viewport=9,9,99,0",
        "quality=101",
    ],
)
def test_a_bad_parameter_is_400(web, path, query):
    assert web.get(f"{path}/rendered?{query}").status_code == 400


def test_several_frames_are_parts(web, path):
    np.testing.assert_array_equal(pictures(web.get(f"{path}/rendered", f'multipart/related; type="{PNG}"')), VOLUME)
    np.testing.assert_array_equal(pictures(web.get(f"{path}/frames/3,1/rendered", PNG)), VOLUME[[2, 0]])


def test_a_study_is_rendered_in_order_and_its_thumbnail_is_the_middle_of_its_longest_series(web):
    images = series(VOLUME, SeriesNumber=2, **IDENTITY)
    study = {"StudyInstanceUID": images[0].StudyInstanceUID}
    scout = image(255 - VOLUME[0], **study, **IDENTITY)
    web.add(*reversed(images), instance(**study), scout)
    np.testing.assert_array_equal(
        pictures(web.get(resource_path(*study.values()) + "/rendered", PNG)), [255 - VOLUME[0], *VOLUME]
    )
    for depth in (1, 2, 3):
        thumbnail = resource_path(*uids_of(images[1])[:depth]) + "/thumbnail"
        assert picture(web.get(thumbnail)).size == (128, 110)
        np.testing.assert_array_equal(picture(web.get(thumbnail, PNG, viewport="56,48")), VOLUME[1])


def test_a_compressed_colour_image_is_rendered(web):
    source = compressed(colour_phantom(), uid.JPEG2000Lossless, PhotometricInterpretation="YBR_RCT")
    np.testing.assert_array_equal(picture(web.get(web.add(source) + "/frames/2/rendered", PNG)), colour_phantom()[1])


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("resource", ["rendered", "thumbnail"])
def test_a_report_has_no_picture(web, depth, resource):
    web.add(report := instance())
    assert web.get(f"{resource_path(*uids_of(report)[:depth])}/{resource}").status_code == 406


def test_wado_uri_gives_a_picture_of_one_frame_and_a_file_of_all_else(web, cine):
    single, report = image(syntax=uid.ImplicitVRLittleEndian), instance()
    web.add(single, report)
    assert picture(by_uri(web, single)).format == "JPEG"
    assert [by_uri(web, each).content for each in (cine, report)] == [file_bytes(cine), file_bytes(report)]
    assert by_uri(web, single, contentType="application/dicom", transferSyntax="*").content == file_bytes(single)
    converted = parse(by_uri(web, single, contentType="application/dicom").content)
    assert converted.file_meta.TransferSyntaxUID == uid.ExplicitVRLittleEndian


def test_wado_uri_takes_a_frame_a_region_a_size_and_a_window(web, cine):
    response = by_uri(web, cine, contentType=PNG, frameNumber=3, region="0.5,0,1,0.25", windowCenter=100, windowWidth=1)
    np.testing.assert_array_equal(picture(response), 255 * (VOLUME[2, :12, 28:] >= 100))
    assert picture(by_uri(web, cine, contentType=PNG, rows=24)).size == (28, 24)


@pytest.mark.parametrize(
    ("parameters", "status"),
    [
        ({"anonymize": "yes"}, 400),
        ({"requestType": "other"}, 400),
        ({"seriesUID": ""}, 400),
        ({"objectUID": "1.2"}, 404),
        ({"contentType": PNG, "windowCenter": 1}, 400),
        ({"contentType": PNG, "region": "1,1,0,0"}, 400),
        ({"contentType": "text/html"}, 406),
        ({"contentType": "application/dicom", "transferSyntax": uid.JPEG2000}, 406),
    ],
)
def test_wado_uri_refuses_what_it_cannot_do(web, cine, parameters, status):
    assert by_uri(web, cine, **parameters).status_code == status
