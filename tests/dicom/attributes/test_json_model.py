import io
import json
import struct
from xml.etree import ElementTree

import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from slicevault.dicom.attributes.json_model import SeriesEncoder, dataset_json
from slicevault.dicom.attributes.xml_model import dataset_xml
from slicevault.dicom.file.header import read_header
from slicevault.dicom.file.writer import encode_element
from tests.support.objects import file_bytes, image, instance


def parsed(file):
    return read_header(io.BytesIO(file)).dataset


def described(file, encoder=None):
    """By both encoders, which must agree and be strictly valid."""
    plain = json.loads(json.dumps(dataset_json(parsed(file), "U"), allow_nan=False))
    assert json.loads((encoder or SeriesEncoder()).encode(parsed(file), "U")) == plain
    return plain


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian])
def test_ordinary_values_are_as_pydicom_writes_them(syntax):
    code = Dataset()
    code.CodeValue, code.FrameIncrementPointer, code.DiffusionBValue = "X", 0x00181063, 0.25
    source = instance(
        syntax,
        SpecificCharacterSet="ISO_IR 192",
        PatientName="Yamada^Tarou=山田^太郎",
        ImageType=["A", "B"],
        PixelSpacing=[0.5, "1e-3"],
        ImageComments="a\\b",
        AccessionNumber="",
        ProcedureCodeSequence=[code],
    )
    assert described(file_bytes(source)) == source.to_json_dict()


@pytest.mark.parametrize(
    ("vr", "value", "expected"),
    [
        ("DS", b"1,5\\2.5", [None, 2.5]),
        ("DS", b"NaN\\1e999\\+.5", [None, None, 0.5]),
        ("IS", b"N/A\\\\007", [None, None, 7]),
        ("FL", struct.pack("<2f", float("nan"), 1.5), [None, 1.5]),
        ("FD", struct.pack("<2d", float("inf"), -2), [None, -2]),
        ("LO", b'"\x01\xff', ['"\x01ÿ']),
    ],
)
def test_a_bad_value_leaves_the_json_valid(vr, value, expected):
    result = described(file_bytes(instance()) + encode_element(0x00411001, vr, value))
    assert result["00411001"] == {"vr": vr, "Value": expected}
    assert ElementTree.fromstring(dataset_xml(result))[-1].get("vr") == vr


def test_a_private_element_that_does_not_fit_its_dictionary_vr_is_un():
    extra = [(0x00430010, "LO", b"GEMS_PARM_01"), (0x00431009, "UN", b"\1\2"), (0x0043104E, "FL", b"\1\2")]
    file = file_bytes(instance(uid.ImplicitVRLittleEndian))
    result = described(file + b"".join(encode_element(*each, implicit_vr=True) for each in extra))
    assert result["0043104E"] == {"vr": "UN", "InlineBinary": "AQI="}
    assert result["00100020"]["Value"] == ["P1"]


def test_bulk_data_is_linked_at_every_depth():
    icon = Dataset()
    icon.add_new("PixelData", "OB", b"\1\2")
    result = described(file_bytes(image(IconImageSequence=[icon])))
    assert result["7FE00010"] == {"vr": "OW", "BulkDataURI": "U/7FE00010"}
    assert result["00880200"]["Value"][0]["7FE00010"]["BulkDataURI"] == "U/00880200/0/7FE00010"


def test_the_same_bytes_in_another_character_set_are_not_taken_for_the_same_text():
    encoder = SeriesEncoder()
    for character_set, text in (("ISO_IR 100", "á"), ("ISO_IR 126", "α")):  # noqa: RUF001
        file = file_bytes(instance(SpecificCharacterSet=character_set, StudyDescription=text))
        assert described(file, encoder)["00081030"]["Value"] == [text]
