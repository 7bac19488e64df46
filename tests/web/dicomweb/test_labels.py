"""Files that came with no label or a wrong one leave with one that fits."""

import io

import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_dataset

from slicevault.archive.retrieval.network_datasets import dataset_in
from slicevault.dicom.file.writer import file_start
from tests.codecs.volumes import phantom
from tests.support.archives import lookup, store
from tests.support.compressed import compressed
from tests.support.objects import file_bytes, image
from tests.support.server import AS_RECEIVED, parts_of, resource_path, uids_of
from tests.support.tools import run_tool

PIXELS = phantom((2, 48, 56), np.uint16)
EXPLICIT, IMPLICIT, JPEG_LS = uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.JPEGLSLossless


def written(source, label, implicit_vr):
    body = DicomBytesIO()
    body.is_little_endian, body.is_implicit_VR = True, implicit_vr
    write_dataset(body, source)
    start = file_start(source.SOPClassUID, source.SOPInstanceUID, label or EXPLICIT)
    return {None: b"", "": start[132:]}.get(label, start) + body.getvalue()


@pytest.mark.parametrize(
    ("label", "implicit_vr", "compression", "kept_as"),
    [
        (None, False, None, EXPLICIT),
        (None, True, None, IMPLICIT),
        ("", False, None, EXPLICIT),  # with no preamble
        (IMPLICIT, False, None, EXPLICIT),
        (EXPLICIT, True, None, IMPLICIT),
        (JPEG_LS, False, None, EXPLICIT),
        (JPEG_LS, True, JPEG_LS, JPEG_LS),
        (EXPLICIT, False, JPEG_LS, EXPLICIT),
        (None, False, uid.RLELossless, EXPLICIT),
    ],
)
def test_what_goes_out_fits_its_label(web, tmp_path, label, implicit_vr, compression, kept_as):
    source = compressed(PIXELS, compression) if compression else image(PIXELS)
    store(web.archive, content := written(source, label, implicit_vr))
    path, (study, series, instance) = resource_path(*uids_of(source)), uids_of(source)
    by_uri = {"requestType": "WADO", "studyUID": study, "seriesUID": series, "objectUID": instance}
    sent = b"".join(dataset_in(web.archive, lookup(web.archive, instance), kept_as, "member"))
    for syntax, file in [
        (EXPLICIT, parts_of(web.get(path))[0][1]),
        (EXPLICIT, web.get("/dicom-web/wado", **by_uri).content),
        (kept_as, web.get(path, f"application/dicom; transfer-syntax={kept_as}").content),
        (kept_as, file_start(source.SOPClassUID, instance, kept_as) + sent),
    ]:
        assert pydicom.dcmread(io.BytesIO(file)).file_meta.TransferSyntaxUID == syntax
        (tmp_path / "in.dcm").write_bytes(file)
        run_tool("dcmdjpls", "+fo", tmp_path / "in.dcm", tmp_path / "out.dcm")  # Unlike pydicom, it trusts the label.
        np.testing.assert_array_equal(pydicom.dcmread(tmp_path / "out.dcm").pixel_array, PIXELS)
    assert parts_of(web.get(path, AS_RECEIVED))[0][1] == content


def test_a_dose_whose_byte_order_is_in_doubt_leaves_only_as_it_came(web):
    source = image(np.full((2, 4, 4), 3_000_012_345, np.uint32), uid.ExplicitVRBigEndian)
    path = web.add(source)
    for end, accept in [
        ("", f"application/dicom; transfer-syntax={EXPLICIT}"),
        *((f"/{each}", "*/*") for each in ("frames/1", "bulkdata/7FE00010", "rendered")),
    ]:
        refused = web.get(path + end, accept)
        assert (refused.status_code, "which of two byte orders" in refused.text) == (406, True)
    assert parts_of(web.get(path))[0][1] == file_bytes(source)
