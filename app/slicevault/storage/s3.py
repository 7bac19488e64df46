"""Objects in an S3-compatible bucket."""

import base64
import contextlib
import datetime
import hashlib
import io
import itertools
from collections.abc import Iterator
from email.utils import parsedate_to_datetime
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from slicevault.storage.objects import (
    KINDS,
    MARKS,
    Draft,
    ObjectInfo,
    ObjectMissingError,
    ObjectStore,
)
from slicevault.storage.ranged import RangedFile

_READ_BYTES = 1 << 20
_PART_BYTES, _MOST_PARTS = 32 << 20, 10_000
_ABANDONED_AFTER = datetime.timedelta(days=1)
_ATTEMPTS, _CONNECT_SECONDS, _SILENT_SECONDS = 3, 5, 12
_JOINING_SECONDS = 300  # Some stores copy all the parts of an upload before they answer.


class _BrokenBodyError(OSError):
    pass


class S3Store(ObjectStore):
    is_remote = True

    def __init__(
        self, location: str, *, endpoint: str | None, region: str, access_key: str | None, secret_key: str | None
    ) -> None:
        url, self._prefix = urlsplit(location), ""
        self._bucket = url.netloc
        if folder := url.path.strip("/"):
            self._prefix = f"{folder}/"
        config = Config(
            retries={"mode": "standard", "total_max_attempts": _ATTEMPTS},
            connect_timeout=_CONNECT_SECONDS,
            read_timeout=_SILENT_SECONDS,
            max_pool_connections=64,
            # Many S3-compatible stores lack the newer checksums.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        patience = Config(read_timeout=_JOINING_SECONDS)
        with _as_os_errors(""):
            session = boto3.Session(access_key, secret_key, region_name=region)
            self._client = session.client("s3", endpoint_url=endpoint, config=config)
            self._patient = session.client("s3", endpoint_url=endpoint, config=config.merge(patience))
        self._client.meta.events.register_first("needs-retry.s3", self._drop_idle_connections)

    def _drop_idle_connections(self, caught_exception: Exception | None, **_: object) -> None:
        """Where one has gone silent, the others may have too, and each would hold up a later request."""
        if caught_exception:
            self._client.close()

    def prepare(self) -> None:
        with _as_os_errors(""):
            try:
                self._client.head_bucket(Bucket=self._bucket)
            except ClientError as error:
                if error.response["Error"]["Code"] not in ("404", "NoSuchBucket"):
                    raise
                region = self._client.meta.region_name
                place = {} if region == "us-east-1" else {"CreateBucketConfiguration": {"LocationConstraint": region}}
                with contextlib.suppress(self._client.exceptions.BucketAlreadyOwnedByYou):
                    self._client.create_bucket(Bucket=self._bucket, **place)

    def check_writable(self) -> None:
        name = self._name(f"{MARKS}probe")
        with _as_os_errors(""):
            self._client.abort_multipart_upload(
                **name, UploadId=self._client.create_multipart_upload(**name)["UploadId"]
            )

    def clear_unfinished(self) -> None:
        """Their age is by the server's clock, since ours may be wrong."""
        ours = tuple(self._prefix + prefix for prefix in (*KINDS, MARKS))
        with _as_os_errors(""):
            for page in self._pages("list_multipart_uploads", ""):
                now = parsedate_to_datetime(page["ResponseMetadata"]["HTTPHeaders"]["date"][:29])
                for upload in page.get("Uploads", ()):
                    if upload["Key"].startswith(ours) and now - upload.get("Initiated", now) > _ABANDONED_AFTER:
                        self._client.abort_multipart_upload(
                            Bucket=self._bucket, Key=upload["Key"], UploadId=upload["UploadId"]
                        )

    def put(self, key: str, draft: Draft) -> None:
        size, name = draft.file.seek(0, io.SEEK_END), self._name(key)
        step = max(_PART_BYTES, -(-size // _MOST_PARTS))
        draft.file.seek(0)
        with _as_os_errors(""):
            if size <= step:
                self._client.put_object(**name, **_checksummed(draft.file.read()))
                return
            upload = name | {"UploadId": self._client.create_multipart_upload(**name)["UploadId"]}
            try:
                parts = []
                for number in range(1, -(-size // step) + 1):
                    reply = self._client.upload_part(**upload, PartNumber=number, **_checksummed(draft.file.read(step)))
                    parts.append({"PartNumber": number, "ETag": reply["ETag"]})
                self._patient.close()  # A new connection is not one that went silent while it was idle.
                self._patient.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
            except BaseException:
                with contextlib.suppress(ClientError, BotoCoreError):
                    self._client.abort_multipart_upload(**upload)
                raise

    def sync(self, key: str) -> None:
        """It shows only once it is durable."""

    def read(self, key: str, offset: int, length: int) -> bytes:
        span = f"bytes={offset}-{offset + max(1, length) - 1}"
        with _as_os_errors(key):
            for _ in range(_ATTEMPTS - 1):
                try:
                    return self._read(key, span)[:length]
                except _BrokenBodyError as error:  # botocore repeats a request only until its reply begins.
                    self._drop_idle_connections(error)
            return self._read(key, span)[:length]

    def _read(self, key: str, span: str) -> bytes:
        try:
            reply = self._client.get_object(**self._name(key), Range=span)
        except ClientError as error:
            if error.response["Error"]["Code"] == "InvalidRange":
                return b""
            raise
        try:
            return reply["Body"].read()
        except BotoCoreError as error:
            raise _BrokenBodyError(f"S3 failed: {error}") from None

    def open(self, key: str) -> BinaryIO:
        return io.BufferedReader(_ObjectFile(self, key), _READ_BYTES)

    def size(self, key: str) -> int:
        with _as_os_errors(key):
            return self._client.head_object(**self._name(key))["ContentLength"]

    def remove(self, key: str) -> bool:
        with _as_os_errors(""):
            reply = self._client.delete_object(**self._name(key))
            return not reply.get("DeleteMarker") or self._remove_versions(key)

    def sync_removals(self) -> None:
        """Each is durable when it returns."""

    def _remove_versions(self, key: str) -> bool:
        """With versioning, a deletion only hides the object. Its marker goes last, so that it never shows again."""
        try:
            pages = [*self._pages("list_object_versions", key)]
            for kind in ("Versions", "DeleteMarkers"):
                for entry in (entry for page in pages for entry in page.get(kind, ())):
                    if entry["Key"] == self._prefix + key:
                        self._client.delete_object(**self._name(key), VersionId=entry["VersionId"])
        except ClientError as error:
            if error.response["ResponseMetadata"]["HTTPStatusCode"] >= 500:
                raise
            return False  # Object Lock or a policy forbids it.
        return True

    def names(self, prefix: str) -> list[str]:
        return [info.key.removeprefix(prefix) for info in self.list(prefix)]

    def keys_after(self, prefix: str, after: str, most: int) -> list[str]:
        start = {"StartAfter": self._prefix + after} if after else {}
        return [info.key for info in itertools.islice(self._listing(prefix, **start), most)]

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        return self._listing(prefix)

    def _listing(self, prefix: str, **start: str) -> Iterator[ObjectInfo]:
        with _as_os_errors(""), contextlib.suppress(self._client.exceptions.NoSuchBucket):
            for page in self._pages("list_objects_v2", prefix, **start):
                for entry in page.get("Contents", ()):
                    if not entry["Key"].endswith("/"):  # Consoles make such keys for folders.
                        yield ObjectInfo(entry["Key"].removeprefix(self._prefix), entry["Size"])

    def _pages(self, operation: str, prefix: str, **start: str) -> Iterator[Any]:
        return self._client.get_paginator(operation).paginate(
            Bucket=self._bucket, Prefix=self._prefix + prefix, **start
        )

    def _name(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}


def _checksummed(body: bytes) -> dict[str, Any]:
    """Amazon requires a checksum where there is Object Lock, and this is the one that every store knows."""
    return {"Body": body, "ContentMD5": base64.b64encode(hashlib.md5(body, usedforsecurity=False).digest()).decode()}


@contextlib.contextmanager
def _as_os_errors(key: str) -> Iterator[None]:
    try:
        yield
    except (ClientError, BotoCoreError, Boto3Error) as error:
        if key and isinstance(error, ClientError) and error.response["Error"]["Code"] in ("404", "NoSuchKey"):
            raise ObjectMissingError(f"The object {key} is missing from storage.") from None
        raise OSError(f"S3 failed: {error}") from None


class _ObjectFile(RangedFile):
    def __init__(self, store: S3Store, key: str) -> None:
        super().__init__(store.size(key))
        self._store, self._key = store, key

    def read_at(self, offset: int, buffer: Any) -> int:
        data = self._store.read(self._key, offset, len(buffer)) if offset < self._size else b""
        buffer[: len(data)] = data
        return len(data)
