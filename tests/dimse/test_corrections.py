"""A temporary patient is corrected in each of the three ways, and DCMTK sees only the right identity."""

import re

from hl7.client import MLLPClient

from tests.codecs.volumes import phantom
from tests.dimse.clients import findscu, getscu, key_options, peer, store
from tests.hl7v2.test_adt import message
from tests.support.objects import changed, image, parse, series
from tests.support.server import slicevault

WAYS = ("REST", "PEER", "HL7")


def test_before_and_after_the_catalog_is_rebuilt(start_server, tmp_path):
    server = start_server(peer("VIEWER", ["find", "retrieve"]) + peer("PACS", ["correct"]), hl7_port=0)
    studies = {way: series(phantom((3, 24, 24)), PatientID=f"TEMP-{way}", PatientName="Unknown") for way in WAYS}
    for images in studies.values():
        server.stow(images).raise_for_status()
    server.wait_packed()
    stranger = store(server, image(StudyInstanceUID=studies["REST"][0].StudyInstanceUID))
    assert (stranger.Status, "Patient ID" in stranger.ErrorComment) == (0x0111, True)

    server.http.patch(
        "/api/v1/patients/TEMP-REST", json={"PatientID": "REST", "PatientName": "Müller^Jörg"}
    ).raise_for_status()
    for dataset in studies["PEER"]:
        right = changed(dataset, PatientID="PEER", SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Jörg")
        assert store(server, right, "PACS").Status == 0
    with MLLPClient("127.0.0.1", int(re.search(r"HL7 .*:(\d+)", server.log)[1])) as client:
        assert b"MSA|AA" in client.send_message(message("A40", "HL7||Müller^Jörg", "TEMP-HL7"))

    for turn in ("before", "after"):
        found = findscu(server, tmp_path / turn, "-P", "PATIENT", PatientID="", PatientName="")
        assert sorted((each.PatientID, each.PatientName) for each in found) == sorted(
            (way, "Müller^Jörg") for way in WAYS
        )
        for way, images in studies.items():
            files = getscu(server, tmp_path / f"{turn}-{way}", "-P", *key_options("PATIENT", PatientID=way))
            for dataset in images:
                out = parse(files[dataset.SOPInstanceUID].read_bytes())
                assert (out.PatientID, out.PatientName, out.PixelData) == (way, "Müller^Jörg", dataset.PixelData)
        assert "Müller" not in server.log
        server.stop()
        for path in server.data.glob("catalog.sqlite*"):
            path.unlink()
        assert slicevault("rebuild-catalog", data=server.data).returncode == 0
        if turn == "before":
            server.start()
