"""Each thing that an administrator comes to do."""

import io
import re
import time
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from pynetdicom import AE
from pynetdicom.sop_class import Verification

from slicevault.archive.access import peer_list, peer_permissions
from slicevault.archive.maintenance.mirroring import record_mirror
from slicevault.archive.monitoring import health
from slicevault.catalog import clocks, tables
from tests.codecs.volumes import phantom
from tests.support.archives import fetch, pack_all, remove, rows, sweep_once
from tests.support.catalogs import copy_of_catalog, restore_catalog
from tests.support.objects import file_bytes, image, instance, series, write_files
from tests.support.web import serving


@pytest.fixture
def all_running(web, monkeypatch):
    monkeypatch.setattr(health, "SEEN_SECONDS", 3600)
    with web.archive.catalog.write() as connection:
        for role in ("api", "listener", "worker"):
            clocks.put(connection, f"seen {role}", time.time())


@pytest.mark.usefixtures("all_running")
def test_a_newcomer_gets_a_labelled_sample_and_sees_what_it_saves(web, dashboard):
    dashboard.sign_in(web.url).shows("dcmsend -aec SLICEVAULT +sd +r -nh 127.0.0.1 11112")
    dashboard.button("Add a sample study").click()
    dashboard.shows("Synthetic chest, not a patient")
    dashboard.shows_picture("Image 17 of 32")
    assert [row.state for row in rows(web.archive, tables.sets)] == ["closed", "closed"]
    pack_all(web.archive)
    dashboard.link("Overview").click()
    dashboard.shows("Everything is safe64 instances in 1 study")
    stats = web.json("/api/v1/stats")
    dashboard.shows(f"Compression{stats['original_bytes'] / stats['stored_bytes']:.2f}×")
    expect(dashboard.rows("By modality")).to_have_text([re.compile("^CT"), re.compile("^PT")])


def test_the_ratio_counts_what_is_not_packed_yet_and_the_bar_shows_free_disk(web, dashboard, page):
    web.add(instance(TextValue="much " * 9000), packed=True)
    web.add(image())
    stats, disk = web.json("/api/v1/stats"), web.json("/api/v1/usage")["disk"]
    dashboard.sign_in(web.url).shows(f"Compression{stats['original_bytes'] / stats['stored_bytes']:.2f}×")
    bar = page.get_by_role("progressbar", name="Free disk").evaluate("(bar) => bar.value")
    assert bar == pytest.approx(disk["free_bytes"] / disk["total_bytes"], abs=0.02)


def test_the_tables_of_the_overview_are_short_and_account_for_every_stored_byte(web, dashboard):
    web.add(first := instance(), *(instance(Modality=f"M{number}") for number in range(9)))
    web.add(conflict := instance(SOPInstanceUID=first.SOPInstanceUID))
    assert web.json("/api/v1/usage")["other_stored_bytes"] == len(file_bytes(conflict))
    dashboard.sign_in(web.url).shows("Storage holds another")
    expect(dashboard.rows("By modality")).to_have_count(8)
    expect(dashboard.rows("By modality").last).to_contain_text("3 others")


@pytest.mark.usefixtures("all_running")
def test_problems_come_first_and_the_all_clear_goes(web, dashboard, page):
    web.add(image())
    dashboard.sign_in(web.url).shows("Everything is safe")
    peer_list.note_refused(web.archive, "CT1", "127.0.0.9")
    with web.archive.catalog.write() as connection:
        connection.execute(tables.instances.update().values(damage="It fails its SHA-256."))
    expected = [re.compile("1 instance is damagedSend good copies"), re.compile("1 sender was refused")]
    expect(page.locator(".notice")).to_have_text(expected)


def test_a_restored_catalog_is_announced_while_it_catches_up_and_afterwards(web, dashboard):
    web.add(deleted := image())
    before = copy_of_catalog(web.archive)
    remove(web.archive, deleted)
    web.add(image(), image())
    restore_catalog(web.archive, before)
    dashboard.sign_in(web.url).shows("The catalog is catching up with storage")
    sweep_once(web.archive)
    dashboard.shows("It got back 2 instances and 1 deletion")


def test_the_mirror_shows_its_backlog_and_its_outage(dashboard, tmp_path):
    with serving(tmp_path / "data", mirror=str(tmp_path / "mirror"), quiet_seconds=3600) as web:
        record_mirror(web.archive)
        web.add(image())
        sweep_once(web.archive)
        dashboard.sign_in(web.url).shows("MirrorUp to date")
        (tmp_path / "mirror").rename(tmp_path / "away")
        web.add(image())
        sweep_once(web.archive)
        dashboard.shows("The mirror is down, and is 1 object behind")
        assert {"slicevault_mirror_up 0.0", "slicevault_mirror_backlog 1.0"} <= set(
            web.get("/metrics").text.split("\n")
        )


def test_studies_are_found_by_each_field_and_paged(web, dashboard, page):
    web.add(*(instance(PatientName=f"Other^{number}") for number in range(21)))
    wanted = {"PatientID": "A&B 7", "AccessionNumber": "ACC9", "StudyDate": "20190305", "Modality": "MR"}
    web.add(image(PatientName="Müller^Anna", SpecificCharacterSet="ISO_IR 192", **wanted))
    dashboard.sign_in(web.url).open("studies")
    expect(dashboard.rows("Studies")).to_have_count(20)
    dashboard.shows("Page 1 of 2")
    dashboard.button("Next").click()
    expect(dashboard.rows("Studies")).to_have_count(2)
    typed = {"Patient name": "anna mul", "Patient ID": "A&B 7", "Accession": "ACC*", "To": "2019-03-05"}
    for label, text in (typed | {"Modality": "mr"}).items():
        dashboard.field(label).fill(text)
        page.keyboard.press("Enter")
        expect(dashboard.rows("Studies")).to_have_text([re.compile("Müller, Anna")])
        expect(dashboard.rows("Studies").locator("img")).to_be_visible()
        dashboard.link("Clear").click()
        expect(dashboard.field(label)).to_have_value("")
        expect(dashboard.rows("Studies")).to_have_count(20)


def test_the_viewer_scrolls_windows_and_zooms_by_keyboard(web, dashboard, page):
    images = series(np.stack([np.full((32, 32), value, np.int16) for value in (-160, 40, 240)]))
    web.add(*images)
    dashboard.sign_in(web.url).open(f"studies/{images[0].StudyInstanceUID}")
    stage = page.get_by_role("group", name="Picture")

    def grey_after(act):
        before = stage.locator("img").get_attribute("src")
        act()
        expect(stage.locator("img")).not_to_have_attribute("src", before)
        expect(stage.locator("img")).to_have_js_property("complete", True)
        shot = Image.open(io.BytesIO(stage.screenshot())).convert("L")
        return shot.getpixel((shot.width // 2, shot.height // 2))

    assert grey_after(lambda: dashboard.field("Window").select_option("Soft tissue")) == 128
    assert grey_after(lambda: stage.press("ArrowDown")) == 255
    assert grey_after(lambda: stage.press("Home")) == 0
    dashboard.field("Window centre").fill("-160")
    assert grey_after(lambda: page.keyboard.press("Tab")) == 128
    stage.press("+")
    expect(stage).to_contain_text("zoom 1.3×")
    dashboard.button("Tags").press("Enter")
    dashboard.field("Filter tags").fill("instance number")
    expect(page.get_by_role("group", name="Attributes")).to_have_text("Instance Number (0020,0013)1")
    assert dashboard.download("Download this file") == file_bytes(images[0])


def test_a_multi_frame_object_scrolls_and_a_report_shows_its_tags(web, dashboard):
    cine = image(phantom((5, 16, 16)))
    web.add(cine, instance(StudyInstanceUID=cine.StudyInstanceUID, SeriesNumber=2, ContentDate="20240229"))
    dashboard.sign_in(web.url).open(f"studies/{cine.StudyInstanceUID}")
    dashboard.shows_picture("Image 3 of 5")
    dashboard.link("Series 2").click()
    dashboard.shows("This object has no image")
    dashboard.shows("20240229")
    dashboard.button("Delete series").click()
    dashboard.confirm("Delete 1 instance")
    dashboard.shows_picture("Image 3 of 5")
    assert web.json("/api/v1/stats")["instances"] == 1


def test_a_dropped_folder_and_zip_get_a_result_for_each_file(web, dashboard, page, tmp_path):
    known, *new = series(phantom((4, 16, 16)))
    web.add(known)
    write_files(tmp_path / "cd" / "inner", [known, new[0], image(SOPInstanceUID=known.SOPInstanceUID)])
    (tmp_path / "cd" / "readme.txt").write_text("Not an image")
    with zipfile.ZipFile(tmp_path / "more.zip", "w") as bundle:
        for name, dataset in zip("ab", new[1:], strict=True):
            bundle.writestr(name, file_bytes(dataset))
    dashboard.sign_in(web.url).open("upload")
    dashboard.allow(400, 409)
    devtools, dragged = page.context.new_cdp_session(page), [str(tmp_path / name) for name in ("cd", "more.zip")]
    for kind in ("dragEnter", "dragOver", "drop"):
        data = {"items": [], "files": dragged, "dragOperationsMask": 1}
        devtools.send("Input.dispatchDragEvent", {"type": kind, "x": 700, "y": 200, "data": data})
    dashboard.shows("Upload finished")
    assert {tuple(text.split("\t")[:2]) for text in dashboard.rows("Results").all_inner_texts()} == {
        ("cd/readme.txt", "Skipped"),
        ("cd/inner/0000.dcm", "Already here"),
        ("cd/inner/0001.dcm", "Stored"),
        ("cd/inner/0002.dcm", "In conflict"),
        ("more.zip/a", "Stored"),
        ("more.zip/b", "Stored"),
    }


def test_a_conflict_is_resolved_and_a_refused_sender_is_allowed(web, dashboard, page):
    first = image()
    second = image(SOPInstanceUID=first.SOPInstanceUID)
    web.add(first, second)
    peer_list.note_refused(web.archive, "CT1", "127.0.0.9")
    dashboard.sign_in(web.url).open("attention")
    dashboard.shows("1 instance has the UID of a stored one, but differs")
    dashboard.shows("The archive has no study with this UID")
    page.set_viewport_size({"width": 400, "height": 900})
    assert dashboard.rows("Conflicts").locator("td").first.bounding_box()["width"] >= 140
    dashboard.button("Compare").click()
    expect(dashboard.rows("Differences").first).to_contain_text("Study Instance UID")
    assert dashboard.download("Download first") == file_bytes(first)
    assert dashboard.download("Download second") == file_bytes(second)
    dashboard.button("Done").click()
    dashboard.button("Resolve").click()
    expect(page.get_by_role("dialog")).to_contain_text(f"({first.PatientID})")
    page.get_by_label("Keep the second").check()
    dashboard.confirm("Delete the other")
    dashboard.button("Allow CT1 to store").click()
    dashboard.shows("Nothing needs attention")
    assert fetch(web.archive, first.SOPInstanceUID) == file_bytes(second)
    assert [(peer.ae_title, peer.host, peer.allow) for peer in peer_permissions.peers(web.archive)] == [
        ("CT1", "127.0.0.9", ("store",))
    ]


def test_a_failed_job_says_what_to_do_and_is_retried(web, dashboard):
    web.add(instance())
    web.http.post("/api/v1/sets/pack")
    with web.archive.catalog.write() as connection:
        connection.execute(tables.jobs.update().values(state="failed", due_at=4e9, error="No space left on device"))
    dashboard.sign_in(web.url).open("jobs")
    dashboard.shows("The disk is full. Free some space, then retry.")
    dashboard.button("Retry job 1").click()
    dashboard.shows("Queued again.")
    pack_all(web.archive)
    expect(dashboard.rows("Jobs")).to_contain_text("Done")


def test_a_peer_is_added_tested_and_removed(web, dashboard):
    entity = AE("VIEWER")
    entity.add_supported_context(Verification)
    listening = entity.start_server(("127.0.0.1", 0), block=False)
    try:
        dashboard.sign_in(web.url).open("peers")
        dashboard.allow(422)
        dashboard.button("Add a peer").click()
        for label, text in {"AE title": "VIEWER", "Host": "no spaces", "Port": listening.server_address[1]}.items():
            dashboard.field(label).fill(str(text))
        dashboard.button("Add").click()
        dashboard.shows("Check the host")
        dashboard.field("Host").fill("127.0.0.1")
        dashboard.confirm("Add")
        dashboard.button("Test VIEWER").click()
        dashboard.shows("Answered in")
    finally:
        listening.shutdown()
    dashboard.button("Test VIEWER").click()
    dashboard.shows(re.compile("refused", re.IGNORECASE))
    dashboard.button("Remove VIEWER").click()
    dashboard.confirm("Remove")
    dashboard.shows("No peers yet")


def test_a_peer_that_was_refused_a_service_is_edited_and_keeps_its_other_settings(web, dashboard, page):
    peer = {"ae_title": "CT1", "host": "127.0.0.9", "port": 104, "tls": True, "send_as": ["1.2.840.10008.1.2.1"]}
    before = web.http.post("/api/v1/peers", json=peer).json()["peer"]
    peer_list.note_refused(web.archive, "CT1", "127.0.0.9", ["find"])
    dashboard.sign_in(web.url).open("peers")
    dashboard.button("Edit CT1").click()
    page.get_by_label("Search (C-FIND)").check()
    dashboard.confirm("Save")
    assert [each["peer"] for each in web.json("/api/v1/peers")] == [before | {"allow": ["store", "find"]}]
    assert web.json("/api/v1/refused-senders") == []


def test_a_set_of_related_series_has_one_name_and_says_what_that_saves(web, dashboard, page):
    web.add(*(images := series(PatientName="Ann", SeriesDescription="Soft")), packed=True)
    with web.archive.catalog.write() as connection:
        connection.execute(tables.sets.update().values(saved_by_guides=2000))
    dashboard.sign_in(web.url).open(f"studies/{images[0].StudyInstanceUID}")
    dashboard.shows(re.compile(r"Shared with related series, which saves about 2\skB"))
    dashboard.link("Set 1").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Ann / Soft")
    expect(page.locator(".notice.good")).to_contain_text("This set holds related series")


def test_a_token_is_shown_once_and_then_revoked(web, dashboard, page):
    dashboard.sign_in(web.url).open("tokens")
    dashboard.button("New token").click()
    dashboard.field("Name").fill("viewer")
    dashboard.confirm("Create")
    token = page.get_by_role("dialog").locator("code").inner_text()
    dashboard.button("Done").click()
    expect(page.locator("#app")).not_to_contain_text(token)
    headers = {"Authorization": f"Bearer {token}"}
    assert web.http.get("/api/v1/session", headers=headers).json() == {"name": "viewer", "role": "read"}
    dashboard.button("Revoke viewer").click()
    dashboard.confirm("Revoke")
    assert web.http.get("/api/v1/session", headers=headers).status_code == 401


def test_repacking_warns_when_a_rule_could_make_images_lossy(dashboard, page, tmp_path):
    with serving(tmp_path, rules=[{"match": {"Modality": "CT"}, "codec": "dpcm", "max_error": 2}]) as web:
        web.add(*series())
        dashboard.sign_in(web.url).open("sets/1")
        dashboard.button("Pack now").click()
        expect(page.get_by_role("dialog")).to_contain_text("replaced for good by a lossy one")
        page.goto("about:blank")


@pytest.mark.usefixtures("all_running")
def test_an_archive_that_cannot_store_is_not_called_safe(web, dashboard, page):
    web.add(image())
    dashboard.allow(503)
    web.archive.incoming.rmdir()
    web.archive.incoming.touch()
    dashboard.sign_in(web.url)
    expect(page.locator(".notice")).to_have_text([re.compile("New images cannot be stored.*Not a directory")])


def test_a_set_shows_what_auto_tried(web, dashboard):
    web.add(*series())
    web.http.post("/api/v1/sets/1/pack", json={"codec": "auto"})
    pack_all(web.archive)
    dashboard.sign_in(web.url).open("sets/1")
    chosen = web.json("/api/v1/sets/1")["codec"]
    expect(dashboard.rows("Codecs that auto tried").first).to_contain_text(f"{chosen} Chosen")
