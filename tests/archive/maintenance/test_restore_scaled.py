"""The manual's steps for a restore to PostgreSQL and S3."""

from slicevault.archive.corrections import edits
from slicevault.archive.handle import Archive
from slicevault.archive.maintenance.backup import back_up
from slicevault.archive.maintenance.catch_up import keep_up
from slicevault.archive.maintenance.verify import verify_all
from slicevault.archive.open_checks import open_trusted
from slicevault.settings import Settings
from tests.support.archives import ADMIN, answers, pack_all, remove, silently, store
from tests.support.objects import image


def test_a_dump_from_before_the_backup_needs_no_rebuild(services, tmp_path):
    live, new = (
        Settings(data=tmp_path / name, rules=[{"codec": "dpcm"}], **services.settings_for(tmp_path / name))
        for name in ("live", "new")
    )
    with open_trusted(live) as archive:
        for dataset in (early := [image() for _ in range(4)]):
            store(archive, dataset)
        pack_all(archive)
        store(archive, image())
        services.postgres.dump(live.database_url, tmp_path / "catalog.dump")
        remove(archive, early[0])
        edits.correct_study(archive, ADMIN, early[1].StudyInstanceUID, {"AccessionNumber": "A1"})
        pack_all(archive)
        store(archive, image())
        assert back_up(archive, tmp_path / "backup", silently).problems == []
        expected = answers(archive)

    services.postgres.restore(new.database_url, tmp_path / "catalog.dump")
    with Archive.prepare(new) as empty:
        (bucket := empty.store.unchecked).prepare()
        for path in filter(lambda path: path.is_file(), (objects := tmp_path / "backup" / "objects").rglob("*")):
            empty.put_bytes(bucket, path.relative_to(objects).as_posix(), path.read_bytes())
    with open_trusted(new, create=False) as restored:
        found = keep_up(restored)
        assert (found.instances, found.deletions, found.decisions) == (2, 1, 1)
        assert verify_all(restored, silently).problems == []
        assert answers(restored) == expected
