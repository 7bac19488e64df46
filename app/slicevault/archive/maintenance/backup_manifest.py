"""A backup's list of its objects, by which it is verified and by which the next run knows what is sound."""

from pathlib import Path
from typing import Self

from pydantic import BaseModel, ValidationError

from slicevault.storage.folder import FolderStore
from slicevault.storage.objects import Draft

MANIFEST_NAME = "backup.json"

Stamp = tuple[int, int]  # a file's size, and when it last changed


class Manifest(BaseModel):
    is_complete: bool = False  # The last run ended, and copied everything whole.
    objects: dict[str, Stamp | None] = {}  # each as it was when it was found sound, or None if it was not

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None for a backup of version 1."""
        try:
            return cls.model_validate_json((folder / MANIFEST_NAME).read_bytes())
        except FileNotFoundError:
            return None
        except ValidationError:
            return cls()

    def write(self, folder: Path) -> None:
        with Draft(folder / "incoming") as draft:
            draft.append(self.model_dump_json().encode())
            FolderStore(folder).put(MANIFEST_NAME, draft)


def stamp_of(folder: Path, key: str) -> Stamp | None:
    try:
        status = (folder / "objects" / key).stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns
