"""Objects in an S3-compatible bucket."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any, BinaryIO
from urllib.parse import urlsplit

import boto3
from boto3.exceptions import Boto3Error
from boto3.s3.transfer import TransferConfig
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from slicevault.settings import Settings
from slicevault.storage.objects import Draft, ObjectInfo, ObjectMissingError, ObjectStore
from slicevault.storage.ranged import RangedFile

_READ_BYTES = 1 << 20
_TRANSFER = TransferConfig(multipart_threshold=64 << 20, multipart_chunksize=32 << 20, max_concurrency=2)


class S3Store(ObjectStore):
    def __init__(self, settings: Settings) -> None:
        url = urlsplit(settings.s3_url or "")
        self._bucket, self._prefix = url.netloc, url.path.strip("/") and url.path.strip("/") + "/"
        config = Config(
            retries={"mode": "standard", "max_attempts": 3},
            connect_timeout=5,
            max_pool_connections=64,
            # Many S3-compatible stores lack the newer checksums, and our objects have their own.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        self._client = boto3.Session(
            settings.s3_access_key, settings.s3_secret_key, region_name=settings.s3_region
        ).client("s3", endpoint_url=settings.s3_endpoint, config=config)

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

    def check_ready(self) -> None:
        with _as_os_errors(""):
            self._client.head_bucket(Bucket=self._bucket)

    def put(self, key: str, draft: Draft) -> None:
        draft.file.flush()
        with _as_os_errors(""):
            self._client.upload_file(str(draft.path), self._bucket, self._prefix + key, Config=_TRANSFER)

    def read(self, key: str, offset: int, length: int) -> bytes:
        with _as_os_errors(key):
            try:
                reply = self._client.get_object(
                    **self._name(key), Range=f"bytes={offset}-{offset + max(1, length) - 1}"
                )
            except ClientError as error:
                if error.response["Error"]["Code"] == "InvalidRange":
                    return b""
                raise
            return reply["Body"].read()[:length]

    def open(self, key: str) -> BinaryIO:
        return io.BufferedReader(_ObjectFile(self, key), _READ_BYTES)

    def size(self, key: str) -> int:
        with _as_os_errors(key):
            try:
                return self._client.head_object(**self._name(key))["ContentLength"]
            except ClientError:
                self.check_ready()  # HEAD gives the same 404 for a missing bucket, which is no damage.
                raise

    def remove(self, key: str) -> None:
        with _as_os_errors(""):
            self._client.delete_object(**self._name(key))

    def list(self, prefix: str) -> Iterator[ObjectInfo]:
        with _as_os_errors(""):
            for page in self._client.get_paginator("list_objects_v2").paginate(
                Bucket=self._bucket, Prefix=self._prefix + prefix
            ):
                for entry in page.get("Contents", ()):
                    yield ObjectInfo(
                        entry["Key"].removeprefix(self._prefix), entry["Size"], entry["LastModified"].timestamp()
                    )

    def _name(self, key: str) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": self._prefix + key}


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
