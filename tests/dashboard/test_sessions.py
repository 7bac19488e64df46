"""Signing in, and what the cookie may and may not do."""

import time

import httpx
import pytest
from playwright.sync_api import expect

from slicevault.archive.access import browser_sessions
from slicevault.archive.access.api_tokens import Holder
from slicevault.catalog import tables
from tests.support.archives import rows
from tests.support.objects import series
from tests.support.server import TOKEN

SESSION, OURS = "/api/v1/session", {"X-Requested-With": "test"}


@pytest.fixture
def visitor(web):
    with httpx.Client(base_url=web.url, trust_env=False, timeout=300) as client:
        yield client


def sign_in(visitor, token=TOKEN, **headers):
    return visitor.post(SESSION, json={"token": token}, headers=OURS | headers)


def new_token(web, role):
    return web.http.post("/api/v1/tokens", json={"name": role + " only", "role": role}).json()


def test_the_link_leaves_the_token_nowhere_in_the_browser(web, dashboard, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    dashboard.sign_in(web.url)
    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"]) == (True, "Strict")
    kept = page.evaluate("JSON.stringify([location.href, document.cookie, localStorage, sessionStorage])")
    assert TOKEN not in kept + cookie["value"] + "".join(asked)
    page.reload()
    expect(dashboard.button("Sign out")).to_be_visible()


def test_a_wrong_token_is_explained_and_audited(web, dashboard, page):
    dashboard.allow(401)
    page.goto(web.url)
    expect(dashboard.field("Token")).to_be_focused()
    page.keyboard.type("wrong\n")
    expect(page.get_by_role("alert")).to_have_text("The token is not valid.")
    assert dashboard.serious_findings() == []
    assert [row.action for row in rows(web.archive, tables.audit)] == ["refuse"]


def test_a_reader_is_offered_no_change_and_is_signed_out_when_revoked(web, dashboard, page):
    images, token = series(), new_token(web, "read")
    web.add(*images, packed=True)
    dashboard.sign_in(web.url, token["token"])
    menu = page.get_by_role("navigation", name="Pages").get_by_role("link")
    expect(menu).to_have_text(["Overview", "Needs attention", "Studies", "Sets", "Jobs"])
    for address in ("attention", "sets", "sets/1", f"studies/{images[0].StudyInstanceUID}", "tokens"):
        dashboard.open(address)
        for verb in ("Delete", "Pack now", "Repack", "Compare", "Run trial", "New token"):
            expect(page.get_by_role("button", name=verb)).to_have_count(0)
    dashboard.allow(401)
    web.http.delete(f"/api/v1/tokens/{token['id']}")
    dashboard.shows("Your session has ended")


def test_the_browser_itself_refuses_markup_made_from_text(web, page):
    page.goto(web.url)
    attempt = "() => { try { document.body.innerHTML = '<b></b>'; } catch (error) { return error.name; } }"
    assert page.evaluate(attempt) == "TypeError"
    policy = web.http.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_what_is_stored_can_run_no_script_and_is_not_cached(web):
    headers = web.http.get(web.add(*series()) + "/rendered").raise_for_status().headers
    assert "script-src 'none'" in headers["Content-Security-Policy"]
    assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")


def test_a_change_by_cookie_must_come_from_our_own_page(visitor):
    assert visitor.post(SESSION, json={"token": TOKEN}).status_code == 403
    assert sign_in(visitor).json() == {"name": "admin", "role": "admin"}
    assert visitor.get("/dicom-web/studies").is_success
    for headers in ({}, OURS | {"Sec-Fetch-Site": "cross-site"}, OURS | {"Sec-Fetch-Site": "same-site"}):
        assert visitor.post("/api/v1/sets/pack", headers=headers).status_code == 403
        assert visitor.delete(SESSION, headers=headers).status_code == 403
    assert visitor.post("/api/v1/sets/pack", headers=OURS).status_code == 202


def test_a_session_has_only_its_tokens_role(web, visitor):
    sign_in(visitor, new_token(web, "write")["token"])
    assert visitor.get("/api/v1/stats").status_code == 200
    assert visitor.get("/api/v1/tokens").status_code == 403


def test_a_copy_of_the_cookie_is_useless_after_signing_out(visitor):
    copied = {"Cookie": sign_in(visitor).headers["Set-Cookie"].partition(";")[0]}
    assert visitor.get(SESSION, headers=copied).status_code == 200
    visitor.delete(SESSION, headers=OURS).raise_for_status()
    refused = visitor.get(SESSION, headers=copied)
    assert refused.status_code == 401
    assert "Basic" not in refused.headers["WWW-Authenticate"]  # The browser would ask for a password.


def test_the_cookie_is_secure_where_the_browser_has_tls(visitor):
    assert "Secure" not in sign_in(visitor).headers["Set-Cookie"]
    assert "Secure" in sign_in(visitor, Origin="https://archive.example").headers["Set-Cookie"]


def test_use_keeps_a_session_and_idleness_ends_it(web, visitor):
    def age(seconds):
        with web.archive.catalog.write() as connection:
            connection.execute(tables.sessions.update().values(used_at=tables.sessions.c.used_at - seconds))
        return visitor.get(SESSION).status_code

    sign_in(visitor)
    assert [age(browser_sessions.IDLE_SECONDS - 3600), age(browser_sessions.IDLE_SECONDS - 3600)] == [200, 200]
    assert age(browser_sessions.IDLE_SECONDS + 1) == 401
    sign_in(visitor)
    assert [row.used_at > time.time() - 3600 for row in rows(web.archive, tables.sessions)] == [True]


def test_a_new_admin_token_ends_the_old_ones_sessions(open_archive):
    secret = browser_sessions.start(open_archive(admin_token="old"), Holder("admin", "admin"))
    assert browser_sessions.holder_of(open_archive(admin_token="old"), secret) == Holder("admin", "admin")
    assert browser_sessions.holder_of(open_archive(admin_token="new"), secret) is None
