"""The REST API, on a running archive."""

import io
import zipfile

import numpy as np
import pytest
from PIL import Image

from tests.codecs.volumes import phantom
from tests.support.objects import file_bytes, image, new_uid, series, write_files
from tests.support.server import resource_path, uids_of, wait_for
from tests.support.tools import run_tool


def api_path(*uids):
    return resource_path(*uids).replace("/dicom-web", "/api/v1")


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)
    return buffer.getvalue()


def set_of(server, dataset):
    for each in server.http.get("/api/v1/sets", params={"limit": 1000}).json()["items"]:
        members = server.http.get(f"/api/v1/sets/{each['id']}/instances").json().get("items", [])
        if dataset.SOPInstanceUID in [member["sop_instance_uid"] for member in members]:
            return each
    return None


def repack(server, dataset, **choice):
    job = server.http.post(f"/api/v1/sets/{set_of(server, dataset)['id']}/pack", json=choice).raise_for_status().json()
    wait_for(lambda: server.http.get(f"/api/v1/jobs/{job['id']}").json()["state"] == "done", "the job")


@pytest.fixture
def packed(server):
    datasets = series(phantom((10, 64, 64)), PatientID=new_uid()[:40] + "/ü")
    server.stow(datasets).raise_for_status()
    server.wait_packed()
    return datasets


def test_curl_uploads_a_plain_file_a_form_and_a_zip(server, tmp_path):
    datasets = series()
    paths, url = write_files(tmp_path, datasets), f"{server.url}/api/v1/instances"
    (tmp_path / "rest.zip").write_bytes(
        zipped({f"../{path.name}": path.read_bytes() for path in paths[4:]} | {"a.txt": "hi"})
    )
    for arguments in (
        ["--data-binary", f"@{paths[0]}"],
        ["-X", "POST", "-T", paths[1]],
        ["-F", f"file=@{paths[2]}", "-F", f"file=@{paths[3]}"],
        ["-F", f"file=@{tmp_path / 'rest.zip'}"],
    ):
        reply = run_tool("curl", "--noproxy", "*", "--fail", "-u", f":{server.token}", *arguments, url).stdout
    assert '"counts":{"stored":6,"skipped":1}' in reply
    assert sorted(server.retrieve(datasets[0].StudyInstanceUID)) == sorted(map(file_bytes, datasets))


def test_an_upload_tells_what_became_of_each_file(server):
    first = file_bytes(dataset := image())
    dataset.PatientID = "other"
    files = {
        "a": first,
        "b": first,
        "c": file_bytes(dataset),
        "d": file_bytes(image(StudyInstanceUID=None)),
        "e": b"text",
    }
    reply = server.http.post("/api/v1/instances", content=zipped(files))
    outcomes = {file["name"]: file["outcome"] for file in reply.json()["files"]}
    assert (reply.status_code, outcomes) == (
        202,
        {"a": "stored", "b": "duplicate", "c": "conflict", "d": "refused", "e": "skipped"},
    )


def test_a_bad_upload_gets_a_4xx_that_names_the_cause_and_stores_nothing(server):
    good = zipped({"a": file_bytes(image())}, zipfile.ZIP_STORED)
    size_at = good.rindex(b"PK\1\2") + 24
    bomb = zipped({str(n): b"" for n in range(9)})
    for at in (at for at in range(len(bomb)) if bomb[at : at + 4] == b"PK\1\2"):
        bomb = bomb[: at + 24] + b"\xfe\xff\xff\xff" + bomb[at + 28 :]
    before = server.stats()["instances"]
    for body, status, cause in [
        (b"just text", 400, "not DICOM"),
        (b"", 400, "not DICOM"),
        (good[:size_at], 409, "ZIP is damaged"),
        (good[:3000] + b"rot" + good[3003:], 409, "damaged inside the ZIP"),
        (zipped({"a": file_bytes(image())}, zipfile.ZIP_BZIP2), 409, "compressed by bzip2"),
        (bomb, 413, "32 GiB"),
    ]:
        reply = server.http.post("/api/v1/instances", content=body)
        assert (reply.status_code, cause in reply.text) == (status, True), reply.text
    assert server.stats()["instances"] == before


def test_a_study_downloads_as_a_zip(server, packed):
    with zipfile.ZipFile(io.BytesIO(server.http.get(api_path(packed[0].StudyInstanceUID) + "/zip").content)) as bundle:
        found = {name: bundle.read(name) for name in bundle.namelist()}
    assert found == {"/".join(uids_of(each)) + ".dcm": file_bytes(each) for each in packed}


def test_a_set_is_packed_again_with_another_codec(server, packed):
    assert set_of(server, packed[0])["codec"] == "setnet"
    repack(server, packed[0], codec="SRC-MMP", options={"variant": 3})
    assert set_of(server, packed[0])["codec"] == "src-mmp"
    assert server.retrieve(packed[0].StudyInstanceUID) == list(map(file_bytes, packed))
    refused = server.http.post(f"/api/v1/sets/{set_of(server, packed[0])['id']}/pack", json={"codec": "zip"})
    assert (refused.status_code, "Valid codecs" in refused.text) == (400, True)


def test_a_preview_reads_its_fraction_improves_with_it_and_is_marked(server, packed):
    url = api_path(*uids_of(packed[3])) + "/preview"
    assert server.http.get(url).status_code == 409
    repack(server, packed[3], codec="spiht3d")
    errors = []
    for fraction in (0.02, 0.1, 0.5, 1):
        reply = server.http.get(url, params={"fraction": fraction, "format": "raw"})
        assert "preview" in reply.headers["Warning"]
        read, total = (int(reply.headers[f"Preview-Bytes-{name}"]) for name in ("Read", "Total"))
        assert read == pytest.approx(fraction * total, abs=1)
        errors.append(np.abs(np.frombuffer(reply.content, "<i2") - packed[3].pixel_array.ravel()).mean())
    assert errors[0] > errors[1] > errors[2] > errors[3] == 0
    assert Image.open(io.BytesIO(server.http.get(url).content)).size == (64, 64)
    assert server.retrieve(*uids_of(packed[3])) == [file_bytes(packed[3])]


def test_lists_come_in_pages(server, packed):
    url, seen, before = f"/api/v1/sets/{set_of(server, packed[0])['id']}/instances", [], {}
    for size in (4, 4, 2):
        page = server.http.get(url, params={"limit": 4, **before}).json()
        assert len(page["items"]) == size
        seen, before = seen + [each["sop_instance_uid"] for each in page["items"]], {"before": page["next"]}
    assert (seen[::-1], page["next"]) == ([each.SOPInstanceUID for each in packed], None)


def test_each_level_can_be_deleted_and_the_audit_log_says_by_whom(server, packed):
    study, first = packed[0].StudyInstanceUID, uids_of(packed[0])
    others = [image(PatientID=packed[0].PatientID, **uids) for uids in ({"StudyInstanceUID": study}, {}, {})]
    server.stow(others)
    assert server.http.delete(api_path(study), params={"dry_run": True}).json()["instances"] == 11
    assert server.http.delete("/api/v1/patients/*").status_code == 404
    for path, count in [
        (api_path(*first), 1),
        (api_path(*uids_of(others[0])[:2]), 1),
        (api_path(others[1].StudyInstanceUID), 1),
        (f"/api/v1/patients/{packed[0].PatientID}", 10),
    ]:
        assert server.http.delete(path).json()["instances"] == count
        assert server.http.delete(path).status_code == 404
    assert server.http.get("/dicom-web/studies", params={"PatientID": packed[0].PatientID}).content in (b"", b"[]")
    entries = server.http.get("/api/v1/audit", params={"subject": study}).json()["items"]
    assert [(each["action"], each["count"]) for each in entries] == [
        ("delete", 9),
        ("delete", 1),
        ("delete", 1),
        ("store", 0),
        ("store", 10),
    ]
    assert {(each["actor"], each["address"]) for each in entries} == {("admin", "127.0.0.1")}


@pytest.mark.parametrize("keep", ["first", "held"])
def test_a_conflict_is_resolved_either_way(server, keep):
    files = {"first": file_bytes(dataset := image())}
    dataset.InstanceNumber = 2
    files["held"] = file_bytes(dataset)
    assert server.stow(files.values()).status_code == 202
    conflict = server.http.get("/api/v1/conflicts").json()["items"][0]
    url = f"/api/v1/conflicts/{conflict['id']}"
    assert server.http.get(f"{url}/file").content == files["held"]
    assert [server.http.post(f"{url}/resolve", json={"keep": keep}).status_code for _ in range(2)] == [204, 404]
    assert server.retrieve(*uids_of(dataset)) == [files[keep]]


def test_pack_now_does_not_wait_for_quiet_and_limits_are_named(start_server):
    server = start_server(quiet_seconds=3600, max_object_megabytes=1, log_format="json")
    server.stow(series())
    assert server.http.post("/api/v1/sets/pack").json() == {"sets": [1]}
    server.wait_packed()
    assert server.http.post("/api/v1/jobs/1/retry").status_code == 409
    assert '"level": "info", "role": "worker"' in wait_for(lambda: "packed by" in server.log and server.log, "the log")

    large = file_bytes(image(np.zeros((1024, 1024), np.uint16)))
    for reply in (server.stow([large]), server.http.post("/api/v1/instances", content=large)):
        assert (reply.status_code, "max_object_megabytes (1)" in reply.text) == (413, True)
    assert server.http.post("/api/v1/tokens", json={"name": "x" * 2_000_000}).status_code == 413


def test_metrics_give_the_totals_and_name_no_uid(server, packed):
    server.retrieve(packed[0].StudyInstanceUID)
    text = server.http.get("/metrics").text
    assert f"slicevault_instances {server.stats()['instances']}.0" in text
    assert 'slicevault_role_up{role="worker"} 1.0' in text
    assert 'studies/{study}",status="200"' in text
    assert packed[0].StudyInstanceUID not in text
