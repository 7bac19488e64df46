"""Whatever the catalog proposes, storage has to show that it can go."""

import ast
from pathlib import Path

import pytest

import slicevault
from slicevault.archive.maintenance.garbage_collection import collect_garbage
from slicevault.archive.objects import removal
from slicevault.archive.objects.proof import Prover
from slicevault.catalog import garbage, tables
from slicevault.catalog.garbage import Garbage
from tests.support.archives import key_of, pack_all, put, remove, ruin_group, snapshot, store, stored_objects
from tests.support.objects import image

COPY = "packs/00/copy.pack"


def is_removed(archive, key):
    removal.remove_if_spare(archive, archive.stores, {key: None})
    return key not in stored_objects(archive)


def test_only_one_module_removes_objects_and_two_more_remove_marks():
    """The pack command has no archive."""

    def removes(path):
        calls = (node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Call))
        return any("store" in (name := ast.unparse(call.func)) and name.endswith(".remove") for call in calls)

    found = {path.name for path in Path(slicevault.__file__).parent.rglob("*.py") if removes(path)}
    assert found - {"pack_folders.py"} == {"removal.py", "checkpoints.py", "mirroring.py"}


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_row_that_calls_the_last_copy_garbage_removes_nothing(archive, is_packed):
    store(archive, dataset := image())
    if is_packed:
        pack_all(archive)
    with archive.catalog.write() as connection:
        garbage.add(connection, Garbage(key := key_of(archive, dataset), 0, is_original=not is_packed))
    collect_garbage(archive)
    assert list(stored_objects(archive)) == [key]


def test_a_copy_stays_while_the_listed_one_does_not_read_back(archive, packed):
    ((key, content),) = snapshot(archive).items()
    put(archive, COPY, content)
    ruin_group(archive, key, 1)
    assert not is_removed(archive, COPY)
    put(archive, key, content)
    assert is_removed(archive, COPY)


def test_an_object_stays_if_another_image_has_its_uid(archive, open_archive):
    store(archive, dataset := image())
    dataset.PatientID = "another"
    store(other := open_archive("other"), dataset)
    put(archive, *(theirs := snapshot(other).popitem()))
    assert not is_removed(archive, theirs[0])


def test_a_deletion_that_only_the_catalog_knows_is_no_proof(archive):
    store(archive, dataset := image())
    original = snapshot(archive).popitem()
    remove(archive, dataset)
    archive.store.remove(*stored_objects(archive))
    with archive.catalog.write() as connection:
        connection.execute(tables.tombstones.update().values(content=None))
    put(archive, *original)
    assert not is_removed(archive, original[0])


@pytest.mark.parametrize("moment", ["after the proof", "before the removal"])
def test_two_processes_never_remove_each_others_copy(archive, packed, monkeypatch, moment):
    ((key, content),) = snapshot(archive).items()
    put(archive, COPY, content)
    witnesses_for = Prover.witnesses_for

    def meanwhile(result):
        """The other has a catalog that lists the copy."""
        monkeypatch.undo()
        with archive.catalog.write() as connection:
            connection.execute(tables.instances.update().values(object_key=COPY))
        is_removed(archive, key)
        return result

    if moment == "after the proof":
        monkeypatch.setattr(Prover, "witnesses_for", lambda *arguments: meanwhile(witnesses_for(*arguments)))
    removal.remove_if_spare(archive, archive.stores, {COPY: None}, confirm=meanwhile if "before" in moment else list)
    assert len(stored_objects(archive)) == 1
