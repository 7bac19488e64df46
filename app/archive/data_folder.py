"""Makes the data folder. It imports little, since `serve` needs it before it can start anything."""

from pathlib import Path

from app.storage.folder import sync_folder
from app.storage.objects import Draft

CATALOG_NAME, TOKEN_FILE = "catalog.sqlite", "admin-token"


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
