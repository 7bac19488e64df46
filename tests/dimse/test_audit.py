from tests.dimse.clients import FIND, associate, catalog_rows, commit, find, move, storescu, study_of
from tests.support.objects import series
from tests.support.server import wait_for


def test_each_association_leaves_one_entry_for_each_study(site, receiver, tmp_path):
    images = series()
    storescu(site, tmp_path, images)
    find(site, study_of(images[0]))
    move(site, study_of(images[0]))
    commit(site, images[:4])
    statement = f"SELECT action, actor, address, count FROM audit WHERE subject = '{images[0].StudyInstanceUID}'"
    wait_for(lambda: len(catalog_rows(site, statement)) >= 4, "the entries")
    assert sorted(catalog_rows(site, statement)) == [
        ("commit", "VIEWER", "127.0.0.1", 4),
        ("fetch", "VIEWER", "127.0.0.1", 10),
        ("query", "VIEWER", "127.0.0.1", 1),
        ("store", "MODALITY", "127.0.0.1", 10),
    ]


def test_asking_for_a_service_that_is_not_allowed_is_recorded(site):
    with associate(site, FIND, title="PRYING"):
        assert catalog_rows(site, "SELECT action FROM audit WHERE actor = 'PRYING'") == [("refuse",)]
