"""The routes that were made for the dashboard, without a browser."""

import base64
import csv
import io
import time

import imagecodecs
import numpy as np
import pytest
from PIL import Image
from pydicom import uid

import slicecodecs
from slicecodecs.auto import CANDIDATES
from slicevault.archive import audit_log
from slicevault.archive.access import peer_list
from slicevault.archive.audit_log import Actor
from slicevault.archive.monitoring import disk_usage
from slicevault.catalog import history, tables
from slicevault.catalog.history import Point
from tests.codecs.volumes import phantom
from tests.support.archives import chores_and_sweep, pack_all, rows, stored_objects
from tests.support.objects import image, instance, series
from tests.support.server import TOKEN, resource_path, uids_of
from tests.support.web import serving

DAY = 86400
TRIAL = "/api/v1/sets/1/near-lossless-trial"


def pixels_of(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def packed(web, datasets, codec="dpcm"):
    web.add(*datasets)
    web.http.post("/api/v1/sets/1/pack", json={"codec": codec}).raise_for_status()
    pack_all(web.archive)


def tried(web, max_error=3):
    web.http.post(TRIAL, json={"codec": "dpcm", "max_error": max_error}).raise_for_status()
    pack_all(web.archive)
    return web.json(TRIAL)


def test_a_comparison_gives_each_codecs_true_size_and_changes_nothing(web):
    volume = phantom((6, 48, 56))
    packed(web, series(volume))
    before = stored_objects(web.archive)
    assert web.json("/api/v1/sets/1/comparison") is None
    web.http.post("/api/v1/sets/1/comparison").raise_for_status()
    pack_all(web.archive)
    found = web.json("/api/v1/sets/1/comparison")
    assert (found["job"]["state"], found["pixel_bytes"]) == ("done", volume.nbytes)
    assert {each["codec"]: each["estimated_bytes"] for each in found["measures"]} == {
        codec: len(slicecodecs.encode(volume[..., None], codec)) for codec in CANDIDATES
    }
    assert stored_objects(web.archive) == before
    standards = {each["codec"]: each["estimated_bytes"] for each in found["standards"]}
    unsigned = (volume.astype(int) - min(0, volume.min())).astype(np.uint16)
    assert standards["JPEG-LS"] == sum(len(imagecodecs.jpegls_encode(frame)) for frame in unsigned)
    assert standards["JPEG 2000"] == pytest.approx(standards["JPEG-LS"], rel=0.4)


def test_a_near_lossless_trial_measures_and_draws_the_true_error(web):
    volume = phantom((4, 48, 56))
    packed(web, series(volume))
    stream = slicecodecs.encode(volume[..., None], "dpcm", 3)
    errors = np.abs(slicecodecs.decode(stream)[..., 0].astype(int) - volume)
    found = tried(web)
    assert (found["near_lossless_bytes"], found["peak_error"]) == (len(stream), 3)
    assert found["rms_error"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    np.testing.assert_array_equal(pixels_of(web.get(f"{TRIAL}/difference").content), errors[0] * 85)
    assert web.json("/api/v1/sets/1")["max_error"] == 0


@pytest.mark.parametrize(
    ("dataset", "frames"),
    [
        (lambda: image(phantom((100, 16, 16))), 64),
        (lambda: image(np.moveaxis(phantom((3, 24, 32), np.uint8), 0, 2), colour=True, PlanarConfiguration=1), 1),
        (lambda: image(syntax=uid.ExplicitVRBigEndian), 1),
        (lambda: image(phantom((1500, 1600))), 1),
    ],
    ids=["cine", "planar colour", "big endian", "large"],
)
def test_a_trial_on_a_sample_estimates_the_whole_set(web, dataset, frames):
    made = dataset()
    packed(web, [made])
    found = tried(web)
    assert (found["sample_frames"], found["pixel_bytes"]) == (frames, len(made.PixelData))
    whole = len(slicecodecs.encode(made.pixel_array[None] if made.SamplesPerPixel > 1 else made.pixel_array, "dpcm"))
    assert found["lossless_bytes"] == pytest.approx(whole, rel=0.1)


def test_a_trial_does_not_count_a_samples_reference_images_only_once(web):
    volume = phantom((128, 16, 16))
    packed(web, [image(volume)])
    web.http.post(TRIAL, json={"codec": "src-mmd", "max_error": 1}).raise_for_status()
    pack_all(web.archive)
    assert web.json(TRIAL)["lossless_bytes"] == 2 * len(slicecodecs.encode(volume[32:96, ..., None], "src-mmd"))


def test_a_trial_says_when_a_rule_would_leave_the_image_alone(web):
    packed(web, [image(Modality="MG")])
    found = tried(web)
    assert (found["lossless_reason"], found["near_lossless_bytes"]) == ("It is a mammogram.", None)


def test_a_trials_pictures_go_with_their_instance(web):
    images = series()
    packed(web, images)
    tried(web)
    web.http.delete(resource_path(*uids_of(images[0])).replace("/dicom-web", "/api/v1")).raise_for_status()
    assert rows(web.archive, tables.trial_pictures) == []
    assert web.get(f"{TRIAL}/original").status_code == 404


def test_a_trial_that_cannot_run_is_refused_with_the_reason(web):
    web.add(image(), instance())
    for set_id, status, words in ((1, 409, "not packed"), (2, 409, "no 8- or 16-bit"), (3, 404, "no set 3")):
        refused = web.http.post(f"/api/v1/sets/{set_id}/comparison")
        assert (refused.status_code, words in refused.text) == (status, True)
    for bound in ({"codec": "zip", "max_error": 1}, {"max_error": 10**9}):
        assert web.http.post(TRIAL, json=bound).status_code == 400


def test_reference_images_are_the_members_extremes(web):
    volume = phantom((48, 56), np.uint8) // 2 + np.random.default_rng(0).integers(0, 2, (12, 48, 56), np.uint8)
    packed(web, series(volume, WindowCenter=128, WindowWidth=256), "src-mmd")
    members = web.json("/api/v1/sets/1/instances")["items"]
    cluster = volume[[member["instance_number"] - 1 for member in members if member["cluster"] == 0]]
    found = web.json("/api/v1/sets/1/references/0")
    assert found["frames"] == len(cluster)
    for name, expected in (("minimum", cluster.min(axis=0)), ("maximum", cluster.max(axis=0))):
        np.testing.assert_array_equal(pixels_of(base64.b64decode(found["images"][name])), expected)
    assert web.get(f"/api/v1/sets/1/references/{found['clusters']}").status_code == 404


def test_usage_adds_up_by_modality_and_codec(web):
    packed(web, series())
    web.add(instance())
    with web.archive.catalog.write() as connection:
        connection.execute(tables.sets.update().filter_by(id=1).values(last_arrival=time.time() - 7200))
    found, stats = web.json("/api/v1/usage"), web.json("/api/v1/stats")
    kinds = [(share["modality"], share["codec"], share["instances"]) for share in found["shares"]]
    assert kinds == [("CT", "dpcm", 10), ("SR", None, 1)]
    assert sum(share["stored_bytes"] for share in found["shares"]) == stats["stored_bytes"]
    assert found["other_stored_bytes"] == 0
    assert (found["last_hour"]["instances"], found["last_day"]["instances"]) == (1, 11)


def test_only_an_admin_is_told_of_refused_senders(web):
    def titles(token):
        reply = web.http.get("/api/v1/problems", headers={"Authorization": f"Bearer {token}"})
        return [problem["title"] for problem in reply.json()]

    peer_list.note_refused(web.archive, "CT1", "127.0.0.9")
    reader = web.http.post("/api/v1/tokens", json={"name": "reader", "role": "read"}).json()["token"]
    assert titles(reader) == ["The DICOM listener is not running", "Waiting for a worker"]
    assert titles(TOKEN) == [titles(reader)[0], "1 sender was refused in the last day", titles(reader)[1]]


def test_a_full_disk_is_one_problem(tmp_path):
    with serving(tmp_path, min_free_megabytes=2**30) as web:
        titles = [problem["title"] for problem in web.json("/api/v1/problems")]
    assert [title.partition(":")[0] for title in titles if "New images" in title] == ["New images are being refused"]


def test_the_sweep_keeps_the_history(web):
    web.add(instance())
    chores_and_sweep(web.archive, lambda _: None)
    chores_and_sweep(web.archive, lambda _: None)
    size = web.json("/api/v1/stats")["original_bytes"]
    assert [row.original_bytes for row in rows(web.archive, tables.history)] == [size]
    assert web.json("/api/v1/history")[-1]["original_bytes"] == size


def test_old_history_thins_to_a_point_a_day(archive):
    now = 1000 * DAY
    with archive.catalog.write() as connection:
        hours = [vars(Point(at, 0, 0)) for at in range(now - 100 * DAY + 60, now, 3600)]
        connection.execute(tables.history.insert(), hours)
        history.add(connection, Point(now, 0, 0))
        kept = [point.at for point in history.since(connection, 0)]
    assert [at // DAY for at in kept if at < now - 35 * DAY] == list(range(900, 965))
    assert len([at for at in kept if at > now - DAY]) == 25


@pytest.mark.parametrize(("days", "grown", "growth"), [(10, 10**9, 10**8), (10, 0, 0), (0.5, 10**9, None)])
def test_days_until_full_follow_the_growth(archive, days, grown, growth):
    now = int(time.time())
    with archive.catalog.write() as connection:
        for point in (Point(now - int(days * DAY), 0, 5000), Point(now, 0, 5000 + grown)):
            history.add(connection, point)
    disk = disk_usage.usage_of(archive).disk
    assert disk.growth_bytes_per_day == growth
    filling = growth and not archive.settings.s3_url
    assert disk.days_until_full == ((disk.free_bytes - 512 * 2**20) / growth if filling else None)


def test_settings_hold_no_secret(tmp_path):
    secrets = {"s3_secret_key": "hush", "broker_url": "redis://:hush@127.0.0.1"}
    secrets["forward"] = [{"to": "http://a:hush@127.0.0.1:9/dicom-web"}]
    with serving(tmp_path, **secrets) as web:
        reply = web.get("/api/v1/settings")
        assert "hush" not in web.get("/api/v1/forward").text + web.get("/api/v1/destinations").text
    assert "hush" not in reply.text and TOKEN not in reply.text
    found = {each["name"]: (each["value"], each["is_default"]) for each in reply.json()}
    assert [found[name] for name in ("s3_secret_key", "quiet_seconds", "workers")] == [
        (None, False),
        (0, False),
        (1, True),
    ]


def test_only_a_peer_can_be_echoed(web):
    assert web.http.post("/api/v1/peers/echo", json={"ae_title": "ANY", "host": "127.0.0.1"}).status_code == 404


def test_the_export_has_every_entry_as_text(web):
    names = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t1", 'a,"b"\n=c', "Müller"]
    with web.archive.catalog.write() as connection:
        filler = {"at": 0, "actor": "", "address": "", "action": "query", "subject": "", "count": 0}
        connection.execute(tables.audit.insert(), [filler] * 6000)
        for name in reversed(names):
            audit_log.add(connection, Actor(name), "store", name, 2)
    found = list(csv.DictReader(io.StringIO(web.get("/api/v1/audit.csv").content.decode("utf-8-sig"))))
    assert len(found) == 6000 + len(names)
    expected = ["'" + name for name in names[:6]] + names[6:]
    assert [(row["actor"], row["subject"]) for row in found[: len(names)]] == [(name, name) for name in expected]
    assert found[-1]["time"] == "1970-01-01T00:00:00Z"
