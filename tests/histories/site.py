"""The stores and the catalog that histories run on. They are made once, and emptied for each history."""

import shutil

from slicevault.archive.handle import Archive
from slicevault.catalog.group_commit import GroupCommit
from slicevault.settings import Settings
from slicevault.storage.stores import main_store, mirror_store
from tests.support.catalogs import copy_of_catalog, restore_catalog

RULES = [{"match": {"Modality": "MR"}, "codec": "dpcm", "max_error": 2}, {"codec": "dpcm"}]


class Site:
    """Two processes share an archive. A third has a catalog of its own, to try restores on."""

    def __init__(self, folder, has_mirror, **backend):
        self.folder, mirror = folder, {}
        if has_mirror and "s3_url" in backend:
            mirror = {f"mirror_{name}": value for name, value in backend.items() if name.startswith("s3_")}
            mirror["mirror"] = mirror.pop("mirror_s3_url").replace("/archive", "/mirror")
        elif has_mirror:
            mirror = {"mirror": str(folder / "mirror")}
        settings = Settings(
            data=folder / "data", quiet_seconds=0, min_free_megabytes=0, rules=RULES, **backend, **mirror
        )
        self.processes = [Archive.prepare(settings), Archive(settings)]
        for catalog in (process.catalog for process in self.processes):  # so that ingest's commits meet the faults too
            catalog.group_commit = GroupCommit(lambda catalog=catalog: catalog.write())
        self.trial = Archive.prepare(Settings(data=folder / "trial", min_free_megabytes=0))
        self.blank, self._blank_trial = copy_of_catalog(self.processes[0]), copy_of_catalog(self.trial)

    def empty(self):
        first = self.processes[0]
        restore_catalog(first, self.blank)
        for name in ("data/objects", "mirror", "backup/objects"):
            shutil.rmtree(self.folder / name, ignore_errors=True)
        for store in (each.unchecked for each in first.stores if each.is_remote):
            for info in list(store.list("")):
                store.remove(info.key)
        for process in (*self.processes, self.trial):  # so that a seed takes the same steps, whatever ran before it
            restart(process)
            process.store, process.mirror = fresh = _fresh_stores(process)
            process.stores = list(filter(None, fresh))

    def trial_on(self, store):
        """An archive with no catalog, and a copy of the store's objects."""
        restore_catalog(self.trial, self._blank_trial)
        restart(self.trial)
        shutil.rmtree(root := self.folder / "trial" / "objects", ignore_errors=True)
        for info in store.list(""):
            (root / info.key).parent.mkdir(parents=True, exist_ok=True)
            (root / info.key).write_bytes(store.read(info.key, 0, info.size))
        return self.trial

    def close(self):
        for archive in (*self.processes, self.trial):
            archive.close()


def _fresh_stores(archive):
    if archive.store.is_remote:
        return archive.store, archive.mirror
    return tuple(make(archive.settings, lambda: archive.id) for make in (main_store, mirror_store))


def restart(archive):
    """Forgets what a new process would not know. Its connections stay, since making them anew is slow."""
    vars(archive).pop("id", None)
    archive.cache.discard_where(lambda _: True)
    archive.next_turns.clear()
    for remembered in (archive.uncopied, archive.unexamined, archive.compared):
        remembered.clear()
    archive.last_was_duplicate = False
