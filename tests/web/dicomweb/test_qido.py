from xml.etree import ElementTree

import pytest
from pydicom.dataset import Dataset

from tests.dimse.clients import identifier
from tests.support.archives import store
from tests.support.objects import file_bytes, image, instance, series
from tests.support.server import parts_of

STUDIES = "/dicom-web/studies"
XML = 'multipart/related; type="application/dicom+xml"'


@pytest.fixture(scope="module")
def study(web):
    request = Dataset()
    request.RequestedProcedureID, request.ReasonForTheRequestedProcedure = "R1", "Cough"
    shared = {"StudyInstanceUID": "1.2.3", "SpecificCharacterSet": "ISO_IR 100", "PatientName": "Müller^Jürgen"}
    shared |= {"PatientID": "Q1", "PatientAge": "061Y", "StudyDescription": "Thorax"}
    images = series(
        **shared, SeriesInstanceUID="1.2.4", ProtocolName="Lung", KVP=120, RequestAttributesSequence=[request]
    )
    for each in images:
        each.add_new(0x00411001, "LO", "private")
    web.add(*images, instance(**shared, SeriesNumber=2), packed=True)
    web.add(instance(SpecificCharacterSet="ISO_IR 126", PatientName="Διονυσιος", StudyInstanceUID="1.2.5"))
    return f"{STUDIES}/1.2.3"


def values(result, *tags):
    return [result[tag].get("Value") if tag in result else "absent" for tag in tags]


def test_a_study_has_its_counts_its_address_and_a_character_set(web, study):
    response = web.get(STUDIES, PatientID="Q1")
    [result] = response.json()
    assert response.headers["Content-Type"] == "application/dicom+json"
    assert list(result) == sorted(result)
    assert values(result, "00080005", "00080061", "00201206", "00201208", "00081190", "00100010") == [
        ["ISO_IR 192"], ["CT", "SR"], [2], [11], [web.url + study], [{"Alphabetic": "Müller^Jürgen"}]
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("query", "uid"),
    [
        ("PatientName=M%C3%9CLLER*", "1.2.3"),
        ("PatientName=m%FCller*", "1.2.3"),
        ("PatientName=%C4%C9%CF*&charset=iso-8859-7", "1.2.5"),
        ("00100010=jurgen+muller&fuzzymatching=true", "1.2.3"),
        ("patientid=Q1&_=123", "1.2.3"),
        ("StudyInstanceUID=9%5C1.2.5", "1.2.5"),
        ("StudyInstanceUID=9&StudyInstanceUID=1.2.5", "1.2.5"),
        ("Modality=CT&StudyInstanceUID=1.2.3,1.2.5", "1.2.3"),
    ],
)
def test_keys_match_as_clients_spell_them(web, study, query, uid):
    assert [each["0020000D"]["Value"] for each in web.json(f"{STUDIES}?{query}")] == [[uid]]


@pytest.mark.parametrize(
    ("path", "count"),
    [
        ("/series?PatientID=Q1", 2),
        ("/studies/1.2.3/series?00400275.00401001=R1", 1),
        ("/instances?PatientID=Q1&Modality=CT", 10),
        ("/studies/1.2.3/instances", 11),
        ("/studies/1.2.3/series/1.2.4/instances?InstanceNumber=3", 1),
        ("/studies/1.2.5/series/1.2.4/instances", 0),
    ],
)
def test_every_resource_searches(web, study, path, count):
    assert len(web.json("/dicom-web" + path)) == count


def test_includefield_takes_tags_keywords_and_what_ohif_asks(web, study):
    [result] = web.json(f"{STUDIES}?PatientID=Q1&includefield=00081030%2C00080060&includefield=PatientAge,SeriesNumber")
    assert values(result, "00081030", "00080060", "00101010", "00200011") == [
        ["Thorax"],
        ["CT", "SR"],
        ["061Y"],
        "absent",
    ]
    result = web.json(f"{study}/instances?Modality=CT&includefield=00411001,RequestAttributesSequence")[0]
    assert result["00411001"]["Value"] == ["private"]
    assert result["00400275"]["Value"][0]["00401002"]["Value"] == ["Cough"]


def test_of_a_sequence_that_is_matched_the_items_that_fit_are_returned(web):
    items = [identifier(RequestedProcedureID=f"ITEM{n}", ReasonForTheRequestedProcedure=f"Why {n}") for n in (1, 2)]
    web.add(instance(RequestAttributesSequence=items, PatientID="ITEMS"))
    for query, reasons in (("00400275.00401001=ITEM2", ["Why 2"]), ("includefield=00400275", ["Why 1", "Why 2"])):
        [result] = web.json(f"/dicom-web/series?PatientID=ITEMS&{query}")
        assert [item["00401002"]["Value"][0] for item in result["00400275"]["Value"]] == reasons


def test_ranges_in_a_date_and_its_time_are_one_span(web):
    web.add(instance(PatientID="NIGHT", SeriesDate="20060706", SeriesTime="0300"))
    assert web.json("/dicom-web/series", PatientID="NIGHT", SeriesDate="20060705-20060707", SeriesTime="1000-1800")


def test_includefield_all_stops_at_the_level_and_decodes_no_pixel(web, study, count_decoding):
    decoded, tags = count_decoding(), ("00101010", "00181030", "00180060")
    paths = (f"{STUDIES}?PatientID=Q1&", f"{study}/series?", f"{study}/series/1.2.4/instances?")
    assert [values(web.json(path + "includefield=all")[0], *tags) for path in paths] == [
        [["061Y"], "absent", "absent"],
        [["061Y"], ["Lung"], "absent"],
        [["061Y"], ["Lung"], [120]],
    ]
    assert decoded == []


def test_pages_warn_until_the_last(web, study):
    pages = [web.get(f"{study}/series/1.2.4/instances", limit=4, offset=at) for at in (0, 4, 8, 12)]
    assert [each["00200013"]["Value"][0] for page in pages for each in page.json()] == list(range(1, 11))
    assert ["additional results" in page.headers.get("Warning", "") for page in pages] == [True, True, False, False]


def test_a_key_that_cannot_be_matched_is_named_and_returned(web, study):
    response = web.get(STUDIES, PatientID="Q1", PatientAge="001Y")
    assert response.headers["Warning"] == '299 slicevault "These keys were not used for matching: PatientAge"'
    assert response.json()[0]["00101010"]["Value"] == ["061Y"]


@pytest.mark.parametrize(
    "query", ["PatientNam=x", "limit=-1", "offset=x", "fuzzymatching=maybe", "StudyDate=today", "includefield=Nothing"]
)
def test_a_mistake_is_named(web, query):
    response = web.get(f"{STUDIES}?{query}")
    assert response.status_code == 400
    assert any(word in response.json()["detail"] for word in query.split("="))


def test_results_come_as_xml_when_asked(web, study):
    [(_, body)] = parts_of(web.get(STUDIES, XML, PatientID="Q1"))
    assert ElementTree.fromstring(body).find("{*}DicomAttribute[@keyword='PatientName']//{*}GivenName").text == "Jürgen"
    assert web.get(STUDIES, XML, PatientID="nobody").status_code == 204
    assert web.get(STUDIES, "text/html", PatientID="Q1").status_code == 406


def test_one_bad_value_hides_no_study(web):
    source = image(PatientID="BAD", PatientWeight="1.5", SeriesNumber=777)

    store(
        web.archive,
        file_bytes(source).replace(b"\x04\x001.5 ", b"\x04\x001,5 ").replace(b"\x04\x00777 ", b"\x04\x00N/A "),
    )
    [result] = web.json("/dicom-web/series", PatientID="BAD", includefield="all")
    assert values(result, "00101030", "00200011") == [[None], None]
