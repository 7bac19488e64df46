"""JPEG-LS and HTJ2K for a client that asks for them, decoding ahead, and spiht3d's stream by ranges."""

import imagecodecs
import numpy as np
import pytest
from pydicom import uid
from pydicom.encaps import generate_frames

import slicecodecs
from slicevault.archive.jobs import admin_requests
from tests.codecs.volumes import phantom
from tests.support.archives import ADMIN, lookup, pack_all, remove
from tests.support.compressed import colour_phantom, compressed
from tests.support.objects import image, instance, parse, series
from tests.support.server import parts_of, resource_path, uids_of, wait_for
from tests.support.tools import run_tool

MADE = {uid.JPEGLSLossless: "image/jls", uid.HTJ2KLossless: "image/jphc", uid.HTJ2KLosslessRPCL: "image/jphc"}
KINDS = {
    "signed": lambda: (frames := phantom((3, 48, 56)), image(frames)),
    "big endian": lambda: (frames := phantom((2, 47, 55), np.uint16), image(frames, uid.ExplicitVRBigEndian)),
    "planar": lambda: (frames := colour_phantom(), image(frames, colour=True, PlanarConfiguration=1)),
    "RLE": lambda: (frames := phantom((2, 48, 56), np.uint8), compressed(frames, uid.RLELossless)),
}


def decoded(data, syntax, like):
    values = imagecodecs.jpegls_decode(data) if syntax == uid.JPEGLSLossless else imagecodecs.jpeg2k_decode(data)
    return values.view(like.dtype)


def as_file(syntax):
    return f'multipart/related; type="application/dicom"; transfer-syntax={syntax}'


@pytest.mark.parametrize("syntax", MADE)
@pytest.mark.parametrize("kind", KINDS)
def test_files_and_frames(web, kind, syntax):
    frames, dataset = KINDS[kind]()
    path = web.add(dataset, packed=True)
    [(headers, body)] = parts_of(web.get(path, as_file(syntax)))
    given = parse(body)
    assert (given.file_meta.TransferSyntaxUID, given.get("PlanarConfiguration", 0)) == (syntax, 0)
    assert headers["Content-Type"].endswith(syntax)
    streams = list(generate_frames(given.PixelData, number_of_frames=len(frames)))
    np.testing.assert_array_equal([decoded(each, syntax, frames) for each in streams], frames)
    for accept in (
        f'type="{MADE[syntax]}"; transfer-syntax={syntax}',
        f'type="application/octet-stream"; transfer-syntax={syntax}',
    ):
        [(headers, body)] = parts_of(web.get(f"{path}/frames/2", f"multipart/related; {accept}"))
        assert (headers["Content-Type"], body) == (f"{MADE[syntax]}; transfer-syntax={syntax}", streams[1])


def test_nothing_is_compressed_unasked_and_a_media_type_is_enough_to_ask(web):
    path = web.add(image(pixels := phantom((48, 56)))) + "/frames/1"
    for accept in (
        "*/*",
        'multipart/related; type="application/octet-stream"; transfer-syntax=*',
        "multipart/related; type=*/*",
    ):
        assert parts_of(web.get(path, accept))[0][1] == pixels.tobytes()
    assert parts_of(web.get(path, 'multipart/related; type="image/jls"'))[0][1].startswith(b"\xff\xd8\xff\xf7")


def test_a_report_among_the_images_stays_uncompressed_and_wide_pixels_are_refused(web):
    web.add(first := image(), instance(StudyInstanceUID=first.StudyInstanceUID))
    parts = parts_of(web.get(resource_path(first.StudyInstanceUID), as_file(uid.JPEGLSLossless)))
    assert sorted(parse(body).file_meta.TransferSyntaxUID for _, body in parts) == [
        uid.ExplicitVRLittleEndian,
        uid.JPEGLSLossless,
    ]
    refused = web.get(web.add(image(np.ones((8, 8), np.uint32))), as_file(uid.JPEGLSLossless))
    assert (refused.status_code, "8 or 16 bits" in refused.text) == (406, True)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", [["dcmdjpls"], ["gdcmconv", "--raw"]])
@pytest.mark.parametrize("bits", [12, 16])
def test_other_toolkits_decode_the_jpeg_ls(web, tmp_path, decoder, bits):
    path = web.add(image(frames := phantom((2, 48, 56)), BitsStored=bits))
    (tmp_path / "in.dcm").write_bytes(parts_of(web.get(path, as_file(uid.JPEGLSLossless)))[0][1])
    run_tool(*decoder, tmp_path / "in.dcm", tmp_path / "out.dcm")
    np.testing.assert_array_equal(parse((tmp_path / "out.dcm").read_bytes()).pixel_array, frames)


def test_a_series_metadata_has_its_frames_decoded(web):
    web.add(*(datasets := series(phantom((20, 48, 56)))), packed=True)
    web.json(resource_path(*uids_of(datasets[0])[:2]) + "/metadata")
    streams = web.archive.pack(lookup(web.archive, datasets[0].SOPInstanceUID).object_key)._streams
    wait_for(lambda: all(streams.is_decoded(2, number) for number in range(20)), "the frames", 60)


def test_any_prefix_of_an_embedded_stream_decodes(web):
    web.add(*(datasets := series(volume := phantom((12, 48, 56)))), packed=True)
    path = "/api/v1" + resource_path(*uids_of(datasets[9])).removeprefix("/dicom-web") + "/embedded"
    assert web.get(path).status_code == 409
    admin_requests.request_packing(
        web.archive, ADMIN, lookup(web.archive, datasets[0].SOPInstanceUID).set_id, "spiht3d", {}
    )
    pack_all(web.archive)

    whole, content, errors = web.get(path), b"", []
    for end in (int(whole.headers["Head-Bytes"]) + 200, len(whole.content) // 3, len(whole.content)):
        part = web.http.get(
            path, headers={"Range": f"bytes={len(content)}-{end - 1}", "If-Range": whole.headers["ETag"]}
        )
        content += part.content
        assert (part.status_code, len(content)) == (206, end)
        errors.append(
            abs(slicecodecs.decode_prefix(content)[int(part.headers["Frame-Slice"]), ..., 0] - volume[9]).mean()
        )
    assert errors[0] > errors[1] > errors[2] == 0
    assert web.http.get(path, headers={"Range": "bytes=0-9", "If-Range": '"other"'}).content == whole.content

    remove(web.archive, datasets[10])
    assert web.get(path).status_code == 409
