"""Uses the dashboard as a person does: by the names of things on the page."""

import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.support.server import TOKEN

expect.set_options(timeout=120_000)  # The limit is only there to end a hung test.

LISTS = (
    "",
    "attention",
    "studies",
    "upload",
    "sending",
    "migration",
    "sets",
    "jobs",
    "peers",
    "rules",
    "tokens",
    "audit",
    "settings",
)


class Dashboard:
    def __init__(self, page):
        self.page, self.errors, self._refusals = page, [], []
        page.on("console", self._heard)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("dialog", lambda dialog: (self.errors.append(f"A script opened {dialog.type}"), dialog.dismiss()))

    def _heard(self, message):
        if message.type == "error" and not any(f"status of {status}" in message.text for status in self._refusals):
            self.errors.append(f"{message.text} at {message.location['url']}")

    def allow(self, *statuses):
        """Chromium logs every refused request as an error."""
        self._refusals += statuses

    def sign_in(self, url, token=TOKEN):
        self.url = url
        self.page.goto(f"{url}/#token={token}")
        expect(self.page.get_by_role("navigation", name="Pages")).to_be_visible()
        return self

    def open(self, address):
        """Loads the page anew, and waits until all its parts are there."""
        self.page.goto("about:blank")
        self.page.goto(f"{self.url}/#/{address}")
        expect(self.page.get_by_role("heading", level=1)).to_be_visible()
        expect(self.page.locator("main")).not_to_contain_text("Loading…")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name):
        return self.page.get_by_role("link", name=name).first

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def rows(self, table):
        return self.page.get_by_role("table", name=table, exact=True).locator("tbody tr")

    def confirm(self, verb):
        self.page.get_by_role("dialog").get_by_role("button", name=verb).click()
        expect(self.page.get_by_role("dialog", name=re.compile(r"^(?!The token for)"))).to_have_count(0)

    def shows(self, text):
        expect(self.page.locator("#app")).to_contain_text(text)

    def shows_picture(self, name):
        picture = self.page.get_by_role("img", name=name, exact=True)
        expect(picture).to_have_js_property("complete", True)
        expect(picture).not_to_have_js_property("naturalWidth", 0)
        return picture

    def download(self, name):
        with self.page.expect_download() as started:
            self.link(name).click()
        return started.value.path().read_bytes()

    def serious_findings(self):
        found = Axe().run(self.page).response["violations"]
        serious = (each for each in found if each["impact"] in ("serious", "critical"))
        return [(each["id"], [node["html"][:120] for node in each["nodes"][:3]]) for each in serious]

    def overflow(self):
        """What would have to be scrolled sideways."""
        return self.page.evaluate(
            """[...document.querySelectorAll("html, .table")]
                .filter((each) => each.scrollWidth > each.clientWidth + 1).map((each) => each.innerText.slice(0, 60))"""
        )
