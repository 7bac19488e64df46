from tests.dimse.clients import EXPLICIT, FIND, associate, catalog_rows, commit, find, move, storescu, study_of
from tests.support.objects import series
from tests.support.server import wait_for


def test_each_association_leaves_one_count_for_each_study(site, receiver, tmp_path):
    images = series()
    storescu(site, tmp_path, images)
    find(site, study_of(images[0]))
    move(site, study_of(images[0]))
    commit(site, images[:4])
    statement = f"SELECT action, actor, address, count FROM audit WHERE subject = '{images[0].StudyInstanceUID}'"
    wait_for(lambda: len(catalog_rows(site, statement)) >= 6, "the entries")
    assert sorted(catalog_rows(site, statement)) == [
        ("commit", "VIEWER", "127.0.0.1", 4),
        ("fetch", "VIEWER", "127.0.0.1", 0),
        ("fetch", "VIEWER", "127.0.0.1", 10),
        ("query", "VIEWER", "127.0.0.1", 1),
        ("store", "MODALITY", "127.0.0.1", 0),
        ("store", "MODALITY", "127.0.0.1", 10),
    ]


def test_a_study_is_in_the_log_before_its_first_instance_is_acknowledged_or_sent(site, receiver):
    dataset, seen = series()[0], []
    statement = f"SELECT action FROM audit WHERE subject = '{dataset.StudyInstanceUID}' AND count = 0 ORDER BY at"
    with associate(site, (dataset.SOPClassUID, EXPLICIT)) as association:
        assert association.send_c_store(dataset).Status == 0
        assert catalog_rows(site, statement) == [("store",)]
    receiver.answer = lambda _: seen.extend(catalog_rows(site, statement)) or 0
    move(site, study_of(dataset))
    assert seen == [("store",), ("fetch",)]


def test_asking_for_a_service_that_is_not_allowed_is_recorded(site):
    with associate(site, FIND, title="PRYING"):
        entries = catalog_rows(site, "SELECT action, subject FROM audit WHERE actor = 'PRYING'")
        assert entries == [("refuse", "it is not allowed to find")]
