from xml.etree import ElementTree

import pytest

from tests.support.archives import fetch, lookup
from tests.support.objects import file_bytes, image, instance
from tests.support.server import multipart_body, resource_path, uids_of

TYPE = 'multipart/related; type="application/dicom"; boundary=BOUNDARY'
STORED, FAILED, OTHER_FAILURES, REASON, COMMENT = "00081199", "00081198", "0008119A", "00081197", "00000902"


def post(web, body, content_type=TYPE, path="/dicom-web/studies", **headers):
    return web.http.post(path, content=body, headers={"Content-Type": content_type, **headers})


def body_of(*datasets):
    return multipart_body(map(file_bytes, datasets))


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize(
    "content_type",
    [
        TYPE,
        'multipart/related; type=application/dicom; boundary="BOUNDARY"',
        'Multipart/Related;Boundary=BOUNDARY;Type="Application/DICOM"',
        "multipart/related; boundary=BOUNDARY",
    ],
)
def test_every_spelling_stores_alike(web, content_type, chunked):
    source = image()
    body = body_of(source)
    response = post(web, (body[at : at + 999] for at in range(0, len(body), 999)) if chunked else body, content_type)
    assert (response.status_code, response.headers["Content-Type"]) == (200, "application/dicom+json")
    [item] = response.json()[STORED]["Value"]
    assert item["00081190"]["Value"] == [web.url + resource_path(*uids_of(source))]
    assert response.json()["00081190"]["Value"] == [web.url + resource_path(source.StudyInstanceUID)]
    assert fetch(web.archive, source.SOPInstanceUID) == file_bytes(source)


@pytest.mark.parametrize("body", [b"", b"--BOUNDARY--\r\n", b"no boundary here", multipart_body([b"not DICOM"])])
def test_a_body_with_no_object_is_400(web, body):
    assert post(web, body).status_code == 400


def test_some_refused_is_202_and_all_refused_is_409(web):
    good, bad = instance(), instance(StudyInstanceUID=None)
    response = post(web, body_of(bad, good))
    assert response.status_code == 202
    [failure] = response.json()[FAILED]["Value"]
    assert (failure["00081155"]["Value"], failure[REASON]["Value"]) == ([bad.SOPInstanceUID], [0xC000])
    assert "no Study Instance UID" in failure[COMMENT]["Value"][0]
    assert post(web, body_of(bad)).status_code == 409


def test_the_same_object_again_succeeds_and_another_under_its_uid_does_not(web):
    source = instance()
    assert post(web, body_of(source, source)).status_code == 200
    source.PatientID = "other"
    response = post(web, body_of(source))
    assert (response.status_code, response.json()[FAILED]["Value"][0][REASON]["Value"]) == (409, [0x0111])


def test_a_study_s_address_takes_only_that_study(web):
    own, foreign = instance(), instance()
    assert post(web, body_of(own, foreign), path=resource_path(own.StudyInstanceUID)).status_code == 202
    assert lookup(web.archive, own.SOPInstanceUID)
    assert not lookup(web.archive, foreign.SOPInstanceUID)


def test_a_part_that_breaks_off_is_dropped_and_reported(web):
    whole, cut = image(), image()
    response = post(web, body_of(whole, cut)[:-100])
    assert response.status_code == 202
    assert "dropped" in response.json()[OTHER_FAILURES]["Value"][0][COMMENT]["Value"][0]
    assert not lookup(web.archive, cut.SOPInstanceUID)


def test_the_reply_s_type_is_settled_before_anything_is_stored(web):
    source = instance()
    assert post(web, body_of(source), Accept="image/png").status_code == 406
    assert not lookup(web.archive, source.SOPInstanceUID)
    reply = ElementTree.fromstring(post(web, body_of(source), Accept="application/dicom+xml").content)
    assert reply.find(".//{*}DicomAttribute[@tag='00081155']/{*}Value").text == source.SOPInstanceUID


@pytest.mark.parametrize(
    ("content_type", "status"),
    [
        ("application/dicom", 200),
        ("application/octet-stream", 200),
        ("text/plain", 415),
        (TYPE.replace("dicom", "dicom+json"), 415),
        ("multipart/related", 400),
    ],
)
def test_other_bodies(web, content_type, status):
    assert post(web, file_bytes(instance()), content_type).status_code == status
