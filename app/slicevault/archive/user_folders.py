"""Finding files in users' folders, and writing files into them."""

import filecmp
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from slicevault.archive.tally import Tally


class FolderError(ValueError):
    """A path that the user gave cannot be used. Nothing was done."""


def require_existing(*paths: Path) -> None:
    for path in paths:
        if not path.exists():
            raise FolderError(f"{path} does not exist.")


def walk(source: Path, tally: Tally, skip: Path | None = None) -> Iterator[Path]:
    """The regular files at or under a path, in name order. Links are followed, but never in a circle."""
    require_existing(source)
    skipped = skip.resolve() if skip else None

    def visit(path: Path, above: tuple[Path, ...]) -> Iterator[Path]:
        try:
            if path.is_file():
                yield path
            elif not path.is_dir():
                tally.not_dicom += 1
            elif (real := path.resolve()) not in above and real != skipped:
                for child in sorted(path.iterdir()):
                    yield from visit(child, (*above, real))
        except OSError as error:
            tally.problems.append(f"{path}: {error.strerror}.")

    return visit(source, ())


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise FolderError(f"Cannot make the folder {folder}: {cause}.") from None


def write_new(path: Path, chunks: Iterable[bytes]) -> None:
    """The file appears whole or not at all. One that is there already is never replaced by different bytes."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.writelines(chunks)
        if not os.path.lexists(path):
            draft.rename(path)
        elif not filecmp.cmp(draft, path, shallow=False):
            raise FileExistsError(0, "A different file is there already, and was left alone")
    finally:
        draft.unlink(missing_ok=True)


def opener_of(path: Path) -> Callable[[], BinaryIO]:
    return lambda: path.open("rb")
