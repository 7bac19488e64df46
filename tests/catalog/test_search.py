import pytest
from pydicom import uid

from slicevault.archive.open_checks import open_trusted
from slicevault.archive.retrieval import search
from slicevault.catalog.attributes import Level
from slicevault.catalog.matching import QueryError
from slicevault.catalog.search import Query
from slicevault.settings import Settings
from tests.support.archives import store
from tests.support.objects import instance

# Study ID: character set, name, date, time, description
STUDIES = {
    "latin": ("ISO_IR 100", "Müller^Jürgen", "20230101", "0800", "100% sure"),
    "greek": ("ISO_IR 126", "Διονυσιος", "20230615", "123000.5", "100 percent"),
    "utf8": ("ISO_IR 192", "Wang^XiaoDong=王^小東", "20231231", "235959", "a_b"),
    "iso2022": (["", "ISO 2022 IR 87"], "Yamada^Tarou=山田^太郎=やまだ^たろう", "20240101", "00", "axb"),
    "plain": (None, "O'Brien^Mary Ann^^^", "", "", "it's [a]/b; --"),
}


@pytest.fixture(scope="module")
def filled(tmp_path_factory, backend):
    folder = tmp_path_factory.mktemp("search")
    with open_trusted(Settings(data=folder, **backend(folder))) as archive:
        for number, (study_id, (character_set, name, date, time, description)) in enumerate(STUDIES.items()):
            shared = {"SpecificCharacterSet": character_set, "PatientName": name, "ReferringPhysicianName": name}
            shared |= {"StudyID": study_id, "StudyDate": date, "StudyTime": time, "StudyDescription": description}
            shared |= {"StudyInstanceUID": f"1.{number}", "PatientID": study_id}
            store(archive, instance(**shared))
            for count in range(number):
                series = {"SeriesInstanceUID": f"2.{number}", "SeriesNumber": 2, "Modality": "CT"}
                store(archive, instance(**shared, **series, SOPClassUID=uid.CTImageStorage, InstanceNumber=9 - count))
        yield archive


def found(archive, fuzzy=False, **keys):
    return " ".join(sorted(each["StudyID"] for each in search.search(archive, Query(Level.STUDY, keys, fuzzy)).matches))


@pytest.mark.parametrize("keyword", ["PatientName", "ReferringPhysicianName"])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("MÜLLER^JÜRGEN", "latin"),
        ("mu\u0308ller*", "latin"),
        ("m?ller^*", "latin"),
        ("Muller*", ""),
        ("Müller", ""),
        ("ΔΙΟΝΥΣΙΟΣ", "greek"),
        ("王^小東", "utf8"),
        ("wang^xiaodong", "utf8"),
        ("山田*", "iso2022"),
        ("やまだ^たろう", "iso2022"),
        ("Yamada^Tarou=山田^太郎", "iso2022"),
        ("o'brien^mary ann", "plain"),
        ("O'Brien^Mary Ann^*", "plain"),
        ("Wang*\\Yamada*", "iso2022 utf8"),
        ("*", "greek iso2022 latin plain utf8"),
    ],
)
def test_names_match_in_unicode_whatever_their_case(filled, keyword, name, expected):
    assert found(filled, **{keyword: name}) == expected


@pytest.mark.parametrize(
    ("name", "expected"),
    [("jurg mull", "latin"), ("obrien", "plain"), ("ann, mary", "plain"), ("*rien*", "plain"), ("ller", "")],
)
def test_fuzzy_names_match_by_the_starts_of_their_words(filled, name, expected):
    assert found(filled, True, PatientName=name) == expected


def test_fuzzy_matching_finds_a_referring_physician_with_accents(filled):
    assert found(filled, True, ReferringPhysicianName="jürgen müller") == "latin"


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"StudyDate": "20230615"}, "greek"),
        ({"StudyDate": "2023.06.15"}, "greek"),
        ({"StudyDate": "20230615-20231231"}, "greek utf8"),
        ({"StudyDate": "-20230101"}, "latin"),
        ({"StudyDate": "20231231-"}, "iso2022 utf8"),
        ({"StudyTime": "12"}, "greek"),
        ({"StudyTime": "080000.000-1230"}, "greek latin"),
        ({"StudyTime": "-0759"}, "iso2022"),
        ({"StudyDate": "20231231-20240101", "StudyTime": "2300-0100"}, "iso2022 utf8"),
        ({"StudyDate": "20230615-", "StudyTime": "1300-"}, "iso2022 utf8"),
        ({"StudyDescription": "100%*"}, "latin"),
        ({"StudyDescription": "%"}, ""),
        ({"StudyDescription": "a_*"}, "utf8"),
        ({"StudyDescription": "a?b"}, "iso2022 utf8"),
        ({"StudyDescription": "A*"}, ""),
        ({"StudyDescription": "*'s [a]/b; --"}, "plain"),
        ({"StudyDescription": "' OR '1'='1"}, ""),
        ({"StudyDescription": "\0\ud800"}, ""),
        ({"StudyInstanceUID": "1.0\\1.1,1.2"}, "greek latin utf8"),
        ({"ModalitiesInStudy": "mr\\ct", "StudyDate": "-20230701"}, "greek"),
        ({"SOPClassesInStudy": uid.CTImageStorage, "StudyDate": "-20230701"}, "greek"),
    ],
)
def test_ranges_wildcards_and_lists(filled, keys, expected):
    assert found(filled, **keys) == expected


@pytest.mark.parametrize(
    "keys",
    [
        {"StudyDate": "2023-06-15"},
        {"StudyTime": "noon"},
        {"SeriesNumber": "1.5"},
        {"PatientID": "x" * 513},
        {"PatientID": "x\\" * 101},
    ],
)
def test_a_value_that_is_not_valid_is_refused_by_its_key(filled, keys):
    with pytest.raises(QueryError, match=next(iter(keys))):
        search.search(filled, Query(Level.SERIES, keys))


def test_the_largest_query_that_is_allowed_runs(filled):
    names = "\\".join(["a b c d e f g h i j k l^*"] * 100)
    uids = "\\".join(f"1.{number}" for number in range(10_000))
    assert found(filled, True, PatientName=names, ReferringPhysicianName=names, StudyInstanceUID=uids) == ""


@pytest.mark.parametrize("level", Level)
def test_pages_make_up_the_whole_in_a_stable_order(filled, level):
    whole = search.search(filled, Query(level)).matches
    pages = [search.search(filled, Query(level, limit=2, offset=at)) for at in range(0, len(whole), 2)]
    assert [match for page in pages for match in page.matches] == whole
    assert [page.more for page in pages] == [True] * (len(pages) - 1) + [False]


def test_counts_are_of_the_whole_study_at_any_level(filled):
    wanted = [
        "ModalitiesInStudy",
        "SOPClassesInStudy",
        "NumberOfSeriesRelatedInstances",
        "NumberOfPatientRelatedSeries",
    ]
    keys = {"StudyID": "utf8", "InstanceNumber": "08"}
    [match] = search.search(filled, Query(Level.IMAGE, keys, wanted=wanted)).matches
    assert [match[keyword] for keyword in wanted] == [
        "CT\\SR",
        f"{uid.CTImageStorage}\\{uid.BasicTextSRStorage}",
        "2",
        "2",
    ]
    assert match["NumberOfStudyRelatedInstances"] == "3"
