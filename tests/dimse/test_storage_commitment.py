import copy

import pytest
from pydicom import uid

from tests.dimse.clients import COMMIT, EXPLICIT, Receiver, associate, commit, request_commitment, store, verdict
from tests.support.objects import image, instance, new_uid
from tests.support.server import wait_for


def uids(datasets):
    return {each.SOPInstanceUID for each in datasets}


def test_packed_and_fresh_instances_are_committed_on_the_same_association(site, patient):
    fresh = image()
    assert store(site, fresh).Status == 0
    asked = [*patient.ct, patient.report, fresh]
    assert commit(site, asked, "NO_PORT") == (1, uids(asked), {})


def test_what_is_lacking_or_of_another_class_fails_one_by_one(site, patient):
    lacking, mislabelled, nameless = instance(), copy.deepcopy(patient.ct[1]), instance(SOPInstanceUID="")
    mislabelled.SOPClassUID = uid.MRImageStorage
    assert commit(site, [patient.ct[0], lacking, mislabelled, nameless]) == (
        2,
        uids(patient.ct[:1]),
        {lacking.SOPInstanceUID: 0x0112, mislabelled.SOPInstanceUID: 0x0119, "": 0x0112},
    )


def test_a_uid_that_two_objects_claim_is_not_committed(site):
    dataset = instance()
    store(site, dataset)
    dataset.InstanceNumber = 2
    store(site, dataset)
    assert commit(site, [dataset]) == (2, set(), {dataset.SOPInstanceUID: 0x0110})


@pytest.mark.parametrize(
    ("count", "transaction", "action", "expected"), [(0, "1.2", 1, 0x0115), (1, "", 1, 0x0115), (1, "1.2", 2, 0x0123)]
)
def test_an_empty_or_malformed_request_is_refused(site, patient, count, transaction, action, expected):
    with associate(site, COMMIT) as association:
        assert request_commitment(association, patient.ct[:count], transaction, action).Status == expected


def test_a_requester_that_has_released_is_called_back(site, patient, receiver):
    transaction = new_uid()
    with associate(site, COMMIT) as association:
        assert request_commitment(association, patient.mr, transaction).Status == 0
    assert verdict(receiver, transaction) == (1, uids(patient.mr), {})


def test_a_requester_that_stays_but_will_not_take_the_report_is_called_back(site, patient, receiver):
    transaction, later = new_uid(), image()
    with associate(site, COMMIT, (later.SOPClassUID, EXPLICIT)) as association:
        assert request_commitment(association, patient.mr, transaction).Status == 0
        assert verdict(receiver, transaction) == (1, uids(patient.mr), {})
        assert association.send_c_store(later).Status == 0


def test_a_requester_that_is_down_is_called_again(site, patient):
    transaction = new_uid()
    with associate(site, COMMIT, title="OFFLINE") as association:
        request_commitment(association, patient.mr, transaction)
    wait_for(lambda: "Cannot give 'OFFLINE'" in site.log, "the first call to fail")
    back = Receiver(site.offline_port)
    try:
        assert verdict(back, transaction) == (1, uids(patient.mr), {})
        wait_for(lambda: back.endings, "the association to end")
    finally:
        back.close()


def test_a_requester_with_no_port_that_leaves_is_logged(site, patient):
    with associate(site, COMMIT, title="ONLY_COMMIT") as association:
        request_commitment(association, patient.mr, new_uid())
    wait_for(lambda: "'ONLY_COMMIT' at 127.0.0.1 did not take its commitment result" in site.log, "the log line")
