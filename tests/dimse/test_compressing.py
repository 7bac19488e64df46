"""JPEG-LS and HTJ2K for a receiver that takes nothing else, or whose settings ask for them."""

import pytest
from pydicom import uid

from slicevault.settings import Peer
from tests.dimse.clients import dcmtk, identifier, key_options, move
from tests.support.objects import parse
from tests.support.tools import free_port, run_tool
from tests.system.test_compressed import received_by_storescp


def moved(site, patient, receiver, **options):
    move(site, identifier("STUDY", StudyInstanceUID=patient.report.StudyInstanceUID), **options)
    return sorted(each.syntax for each in receiver.objects.values())


@pytest.mark.parametrize("syntax", [uid.JPEGLSLossless, uid.HTJ2KLossless])
def test_a_receiver_that_takes_nothing_else(site, patient, receiver, syntax):
    receiver.syntaxes = [syntax]
    assert moved(site, patient, receiver) == [syntax] * len(patient.ct)


def test_send_as_comes_first_and_only_for_images(site, patient, receiver):
    peer = {"ae_title": "SLOW_LINK", "host": "127.0.0.1", "port": receiver.port, "send_as": ["jpeg-ls lossless"]}
    site.http.post("/api/v1/peers", json=peer).raise_for_status()
    expected = [uid.ExplicitVRLittleEndian] + [uid.JPEGLSLossless] * len(patient.ct)
    assert moved(site, patient, receiver, destination="SLOW_LINK") == expected


def test_a_mistyped_syntax_is_refused():
    with pytest.raises(ValueError, match="not a transfer syntax"):
        Peer(ae_title="A", host="a", send_as=["1.2.840.10008.1.2.4.8"])


@pytest.mark.slow
def test_dcmtk_receives_and_decodes_jpeg_ls(site, patient, tmp_path):
    port, keys = free_port(), key_options("STUDY", StudyInstanceUID=patient.report.StudyInstanceUID)
    peer = {"ae_title": "DCMTK", "host": "127.0.0.1", "port": port, "send_as": [uid.JPEGLSLossless]}
    site.http.post("/api/v1/peers", json=peer).raise_for_status()
    received_by_storescp(tmp_path / "in", port, lambda: dcmtk("movescu", site, "-S", "-aem", "DCMTK", *keys))
    for dataset in patient.ct[:3]:
        [path] = (tmp_path / "in").glob(f"*{dataset.SOPInstanceUID}")
        assert parse(path.read_bytes()).file_meta.TransferSyntaxUID == uid.JPEGLSLossless
        run_tool("dcmdjpls", path, tmp_path / "out.dcm")
        assert parse((tmp_path / "out.dcm").read_bytes()).PixelData == dataset.PixelData
