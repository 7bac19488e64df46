"""Kills, power cuts, clocks and outages, for an archive that runs in this process."""

import contextlib
import os
import stat
import threading
import uuid
from pathlib import Path
from unittest import mock

from slicevault.archive.maintenance import mirroring
from slicevault.catalog.database import Catalog
from slicevault.storage.folder import FolderStore
from slicevault.storage.s3 import S3Store


class Killed(BaseException):
    pass


class Faults:
    """A step is the moment before or after a write to storage, a sync or a commit. `interrupt` runs at one of them."""

    def __init__(self):
        self._thread = threading.current_thread()
        self.reset(None)

    def reset(self, rng):
        self.rng, self.now, self.is_dead, self.out_of_reach = rng, 1_800_000_000.0, False, set()
        self._countdown, self._interrupt, self._writers = 0, None, 0
        self._synced_files, self._unsynced = set(), []  # the second: (path, what it held before)

    def at_step(self, steps, interrupt):
        self._countdown, self._interrupt = steps, interrupt

    def kill(self):
        """Nothing more is written, not even by `finally`."""
        self.is_dead = True
        raise Killed

    def cut_power(self):
        """Each change to a folder that has not been synced may be undone."""
        while self._unsynced:
            path, before = self._unsynced.pop()
            if self.rng.random() < 0.7:
                path.unlink(missing_ok=True) if before is None else path.write_bytes(before)

    @contextlib.contextmanager
    def installed(self):
        patches = [
            mock.patch("time.time", self._time),
            mock.patch.object(mirroring, "_TURN_SECONDS", 3600),  # A busy machine must not change a history.
            mock.patch("secrets.token_hex", lambda count: self.rng.randbytes(count).hex()),
            mock.patch("uuid.uuid4", lambda: uuid.UUID(int=self.rng.getrandbits(128))),
            mock.patch("os.fsync", self._stepped(self._sync)),
            mock.patch.object(Path, "replace", self._stepped(self._renaming(Path.replace))),
            mock.patch.object(FolderStore, "remove", self._removing(FolderStore.remove)),
            mock.patch.object(Catalog, "write", self._writing(Catalog.write)),
        ]
        with contextlib.ExitStack() as stack:
            for patch in patches:
                stack.enter_context(patch)
            for kind in (FolderStore, S3Store):
                for name in ("put", "remove", "read", "open", "size", "names", "list", "keys_after", "check_writable"):
                    method = self._stepped(getattr(kind, name)) if name in ("put", "remove") else getattr(kind, name)
                    stack.enter_context(mock.patch.object(kind, name, self._unless_down(method)))
            yield self

    def _time(self):
        self.now += 0.0002
        return self.now

    def _step(self):
        if threading.current_thread() is not self._thread:
            return
        if self.is_dead:
            raise Killed
        self._countdown -= 1
        # While we hold the writers' lock, another process could only wait.
        if self._interrupt and self._countdown < 0 and (not self._writers or self._interrupt == self.kill):
            interrupt, self._interrupt = self._interrupt, None
            interrupt()

    def _stepped(self, function):
        def stepped(*arguments):
            self._step()
            result = function(*arguments)
            self._step()
            return result

        return stepped

    def _unless_down(self, method):
        def guarded(store, *arguments):
            if store in self.out_of_reach:
                raise OSError("It is out of reach.")
            return method(store, *arguments)

        return guarded

    def _writing(self, write):
        @contextlib.contextmanager
        def writing(catalog, *lock, **options):
            self._step()
            with write(catalog, *lock, **options) as connection:
                self._writers += 1
                try:
                    yield connection
                    self._step()
                finally:
                    self._writers -= 1
            self._step()

        return writing

    def _sync(self, descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            self._unsynced = [each for each in self._unsynced if each[0].parent.stat().st_ino != status.st_ino]
        else:
            self._synced_files.add(status.st_ino)

    def _renaming(self, replace):
        def rename(source, target):
            status = source.stat()
            assert status.st_ino in self._synced_files, f"A power cut could leave {target} empty"
            self._synced_files.remove(status.st_ino)
            self._note_change(target)
            return replace(source, target)

        return rename

    def _removing(self, remove):
        def removing(store, key):
            if (path := store._root / key).exists():
                self._note_change(path)
            return remove(store, key)

        return removing

    def _note_change(self, path):
        self._unsynced.append((path, path.read_bytes() if path.exists() else None))
