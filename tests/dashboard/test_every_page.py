"""What holds for all the pages, on an archive where every piece of text is hostile."""

import csv
import io
import re

import pytest
from playwright.sync_api import expect

from slicevault.archive.access import peer_list
from slicevault.catalog import tables
from tests.dashboard.driving import LISTS
from tests.support.archives import pack_all
from tests.support.objects import file_bytes, rejection_note, series
from tests.support.web import serving

MARKUP, FORMULA, SHORT_MARKUP = "<img src=x onerror=alert(1)>", "=1+1", "<img src=x>"
STUDY = "1.2.3"
WITH_TEXT = (f"studies/{STUDY}", "sets/1", "sets/2", "attention", "studies", "jobs", "rules", "tokens", "audit")
PAGES = (*LISTS, f"studies/{STUDY}", "sets/1", "sets/2")


@pytest.fixture(scope="module")
def full(tmp_path_factory, backend):
    folder = tmp_path_factory.mktemp("full")
    rules = [{"match": {"StationName": MARKUP}, "codec": "spiht3d"}, {"codec": "src-mmd"}]
    peers = [{"ae_title": SHORT_MARKUP, "host": "127.0.0.1"}]
    with serving(folder, rules=rules, peers=peers, **backend(folder)) as web:
        names = ("PatientName", "PatientID", "StudyDescription", "SeriesDescription")
        hostile = dict.fromkeys(names, MARKUP) | {"StudyInstanceUID": STUDY, "AccessionNumber": FORMULA}
        first = series(StationName=MARKUP, **hostile)
        web.add(*first, *series(SeriesNumber=2, **hostile), packed=True)
        first[0].PatientID = "Another"
        web.http.post("/api/v1/instances", content=file_bytes(first[0]))
        web.add(rejection_note(first[1:2]))
        web.http.patch(f"/api/v1/studies/{STUDY}", json={"StudyID": SHORT_MARKUP}).raise_for_status()
        web.http.post("/api/v1/sets/1/comparison").raise_for_status()
        web.http.post("/api/v1/sets/1/near-lossless-trial", json={"codec": "dpcm", "max_error": 2}).raise_for_status()
        pack_all(web.archive)
        peer_list.note_refused(web.archive, SHORT_MARKUP, "127.0.0.9")
        for name in (MARKUP, FORMULA):
            token = web.http.post("/api/v1/tokens", json={"name": name, "role": "read"}).json()["token"]
            web.http.get("/dicom-web/studies", headers={"Authorization": f"Bearer {token}"}).raise_for_status()
        with web.archive.catalog.write() as connection:
            connection.execute(tables.jobs.update().filter_by(id=1).values(state="failed", due_at=4e9, error=MARKUP))
            connection.execute(tables.instances.update().filter_by(id=20).values(damage=MARKUP))
            connection.execute(tables.history.insert(), {"at": 2**30, "original_bytes": 0, "stored_bytes": 0})
        yield web


@pytest.mark.parametrize("address", PAGES)
def test_it_is_accessible_fits_and_shows_markup_as_text(full, dashboard, page, address):
    dashboard.sign_in(full.url).open(address)
    if address == f"studies/{STUDY}":
        dashboard.button("Tags").click()
        expect(page.get_by_role("region", name="Tags")).to_contain_text(MARKUP)
    if address == "":
        dashboard.button("All").click()
        expect(page.locator("canvas")).to_be_visible()
    if address in WITH_TEXT:
        dashboard.shows(MARKUP)
    if address in ("attention", "peers"):
        dashboard.shows(SHORT_MARKUP)
    expect(page.locator('img[src="x"]')).to_have_count(0)
    for width, scheme in ((1440, "light"), (768, "dark")):
        page.set_viewport_size({"width": width, "height": 900})
        page.emulate_media(color_scheme=scheme)
        assert dashboard.serious_findings() == []
        assert dashboard.overflow() == []


@pytest.mark.parametrize(
    ("address", "button"),
    [
        (f"studies/{STUDY}", "Delete study"),
        (f"studies/{STUDY}", "Edit patient"),
        ("attention", "Compare"),
        ("sets/1", "Repack"),
        ("attention", "Resolve"),
        ("peers", "Add a peer"),
    ],
)
def test_a_dialog_opens_and_closes_by_keyboard_and_gives_the_focus_back(full, dashboard, page, address, button):
    dashboard.sign_in(full.url).open(address)
    dashboard.button(button).press("Enter")
    expect(page.get_by_role("dialog").locator(":focus")).to_have_count(1)
    assert dashboard.serious_findings() == []
    page.keyboard.press("Escape")
    expect(page.get_by_role("dialog")).to_have_count(0)
    expect(dashboard.button(button)).to_be_focused()


def test_the_exported_audit_log_holds_no_formula(full, dashboard):
    dashboard.sign_in(full.url).open("audit?action=query")
    rows = list(csv.DictReader(io.StringIO(dashboard.download("Export CSV").decode("utf-8-sig"))))
    assert {MARKUP, "'" + FORMULA} <= {row["actor"] for row in rows}
    assert {row["action"] for row in rows} == {"query"}


@pytest.mark.parametrize("address", [address for address in PAGES if address != "upload"])
def test_it_says_that_it_is_loading_then_why_it_failed_and_recovers(full, dashboard, page, address):
    dashboard.sign_in(full.url).allow(503)
    held, data = [], re.compile(r"/dicom-web/|/api/v1/(?!session)")
    page.goto("about:blank")
    page.route(data, lambda route: held.append(route))
    page.goto(f"{full.url}/#/{address}")
    expect(page.locator(".page")).to_contain_text("Loading…")

    def fail(route):
        route.fulfill(status=503, json={"detail": "The catalog is away."})

    page.route(data, fail)
    for route in held:
        fail(route)
    expect(page.get_by_role("alert").first).to_contain_text("The catalog is away.")
    page.unroute_all()
    dashboard.button("Try again").evaluate_all("(buttons) => buttons.forEach((button) => button.click())")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_each_empty_page_says_what_would_be_there(web, dashboard):
    dashboard.sign_in(web.url)
    for address, text in {
        "": "The archive is ready, and empty",
        "attention": "Nothing needs attention",
        "studies": "No studies yet",
        "studies?name=nobody": "No study matches",
        "studies/1.2": "The archive has no such study",
        "sets": "No sets yet",
        "jobs": "No jobs",
        "peers": "No peers yet",
        "rules": "Every image",
        "tokens": "Only the admin's token exists",
        "audit?action=delete": "No entry matches",
        "nowhere": "There is no such page",
    }.items():
        dashboard.open(address)
        dashboard.shows(text)
        assert dashboard.serious_findings() == []


def test_it_asks_for_nothing_outside_its_own_prefix(full, dashboard, page):
    prefix, strays = f"{full.url}/pacs/archive", []

    def proxy(route):
        if not route.request.url.startswith(prefix + "/"):
            strays.append(route.request.url)
        route.continue_(url=route.request.url.replace(prefix, full.url))

    page.route("**", proxy)
    dashboard.sign_in(prefix).open(f"studies/{STUDY}")
    dashboard.shows_picture("Image 5 of 9")
    assert strays == []
    assert dashboard.link("Download ZIP").evaluate("(link) => link.href").startswith(prefix)
