"""The same instance in another encoding is a duplicate, and one with another value is a conflict."""

import imagecodecs
import numpy as np
import pytest
from pydicom import uid
from pydicom.dataset import Dataset

from slicevault.archive.ingest.upload import Outcome
from slicevault.archive.retrieval import outgoing, search
from tests.codecs.volumes import phantom
from tests.support.archives import assert_holds_exactly, commitment_of, lookup, pack_all, store, stored_objects
from tests.support.compressed import LOSSLESS_ENCODERS, any_file_bytes, colour_phantom, compressed
from tests.support.objects import file_bytes, image, new_uid, parse, reference_to
from tests.support.tools import run_tool

UIDS = {keyword: new_uid() for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID")}
PIXELS = phantom((2, 40, 44))
TRANSCODERS = [
    "dcmconv +e -g",
    "dcmconv -e +g",
    "dcmconv +ti +e",
    "dcmconv +ti -e +g",
    "dcmconv +tb",
    "dcmconv +td",
    "dcmconv +te +p 1024 64",
    "dcmcjpeg",
    "dcmcjpls",
    "dcmcrle",
    "gdcmconv --j2k",
]


def rich(pixels=PIXELS, syntax=uid.ExplicitVRLittleEndian, delimited=False, **attributes):
    dataset = image(pixels, syntax, **UIDS | {"SliceThickness": "2.50", "ImageComments": "Odd"} | attributes)
    dataset.ReferencedImageSequence = [reference_to("1.2.3")]
    block, item = dataset.private_block(0x0009, "PHANTOM", create=True), Dataset()
    item.ReferencedImageSequence = [reference_to("1.2.4")]
    for number, (vr, value) in enumerate([("US", 32), ("LO", "text"), ("SQ", [item]), ("FD", 1.5)], 1):
        block.add_new(number, vr, value)
    for element in (each for each in dataset.iterall() if each.VR == "SQ"):
        element.is_undefined_length = delimited
    return dataset


def transcoded(content, command, folder):
    (folder / "in").write_bytes(content)
    run_tool(*command.split(), folder / "in", folder / "out")
    return (folder / "out").read_bytes()


def assert_same(archive, first, second):
    assert (store(archive, first).outcome, store(archive, second).outcome) == (Outcome.STORED, Outcome.DUPLICATE)
    assert (search.stats(archive).conflicts, len(stored_objects(archive))) == (0, 1)


FORMS = [(syntax, delimited) for syntax in uid.UncompressedTransferSyntaxes for delimited in (False, True)]


@pytest.mark.parametrize("first", [FORMS[0], (uid.ImplicitVRLittleEndian, False)], ids=["explicit", "implicit"])
def test_every_uncompressed_encoding_is_the_same_instance(archive, first):
    dataset = rich(PIXELS, *first)
    store(archive, dataset)
    for is_packed in (False, True):
        assert {store(archive, rich(PIXELS, *form)).outcome for form in FORMS} == {Outcome.DUPLICATE}, is_packed
        pack_all(archive)
    assert_holds_exactly(archive, [dataset])
    assert commitment_of(archive, [dataset]) == [True]


@pytest.mark.parametrize("is_colour", [False, True])
def test_every_lossless_compression_is_the_same_instance_and_one_other_pixel_is_not(archive, is_colour):
    pixels = colour_phantom() if is_colour else PIXELS
    store(archive, image(pixels, colour=is_colour, PlanarConfiguration=1 if is_colour else None, **UIDS))
    (other := pixels.copy())[-1, -1, -1] ^= 1
    for syntax in LOSSLESS_ENCODERS:
        same, different = (any_file_bytes(compressed(each, syntax, fragments=2, **UIDS)) for each in (pixels, other))
        assert [store(archive, each).outcome for each in (same, different)] == [Outcome.DUPLICATE, Outcome.CONFLICT]
    assert search.stats(archive).conflicts == 1


def test_our_own_conversion_of_a_lossy_image_is_the_same_instance(archive):
    dataset = compressed(
        colour_phantom(), uid.JPEGBaseline8Bit, imagecodecs.jpeg8_encode, PhotometricInterpretation="YBR_FULL_422"
    )
    store(archive, dataset)
    converted = b"".join(outgoing.file_in(archive, lookup(archive, dataset.SOPInstanceUID), uid.ImplicitVRLittleEndian))
    assert parse(converted).LossyImageCompression == "01"
    assert store(archive, converted).outcome is Outcome.DUPLICATE


def test_padding_and_the_spelling_of_numbers_play_no_part(archive):
    assert_same(archive, rich(), rich(SliceThickness="2.5", ImageComments="Odd   ", PatientID=" P1"))


def _in_private_item(dataset):
    dataset[0x00091003].value[0].ReferencedImageSequence[0].ReferencedSOPInstanceUID = "1.2.5"


DIFFERENCES = {
    "a value": lambda dataset: dataset.update({"SliceThickness": "2.51"}),
    "a leading space in free text": lambda dataset: dataset.update({"ImageComments": " Odd"}),
    "an added element": lambda dataset: dataset.update({"StationName": ""}),
    "a removed element": lambda dataset: dataset.pop("ImageComments"),
    "a private number that looks like padding": lambda dataset: setattr(dataset[0x00091001], "value", 0),
    "inside a private sequence": _in_private_item,
    "an item": lambda dataset: dataset.ReferencedImageSequence.append(reference_to("1.2.3")),
    "a derivation": lambda dataset: dataset.update({"DerivationDescription": "Smoothed"}),
    "a lossy derivation": lambda dataset: dataset.update({"DerivationDescription": "Near-lossless JPEG compression"}),
    "the image type": lambda dataset: dataset.update({"ImageType": ["DERIVED", "PRIMARY", "AXIAL"]}),
    "the photometric interpretation": lambda dataset: dataset.update({"PhotometricInterpretation": "MONOCHROME1"}),
    "bytes after the frames": lambda dataset: dataset.update({"PixelData": dataset.PixelData + b"more"}),
}


@pytest.mark.parametrize("difference", DIFFERENCES)
def test_one_difference_is_a_conflict(archive, difference):
    store(archive, rich(syntax=uid.ImplicitVRLittleEndian))
    DIFFERENCES[difference](other := rich())
    assert store(archive, other).outcome is Outcome.CONFLICT


def test_an_extended_sign_plays_no_part_but_an_overlay_in_the_spare_bits_does(archive):
    values = np.array([[-5, 7], [100, -2048]], np.int16)
    first, plain, overlaid = (rich(each, BitsStored=12) for each in (values, values & 0xFFF, values & 0xFFF | 0x4000))
    assert_same(archive, first, plain)
    assert store(archive, overlaid).outcome is Outcome.CONFLICT


@pytest.mark.parametrize("syntax", [*uid.UncompressedTransferSyntaxes[:2], uid.ExplicitVRBigEndian])
@pytest.mark.parametrize("has_history", [False, True])
def test_an_original_that_a_near_lossless_rule_replaced_is_known_in_any_encoding(open_archive, syntax, has_history):
    history = {
        "DerivationDescription": "Cropped",
        "SourceImageSequence": [reference_to("1.9")],
        "LossyImageCompression": "00",
    }
    attributes = history if has_history else {}
    store(archive := open_archive(rules=[{"max_error": 2, "codec": "dpcm"}]), rich(PIXELS, syntax, True, **attributes))
    pack_all(archive)
    assert lookup(archive, UIDS["SOPInstanceUID"]).source_uid
    assert {store(archive, rich(PIXELS, *form, **attributes)).outcome for form in FORMS} == {Outcome.DUPLICATE}
    assert len(stored_objects(archive)) == 1
    (other := PIXELS.copy())[0, 0, 0] ^= 1
    for dataset in (rich(other, **attributes), rich(ImageComments="Even", **attributes)):
        assert store(archive, dataset).outcome is Outcome.CONFLICT


@pytest.mark.slow
def test_what_dcmtk_and_gdcm_make_of_a_file_is_the_same_instance(archive, tmp_path):
    store(archive, content := file_bytes(rich(DerivationDescription="Cropped")))
    outcomes = {command: store(archive, transcoded(content, command, tmp_path)).outcome for command in TRANSCODERS[:-1]}
    assert outcomes == dict.fromkeys(outcomes, Outcome.DUPLICATE)


@pytest.mark.parametrize("rules", [[{"codec": "dpcm"}], [{"codec": "dpcm", "max_error": 2}]], ids=["lossless", "near"])
def test_and_so_it_is_for_real_files(corpus, open_archive, tmp_path, rules):
    archive, conflicts = open_archive(rules=rules), []
    for folder in sorted((corpus / "series").glob("[cmp][trt]-*")):
        store(archive, content := min(folder.iterdir()).read_bytes())
        pack_all(archive)
        native = transcoded(content, "dcmdrle", tmp_path)
        for command in TRANSCODERS:
            if store(archive, transcoded(native, command, tmp_path)).outcome is not Outcome.DUPLICATE:
                conflicts.append((folder.name, command))
    assert (conflicts, search.stats(archive).instances) == ([], 11)
