import copy
import resource
from concurrent.futures import ThreadPoolExecutor

import pytest
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.dimse.clients import EXPLICIT, IMPLICIT, associate, store, store_bytes, store_pdus, storescu, wire_bytes
from tests.support.objects import image, instance, parse, series
from tests.support.server import resource_path, uids_of, wait_for


def held(site, dataset):
    return sorted(map(wire_bytes, site.retrieve(dataset.StudyInstanceUID)))


def is_absent(site, dataset):
    return site.http.get(resource_path(dataset.StudyInstanceUID)).status_code == 404


def partial_files(site):
    return list((site.data / "incoming").iterdir())


@pytest.mark.parametrize(("syntax", "option"), [(EXPLICIT, "-xe"), (IMPLICIT, "-xi"), (uid.ExplicitVRBigEndian, "-xb")])
def test_what_storescu_sends_is_kept_byte_for_byte(site, tmp_path, syntax, option):
    images = series(phantom((3, 48, 56)), syntax)
    storescu(site, tmp_path, images, option, "--max-send-pdu", 4096)
    assert held(site, images[0]) == sorted(map(wire_bytes, images))
    meta = parse(site.retrieve(*uids_of(images[0]))[0]).file_meta
    assert (meta.TransferSyntaxUID, meta.SourceApplicationEntityTitle) == (syntax, "MODALITY")


def test_a_private_class_in_a_private_syntax_is_kept(site):
    dataset = instance(SOPClassUID="1.3.6.1.4.1.99999.1")
    assert store_bytes(site, dataset, wire_bytes(dataset), "1.3.6.1.4.1.99999.2").Status == 0
    site.wait_packed()
    (file,) = site.retrieve(dataset.StudyInstanceUID)
    assert wire_bytes(file) == wire_bytes(dataset)
    assert parse(file).file_meta.TransferSyntaxUID == "1.3.6.1.4.1.99999.2"


def test_the_same_instances_on_four_associations_leave_one_copy(site, tmp_path):
    images = series()
    for attempt in ("first", "once packed"):
        with ThreadPoolExecutor(4) as pool:
            for run in pool.map(lambda n, at=attempt: storescu(site, tmp_path / at / str(n), images, "-v"), range(4)):
                assert run.stderr.count("Store Response (Success)") == len(images)
        assert held(site, images[0]) == sorted(map(wire_bytes, images))
        site.wait_packed()


def test_the_first_instances_of_a_study_may_come_in_parallel(site):
    images = series(phantom((8, 16, 16)), PatientID="DIMSE-PARALLEL")
    with ThreadPoolExecutor(8) as pool:
        assert [status.Status for status in pool.map(lambda each: store(site, each), images)] == [0] * 8
    (study,) = site.http.get("/dicom-web/studies?PatientID=DIMSE-PARALLEL").json()
    assert (study["00201206"]["Value"], study["00201208"]["Value"]) == ([1], [8])


@pytest.mark.parametrize("change", [{"InstanceNumber": 9}, {"SeriesInstanceUID": "1.2.3.4"}])
def test_another_object_under_a_known_uid_fails_and_the_first_stays(site, change):
    first = image()
    second = copy.deepcopy(first)
    second.update(change)
    assert store(site, first).Status == 0
    status = store(site, second)
    assert status.Status == 0x0111
    assert "conflict" in status.ErrorComment
    assert held(site, first) == [wire_bytes(first)]


def test_an_object_without_its_uids_is_refused_with_the_cause(site):
    status = store(site, instance(SeriesInstanceUID=None))
    assert (status.Status, status.ErrorComment) == (0xC000, "The object has no Series Instance UID.")


def test_a_complete_transfer_of_a_short_object_is_kept(site):
    dataset = image()
    assert store_bytes(site, dataset, wire_bytes(dataset)[:-100]).Status == 0
    assert held(site, dataset) == [wire_bytes(dataset)[:-100]]


def test_a_sender_that_ignores_the_pdu_size_is_still_served(site):
    dataset = image(phantom((1100, 1100)))
    assert store_bytes(site, dataset, wire_bytes(dataset), pdu_bytes=0).Status == 0
    assert held(site, dataset) == [wire_bytes(dataset)]


@pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom, of the UID
def test_a_uid_that_breaks_the_rules_is_taken_and_stays_out_of_the_log(site):
    dataset = instance(SOPInstanceUID="1.2.03.Odd")
    assert store(site, dataset).Status == 0
    assert "03.Odd" not in site.log


def test_a_failed_write_gives_a700_leaves_nothing_and_recovers(site):
    site.wait_packed()
    dataset, listener = image(phantom((1500, 1500))), site.children()["listener"]
    limits, before = listener.rlimit(resource.RLIMIT_FSIZE), site.object_files()
    with associate(site, (dataset.SOPClassUID, EXPLICIT)) as association:
        listener.rlimit(resource.RLIMIT_FSIZE, (1 << 20, limits[1]))
        try:
            status = association.send_c_store(dataset)
        finally:
            listener.rlimit(resource.RLIMIT_FSIZE, limits)
        assert status.Status == 0xA700
        assert "cannot store now" in status.ErrorComment
        assert is_absent(site, dataset)
        assert not partial_files(site)
        assert set(site.object_files()) <= set(before)
        assert association.send_c_store(dataset).Status == 0
    assert held(site, dataset) == [wire_bytes(dataset)]


@pytest.mark.parametrize("ending", ["abort", "release", "close"])
def test_a_transfer_that_ends_halfway_leaves_nothing(site, ending):
    site.wait_packed()
    dataset = image()
    with associate(site, (dataset.SOPClassUID, EXPLICIT)) as association:
        association.dul.socket.send(b"".join(store_pdus(association, dataset)[:-1]))
        wait_for(lambda: partial_files(site), "the transfer to begin")
        getattr(association.dul.socket if ending == "close" else association, ending)()
        wait_for(lambda: not association.is_established, "the association to end")
    wait_for(lambda: not partial_files(site), "the partial file to go")
    assert is_absent(site, dataset)


def test_a_latecomer_is_retrievable_at_once_and_packed_later(site, tmp_path):
    *early, late = images = series(phantom((4, 48, 56)))
    storescu(site, tmp_path, early)
    site.wait_packed()
    assert store(site, late).Status == 0
    assert held(site, late) == sorted(map(wire_bytes, images))
    site.wait_packed()
    assert held(site, late) == sorted(map(wire_bytes, images))
