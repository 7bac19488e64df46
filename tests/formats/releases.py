"""The files that each version wrote, and what has to hold for a copy of any of them."""

import hashlib
import json
import shutil
from pathlib import Path

from slicevault.archive.jobs.sweep import sweep
from slicevault.archive.maintenance import verify
from slicevault.archive.retrieval import read_instance, search
from slicevault.catalog import conflicts, instances
from slicevault.settings import Settings
from tests.support.archives import fetch, given_out, lookup, pack_all, silently, store, stored_objects
from tests.support.objects import image, instance, parse

ROOT = Path(__file__).parent
# Of each folder's list of files and their SHA-256. No line ever changes.
DIGESTS = {
    "version1": "16e7d4d1f493f390ba4251b91bb0ee30faed88c1cc2160199a1a2cbf2e0437d6",
    "version1-backup": "ec0345a55d1ab6e5bafc0912fc2747813952b57bdd38af1292c2bb66fed70de5",
    "version2": "1c19bfd889b7fa137e9a1351b5c1442c406c01964b46c4769f04de79c3c7fcf1",
}


def sha256(content):
    return hashlib.sha256(content).hexdigest()


def digests_in(folder):
    return {
        path.relative_to(folder).as_posix(): sha256(path.read_bytes()) for path in folder.rglob("*") if path.is_file()
    }


def settings_for(data, **more):
    return Settings(data=data, quiet_seconds=0, **more)


class Release:
    def __init__(self, number, backup):
        self.number, self.folder, self._backup = number, ROOT / f"version{number}", ROOT / backup
        self.expected = json.loads((self.folder / "expected.json").read_text("utf-8"))

    def copy_of(self, name, parent):
        """Opening a catalog writes to it."""
        return shutil.copytree(self._backup if name == "backup" else self.folder / name, parent / name)

    def assert_whole(self, archive):
        expected, stored = self.expected, list(instances.every(archive.catalog))
        found = {each.sop_instance_uid: sha256(fetch(archive, each.sop_instance_uid)) for each in stored}
        assert found == expected["instances"]
        assert {uid: lookup(archive, uid).sop_instance_uid for uid in expected["replaced"]} == expected["replaced"]
        assert [each.sop_instance_uid for each in stored if each.rejection] == expected.get("rejected", [])
        for uid, values in expected.get("corrected", {}).items():
            dataset = parse(given_out(archive, instance(SOPInstanceUID=uid)))
            assert {keyword: dataset.get(keyword, "") for keyword in values} == values
        with archive.catalog.read() as connection:
            held = [sha256(b"".join(read_instance.chunks(archive, each))) for each in conflicts.every(connection)]
        assert sorted(held) == sorted(expected["held_apart" if self.number == 1 else "conflicts"])
        assert verify.verify_all(archive, silently).problems == []

    def assert_whole_and_able_to_go_on(self, archive):
        self.assert_whole(archive)
        sweep(archive, silently)  # It makes jobs due even if today is before the day on which they were planned.
        pack_all(archive)
        self.assert_whole(archive)
        stats = search.stats(archive)
        assert (stats.pending_instances, stats.pending_purges, stats.failed_jobs) == (0, 0, 0)
        packs = (archive.pack(key) for key in stored_objects(archive) if key.startswith("packs/"))
        assert not {member.uid for pack in packs for member in pack.index.members} & set(self.expected["deleted"])
        store(archive, new := image())
        assert lookup(archive, new.SOPInstanceUID)


VERSION_1, VERSION_2 = Release(1, backup="version1-backup"), Release(2, backup="version2/backup")
