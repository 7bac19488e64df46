import pytest
from pydicom import uid
from pynetdicom import build_role, evt
from pynetdicom.dimse_messages import C_CANCEL_RQ
from pynetdicom.dimse_primitives import C_CANCEL
from pynetdicom.pdu import P_DATA_TF
from pynetdicom.pdu_primitives import SOPClassExtendedNegotiation

from tests.dimse.clients import FIND, GET, IMPLICIT, MOVE, associate, find, findscu, identifier, study_of
from tests.support import archives
from tests.support.objects import instance


def test_patient_level_counts_what_is_below(site, patient, tmp_path):
    counts = {f"NumberOfPatientRelated{kind}": "" for kind in ("Studies", "Series", "Instances")}
    keys = {"PatientName": "phantom^an*", "PatientID": "", "PatientWeight": "", **counts}
    (match,) = findscu(site, tmp_path / "out", "-P", "PATIENT", **keys)
    assert [match[key].value for key in keys] == ["Phantom^Anna", patient.id, 61.5, 2, 3, 16]


@pytest.mark.parametrize("root", ["-P", "-S"])
def test_each_level_leads_to_the_next(site, patient, tmp_path, root):
    above = {"PatientID": patient.id}
    counts = {"NumberOfStudyRelatedInstances": "", "NumberOfPatientRelatedStudies": ""}
    recent, old = findscu(site, tmp_path / "1", root, "STUDY", ModalitiesInStudy="", **counts, **above)
    assert (recent.ModalitiesInStudy, recent.NumberOfStudyRelatedInstances) == (["CT", "SR"], 13)
    assert (old.ModalitiesInStudy, old.NumberOfPatientRelatedStudies) == ("MR", 2)

    above["StudyInstanceUID"] = recent.StudyInstanceUID
    (ct,) = findscu(site, tmp_path / "2", root, "SERIES", Modality="CT", NumberOfSeriesRelatedInstances="", **above)
    assert ct.NumberOfSeriesRelatedInstances == 12

    above["SeriesInstanceUID"] = ct.SeriesInstanceUID
    images = findscu(site, tmp_path / "3", root, "IMAGE", Rows="", ImagePositionPatient="", **above)
    assert [(each.SOPInstanceUID, each.Rows, each.ImagePositionPatient) for each in images] == [
        (each.SOPInstanceUID, 48, each.ImagePositionPatient) for each in patient.ct
    ]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"StudyDate": "20200101-"}, ["A-2024"]),
        ({"StudyDate": "-20190505"}, ["A-2019"]),
        ({"AccessionNumber": "A-20?9"}, ["A-2019"]),
        ({"ModalitiesInStudy": ["MR", "US"]}, ["A-2019"]),
        ({"PatientName": "*ANNA"}, ["A-2024", "A-2019"]),
        ({"StudyDate": "20000101"}, []),
    ],
)
def test_wildcards_ranges_and_lists_match(site, patient, keys, expected):
    matches, statuses = find(site, identifier("STUDY", **{"PatientID": patient.id, "AccessionNumber": "", **keys}))
    assert [match.AccessionNumber for match in matches] == expected
    assert [status.Status for status in statuses] == [0xFF00] * len(expected) + [0]


def test_a_list_of_uids_matches_each(site, patient):
    wanted = [patient.ct[2].SOPInstanceUID, patient.mr[0].SOPInstanceUID]
    matches, _ = find(site, identifier("IMAGE", SOPInstanceUID=[*wanted, "1.2.3"]))
    assert {match.SOPInstanceUID for match in matches} == set(wanted)


@pytest.mark.parametrize("syntax", [IMPLICIT, uid.ExplicitVRLittleEndian])
def test_a_reply_has_the_keys_that_were_asked_and_where_to_retrieve(site, patient, syntax):
    query = study_of(patient.report)
    query.update(dict.fromkeys(["StudyDescription", "Occupation", "SOPClassesInStudy", "InstanceAvailability"], ""))
    with associate(site, (FIND, syntax)) as association:
        (_, match), _ = association.send_c_find(query, FIND)
    assert {element.keyword: element.value for element in match} == {
        "QueryRetrieveLevel": "STUDY",
        "RetrieveAETitle": "SLICEVAULT",
        "InstanceAvailability": "ONLINE",
        "StudyInstanceUID": patient.report.StudyInstanceUID,
        "SOPClassesInStudy": [uid.CTImageStorage, uid.BasicTextSRStorage],
        "StudyDescription": "",
        "Occupation": "",
    }


def test_sequences_are_matched_and_returned_as_far_as_asked(site):
    request = identifier(RequestedProcedureID="RP-77", ScheduledProcedureStepID="S-1")
    code = identifier(CodeValue="X1", CodeMeaning="Kopf")
    site.stow([instance(RequestAttributesSequence=[request], ProcedureCodeSequence=[code])]).raise_for_status()
    asked = [identifier(RequestedProcedureID="RP-77")]
    (match,), _ = find(site, identifier("SERIES", RequestAttributesSequence=asked, ProcedureCodeSequence=[]))
    assert (list(match.RequestAttributesSequence), list(match.ProcedureCodeSequence)) == (asked, [code])


def test_any_item_of_a_sequence_is_matched_and_only_those_that_fit_are_returned(site):
    items = [identifier(RequestedProcedureID=f"ANY-{n}", ReasonForTheRequestedProcedure=f"Why {n}") for n in range(3)]
    site.stow([instance(RequestAttributesSequence=items)]).raise_for_status()
    asked = [identifier(RequestedProcedureID="ANY-1", ReasonForTheRequestedProcedure="")]
    (match,), _ = find(site, identifier("SERIES", RequestAttributesSequence=asked))
    assert list(match.RequestAttributesSequence) == [items[1]]


def test_dates_and_times_make_one_span_only_once_negotiated(site):
    site.stow([instance(PatientID="SPAN", StudyDate="20060706", StudyTime=at) for at in ("0300", "1200")])
    query = identifier("STUDY", PatientID="SPAN", StudyDate="20060705-20060707", StudyTime="1000-1800")
    option = SOPClassExtendedNegotiation()
    option.sop_class_uid, option.service_class_application_information = FIND, b"\0\1"
    assert [match.StudyTime for match in find(site, query)[0]] == ["120000"]
    assert [match.StudyTime for match in find(site, query, ext_neg=[option])[0]] == ["120000", "030000"]


def test_a_key_that_is_not_matched_is_flagged(site, patient):
    query = study_of(patient.mr[0])
    query.Occupation = "Pilot"
    assert [status.Status for status in find(site, query)[1]] == [0xFF01, 0]


JAPANESE = ["", "ISO 2022 IR 87"]


@pytest.mark.parametrize(
    ("name", "stored_in", "pattern", "asked_in", "answered_in"),
    [
        ("Müller^Jörg", "ISO_IR 100", "MÜLLER*", "ISO_IR 192", "ISO_IR 192"),
        ("Müller^Jörg", "ISO_IR 192", "müller*", "ISO_IR 100", "ISO_IR 100"),
        ("Müller^Jörg", "ISO_IR 192", "M*", None, "ISO_IR 100"),
        ("Müller^Jörg", "ISO_IR 100", "M*", JAPANESE, "ISO_IR 192"),
        ("Διονυσιος", "ISO_IR 126", "ΔΙΟΝ*", "ISO_IR 192", "ISO_IR 192"),
        ("Διονυσιος", "ISO_IR 192", "διον*", "ISO_IR 126", "ISO_IR 126"),
        ("Διονυσιος", "ISO_IR 126", "*", None, "ISO_IR 192"),
        ("Διονυσιος", "ISO_IR 126", "*", "ISO_IR 100", "ISO_IR 192"),
        ("Yamada^Tarou=山田^太郎=やまだ^たろう", JAPANESE, "山田*", "ISO_IR 192", "ISO_IR 192"),
        ("Yamada^Tarou=山田^太郎=やまだ^たろう", "ISO_IR 192", "山田*", JAPANESE, JAPANESE),
        ("Plain^Name", "ISO_IR 100", "plain*", "ISO_IR 192", None),
    ],
)
def test_names_match_across_character_sets_and_the_reply_names_its_own(
    site, name, stored_in, pattern, asked_in, answered_in
):
    dataset = instance(SpecificCharacterSet=stored_in, PatientName=name)
    site.stow([dataset]).raise_for_status()
    query = study_of(dataset)
    query.update({"SpecificCharacterSet": asked_in} if asked_in else {})
    query.PatientName = pattern
    (match,), _ = find(site, query)
    assert (str(match.PatientName), match.get("SpecificCharacterSet")) == (name, answered_in)


@pytest.mark.parametrize("codec", ["cp1251", "utf-8"])
def test_a_query_that_declares_no_character_set_is_read_as_such_a_file_is(local, codec):
    local.archive.settings = local.archive.settings.model_copy(update={"default_character_set": "cp1251"})
    archives.store(local.archive, instance(SpecificCharacterSet="ISO_IR 192", PatientName="Жуков"))
    (match,), _ = find(local, identifier("STUDY", PatientName="Жук*".encode(codec)))
    assert match.PatientName == "Жуков"


def test_fuzzy_names_are_matched_once_negotiated(site, patient):
    query, option = identifier("STUDY", PatientID=patient.id, PatientName="anna"), SOPClassExtendedNegotiation()
    option.sop_class_uid, option.service_class_application_information = FIND, b"\1\0\1\1"
    with associate(site, FIND, ext_neg=[option]) as association:
        assert association.acceptor.sop_class_extended == {FIND: b"\1\0\1\0"}
    assert len(find(site, query, ext_neg=[option])[0]) == 2
    assert not find(site, query)[0]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        (identifier(PatientID="X"), "QueryRetrieveLevel"),
        (identifier("FRAME", PatientID="X"), "SERIES or IMAGE"),
        (identifier("STUDY", StudyDate=["20240101"] * 101), "StudyDate"),
        (identifier("STUDY", StudyDate="20240301-20240101"), "ends before it starts"),
        (identifier("SERIES", RequestAttributesSequence=[identifier(RequestedProcedureID="R")] * 2), "one item"),
    ],
)
def test_a_bad_query_fails_with_its_cause(site, query, cause):
    matches, (status,) = find(site, query)
    assert (matches, status.Status) == ([], 0xA900)
    assert cause in status.ErrorComment


def cancel_with_next_request(association, message_id):
    """In one segment with the request's data set, so that it is there before the first reply."""
    cancel, message, sent = C_CANCEL(), C_CANCEL_RQ(), []
    cancel.MessageIDBeingRespondedTo = message_id
    message.primitive_to_message(cancel)
    send = association.dul.socket.send

    def send_with_cancel(data):
        sent.append(data)
        send(data + (P_DATA_TF(next(message.encode_msg(1, 0))).encode() if len(sent) == 2 else b""))

    association.dul.socket.send = send_with_cancel


def test_cancel_stops_a_query_and_a_late_one_does_not_stop_the_next(site, patient):
    query = identifier("IMAGE", PatientID=patient.id)
    with associate(site, FIND) as association:
        cancel_with_next_request(association, 1)
        assert [status.Status for status, _ in association.send_c_find(query, FIND)] == [0xFE00]
        association.send_c_cancel(1, query_model=FIND)
        assert [status.Status for status, _ in association.send_c_find(query, FIND)] == [0xFF00] * 16 + [0]


@pytest.mark.parametrize("model", [FIND, MOVE, GET], ids=["find", "move", "get"])
@pytest.mark.parametrize(("named", "final"), [(7, 0xFE00), (6, 0), (0, 0)])
def test_a_cancel_stops_only_the_request_that_it_names(site, patient, receiver, model, named, final):
    query, stored = study_of(patient.mr[0]), patient.mr[0].SOPClassUID
    receiving = {"ext_neg": [build_role(stored, scp_role=True)], "evt_handlers": [(evt.EVT_C_STORE, lambda _: 0)]}
    with associate(site, model, stored, **receiving) as association:
        cancel_with_next_request(association, named)
        if model == MOVE:
            replies = association.send_c_move(query, "VIEWER", MOVE, msg_id=7)
        else:
            replies = (association.send_c_find if model == FIND else association.send_c_get)(query, model, msg_id=7)
        assert list(replies)[-1][0].Status == final
