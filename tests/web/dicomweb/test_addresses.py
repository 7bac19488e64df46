"""Proxies, other origins, and the routes as OpenAPI lists them."""

import re

import httpx
import pytest

from slicevault.settings.loading import SettingsError, load_settings
from tests.support.objects import file_bytes, image
from tests.support.server import parts_of, resource_path, uids_of
from tests.support.web import serving

PUBLIC = "https://pacs.example.org:8443/archive"


def addresses(web, headers):
    """Every kind of address that replies give, for one new instance, less that instance's own path."""
    source = image()
    path = resource_path(*uids_of(source))
    stored = web.http.post(
        "/dicom-web/studies", content=file_bytes(source), headers=headers | {"Content-Type": "application/dicom"}
    )
    found = [
        stored.json()["00081199"]["Value"][0]["00081190"]["Value"][0],
        web.http.get(path.rpartition("/")[0], headers=headers).json()[0]["00081190"]["Value"][0],
        web.http.get(f"{path}/metadata", headers=headers).json()[0]["7FE00010"]["BulkDataURI"],
        parts_of(web.http.get(path, headers=headers))[0][0]["Content-Location"],
    ]
    return {address.partition(path)[0] for address in found}


@pytest.mark.parametrize(
    "headers",
    [
        {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "pacs.example.org:8443, inner"},
        {"X-Forwarded-Proto": "https", "Host": "pacs.example.org", "X-Forwarded-Port": "8443"},
        {"Forwarded": 'for=x;proto=https;host="pacs.example.org:8443", host=inner'},
    ],
)
def test_addresses_lead_back_through_a_proxy_that_says_where_it_is(web, headers):
    assert addresses(web, headers | {"X-Forwarded-Prefix": "/archive/"}) == {PUBLIC}


def test_with_no_proxy_addresses_have_the_socket_s_port(web):
    assert addresses(web, {"Host": "127.0.0.1"}) == {web.url}
    assert addresses(web, {"X-Forwarded-Host": "a b/<c>", "X-Forwarded-Proto": "javascript"}) == {web.url}


def test_public_url_wins_over_any_header(tmp_path):
    with serving(tmp_path, public_url=f"{PUBLIC}/dicom-web/") as web:
        assert addresses(web, {"X-Forwarded-Host": "other.example.org"}) == {PUBLIC}


def test_redirects_and_the_openapi_document_follow_public_url(tmp_path):
    with serving(tmp_path, public_url=PUBLIC) as web:
        for method, asked, target in (
            ("GET", "/dicom-web/studies/?PatientName=a%26b*", "/dicom-web/studies?PatientName=a%26b*"),
            ("POST", "/dicom-web/studies/", "/dicom-web/studies"),
            ("GET", "/dicom-web/studies/1%202/series//", "/dicom-web/studies/1%202/series"),
            ("GET", "/api/v1/stats/", "/api/v1/stats"),
            ("GET", "/static", "/static/"),
        ):
            response = web.http.request(method, asked)
            assert (response.status_code, response.headers["Location"]) == (307, PUBLIC + target)
        assert web.json("/openapi.json")["servers"] == [{"url": PUBLIC}]


def test_a_redirect_follows_what_a_proxy_says(web):
    headers = {"Forwarded": 'proto=https;host="pacs.example.org:8443"', "X-Forwarded-Prefix": "/archive"}
    assert web.http.get("/dicom-web/studies/", headers=headers).headers["Location"] == f"{PUBLIC}/dicom-web/studies"


def test_only_a_configured_origin_may_read_and_its_preflight_needs_no_token(web, tmp_path):
    def preflight(served, origin):
        asking = {
            "Origin": origin,
            "Access-Control-Request-Method": "GET",
            "Access-Control-Request-Headers": "authorization",
        }
        return httpx.options(f"{served.url}/dicom-web/studies", headers=asking, trust_env=False)

    allowed, origin = "Access-Control-Allow-Origin", "https://viewer.example.org"
    assert allowed not in preflight(web, origin).headers
    with serving(tmp_path, cors_origins="http://localhost:3000, https://Viewer.example.org:443/") as served:
        response = preflight(served, origin)
        assert (response.status_code, response.headers[allowed]) == (200, origin)
        assert allowed not in preflight(served, "https://other.example.org").headers
        refused = httpx.get(f"{served.url}/dicom-web/studies", headers={"Origin": origin}, trust_env=False)
        assert (refused.status_code, refused.headers[allowed]) == (401, origin)


@pytest.mark.parametrize("name", ["PUBLIC_URL", "CORS_ORIGINS"])
def test_an_address_with_no_scheme_is_refused_with_an_example(name):
    with pytest.raises(SettingsError, match=f"{name}.*such as https://"):
        load_settings(environment={f"SLICEVAULT_{name}": "pacs.example.org"})


def test_every_route_is_in_openapi_with_its_parameters_and_needs_a_token(web):
    paths = {path: item for path, item in web.json("/openapi.json")["paths"].items() if path.startswith("/dicom-web")}
    operations = [(path, method, operation) for path, item in paths.items() for method, operation in item.items()]
    assert len({operation["operationId"] for _, _, operation in operations}) == len(operations) == 25
    for path, method, operation in operations:
        declared = [each["name"] for each in operation.get("parameters", ()) if each["in"] == "path"]
        assert declared == re.findall(r"\{(\w+)\}", path)
        assert httpx.request(method, web.url + re.sub(r"\{\w+\}", "1", path), trust_env=False).status_code == 401
