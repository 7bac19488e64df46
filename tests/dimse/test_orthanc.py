"""Orthanc as the PACS, set up as docs/connecting.md says."""

import json
import re
from pathlib import Path

import pytest
from pydicom import uid

from tests.codecs.volumes import phantom
from tests.dimse.clients import associate, catalog_rows, wire_bytes
from tests.dimse.orthanc import running_orthanc
from tests.support.namespace import own_network
from tests.support.objects import file_bytes, parse, series
from tests.support.server import Server, slicevault, wait_for
from tests.support.tools import run_tool, tool

PAGE = (Path(__file__).parents[2] / "docs" / "connecting.md").read_text()


def example(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    tool("Orthanc")
    folder = tmp_path_factory.mktemp("hospital")
    with own_network(), running_orthanc(folder / "orthanc", **json.loads("{" + example("json") + "}")) as pacs:
        server = Server(folder / "archive", example("toml"), dicom_port=11112)
        yield server.start(), pacs
        server.stop()


def post(pacs, path, **body):
    return pacs.post(path, json=body).raise_for_status().json()


@pytest.mark.slow
@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian])
def test_orthanc_sends_gets_commitment_queries_and_pulls(hospital, syntax):
    archive, pacs = hospital
    images = series(phantom((6, 48, 56)), syntax, SpecificCharacterSet="ISO_IR 100", PatientName="Müller^Jörg")
    patient_id = syntax.keyword
    for each in images:
        each.PatientID = patient_id
        study = pacs.post("/instances", content=file_bytes(each)).raise_for_status().json()["ParentStudy"]
    post(pacs, "/modalities/slicevault/echo")

    sent = post(pacs, "/modalities/slicevault/store", Resources=[study], StorageCommitment=True)
    report = f"/storage-commitment/{sent['StorageCommitmentTransactionUID']}"
    wait_for(lambda: pacs.get(report).json()["Status"] != "Pending", "the commitment result")
    assert (pacs.get(report).json()["Status"], len(pacs.get(report).json()["Success"])) == ("Success", 6)
    archive.wait_packed()
    held = archive.retrieve(images[0].StudyInstanceUID)
    assert len(held) == 6

    for level, matches in (("Patient", 1), ("Study", 1), ("Series", 1), ("Instance", 6)):
        pacs.delete(f"/studies/{study}").raise_for_status()
        keys = {"PatientID": patient_id, "PatientName": "MÜLLER*"}
        query = post(pacs, "/modalities/slicevault/query", Level=level, Query=keys, Normalize=False)["Path"]
        answers = pacs.get(f"{query}/answers?expand&simplify").json()
        assert [answer["PatientName"] for answer in answers] == ["Müller^Jörg"] * matches
        post(pacs, f"{query}/retrieve", TargetAet="ORTHANC")
        pulled = [pacs.get(f"/instances/{each['ID']}/file") for each in pacs.get(f"/studies/{study}/instances").json()]
        assert sorted(wire_bytes(each.content) for each in pulled) == sorted(map(wire_bytes, held))


def test_a_study_that_was_imported_is_pulled_sent_back_and_committed(hospital, corpus):
    archive, pacs = hospital
    paths = [
        path for folder in sorted((corpus / "series").glob("[cmp][trt]-*")) for path in sorted(folder.iterdir())[:2]
    ]
    assert slicevault("import", *paths, data=archive.data).returncode == 0
    studies = sorted({parse(path.read_bytes()).StudyInstanceUID for path in paths})
    archive.http.patch(f"/api/v1/studies/{studies[0]}", json={"PatientName": "Иванов^Иван"}).raise_for_status()
    archive.wait_packed()
    before = archive.stats()
    for study in studies:
        query = post(pacs, "/modalities/slicevault/query", Level="Study", Query={"StudyInstanceUID": study})["Path"]
        post(pacs, f"{query}/retrieve", TargetAet="ORTHANC")
    pulled = [each["ID"] for study in studies for each in pacs.post("/tools/lookup", content=study).json()]
    sent = post(pacs, "/modalities/slicevault/store", Resources=pulled, StorageCommitment=True)
    report = f"/storage-commitment/{sent['StorageCommitmentTransactionUID']}"
    wait_for(lambda: pacs.get(report).json()["Status"] != "Pending", "the commitment result")
    assert (pacs.get(report).json()["Status"], len(pacs.get(report).json()["Success"])) == ("Success", len(paths))
    assert (archive.stats()["conflicts"], archive.stats()["instances"]) == (0, before["instances"])


@pytest.mark.slow
def test_an_unknown_caller_from_elsewhere_is_rejected_and_noted(hospital):
    """Here because only a network of our own has a second address to call from."""
    archive, _ = hospital
    run_tool("ip", "address", "add", "192.0.2.10/32", "dev", "lo")
    for title in ("NEW_CT", "ORTHANC"):
        with associate(archive, uid.CTImageStorage, title=title, bind_address=("192.0.2.10", 0)) as association:
            assert association.acceptor.primitive.reason_str == "Calling AE title not recognised"
    assert "Refused 'NEW_CT' at 192.0.2.10: it is not among the peers" in archive.log
    assert ("NEW_CT", "192.0.2.10") in catalog_rows(archive, "SELECT ae_title, address FROM refused_senders")
