"""What root stores in another user's archive is given to that user, whose server could not read it otherwise."""

import contextlib
import os
from pathlib import Path

Owner = tuple[int, int]  # user and group


def other_owner_of(folder: Path) -> Owner | None:
    """None unless we are root, and the folder is someone else's."""
    if os.geteuid() != 0:
        return None
    status = folder.stat()
    return (status.st_uid, status.st_gid) if status.st_uid else None


def hand_over(path: Path, owner: Owner | None) -> None:
    if owner:
        with contextlib.suppress(PermissionError):  # A network share may decide on owners itself.
            os.chown(path, *owner, follow_symlinks=False)
