"""Makes the data folder and the admin's token. It imports little, since `serve` needs it first of all."""

import os
import secrets
from pathlib import Path

from slicevault.storage.folder import sync_folder
from slicevault.storage.objects import Draft

CATALOG_NAME, TOKEN_FILE, BROKER_FOLDER = "catalog.sqlite", "admin-token", "broker"


class DataFolderError(RuntimeError):
    pass


def make_data_folder(data: Path) -> None:
    try:
        for folder in (data, data / "incoming"):
            if not folder.is_dir():
                folder.mkdir(0o700, parents=True, exist_ok=True)
                sync_folder(folder.parent)
        Draft(data / "incoming").close()
    except OSError as error:
        cause = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
        raise DataFolderError(f"Cannot write to the data folder {data}: {cause}. Choose another with --data.") from None


def saved_admin_token(data: Path) -> tuple[str, bool]:
    """The token that the first start made, and whether this is that start."""
    path = data / TOKEN_FILE
    if path.exists() and (token := path.read_text("utf-8-sig").strip()):
        return token, False
    token = secrets.token_urlsafe(32)
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(token + "\n")
        file.flush()
        os.fsync(file.fileno())
    sync_folder(data)
    return token, True
