import threading

import numpy as np
import pytest
from pydicom import uid
from pynetdicom import build_role, evt, sop_class

from tests.codecs.volumes import phantom
from tests.dimse.clients import (
    EXPLICIT,
    GET,
    IMPLICIT,
    MOVE,
    PATIENCE_SECONDS,
    associate,
    dcmtk,
    get,
    getscu,
    identifier,
    key_options,
    move,
    study_of,
    wire_bytes,
)
from tests.support.objects import file_bytes, image, instance, new_uid, series
from tests.support.server import wait_for

CT = uid.CTImageStorage
LEVELS = [("-P", "PATIENT"), *((root, level) for root in ("-P", "-S") for level in ("STUDY", "SERIES", "IMAGE"))]


def selection(patient, root, level):
    """DCMTK's options, and the bytes that should come."""
    first, second = patient.ct[3], patient.ct[9]
    levels = {
        "PATIENT": ("PatientID", patient.id, [*patient.ct, patient.report, *patient.mr]),
        "STUDY": ("StudyInstanceUID", first.StudyInstanceUID, [*patient.ct, patient.report]),
        "SERIES": ("SeriesInstanceUID", first.SeriesInstanceUID, patient.ct),
        "IMAGE": ("SOPInstanceUID", f"{first.SOPInstanceUID}\\{second.SOPInstanceUID}", [first, second]),
    }
    names = list(levels)[root == "-S" : list(levels).index(level) + 1]
    options = key_options(level, **dict(levels[name][:2] for name in names))
    return [root, *options], {each.SOPInstanceUID: wire_bytes(each) for each in levels[level][2]}


def counts(status):
    kinds = ("Completed", "Warning", "Failed")
    return status.Status, *(status[f"NumberOf{kind}Suboperations"].value for kind in kinds)


def packed(site, *contents):
    site.stow(contents).raise_for_status()
    site.wait_packed()


@pytest.mark.parametrize(("root", "level"), LEVELS)
def test_movescu_moves_each_level_byte_for_byte(site, patient, receiver, root, level):
    options, expected = selection(patient, root, level)
    dcmtk("movescu", site, "-aem", "VIEWER", *options, title="ONLY_RETRIEVE")
    assert {key: each.data for key, each in receiver.objects.items()} == expected
    assert {each.originator for each in receiver.objects.values()} == {"ONLY_RETRIEVE"}


@pytest.mark.parametrize(("root", "level"), LEVELS)
def test_getscu_gets_each_level_byte_for_byte(site, patient, tmp_path, root, level):
    options, expected = selection(patient, root, level)
    files = getscu(site, tmp_path / "out", *options)
    assert {key: wire_bytes(path.read_bytes()) for key, path in files.items()} == expected


@pytest.mark.parametrize(
    "query",
    [
        identifier("STUDY"),
        identifier("STUDY", StudyInstanceUID=""),
        identifier("STUDY", StudyInstanceUID="*"),
        identifier("STUDY", StudyInstanceUID=["", ""]),
        identifier("STUDY", PatientID="DIMSE-1"),
        identifier("SERIES", PatientID="DIMSE-1", SeriesInstanceUID=" "),
        identifier("IMAGE", PatientID="DIMSE-1"),
        identifier("PATIENT", PatientID=""),
        identifier("PATIENT", PatientID="DIMSE*"),
        identifier("PATIENT", PatientID="DIMSE-?"),
        identifier(PatientID="DIMSE-1"),
    ],
)
def test_a_retrieve_that_names_nothing_never_means_everything(site, patient, receiver, query):
    status, _ = move(site, query, model=sop_class.PatientRootQueryRetrieveInformationModelMove)
    assert (status.Status, receiver.objects) == (0xA900, {})
    status, _, objects = get(site, query, (CT, EXPLICIT))
    assert (status.Status, objects) == (0xA900, {})


def test_keys_that_match_nothing_succeed_with_nothing(site, patient, receiver):
    study, other_series = patient.ct[0].StudyInstanceUID, patient.mr[0].SeriesInstanceUID
    status, _ = move(site, identifier("SERIES", StudyInstanceUID=study, SeriesInstanceUID=other_series))
    assert (counts(status), receiver.objects) == ((0, 0, 0, 0), {})


@pytest.mark.parametrize("destination", ["STRANGER", "NO_PORT"])
def test_only_a_peer_with_a_port_is_a_destination(site, patient, destination):
    status, _ = move(site, study_of(patient.report), destination)
    assert status.Status == 0xA801
    assert destination in status.ErrorComment


def test_a_destination_that_is_down_fails_every_instance(site, patient):
    status, failed = move(site, study_of(patient.mr[0]), "OFFLINE")
    assert counts(status) == (0xA702, 0, 0, 3)
    assert status.ErrorComment == "Cannot call OFFLINE: connection refused."
    assert set(failed) == {each.SOPInstanceUID for each in patient.mr}


def test_the_receivers_answers_are_counted_and_an_abort_costs_one_instance(site, patient, receiver):
    refused, coerced, fatal = (each.SOPInstanceUID for each in patient.ct[2:5])

    def answer(event):
        if event.request.AffectedSOPInstanceUID == fatal:
            event.assoc.abort()
        return {refused: 0xA700, coerced: 0xB000}.get(event.request.AffectedSOPInstanceUID, 0)

    receiver.answer = answer
    status, failed = move(site, study_of(patient.report))
    assert (counts(status), set(failed)) == ((0xB000, 10, 1, 2), {refused, fatal})


def in_many_syntaxes():
    pixels, shared = phantom((48, 56)), {"StudyInstanceUID": new_uid()}
    native = (EXPLICIT, IMPLICIT, uid.ExplicitVRBigEndian, uid.DeflatedExplicitVRLittleEndian)
    images = [image(pixels, syntax, **shared) for syntax in (*native, EXPLICIT)]
    images[-1].compress(uid.RLELossless, generate_instance_uid=False)
    return pixels, images


def test_objects_go_out_in_the_syntax_that_they_came_in(site, receiver):
    _, images = in_many_syntaxes()
    packed(site, *images)
    assert counts(move(site, study_of(images[0]))[0]) == (0, 5, 0, 0)
    *_, got = get(site, study_of(images[0]), *((CT, each.file_meta.TransferSyntaxUID) for each in images))
    for objects in (receiver.objects, got):
        for each in images:
            came = objects[each.SOPInstanceUID]
            assert (came.syntax, came.data) == (each.file_meta.TransferSyntaxUID, wire_bytes(each))


def test_a_receiver_of_implicit_vr_alone_gets_that(site, receiver):
    pixels, images = in_many_syntaxes()
    packed(site, *images)
    receiver.syntaxes = [IMPLICIT]
    assert counts(move(site, study_of(images[0]))[0]) == (0, 5, 0, 0)
    *_, got = get(site, study_of(images[0]), (CT, IMPLICIT))
    assert len(got) == 5
    for came in (*receiver.objects.values(), *got.values()):
        assert came.syntax == IMPLICIT
        assert came.data.startswith(b"\x08\0\x08\0\x16\0\0\0ORIGINAL")
        np.testing.assert_array_equal(np.frombuffer(came.dataset.PixelData, pixels.dtype), pixels.ravel())


def test_what_cannot_be_converted_fails_alone(site, receiver):
    whole, short = series(phantom((2, 48, 56)))
    packed(site, whole, file_bytes(short)[:-100])
    receiver.syntaxes = [IMPLICIT]
    status, failed = move(site, study_of(whole))
    assert (counts(status), failed) == ((0xB000, 1, 0, 1), [short.SOPInstanceUID])
    assert "refuses 1.2.840.10008.1.2.1" in status.ErrorComment


def test_get_agrees_on_the_syntax_that_the_class_is_held_in(site, tmp_path):
    dataset = image(syntax=IMPLICIT, SOPClassUID=uid.PositronEmissionTomographyImageStorage)
    packed(site, dataset)
    (path,) = getscu(
        site, tmp_path / "out", "-S", *key_options("IMAGE", SOPInstanceUID=dataset.SOPInstanceUID)
    ).values()
    assert wire_bytes(path.read_bytes()) == wire_bytes(dataset)


def test_an_odd_length_is_padded_only_for_a_receiver_that_needs_it(site, receiver, tmp_path):
    dataset = image(np.arange(9, dtype=np.uint8).reshape(3, 3))
    odd = file_bytes(dataset)[:-14] + b"\x09\0\0\0" + bytes(range(9))
    packed(site, odd)
    move(site, study_of(dataset))
    assert receiver.objects[dataset.SOPInstanceUID].data == wire_bytes(odd)
    (path,) = getscu(
        site, tmp_path / "out", "-S", *key_options("IMAGE", SOPInstanceUID=dataset.SOPInstanceUID)
    ).values()
    assert wire_bytes(path.read_bytes()) == wire_bytes(dataset)


def test_a_short_object_is_never_padded_to_look_whole(site, tmp_path):
    whole, short = series(phantom((2, 48, 56)))
    site.stow([file_bytes(short)[:-1], whole]).raise_for_status()
    files = getscu(site, tmp_path / "out", "-S", *key_options("STUDY", StudyInstanceUID=whole.StudyInstanceUID))
    assert list(files) == [whole.SOPInstanceUID]
    assert "odd length" in site.log


def test_more_classes_than_one_association_holds_are_all_moved(site, receiver):
    study = new_uid()
    objects = [instance(SOPClassUID=f"1.3.6.1.4.1.99999.7.{n}", StudyInstanceUID=study) for n in range(130)]
    site.stow(objects).raise_for_status()
    assert counts(move(site, study_of(objects[0]))[0]) == (0, 130, 0, 0)
    assert [receiver.objects[each.SOPInstanceUID].data for each in objects] == list(map(wire_bytes, objects))


def test_get_without_role_selection_fails_and_says_why(site, patient):
    status, failed, objects = get(site, study_of(patient.mr[0]), (uid.MRImageStorage, EXPLICIT), roles=False)
    assert (counts(status), len(failed), objects) == ((0xA702, 0, 0, 3), 3, {})
    assert "role selection" in status.ErrorComment
    assert "role selection" in site.log


def test_get_fails_the_classes_that_were_not_proposed(site, patient):
    status, failed, _ = get(site, study_of(patient.report), (CT, EXPLICIT))
    assert (counts(status), failed) == ((0xB000, 12, 0, 1), [patient.report.SOPInstanceUID])
    assert "Basic Text SR" in status.ErrorComment


def test_a_slow_move_is_kept_alive_and_can_be_cancelled(site, patient, receiver):
    go_on = threading.Event()
    receiver.answer = lambda _: 0 if go_on.wait(PATIENCE_SECONDS) else 0xA700
    with associate(site, MOVE) as association:
        replies = association.send_c_move(study_of(patient.report), "VIEWER", MOVE)
        waiting, _ = next(replies)
        assert (counts(waiting), waiting.NumberOfRemainingSuboperations) == ((0xFF00, 0, 0, 0), 13)
        association.send_c_cancel(1, query_model=MOVE)
        next(replies)
        go_on.set()
        *_, (final, _) = replies
    assert (counts(final), final.NumberOfRemainingSuboperations) == ((0xFE00, 1, 0, 0), 12)
    assert len(receiver.objects) == 1
    assert wait_for(lambda: receiver.endings, "the association to end") == ["release"]


def test_cancel_stops_a_get(site, patient):
    def cancel(event):
        event.assoc.send_c_cancel(1, query_model=GET)
        return 0

    options = {"ext_neg": [build_role(CT, scp_role=True)], "evt_handlers": [(evt.EVT_C_STORE, cancel)]}
    with associate(site, GET, (CT, EXPLICIT), **options) as association:
        query = identifier("SERIES", SeriesInstanceUID=patient.ct[0].SeriesInstanceUID)
        *_, (final, _) = association.send_c_get(query, GET)
    assert (counts(final), final.NumberOfRemainingSuboperations) == ((0xFE00, 1, 0, 0), 11)


def test_a_wildcard_in_a_higher_uid_is_refused_and_not_taken_for_no_match(site, patient, receiver):
    query = identifier("SERIES", StudyInstanceUID="1.*", SeriesInstanceUID=patient.mr[0].SeriesInstanceUID)
    status, _ = move(site, query)
    assert (status.Status, "no wildcard" in status.ErrorComment) == (0xA900, True)
