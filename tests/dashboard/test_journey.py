"""An administrator's whole round, against `slicevault serve` with its real workers."""

import io
import re
import zipfile

from playwright.sync_api import expect

from slicecodecs.auto import CANDIDATES
from tests.support.objects import series, write_files
from tests.support.server import resource_path

COMPILING = 900_000  # milliseconds: the first comparison compiles every codec


def test_a_series_goes_from_upload_to_deletion(start_server, dashboard, tmp_path):
    server, page = start_server(quiet_seconds=3600), dashboard.page
    patient = "J-1"
    images = series(PatientName="Journey^Jo", PatientID=patient, StudyDescription="Whole round")
    paths = write_files(tmp_path / "cd", images)

    page.goto(server.url)
    dashboard.field("Token").fill(server.token)
    dashboard.button("Sign in").click()

    dashboard.link("Upload").click()
    with page.expect_file_chooser() as choosing:
        dashboard.button("Choose a folder").click()
    choosing.value.set_files(tmp_path / "cd")
    dashboard.shows("10 stored")
    expect(dashboard.rows("Results").filter(has_text="cd/0003.dcm")).to_contain_text("Stored")

    dashboard.link("Sets").click()
    expect(dashboard.rows("Sets")).to_have_text([re.compile("Receiving")])
    dashboard.button("Pack now").click()

    dashboard.link("Studies").click()
    dashboard.field("Patient ID").fill(patient)
    dashboard.button("Search").click()
    expect(dashboard.rows("Studies")).to_have_count(1)
    dashboard.link("Journey, Jo").click()
    expect(dashboard.rows("Sets")).to_have_text([re.compile("Packedsetnet, lossless")], timeout=COMPILING)
    dashboard.shows_picture("Image 6 of 10").hover()
    page.mouse.wheel(0, 100)
    dashboard.shows_picture("Image 7 of 10")
    study_page = page.url

    dashboard.rows("Sets").get_by_role("link").click()
    dashboard.button("Compare codecs").click()
    expect(dashboard.rows("Codecs compared")).to_have_count(len(CANDIDATES) + 2, timeout=COMPILING)
    expect(page.get_by_role("img", name="Size against speed").locator("circle")).to_have_count(len(CANDIDATES) + 2)

    dashboard.button("Run trial").click()
    for name in ("Original", "Within ±2", "Difference"):
        dashboard.shows_picture(name)
    dashboard.shows("Largest error found2")

    dashboard.button("Repack with src-mmd").click()
    dashboard.confirm("Repack")
    dashboard.shows_picture("Minimum")
    dashboard.shows_picture("Maximum")

    dashboard.button("Repack").click()
    dashboard.field("Codec").select_option("spiht3d")
    dashboard.confirm("Repack")
    coarse = dashboard.shows_picture("Preview").get_attribute("src")
    page.get_by_role("slider", name="Bytes read").press("End")
    expect(dashboard.shows_picture("Preview")).not_to_have_attribute("src", coarse)
    dashboard.shows(re.compile(r"Preview(\S+\s\S+) of \1,"))

    page.goto(study_page)
    with zipfile.ZipFile(io.BytesIO(dashboard.download("Download ZIP"))) as bundle:
        assert sorted(map(bundle.read, bundle.namelist())) == sorted(path.read_bytes() for path in paths)

    dashboard.button("Delete study").click()
    for named in ("Journey, Jo", patient, "Whole round", "Delete 10 instances"):
        expect(page.get_by_role("dialog")).to_contain_text(named)
    dashboard.confirm("Delete 10 instances")
    dashboard.shows("Deleted 10 instances.")
    assert server.http.get(resource_path(images[0].StudyInstanceUID)).status_code == 404

    dashboard.button("Sign out").click()
    expect(dashboard.field("Token")).to_be_visible()
    assert page.context.cookies() == []
    assert server.token not in server.log
