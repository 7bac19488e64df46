"""Values as files really hold them, and queries as clients really send them."""

import itertools

import pytest
from pydicom import config
from pydicom.datadict import dictionary_VR
from pydicom.dataelem import DataElement

from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval import search
from slicevault.catalog.attributes import Level
from slicevault.catalog.matching import QueryError
from slicevault.catalog.search import Query
from slicevault.settings import Settings
from tests.dimse.clients import identifier
from tests.support.archives import store
from tests.support.objects import instance, new_uid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # pydicom, of each value that is not valid

STEP, PROCEDURE = (f"RequestAttributesSequence.{each}ID" for each in ("ScheduledProcedureStep", "RequestedProcedure"))
PAIRS = [(f"{name}Date", f"{name}Time") for name in ("Study", "Series", "PerformedProcedureStepStart")]


@pytest.fixture(scope="module")
def shared(tmp_path_factory, backend):
    folder = tmp_path_factory.mktemp("matching")
    with open_trusted(Settings(data=folder, **backend(folder))) as archive:
        yield archive


def add(archive, **attributes):
    """Returns the UID of its study. Text goes into the file as it is given."""
    dataset = instance(SpecificCharacterSet="ISO_IR 192")
    for keyword, value in attributes.items():
        if isinstance(value, str):
            dataset[keyword] = raw(keyword, value)
        else:
            setattr(dataset, keyword, value)
    store(archive, dataset)
    return dataset.StudyInstanceUID


def raw(keyword, text):
    vr = dictionary_VR(keyword)
    return DataElement(keyword, vr, text, already_converted=vr != "PN", validation_mode=config.IGNORE)


def fits(archive, study, keys, **options):
    return bool(search.search(archive, Query(Level.IMAGE, {"StudyInstanceUID": study, **keys}, **options)).matches)


@pytest.mark.parametrize(
    ("keyword", "written", "normal"),
    [
        *(("StudyDate", each, "20240301") for each in ("2024-03-01", "2024/3/1", "2024.03.01", "01.03.2024")),
        *(("StudyDate", each, "20231225") for each in ("25/12/2023", "12/25/2023", "25-12-2023", "12.25.2023")),
        ("StudyDate", "3/3/2024", "20240303"),
        ("SeriesDate", "20240301120000", "20240301"),
        ("PatientBirthDate", "1970-12-31T00:00", "19701231"),
        *(("StudyTime", each, "090500") for each in ("9:05", "09.05.00", "0905", "09-05-00", "090500+0100")),
        ("SeriesTime", "14:04:38,25", "140438.25"),
        ("BodyPartExamined", "Chest", "CHEST"),
        ("Modality", "ct", "CT"),
        ("InstanceNumber", "7.0", "7"),
    ],
)
def test_a_value_is_found_and_returned_in_its_normal_form(shared, keyword, written, normal):
    keys = {"StudyInstanceUID": add(shared, **{keyword: written}), keyword: normal}
    assert [match[keyword] for match in search.search(shared, Query(Level.IMAGE, keys)).matches] == [normal]


@pytest.mark.parametrize("written", ["UNKNOWN", "3/1/2019", "01-03-2025"])
def test_what_is_no_date_is_in_no_range(shared, written):
    study = add(shared, StudyDate=written)
    assert not fits(shared, study, {"StudyDate": "20240101-"})
    assert not fits(shared, study, {"StudyDate": "-20240101"})
    assert fits(shared, study, {"StudyDate": "-"})


def test_a_date_that_can_be_read_in_two_ways_is_not_guessed(shared):
    keys = {"StudyInstanceUID": add(shared, StudyDate="01/03/2024"), "StudyDate": ""}
    assert [match["StudyDate"] for match in search.search(shared, Query(Level.IMAGE, keys)).matches] == ["01/03/2024"]


@pytest.mark.parametrize(("date", "time"), PAIRS)
@pytest.mark.parametrize(
    ("dates", "times", "apart", "combined"),
    [
        ("20060705-20060707", "1000-1800", "noon", "night noon late"),
        ("20060706-", "1000-", "noon late", "noon late"),
        ("20060705-", "1000-", "noon late", "night noon late"),
        ("-20060706", "-1300", "early night noon", "early night noon"),
        ("20060705-", "1000-1800", "noon", "noon"),  # They are not of one form.
        ("20060706", "1000-1800", "noon", "noon"),
        ("", "220000-060000", "night late", "night late"),
        ("20060705-20060706", "2200-0600", "night late", "night"),
        ("20060706-20060706", "2200-0600", "night late", "night late"),  # As one span it would be empty.
        ("", "1230-12", "noon", "noon"),
        ("00000000-99999999", "", "early night noon late", "early night noon late"),
    ],
)
def test_dates_and_times_match_apart_or_as_one_span(shared, date, time, dates, times, apart, combined):
    moments = {"early": "20060705 0900", "night": "20060706 0300", "noon": "20060706 1230", "late": "20060706 2300"}
    studies = {name: add(shared, **dict(zip((date, time), at.split(), strict=True))) for name, at in moments.items()}
    for combines, expected in ((False, apart), (True, combined)):
        keys = {date: dates, time: times}
        found = [name for name, study in studies.items() if fits(shared, study, keys, combines_date_and_time=combines)]
        assert found == expected.split()


@pytest.mark.parametrize(
    ("keyword", "value", "cause"),
    [
        ("StudyDate", "20240301-20240101", "ends before it starts"),
        ("PatientBirthDate", "19701341", "does not exist"),
        ("StudyTime", "2500-", "does not exist"),
        ("StudyDate", "....", "YYYYMMDD"),
        ("StudyInstanceUID", "1.2.*", "no wildcard"),
        ("SOPClassesInStudy", "1.2.840.10008.?", "no wildcard"),
        ("AccessionNumber", '""', "empty value matching"),
        ("ModalitiesInStudy", "\\", "no value"),
    ],
)
def test_a_query_that_cannot_be_honoured_says_so(shared, keyword, value, cause):
    with pytest.raises(QueryError, match=f"{keyword}.*{cause}"):
        search.search(shared, Query(Level.STUDY, {keyword: value}))


def test_a_time_zone_in_a_query_hides_nothing(shared):
    assert fits(shared, add(shared), {"TimezoneOffsetFromUTC": "+0100"})
    assert Query(Level.STUDY, {"TimezoneOffsetFromUTC": "+0100"}).unsupported == ["TimezoneOffsetFromUTC"]


@pytest.mark.parametrize("keyword", ["PatientName", "ReferringPhysicianName"])
@pytest.mark.parametrize(
    ("name", "pattern", "exactly", "fuzzily"),
    [
        ("Strauß", "Strau?", True, True),
        ("Strauß", "STRAUSS", True, True),
        ("Strauss", "Strau?", False, True),
        ("Strauß", "Stra?", False, True),
        ("Weiß^Großvater", "?ei?^gro?vater^*", True, True),
        ("Straßburger^Hans", "hans stra?burger", False, True),
        ("Weiß=山田^太郎", "Wei?=山?^太郎", True, True),
        ("İnce^Iş\u0131k", "?nce^*", True, True),
        ("İnce^Iş\u0131k", "INCE^IŞIK", True, True),
        ("Gri\N{LATIN SMALL LIGATURE FFI}n", "Gri?n", True, True),
        ("Mu\N{COMBINING DIAERESIS}ller", "M?ller", True, True),
        ("홍길동^선생", "홍?동", False, True),
        ("Søndergård^Łukasz", "lukasz sondergard", False, True),
        ("O\N{RIGHT SINGLE QUOTATION MARK}Brien", "o'brien", False, True),
        ("Doe ^ Jane", "doe^jane", True, True),
        ("Keller^Maria", "m?ller", False, False),
    ],
)
def test_a_question_mark_is_one_letter_of_the_name_as_it_is_written(shared, keyword, name, pattern, exactly, fuzzily):
    study = add(shared, **{keyword: name})
    assert [fits(shared, study, {keyword: pattern}, fuzzy=fuzzy) for fuzzy in (False, True)] == [exactly, fuzzily]


@pytest.mark.parametrize(
    ("keyword", "text", "pattern", "fuzzily"),
    [
        ("StudyDescription", "CT CHEST", "*chest*", True),
        ("StudyDescription", "CT CHEST", "ct chest", True),
        ("StudyDescription", "CT CHEST", "*head*", False),
        ("SeriesDescription", "HÜFTE Fuß", "hufte fu?", True),
        ("SeriesDescription", "ГОЛОВА", "*голов*", True),
        ("AccessionNumber", "AB-123", "*ab-1*", True),
        ("PatientID", "AbCdE_1", "aBcDe_*", True),
        ("PatientID", "AbCdEx1", "aBcDe_*", False),
        ("PatientID", "ABC1", "abc1", False),  # It may be another patient.
    ],
)
def test_text_matches_in_any_case_only_with_fuzzy_matching(shared, keyword, text, pattern, fuzzily):
    study = add(shared, **{keyword: text})
    assert [fits(shared, study, {keyword: pattern}, fuzzy=fuzzy) for fuzzy in (False, True)] == [False, fuzzily]


def test_the_most_involved_names_that_are_allowed_run(shared):
    names = "\\".join(f"?{number}? a?? b?? c?? d?? e?? f?? g??^*" for number in range(100))
    keys = {"PatientName": names, "ReferringPhysicianName": names.replace(" ", ""), "StudyDescription": names}
    assert not fits(shared, add(shared), keys | {"PatientID": "\\".join(["abcd*"] * 100)}, fuzzy=True)


@pytest.mark.parametrize(
    ("keys", "steps"),
    [
        ({PROCEDURE: "R0"}, ""),
        ({PROCEDURE: "R2"}, "S2"),
        ({STEP: "S1", PROCEDURE: "R1"}, "S1"),
        ({STEP: "S?"}, "S1\\S2"),
        ({PROCEDURE: "PROCEDURE-NO-99"}, "STEP-99"),
        ({STEP: "S1", PROCEDURE: "R2"}, None),  # They are in different items.
        ({PROCEDURE: "R0*R2*"}, None),
    ],
)
def test_any_one_item_of_a_sequence_may_fit_all_the_keys(shared, keys, steps):
    pairs = [("", "R0"), ("S1", "R1"), ("S2", "R2"), *((f"STEP-{n}", f"PROCEDURE-NO-{n}") for n in range(100))]
    items = [identifier(ScheduledProcedureStepID=step, RequestedProcedureID=procedure) for step, procedure in pairs]
    study, series = new_uid(), new_uid()
    for more in ({}, {"RequestAttributesSequence": items}):  # The first image says nothing of them.
        add(shared, StudyInstanceUID=study, SeriesInstanceUID=series, **more)
    matches = search.search(shared, Query(Level.SERIES, {"StudyInstanceUID": study, **keys})).matches
    assert [match[STEP] for match in matches] == ([] if steps is None else [steps])


@pytest.mark.parametrize("level", Level)
def test_all_matches_come_once_and_in_order_while_more_arrive(shared, monkeypatch, level):
    keys = {"IssuerOfPatientID": f"PAGES-{level.name}"}
    for patient, date in enumerate(["20240101", "", "20240101", "20230101", "20250101"]):
        study = {"StudyInstanceUID": new_uid(), "PatientID": str(patient), "StudyDate": date, **keys}
        for (number, series), image in itertools.product(((None, new_uid()), (2, new_uid())), (None, 3, 3)):
            add(shared, **study, SeriesInstanceUID=series, SeriesNumber=number, InstanceNumber=image)
    whole = search.search(shared, Query(level, keys)).matches
    monkeypatch.setattr(search, "PAGE_MATCHES", 2)
    streamed = search.all_matches(shared, Query(level, keys))
    first = next(streamed)
    add(shared, PatientID="new", StudyDate="20260101", **keys)
    assert [match for match in (first, *streamed) if match["PatientID"] != "new"] == whole
