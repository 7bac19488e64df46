import re
import ssl
import subprocess
import sys
from pathlib import Path

import httpx
import pytest
import trustme

from tests.support.objects import image, series
from tests.support.server import uids_of

OPEN = {("GET", "/healthz"), ("GET", "/livez"), ("POST", "/api/v1/session"), ("DELETE", "/api/v1/session")}
WRITE = {
    ("POST", "/dicom-web/studies"),
    ("POST", "/dicom-web/studies/{study}"),
    ("POST", "/api/v1/instances"),
    ("POST", "/api/v1/sample-study"),
    ("POST", "/api/v1/studies/{study}/send"),
    ("POST", "/api/v1/studies/{study}/series/{series}/send"),
}
ADMIN_READS = re.compile(r"/api/v1/(tokens|peers|refused-senders|rules|audit|conflicts|settings|migrations|forward)")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def new_token(server, name, role):
    return server.http.post("/api/v1/tokens", json={"name": name, "role": role}).raise_for_status().json()


def routes(server):
    paths = server.http.get("/openapi.json").json()["paths"]
    return [(method.upper(), path) for path, operations in paths.items() for method in operations]


def test_every_route_refuses_a_missing_token_and_a_lesser_role(server):
    tokens = {role: new_token(server, f"walker {role}", role)["token"] for role in ("read", "write")}
    guarded = [route for route in routes(server) if route not in OPEN]
    assert len(guarded) > 50
    with httpx.Client(base_url=server.url, trust_env=False) as client:
        for method, path in guarded:
            url = re.sub(r"\{\w+\}", "999999", path)
            statuses = [client.request(method, url, headers=headers).status_code for headers in ({}, bearer("wrong"))]
            assert statuses == [401, 401], (method, path)
            needs_admin = ADMIN_READS.match(path) or (method != "GET" and (method, path) not in WRITE)
            lesser = ["read", "write"] if needs_admin else ["read"] if method != "GET" else []
            for role in lesser:
                assert client.request(method, url, headers=bearer(tokens[role])).status_code == 403, (
                    method,
                    path,
                    role,
                )


def test_a_token_is_stored_hashed_is_named_in_the_audit_log_and_can_be_revoked(server):
    made, dataset = new_token(server, "reader", "read"), image()
    server.stow([dataset])
    url = f"/dicom-web/studies/{dataset.StudyInstanceUID}"
    assert [server.http.get(url, headers=bearer(made["token"])).status_code for _ in range(2)] == [200, 200]
    entries = server.http.get("/api/v1/audit", params={"subject": dataset.StudyInstanceUID}).json()["items"]
    assert [(each["actor"], each["action"]) for each in entries] == [("reader", "fetch"), ("admin", "store")]
    assert made["token"] not in server.http.get("/api/v1/tokens").text + server.log
    assert not any(made["token"].encode() in path.read_bytes() for path in server.data.glob("catalog*"))
    assert server.http.post("/api/v1/tokens", json={"name": "reader", "role": "admin"}).status_code == 409
    assert server.http.delete(f"/api/v1/tokens/{made['id']}").status_code == 204
    assert server.http.get(url, headers=bearer(made["token"])).status_code == 401


def test_another_site_cannot_post_with_a_remembered_basic_password(server):
    with httpx.Client(base_url=server.url, auth=("", server.token), trust_env=False) as browser:
        assert browser.post("/api/v1/sets/pack", headers={"Sec-Fetch-Site": "cross-site"}).status_code == 403
        assert browser.post("/api/v1/sets/pack").status_code == 202


def test_https_can_require_a_client_certificate(start_server, tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    files = {"tls_certificate": tmp_path / "server.pem", "tls_client_ca": tmp_path / "ca.pem"}
    server = start_server(http_tls=True, http_client_certificates=True, **files)
    assert server.url.startswith("https://")
    authority.configure_trust(context)
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{server.url}/healthz", verify=context, trust_env=False)
    authority.issue_cert("client").configure_cert(context)
    assert httpx.get(f"{server.url}/healthz", verify=context, trust_env=False).status_code == 200


def test_schemathesis_finds_no_server_error(start_server, tmp_path):
    server, datasets = start_server(), series()
    server.stow(datasets)
    server.wait_packed()
    known = dict(zip(("study", "series", "instance"), uids_of(datasets[0]), strict=True))
    real_uids = "[parameters]\n" + "".join(f'"path.{name}" = "{uid}"\n' for name, uid in known.items())
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
    command += ["--header", f"Authorization: Bearer {server.token}", "--checks", "not_a_server_error", "--seed", "1"]
    command += [
        "--max-examples",
        "8",
        "--phases",
        "fuzzing",
        "--suppress-health-check",
        "all",
        "--request-timeout",
        "120",
    ]
    command += ["--exclude-path-regex", "/echo$"]  # That route calls a host, and these hosts would be made up.
    for config, only in ((real_uids, ["--include-method", "GET"]), ("", [])):
        (tmp_path / "schemathesis.toml").write_text(config)
        result = subprocess.run(command + only, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
    assert "Traceback" not in server.log
