"""The list of studies, and what is shown about one."""

import io
import re
import time
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

from slicevault.catalog import study_finder
from slicevault.settings import Settings
from tests.support.objects import file_bytes, image, instance, rejection_note, series
from tests.support.server import resource_path, uids_of
from tests.support.web import serving

STUDIES = "/api/v1/studies"


@pytest.fixture
def three(web):
    common = {"SpecificCharacterSet": "ISO_IR 192"}
    made = [
        instance(PatientName="Cole", PatientID="Ab-1234", StudyDate="20200101", TextValue="x" * 2000, **common),
        instance(PatientName="abel", PatientID="ZÄ_5%(", StudyDate="20220101", StudyDescription="CT Schädel", **common),
        instance(PatientName="Bell", PatientID="123", StudyDate="20210101", TextValue="x" * 9000, **common),
    ]
    web.add(*made)
    return made


def names(web, **parameters):
    return [study["patient_name"] for study in web.json(STUDIES, **parameters)["items"]]


def audited(web, action):
    return {entry["subject"] for entry in web.json("/api/v1/audit", action=action)["items"]}


def test_studies_sort_both_ways_with_their_size_and_arrival(web, three):
    orders = {"date": "Cole Bell abel", "name": "abel Bell Cole", "size": "abel Cole Bell", "arrival": "Cole abel Bell"}
    for sort, order in orders.items():
        assert names(web, sort=sort, descending=False) == order.split()
        assert names(web, sort=sort, offset=1) == order.split()[1::-1]
    found = web.json(STUDIES, limit=1)
    assert (found["total"], found["items"][0]["original_bytes"]) == (3, len(file_bytes(three[1])))
    assert found["items"][0]["arrived_at"] == pytest.approx(time.time(), abs=3600)


def test_a_part_in_any_case_finds_a_study_and_so_does_any_uid(web, three):
    for part, wanted in {"b-12": ["Cole"], "23": ["Bell", "Cole"], "zä_5%(": ["abel"], "zö": [], "_": ["abel"]}.items():
        assert names(web, patient_id=part) == wanted
    assert names(web, description="SCHADEL") == ["abel"]
    assert names(web, first_day="2021-01-01", last_day="2021-12-31") == ["Bell"]
    for uid in uids_of(three[0]):
        assert names(web, uid=uid) == ["Cole"]


def test_rejected_images_are_not_listed(web):
    web.add(withdrawn := image())
    assert web.json(STUDIES, modality=withdrawn.Modality.lower())["total"] == 1
    web.add(rejection_note([withdrawn]))
    assert web.json(STUDIES, modality=withdrawn.Modality)["total"] == 0
    assert [study["modalities"] for study in web.json(STUDIES)["items"]] == [["KO"]]


@pytest.mark.usefixtures("three")
def test_past_its_bounds_the_list_says_so_and_still_finds_any_patient(web, monkeypatch):
    monkeypatch.setattr(study_finder, "MOST_LISTED", 2)
    assert [web.json(STUDIES)[key] for key in ("total", "listed")] == [3, 2]
    assert names(web, sort="name", descending=False) == ["abel", "Bell"]
    assert web.json(STUDIES, first_day="2000-01-01")["total"] is None
    monkeypatch.setattr(study_finder, "MOST_SEARCHED", 1)
    assert (names(web, patient_id="23"), web.json(STUDIES, patient_id="23")["searched"]) == (["Bell"], 1)
    assert names(web, patient_id="aB-1") == ["Cole"]
    assert names(web, patient_id="23", first_day="2000-01-01") == ["Bell", "Cole"]


def test_only_a_studys_plain_thumbnail_is_logged_as_a_query(web):
    web.add(shown := image())
    path = resource_path(shown.StudyInstanceUID) + "/thumbnail"
    web.get(path).raise_for_status()
    assert (audited(web, "query"), audited(web, "fetch")) == ({""}, set())
    web.get(path, viewport="512,512").raise_for_status()
    assert audited(web, "fetch") == {shown.StudyInstanceUID}


def test_a_zip_of_studies_is_whole_or_refused(web):
    web.add(large := instance(TextValue="x" * 3_000_000))  # The reply would start before its end.
    assert web.get("/api/v1/studies.zip", study=[large.StudyInstanceUID, "1.2.9"]).status_code == 404
    assert audited(web, "fetch") == set()


@pytest.mark.parametrize(
    ("attributes", "edges"),
    [
        ({"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}, "R L A P"),
        ({"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}, "A P H F"),
        ({"ImageOrientationPatient": [-0.6, 0.8, 0, 0, 0, -1]}, "AL PR H F"),
        ({"ImageOrientationPatient": None, "PatientOrientation": ["A", "FR"]}, "P A HL FR"),
        ({"ImageOrientationPatient": [0] * 6}, ""),
    ],
)
def test_orientation_letters(web, attributes, edges):
    path = web.add(image(**attributes)).replace("/dicom-web", "/api/v1")
    found = web.json(f"{path}/display", frame=1)["edges"]
    assert found == dict(zip(("left", "right", "top", "bottom"), edges.split(), strict=False))


def test_a_viewer_address_must_be_a_web_address_with_a_place_for_the_study():
    for address in ("javascript:alert('{study}')", "https://viewer.example.org/"):
        with pytest.raises(ValueError, match="in place of the Study Instance UID"):
            Settings(viewer_url=address)


def test_selected_studies_are_downloaded_sent_and_deleted_and_no_other(web, three, dashboard, page):
    web.http.post("/api/v1/peers", json={"ae_title": "FAR", "host": "127.0.0.1", "port": 104}).raise_for_status()
    dashboard.sign_in(web.url).open("studies")
    dashboard.shows("3 studies")
    dashboard.field("Select all on this page").check()
    page.get_by_role("columnheader").get_by_role("link", name="Size").click()
    expect(dashboard.rows("Studies")).to_have_text([re.compile(name) for name in ("Bell", "Cole", "abel")])
    for name in ("Bell", "abel"):
        page.get_by_role("checkbox", name=name).check()
    chosen = {each.StudyInstanceUID for each in three[1:]}
    with zipfile.ZipFile(io.BytesIO(dashboard.download("Download 2 studies"))) as bundle:
        assert set(map(bundle.read, bundle.namelist())) == set(map(file_bytes, three[1:]))
    assert audited(web, "fetch") == chosen
    dashboard.button("Send 2 studies").click()
    dashboard.confirm("Send")
    assert {each["study_instance_uid"] for each in web.json("/api/v1/deliveries")["items"]} == chosen
    dashboard.button("Delete 2 studies").click()
    expect(dashboard.rows("Studies to delete")).to_have_text([re.compile("Bell123"), re.compile("abel")])
    dashboard.confirm("Delete 2 instances")
    expect(dashboard.rows("Studies")).to_have_text([re.compile("Cole")])


def test_a_study_shows_its_origin_window_orientation_and_character_set(tmp_path, dashboard, page):
    window = {"WindowCenter": 40, "WindowWidth": 400}
    [shown] = series(np.zeros((1, 32, 32), np.int16), SpecificCharacterSet="ISO_IR 144", PatientName="Ann", **window)
    study = shown.StudyInstanceUID
    with serving(tmp_path, viewer_url="/ohif/viewer?StudyInstanceUIDs={study}") as web:
        web.http.post("/api/v1/instances", content=file_bytes(shown)).raise_for_status()
        dashboard.sign_in(web.url).open(f"studies/{study}")
        dashboard.shows(f"Sent byadmin at 127.0.0.1Study Instance UID{study}")
        expect(dashboard.link("Open in viewer")).to_have_attribute("href", f"/ohif/viewer?StudyInstanceUIDs={study}")
        expect(page.locator(".edge.left")).to_have_text("R")
        expect(dashboard.field("Window width")).to_have_value("400")

        box = dashboard.shows_picture("Image 1 of 1").bounding_box()
        page.mouse.move(box["x"] + 50, box["y"] + 50)
        page.mouse.down()
        with page.expect_request(re.compile("window=140%2C800")):
            page.mouse.move(box["x"] + 250, box["y"] + 150, steps=5)
        page.mouse.up()
        expect(dashboard.field("Window centre")).to_have_value("140")

        dashboard.button("Tags").click()
        dashboard.shows("Specific Character Set (0008,0005)ISO_IR 144")
        web.http.post("/api/v1/sets/pack").raise_for_status()
        for name in ("Sets", "Jobs"):
            dashboard.open(name.lower())
            expect(dashboard.rows(name)).to_contain_text([re.compile("Ann.*Set 1")])
