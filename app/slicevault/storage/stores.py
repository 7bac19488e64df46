"""The stores that the settings name."""

from collections.abc import Callable
from pathlib import Path

from slicevault.settings import Settings
from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import ObjectStore
from slicevault.storage.owned import OwnedStore


def main_store(settings: Settings, owner: Callable[[], str]) -> OwnedStore:
    if settings.s3_url:
        store = _bucket(settings.s3_url, settings, "s3_")
        return OwnedStore(store, owner, "The bucket", "Check s3_url and s3_endpoint.")
    return OwnedStore(FolderStore(settings.data / "objects"), owner, "The folder objects/", "Is its volume mounted?")


def mirror_store(settings: Settings, owner: Callable[[], str]) -> OwnedStore | None:
    if not settings.mirror:
        return None
    is_bucket = settings.mirror.startswith("s3://")
    store = _bucket(settings.mirror, settings, "mirror_s3_") if is_bucket else FolderStore(Path(settings.mirror))
    advice = "Is its volume mounted? If it was replaced, run slicevault refill-mirror."
    return OwnedStore(store, owner, "The mirror", advice)


def _bucket(url: str, settings: Settings, prefix: str) -> ObjectStore:
    from slicevault.storage.s3 import S3Store  # boto3 is optional.

    names = ("endpoint", "region", "access_key", "secret_key")
    return S3Store(url, **{name: getattr(settings, prefix + name) for name in names})
