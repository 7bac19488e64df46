"""Sending and migrating from the dashboard."""

import contextlib

from playwright.sync_api import expect

from tests.codecs.volumes import phantom
from tests.dimse.clients import Receiver
from tests.support.objects import series
from tests.support.server import wait_for
from tests.support.tools import free_port
from tests.support.web import serving
from tests.transfers.conftest import dispatch as dispatch
from tests.transfers.conftest import peer_at
from tests.transfers.sources import OldPacs

MARKUP = "<img src=x>"


def assert_fit_for_all(dashboard):
    expect(dashboard.page.locator('img[src="x"]')).to_have_count(0)
    dashboard.page.set_viewport_size({"width": 768, "height": 900})
    assert (dashboard.serious_findings(), dashboard.overflow()) == ([], [])


def test_a_study_is_sent_to_a_receiver_that_is_down_and_then_refuses(tmp_path, dashboard, dispatch):
    port, images = free_port(), series(phantom((3, 16, 16)))
    with serving(tmp_path, peers=[peer_at(MARKUP, port)], forward=[{"to": MARKUP, "match": {"sender": "CT1"}}]) as web:
        web.add(*images)
        dispatch(web.archive)
        dashboard.sign_in(web.url).open(f"studies/{images[0].StudyInstanceUID}")
        dashboard.button("Send study").click()
        dashboard.confirm("Send")
        dashboard.shows(f"Queued 3 instances for {MARKUP}")
        dashboard.open("")
        dashboard.link("See why").click()
        dashboard.shows("connection refused")
        expect(dashboard.link("Sending")).to_have_text("Sending1")
        dashboard.shows("Sender: CT1")
        with contextlib.closing(Receiver(port)) as receiver:
            receiver.answer = lambda event: 0xC000 * (event.dataset.InstanceNumber == 2)
            dashboard.button(f"Retry {MARKUP}").click()
            expect(dashboard.rows("Failed deliveries")).to_contain_text(["The receiver answered C000."])
            assert_fit_for_all(dashboard)
            dashboard.button(f"Give up on {MARKUP}").click()
            dashboard.confirm("Give up")
            dashboard.shows("Nothing waiting")


def test_a_migration_is_started_paused_resumed_and_reported(tmp_path, dashboard, dispatch):
    images = series(phantom((3, 16, 16)))
    with contextlib.closing(OldPacs(images)) as old, serving(tmp_path, peers=[peer_at(MARKUP, old.port)]) as web:
        old.withheld = {images[1].SOPInstanceUID}
        dashboard.sign_in(web.url).open("migration")
        dashboard.button("Start a migration").click()
        dashboard.field("First study date").fill("2020-01-01")
        dashboard.confirm("Start")
        dashboard.shows("No listener has taken it up yet")
        dashboard.button("Pause").click()
        wait_for(lambda: web.json("/api/v1/migrations")[0]["state"] == "paused", "the pause")
        dispatch(web.archive)
        dashboard.button("Resume").click()
        dashboard.shows("The migration is incomplete")
        dashboard.open("")
        dashboard.shows(f"The migration from {MARKUP} is incomplete")
        dashboard.link("See why").click()
        expect(dashboard.rows("Studies that are not complete")).to_contain_text(["2 of 3"])
        assert images[1].SOPInstanceUID.encode() in dashboard.download("Report")
        assert_fit_for_all(dashboard)
        dashboard.button("Remove").click()
        dashboard.confirm("Remove")
        dashboard.shows("No migration yet")
        assert "migration" not in [problem["page"] for problem in web.json("/api/v1/problems")]
