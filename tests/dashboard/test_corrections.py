import re

from playwright.sync_api import expect

from tests.support.archives import found_by
from tests.support.objects import image, rejection_note


def preview_and_apply(dashboard, shown):
    dashboard.button("Preview").click()
    expect(dashboard.rows("What would change")).to_contain_text([shown])
    dashboard.confirm("Apply")


def test_a_patient_is_edited_moved_and_merged_and_a_change_is_undone(web, dashboard, page):
    web.add(dataset := image(PatientID="T1"), image(PatientID="R7", PatientName="Right^Name"))
    dashboard.sign_in(web.url).open(f"studies/{dataset.StudyInstanceUID}")
    dashboard.allow(422)
    dashboard.button("Edit patient").click()
    dashboard.field("Birth date").fill("yesterday")
    dashboard.button("Preview").click()
    dashboard.shows("PatientBirthDate must be a date")
    dashboard.field("Birth date").fill("1970-01-31")
    preview_and_apply(dashboard, "Patient Birth Date: – → 19700131")
    dashboard.shows("Born1970-01-31")
    for button, patient_id in (("Move study", "T2"), ("Merge patient", "R7")):
        dashboard.button(button).click()
        dashboard.field("The other patient's ID").fill(patient_id)
        preview_and_apply(dashboard, f"→ {patient_id}")
        dashboard.shows(f"Patient ID{patient_id}")
    expect(page.get_by_role("heading", level=1)).to_have_text("Right, Name")
    dashboard.button("Undo this merge").click()
    dashboard.confirm("Apply")
    expect(dashboard.rows("Corrections")).to_have_text(
        [re.compile(each) for each in ("Undo", "Undone", "Move", "Correct")]
    )
    assert len(found_by(web.archive, PatientID="T2")) == 1


def test_another_patients_images_get_a_study_of_their_own(web, dashboard, page):
    web.add(first := image(), image(StudyInstanceUID=first.StudyInstanceUID, PatientID="P2"))
    dashboard.sign_in(web.url).open("attention")
    dashboard.shows("1 instance came for another patient")
    dashboard.button("Resolve").click()
    page.get_by_label("Another person").check()
    dashboard.confirm("Apply")
    dashboard.shows("Nothing needs attention")
    assert sorted(each["PatientID"] for each in found_by(web.archive)) == ["P1", "P2"]


def test_a_rejected_instance_is_restored_and_another_is_deleted(web, dashboard):
    web.add(first := image(), second := image(), rejection_note([first, second]))
    dashboard.sign_in(web.url).open("attention")
    dashboard.button("Restore").first.click()
    dashboard.confirm("Show it again")
    expect(dashboard.rows("Rejected instances")).to_have_count(1)
    dashboard.button("Delete").click()
    dashboard.confirm("Delete for good")
    dashboard.shows("Nothing needs attention")
    assert web.json("/api/v1/stats")["instances"] == 2
