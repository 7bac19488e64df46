"""Colour keeps its meaning in every form that it is given in."""

import io

import imagecodecs
import numpy as np
import pytest
from dicomweb_client import DICOMwebClient
from PIL import Image
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.pixels import convert_color_space

from tests.support.archives import pack_all, store
from tests.support.compressed import any_file_bytes, compressed
from tests.support.objects import file_bytes, image, parse
from tests.support.server import TOKEN, parts_of, resource_path, uids_of
from tests.support.tools import run_tool

OCTETS = 'multipart/related; type="application/octet-stream"'
RGB = np.zeros((2, 32, 48, 3), np.uint8)
RGB[0], RGB[1] = (200, 40, 40), (30, 90, 220)
RGB += np.arange(32, dtype=np.uint8)[:, None, None] // 4
YBR = convert_color_space(RGB, "RGB", "YBR_FULL")
HALVED = YBR.reshape(-1, 6)[:, [0, 3, 1, 2]].tobytes()


def jpeg(label, **options):
    def encode(frame):
        return imagecodecs.jpeg8_encode(frame, 100, **options)

    return compressed(RGB, uid.JPEGBaseline8Bit, encode, PhotometricInterpretation=label)


def jpeg_in_jpeg_xl(label, **options):
    def encode(frame):
        return imagecodecs.jpegxl_encode_jpeg(imagecodecs.jpeg8_encode(frame, 100, **options))

    return compressed(RGB, "1.2.840.10008.1.2.4.111", encode, PhotometricInterpretation=label)


def jpeg_2000(folder, label, across, down):
    """With no transform of its own, as slide scanners write it."""

    def encode(frame):
        planes = [frame[..., 0], *(frame[::down, ::across, sample] for sample in (1, 2))]
        (folder / "in.raw").write_bytes(b"".join(plane.tobytes() for plane in planes))
        layout = f"48,32,3,8,u@1x1:{across}x{down}:{across}x{down}"
        run_tool("opj_compress", "-i", folder / "in.raw", "-o", folder / "out.j2k", "-F", layout, "-n", 3, "-mct", 0)
        return (folder / "out.j2k").read_bytes()

    return compressed(YBR, uid.JPEG2000Lossless, encode, PhotometricInterpretation=label)


SOURCES = {
    "JPEG 2000 4:2:2": lambda folder: jpeg_2000(folder, "YBR_FULL_422", 2, 1),
    "JPEG 2000 4:2:0": lambda folder: jpeg_2000(folder, "YBR_FULL", 2, 2),
    "JPEG 2000 4:2:2 called ICT": lambda folder: jpeg_2000(folder, "YBR_ICT", 2, 1),
    "JPEG 2000 4:4:4": lambda folder: jpeg_2000(folder, "YBR_FULL", 1, 1),
    "JPEG 2000 RCT": lambda _: compressed(RGB, uid.JPEG2000Lossless, PhotometricInterpretation="YBR_RCT"),
    "JPEG 4:2:2": lambda _: jpeg("YBR_FULL_422", subsampling="422"),
    "JPEG 4:4:4": lambda _: jpeg("YBR_FULL", subsampling="444"),
    "JPEG called RGB": lambda _: jpeg("RGB"),
    "JPEG in RGB called YBR": lambda _: jpeg("YBR_FULL_422", outcolorspace="RGB"),
    "JPEG in JPEG XL": lambda _: jpeg_in_jpeg_xl("YBR_FULL", subsampling="444"),
    "RLE called halved": lambda _: compressed(YBR, uid.RLELossless, PhotometricInterpretation="YBR_FULL_422"),
    "halved": lambda _: image(YBR, colour=True, PhotometricInterpretation="YBR_FULL_422", PixelData=HALVED),
    "halved called full": lambda _: image(YBR, colour=True, PhotometricInterpretation="YBR_FULL", PixelData=HALVED),
    "full called halved": lambda _: image(
        YBR, uid.ImplicitVRLittleEndian, colour=True, PhotometricInterpretation="YBR_FULL_422"
    ),
}


def assert_near(found, expected, what):
    assert np.abs(np.asarray(found).astype(int) - expected).max() <= 4, what


def read_by_metadata(metadata, pixels, frames):
    """What pydicom makes of bare pixels, in RGB."""
    dataset = image(RGB[:frames], colour=True)
    dataset.update(Dataset.from_json({tag: metadata[tag] for tag in ("00280004", "00280006")}))
    dataset.PixelData = pixels
    if dataset.PhotometricInterpretation in ("YBR_RCT", "YBR_ICT"):
        dataset.PhotometricInterpretation = "RGB"
    assert len(pixels) == RGB[:frames].size // 3 * (2 if dataset.PhotometricInterpretation.endswith("422") else 3)
    return dataset.pixel_array


@pytest.mark.parametrize("name", SOURCES)
def test_each_form_of_a_colour_image_shows_its_colours(web, tmp_path, name):
    source = SOURCES[name](tmp_path)
    store(web.archive, any_file_bytes(source))
    path = resource_path(*uids_of(source))
    for _ in ("as it came", "packed"):
        [metadata] = web.json(f"{path}/metadata")
        assert_near(
            Image.open(io.BytesIO(web.get(f"{path}/frames/2/rendered", "image/png").content)), RGB[1], "picture"
        )
        [(_, frame)] = parts_of(web.get(f"{path}/frames/2", OCTETS))
        assert_near(read_by_metadata(metadata, frame, 1), RGB[1], "frame")
        [(_, bulk)] = parts_of(web.get(f"{path}/bulkdata/7FE00010"))
        assert_near(read_by_metadata(metadata, bulk, 2), RGB, "bulk data")
        made = imagecodecs.jpegls_decode(web.get(f"{path}/frames/1", "image/jls").content)
        assert_near(made, (YBR if "FULL" in metadata["00280004"]["Value"][0] else RGB)[0], "JPEG-LS frame")
        other = uid.ExplicitVRLittleEndian if name == "full called halved" else uid.ImplicitVRLittleEndian
        assert_near(
            parse(web.get(path, f"application/dicom; transfer-syntax={other}").content).pixel_array, RGB, "file"
        )
        pack_all(web.archive)


def test_a_client_that_takes_any_type_gets_a_ybr_jpeg_as_it_came(web):
    web.add(source := jpeg("YBR_FULL_422", subsampling="422"))
    client = DICOMwebClient(f"{web.url}/dicom-web", headers={"Authorization": f"Bearer {TOKEN}"})
    [frame] = client.retrieve_instance_frames(*uids_of(source), [1])
    assert frame.startswith(b"\xff\xd8") and frame in source.PixelData


@pytest.mark.parametrize("program", [("dcmdjpeg", "+cn"), ("gdcmconv", "--raw")])
def test_a_frame_has_the_ybr_values_that_other_decoders_give(web, tmp_path, program):
    (tmp_path / "in.dcm").write_bytes(file_bytes(source := jpeg("YBR_FULL", subsampling="444")))
    run_tool(*program, tmp_path / "in.dcm", tmp_path / "out.dcm")
    theirs = parse((tmp_path / "out.dcm").read_bytes())
    ours = web.get(f"{web.add(source)}/bulkdata/7FE00010", "application/octet-stream").content
    assert theirs.PhotometricInterpretation == "YBR_FULL"
    assert_near(np.frombuffer(ours, np.uint8), np.frombuffer(theirs.PixelData, np.uint8), program)
