import contextlib
import io
import struct
import zlib

import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from slicevault.dicom.attributes.uids import MissingUidError, identify, referenced_uids
from slicevault.dicom.file.header import NotDicomError, read_header
from slicevault.dicom.file.parser import LimitError
from slicevault.dicom.pixels.native_layout import fault_of, native_pixels
from tests.codecs.contract import mutate
from tests.codecs.volumes import phantom
from tests.support.objects import dataset_bytes, file_bytes, image, instance

NATIVE = [uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian]


def header_of(file):
    return read_header(io.BytesIO(file))


def with_icon(syntax, undefined_length):
    icon = Dataset()
    icon.Rows = icon.Columns = 4
    icon.BitsAllocated = 8
    icon.add_new("PixelData", "OB", bytes(range(16)))
    icon.is_undefined_length_sequence_item = undefined_length
    dataset = image(syntax=syntax, IconImageSequence=[icon])
    dataset["IconImageSequence"].is_undefined_length = undefined_length
    return dataset


@pytest.mark.parametrize("undefined_length", [False, True])
@pytest.mark.parametrize("syntax", NATIVE)
def test_the_image_is_found_and_its_icon_is_not_taken_for_it(syntax, undefined_length):
    dataset = with_icon(syntax, undefined_length)
    file = file_bytes(dataset)
    pixels = native_pixels(header_of(file))
    assert file[pixels.offset :][: pixels.length] == dataset.PixelData
    del dataset.PixelData
    assert native_pixels(header_of(file_bytes(dataset))) is None


@pytest.mark.parametrize("syntax", NATIVE)
@pytest.mark.parametrize("start", [None, 128, 132], ids=["no meta", "no preamble", "no prefix"])
def test_a_file_without_its_start_is_read_in_its_real_syntax(syntax, start):
    dataset = image(syntax=syntax)
    file = file_bytes(dataset)
    header = header_of(dataset_bytes(file) if start is None else file[start:])
    assert (header.transfer_syntax, header.fault) == (syntax, None)
    assert identify(header).sop_instance_uid == dataset.SOPInstanceUID


def test_a_wrong_label_gives_way_to_the_real_encoding():
    explicit, implicit = (file_bytes(image(syntax=syntax)) for syntax in NATIVE[1::-1])
    header = header_of(explicit.removesuffix(dataset_bytes(explicit)) + dataset_bytes(implicit))
    assert header.transfer_syntax == uid.ImplicitVRLittleEndian
    assert native_pixels(header)


def test_a_deflated_data_set_is_read_but_its_pixels_are_left_as_bytes():
    header = header_of(file_bytes(image(syntax=uid.DeflatedExplicitVRLittleEndian)))
    assert (header.dataset.integer("Rows"), header.fault, native_pixels(header)) == (48, None, None)


def test_a_private_element_that_does_not_fit_its_dictionary_vr_is_un():
    dataset = image(syntax=uid.ImplicitVRLittleEndian)
    dataset.add_new(0x00190010, "LO", "GEMS_ACQU_01")
    dataset.add_new(0x00191002, "UN", b"123456")  # SL in the dictionary
    dataset.add_new(0x0019100F, "UN", b"1.5 ")  # DS
    header = header_of(file_bytes(dataset))
    assert [header.dataset[tag].vr for tag in (0x00191002, 0x0019100F)] == ["UN", "DS"]


def test_garbage_in_a_sequence_of_known_length_hides_nothing_after_it():
    file = file_bytes(with_icon(uid.ExplicitVRLittleEndian, False)).replace(b"\xfe\xff\x00\xe0", b"junk")
    header = header_of(file)
    assert (header.fault, header.dataset.element("IconImageSequence").vr) == (None, "UN")
    assert native_pixels(header)


@pytest.mark.parametrize("rest", [bytes(100_001), bytes(64) + b"what was left in a buffer"], ids=["zeros", "junk"])
def test_zeros_after_the_data_set_are_no_fault(rest):
    assert header_of(file_bytes(image()) + rest).fault is None


@pytest.mark.parametrize("syntax", NATIVE)
@pytest.mark.parametrize("count", [8, 12, 80_000])
@pytest.mark.parametrize("before", ["PatientName", "PixelData"])
def test_zeros_between_elements_hide_nothing_after_them(syntax, count, before):
    whole = header_of(file := file_bytes(image(syntax=syntax))).dataset
    at = whole.element(before).start
    header = header_of(file[:at] + bytes(count) + file[at:])
    assert (header.fault, list(header.dataset)) == (None, list(whole))


@pytest.mark.parametrize("syntax", NATIVE[:2])
@pytest.mark.parametrize("count", [128, 132])
def test_a_blank_preamble_with_no_prefix_is_passed_over(syntax, count):
    file = file_bytes(image(syntax=syntax))
    for rest in (file[132:], dataset_bytes(file)):
        header = header_of(bytes(count) + rest)
        assert (header.transfer_syntax, header.fault, header.has_preamble) == (syntax, None, False)
        assert native_pixels(header)


def test_short_pixels_are_a_fault_whether_the_file_or_the_element_is_short():
    assert "lacks its last 10 bytes" in fault_of(header_of(file_bytes(image())[:-10]))
    short = header_of(file_bytes(image(PixelData=bytes(100))))
    assert (fault_of(short), native_pixels(short)) == (
        "The pixel data has 100 bytes, and the header describes 5376.",
        None,
    )


@pytest.mark.parametrize(
    "content", [b"", b"hello", b"\x89PNG\r\n" + bytes(500), bytes(1000), b"\x08\0" + b"\xff" * 300]
)
def test_other_files_are_not_dicom(content):
    with pytest.raises(NotDicomError):
        header_of(content)


def test_sequences_nested_past_the_limit_are_refused():
    nest = struct.pack("<HHIHHI", 0x0040, 0xA730, 0xFFFFFFFF, 0xFFFE, 0xE000, 0xFFFFFFFF)
    with pytest.raises(LimitError, match="deeper than the limit of 64"):
        header_of(file_bytes(instance(uid.ImplicitVRLittleEndian)) + nest * 5000)


def test_a_deflate_bomb_is_refused_without_being_inflated():
    file = file_bytes(instance(uid.DeflatedExplicitVRLittleEndian))
    plain = zlib.decompress(dataset_bytes(file), -15) + struct.pack("<HH2s2xI", 0x0042, 0x0011, b"OB", 0xFFFFFFF0)
    with pytest.raises(LimitError, match="inflates to more than"):
        header_of(file.removesuffix(dataset_bytes(file)) + zlib.compress(plain, wbits=-15))


def test_missing_uids_are_named():
    with pytest.raises(MissingUidError, match="no Series Instance UID and no Study Instance UID"):
        identify(header_of(file_bytes(image(StudyInstanceUID=None, SeriesInstanceUID=None))))


def test_an_object_of_no_patient_is_filed_under_its_own_uid():
    dataset = instance(SOPClassUID=uid.HangingProtocolStorage, StudyInstanceUID=None, SeriesInstanceUID=None)
    assert identify(header_of(file_bytes(dataset))).study_instance_uid == dataset.SOPInstanceUID


def test_references_are_found_at_any_depth():
    inner, outer = Dataset(), Dataset()
    inner.ReferencedSOPInstanceUID = "1.2.3"
    outer.ReferencedImageSequence = [inner]
    assert referenced_uids(header_of(file_bytes(instance(ReferencedSeriesSequence=[outer]))).dataset) == {"1.2.3"}


@pytest.mark.parametrize("syntax", [*NATIVE, uid.DeflatedExplicitVRLittleEndian])
@pytest.mark.usefixtures("memory_cap")
def test_mutated_files_give_a_header_or_a_clean_error(syntax):
    dataset = with_icon(syntax, True)
    dataset.Rows = dataset.Columns = 2
    dataset.PixelData = phantom((2, 2)).tobytes()
    file, rng, read = file_bytes(dataset), np.random.default_rng(0), 0
    for _ in range(1500):
        mutated = file[:132] + mutate(file[132:], rng)
        with contextlib.suppress(NotDicomError, LimitError, MissingUidError):
            header = header_of(mutated)
            pixels = native_pixels(header)
            assert pixels is None or pixels.offset + pixels.length <= len(mutated)
            identify(header)
            read += 1
    assert read > 100


ITEM, ITEM_END, SEQUENCE_END = (struct.pack("<HH", 0xFFFE, number) for number in (0xE000, 0xE00D, 0xE0DD))
OTHER_ID = b"\x10\x00\x20\x00LO\x06\x00OTHER "


def with_before_the_patient(dataset, inserted):
    return file_bytes(dataset).replace(b"\x10\x00\x10\x00PN", inserted + b"\x10\x00\x10\x00PN", 1)


@pytest.mark.parametrize(
    "stray",
    [
        ITEM + struct.pack("<I", len(OTHER_ID)) + OTHER_ID,
        ITEM + b"\xff" * 4 + OTHER_ID + ITEM_END + bytes(4) + SEQUENCE_END + bytes(4),
    ],
    ids=["with a length", "delimited"],
)
def test_an_item_outside_any_sequence_is_flagged_and_passed_over(stray):
    header = header_of(with_before_the_patient(dataset := image(), stray))
    assert "stands outside any sequence" in header.fault
    assert (header.dataset.text("PatientID"), identify(header).study_instance_uid) == ("P1", dataset.StudyInstanceUID)
    assert native_pixels(header)


@pytest.mark.parametrize(
    "end",
    [SEQUENCE_END + bytes(4), ITEM_END + bytes(4) + SEQUENCE_END + bytes(4) + SEQUENCE_END + b"\xff" * 4],
    ids=["its item is not closed", "it is closed twice"],
)
def test_a_sequence_that_ends_oddly_hides_nothing_after_it(end):
    sequence = b"\x08\x00\x20\x11SQ\0\0" + b"\xff" * 4 + ITEM + b"\xff" * 4 + OTHER_ID + end
    header = header_of(with_before_the_patient(image(), sequence))
    assert (header.fault, header.dataset.text("PatientID")) == (None, "P1")
    assert [item.text("PatientID") for item in header.dataset.sequence("ReferencedPatientSequence")] == ["OTHER"]
