import io

import pytest
from pydicom import uid

from slicevault.archive.packing.rule_matching import rule_for
from slicevault.dicom.file.header import read_header
from slicevault.settings import Settings
from tests.support.objects import file_bytes, image

LOSSY = {"max_error": 2}


def error_for(rules, **attributes):
    """As the processes under `serve` get the settings."""
    settings = Settings.model_validate_json(Settings(rules=rules).model_dump_json())
    return rule_for(settings.rules, read_header(io.BytesIO(file_bytes(image(**attributes))))).max_error


@pytest.mark.parametrize(
    "typed", ["MR, PT", "MR,PT,", "mr; pt", "MR|PT", "MR\\PT", "MR PT", "MR/PT", "MR or PT", ["MR, PT"]]
)
def test_modalities_in_one_text_are_a_list(typed):
    rules = [{"match": {"Modality": typed}}, LOSSY]
    assert [error_for(rules, Modality=each) for each in ("MR", "PT", "CT")] == [0, 0, 2]


@pytest.mark.parametrize(
    ("keyword", "typed", "value"),
    [
        ("BodyPartExamined", "HEAD, L-SPINE", "L-SPINE"),
        ("ImageType", "LOCALIZER, SCOUT", ["ORIGINAL", "PRIMARY", "SCOUT"]),
        ("ImageType", "DERIVED\\PRIMARY\\*", ["DERIVED", "PRIMARY", "MPR"]),
        ("SeriesDescription", "*thin*, *bone*", "Head bone 1 mm"),
        ("Manufacturer", "Hologic, Inc.", "HOLOGIC, Inc."),
        ("SOPClassUID", "MRImageStorage, Enhanced MR Image Storage", uid.EnhancedMRImageStorage),
        ("SliceThickness", 1, "1.000000"),
        ("SliceThickness", "0.5, 0.625", "6.25e-1"),
        ("PixelSpacing", "0.5\\0.5", ["0.50", "0.50"]),
        ("ExaminedBodyThickness", 0.1, 0.1),
        *(("SeriesDescription", each, "Ax T1 post") for each in (".*T1.*", "^Ax.*post$", "%T1%", ["PD", "Ax.+"])),
        ("SeriesNumber", "2,3", "003"),
        ("StudyDate", "2019*", "20190505"),
    ],
)
def test_a_lossless_rule_takes_what_its_writer_meant(keyword, typed, value):
    rules = [{"match": {keyword: typed}}, LOSSY]
    assert (error_for(rules, **{keyword: value}), error_for(rules)) == (0, 2)


def test_a_comma_in_free_text_never_widens_a_lossy_rule(caplog):
    rules = [{"match": {"SeriesDescription": "Chest, thick"}, **LOSSY}]
    assert [error_for(rules, SeriesDescription=each) for each in ("Chest", "chest, thick")] == [0, 2]
    assert "taken as one text" in caplog.text


@pytest.mark.parametrize(
    ("match", "message"),
    [
        ({"Modality": []}, "needs a pattern"),
        ({"BurnedInAnnotation": True}, "needs a pattern"),
        ({"Modality": "(MR|PT)"}, "the only wildcards"),
        ({"Modality": "!CT"}, "the only wildcards"),
        ({"Modality": "MR", "modality": "PT"}, "given twice"),
        ({"ModalitiesInStudy": "MR"}, "no image has it"),
        ({"ProcedureCodeSequence": "*X*"}, "is a sequence"),
        ({"SOPClassUID": "MR Storage"}, "a UID, or its keyword"),
        ({"SliceThickness": "<2"}, "no range or comparison"),
        ({"SliceThickness": "1-2"}, "no range or comparison"),
        ({"SliceThickness": "1,5"}, "two ways"),
        ({"StudyDate": "2024-01-31"}, "a date such as"),
        ({"StudyDate": "2024"}, "a date such as"),
        ({"StudyDate": "20240101-20241231"}, "no range"),
        ({"PatientAge": "5Y"}, "an age such as"),
        ({"ImageType": "DERIVED, SECONDARY"}, "two ways"),
    ],
)
def test_a_pattern_that_can_never_fit_is_refused(match, message):
    with pytest.raises(ValueError, match=message):
        Settings(rules=[{"match": match, **LOSSY}])


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ([{"match": {"Modality": "MRI"}}, {}], "no modality 'MRI'. Did you mean 'MR'"),
        ([{"match": {"Modality": ["MR", "PET"]}}, {}], "Did you mean 'PT'"),
        ([{"match": {"Modality": "MR.*"}}, {}], "no modality"),
        ([{}, {"match": {"Modality": "MR"}}], "Rule 1 takes every image before rule 2"),
        ([{"match": {"Modality": "M?"}}, {"match": {"Modality": "MR", "Rows": 64}}], "Rule 1 takes every image"),
    ],
)
def test_a_rule_that_takes_nothing_is_refused_where_that_costs_pixels(caplog, rules, message):
    Settings(rules=rules)
    assert message in caplog.text
    other = rules.index({}) if {} in rules else 0
    with pytest.raises(ValueError, match=message):
        Settings(rules=[rule | LOSSY if number == other else rule for number, rule in enumerate(rules)])


def test_a_scanners_own_modality_can_be_named():
    assert error_for([{"match": {"Modality": "PET*"}}, LOSSY], Modality="PET") == 0


def test_sound_rules_get_no_warning(caplog):
    Settings(rules=[{"match": {"Modality": "MR", "Rows": 64}}, {"match": {"Modality": "M?"}, **LOSSY}, {}])
    assert not caplog.messages
