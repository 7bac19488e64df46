import io
import zipfile

import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from tests.codecs.volumes import phantom
from tests.support.compressed import compressed
from tests.support.objects import changed, file_bytes, image, parse, rejection_note, series
from tests.support.server import AS_RECEIVED, parts_of
from tests.support.web import serving


@pytest.fixture
def web(tmp_path):
    with serving(tmp_path) as started:
        yield started


def ids_by_every_way_out(web, study):
    path = f"/dicom-web/studies/{study}"
    files = [body for accept in (AS_RECEIVED, "*/*") for _, body in parts_of(web.get(path, accept))]
    with zipfile.ZipFile(io.BytesIO(web.get(f"/api/v1/studies/{study}/zip").content)) as bundle:
        files += map(bundle.read, bundle.namelist())
    models = web.json(f"{path}/metadata") + web.json(f"{path}/instances", includefield="all")
    models += web.json("/dicom-web/studies", StudyInstanceUID=study, includefield="PatientComments")
    return {parse(each).PatientID for each in files} | {each["00100020"]["Value"][0] for each in models}


def test_each_route_corrects_every_way_out_with_a_preview_a_history_and_undo(web):
    web.add(*(images := series(phantom((2, 24, 24)), PatientID="T/1")), packed=True)
    study, api = images[0].StudyInstanceUID, web.http
    preview = api.patch(f"/api/v1/studies/{study}?dry_run=true", json={"PatientID": "A"}).json()
    assert preview["studies"][0]["changes"] == [{"keyword": "PatientID", "before": "T/1", "after": "A"}]
    assert ids_by_every_way_out(web, study) == {"T/1"}
    api.post("/api/v1/patients/T%2F1/merge", json={"into": "A"}).raise_for_status()
    assert ids_by_every_way_out(web, study) == {"A"}
    api.patch("/api/v1/patients/A", json={"PatientID": "B", "PatientComments": "Two\nlines"}).raise_for_status()
    assert web.json("/dicom-web/studies", includefield="PatientComments")[0]["00104000"]["Value"] == ["Two\nlines"]
    last = api.patch(f"/api/v1/studies/{study}", json={"PatientID": "C"}).json()["id"]
    assert ids_by_every_way_out(web, study) == {"C"}
    undone = api.post(f"/api/v1/corrections/{last}/undo").json()
    assert (undone["studies"][0]["changes"][0]["after"], ids_by_every_way_out(web, study)) == ("B", {"B"})
    history = web.json(f"/api/v1/studies/{study}/corrections")["items"]
    assert [each["action"] for each in history] == ["undo", "move", "correct", "merge"]
    assert [each["can_be_undone"] for each in history] == [False, False, True, True]


def test_what_follows_compressed_pixels_is_kept_in_a_corrected_conversion(web):
    dataset = compressed(phantom((1, 24, 24)), uid.RLELossless, DigitalSignaturesSequence=[Dataset()])
    dataset["DigitalSignaturesSequence"].is_undefined_length = True
    path = web.add(dataset)
    web.http.patch("/api/v1/patients/P1", json={"PatientID": "A"}).raise_for_status()
    out = parse(parts_of(web.get(path))[0][1])
    assert (out.PatientID, len(out.DigitalSignaturesSequence)) == ("A", 1)


def test_mistakes_get_their_causes(web):
    web.add(dataset := image())
    path = f"/api/v1/studies/{dataset.StudyInstanceUID}"
    wrong = web.http.patch(path, json={"PatientNam": "A"})
    assert (wrong.status_code, "PatientName" in wrong.json()["detail"]) == (422, True)
    assert web.http.patch(path + "9", json={"PatientName": "A"}).status_code == 404
    assert web.http.patch("/api/v1/patients/P1", json={"AccessionNumber": "A"}).status_code == 422
    assert web.http.post("/api/v1/patients/P1/merge", json={"into": "P1"}).status_code == 422
    assert web.http.post("/api/v1/patients/P2/merge", json={"into": "P1"}).status_code == 404


def test_conflicts_are_grouped_with_their_sender_and_resolved_at_once(web):
    web.add(*(images := series(phantom((3, 24, 24)))))
    for dataset in images:
        assert web.http.post("/api/v1/instances", content=file_bytes(changed(dataset, StudyID="2"))).status_code == 409
    (group,) = web.json("/api/v1/conflict-groups")["items"]
    assert (group["kind"], group["count"], group["senders"]) == ("uid", 3, ["admin"])
    differences = web.json(f"/api/v1/conflicts/{group['first_conflict']}/differences")["items"]
    assert differences == [{"attribute": "StudyID", "first": None, "second": "2"}]
    resolved = web.http.post(f"/api/v1/studies/{group['study_instance_uid']}/conflicts/resolve", json={"keep": "held"})
    assert (resolved.json(), len(web.json("/dicom-web/studies", StudyID="2"))) == ({"conflicts": 3}, 1)


def test_rejected_instances_are_listed_fetched_restored_and_deleted(web):
    first = web.add(*(images := series(phantom((2, 24, 24)))), rejection_note(images))
    path = f"/api/v1/studies/{images[0].StudyInstanceUID}/rejected"
    assert [web.get(first + suffix).status_code for suffix in ("", "/metadata", "/frames/1", "/rendered")] == [404] * 4
    assert [each["reason"] for each in web.json("/api/v1/rejected")["items"]] == [
        "Rejected for patient safety reasons"
    ] * 2
    assert web.get(f"{path}/{images[0].SOPInstanceUID}").content == file_bytes(images[0])
    web.http.post(f"{path}/restore", params={"instance": images[0].SOPInstanceUID}).raise_for_status()
    assert (web.get(first).status_code, web.http.delete(path).json()["instances"]) == (200, 1)
