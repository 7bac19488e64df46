"""Keeps root from storing files in the archive of another user, whose server could not read them."""

import contextlib
import os
import pwd
from pathlib import Path

from slicevault.cli.errors import CommandError


def require_owner(data: Path) -> None:
    """For each command that stores objects. It goes by a folder that the archive has made itself."""
    try:
        owner = (data / "incoming").stat().st_uid
    except OSError:
        return
    if os.geteuid() != 0 or owner == 0:
        return
    name = str(owner)
    with contextlib.suppress(KeyError):
        name = pwd.getpwuid(owner).pw_name
    raise CommandError(
        f"The archive in {data} belongs to the user {name}, who could not read what root stores there. "
        "Run this command as that user."
    )
