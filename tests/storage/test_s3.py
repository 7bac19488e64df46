"""Buckets, on moto and on SeaweedFS."""

import datetime
import os

import boto3
import pytest

from slicevault.archive.data_folder import DataFolderError
from slicevault.archive.maintenance import mirroring, rebuild_catalog, verify
from slicevault.archive.retrieval import search
from slicevault.settings import Settings
from slicevault.storage import s3
from tests.histories.running import assert_none_fails
from tests.support.archives import assert_holds_exactly, pack_all, put, remove, silently, snapshot, store, sweep_once
from tests.support.objects import image, series
from tests.support.services import S3_KEYS, seaweedfs

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["moto", "seaweedfs"])
def endpoint(request, tmp_path_factory):
    if request.param == "moto":
        yield f"http://127.0.0.1:{request.getfixturevalue('services').s3_port}"
    else:
        with seaweedfs(tmp_path_factory.mktemp("seaweedfs")) as started:
            yield started


@pytest.fixture
def client(endpoint):
    return boto3.Session(*S3_KEYS.values(), region_name="us-east-1").client("s3", endpoint_url=endpoint)


@pytest.fixture
def bucket():
    return f"b{os.urandom(8).hex()}"


@pytest.fixture
def backend(endpoint, bucket):
    return lambda _: {"s3_url": f"s3://{bucket}/archive", "s3_endpoint": endpoint, **S3_KEYS}


def store_pack_and_delete_one(archive):
    deleted, *kept = series()
    for dataset in (deleted, *kept):
        store(archive, dataset)
    pack_all(archive)
    remove(archive, deleted)
    pack_all(archive)
    assert_holds_exactly(archive, kept)
    return kept


def bytes_in_all_versions(client, bucket):
    return sum(each["Size"] for each in client.list_object_versions(Bucket=bucket)["Versions"])


def test_an_archive_with_a_bucket_as_its_mirror_is_restored_from_that(open_archive, endpoint, bucket, tmp_path):
    mirror = {f"mirror_{name}": value for name, value in {"s3_endpoint": endpoint, **S3_KEYS}.items()}
    mirroring.record_mirror(archive := open_archive(mirror=f"s3://{bucket}-mirror", **mirror))
    sweep_once(archive)
    kept = store_pack_and_delete_one(archive)
    assert verify.verify_all(archive, silently).problems == []
    settings = Settings(data=tmp_path / "new", mirror=f"s3://{bucket}-mirror", **mirror)
    with rebuild_catalog.open_for_rebuilding(settings) as restored:
        assert rebuild_catalog.rebuild_catalog(restored, silently).problems == []
        assert_holds_exactly(restored, kept)


@pytest.mark.parametrize("typo", ["s3://{}x/archive", "s3://{}/archiv"])
def test_a_typo_in_the_url_is_refused_and_makes_no_bucket(archive, open_archive, client, bucket, typo):
    store(archive, image())
    with pytest.raises(DataFolderError, match="s3_url"):
        open_archive(s3_url=typo.format(bucket))
    assert [each["Name"] for each in client.list_buckets()["Buckets"] if bucket in each["Name"]] == [bucket]
    assert "Contents" not in client.list_objects_v2(Bucket=bucket, Prefix="archiv/")


def test_with_versioning_the_versions_go_too(archive, client, bucket):
    client.put_bucket_versioning(Bucket=bucket, VersioningConfiguration={"Status": "Enabled"})
    store_pack_and_delete_one(archive)
    stats = search.stats(archive)
    assert (bytes_in_all_versions(client, bucket), stats.versions_kept) == (stats.stored_bytes, 0)


def test_with_object_lock_the_archive_says_that_versions_stay(open_archive, client, bucket):
    client.create_bucket(Bucket=bucket, ObjectLockEnabledForBucket=True)
    rule = {"ObjectLockEnabled": "Enabled", "Rule": {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": 1}}}
    client.put_object_lock_configuration(Bucket=bucket, ObjectLockConfiguration=rule)
    store_pack_and_delete_one(archive := open_archive())
    assert search.stats(archive).versions_kept == 11


def test_every_upload_carries_a_checksum(archive, monkeypatch):
    monkeypatch.setattr(s3, "_PART_BYTES", 5 << 20)
    sent, contents = [], {"packs/00/small": b"x", "packs/00/large": os.urandom(6 << 20)}
    for operation in ("PutObject", "UploadPart"):
        archive.store.unchecked._client.meta.events.register(
            f"before-send.s3.{operation}", lambda request, **_: sent.append("Content-MD5" in request.headers)
        )
    for key, content in contents.items():
        put(archive, key, content)
    assert (sent, snapshot(archive) == contents) == ([True] * 3, True)


def test_unfinished_uploads_are_cleared_if_they_are_ours_and_old(archive, client, bucket, monkeypatch):
    def unfinished():
        return sorted(each["Key"] for each in client.list_multipart_uploads(Bucket=bucket).get("Uploads", ()))

    keys = ["archive/packs/00/ours", "archive/theirs"]
    for key in keys:
        client.create_multipart_upload(Bucket=bucket, Key=key)
    monkeypatch.setattr(s3, "_ABANDONED_AFTER", datetime.timedelta(days=36500))
    archive.store.clear_unfinished()
    assert unfinished() == keys
    monkeypatch.setattr(s3, "_ABANDONED_AFTER", datetime.timedelta(seconds=-5))
    sweep_once(archive)
    assert unfinished() == keys[1:]


def test_histories_on_postgresql_and_s3(services, endpoint):
    def backend(folder):
        return services.settings_for(folder) | {"s3_endpoint": endpoint}

    assert_none_fails(range(4), backend)
