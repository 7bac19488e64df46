"""Real series, through real processes."""

import hashlib
import random
import subprocess

import numpy as np
import pydicom
import pytest
from pydicom import uid

from slicecodecs import auto
from slicecodecs.auto import CANDIDATES
from slicecodecs.encoder import encode_parts
from slicevault.catalog import tables
from tests.support.archives import fetch, pack_all, rows, store, stored_objects
from tests.support.objects import dataset_bytes, file_bytes, new_uid
from tests.support.server import wait_for
from tests.support.tools import free_port, is_listening, run_tool, tool


def storescu(port, paths):
    """Each receiver is held to the files' own syntax, so that all are sent the same bytes."""
    syntax = pydicom.dcmread(paths[0], stop_before_pixels=True).file_meta.TransferSyntaxUID
    flag = {uid.ImplicitVRLittleEndian: "--propose-implicit", uid.RLELossless: "--propose-rle"}
    run_tool("storescu", "--required", flag.get(syntax, "--propose-little"), "127.0.0.1", port, *paths)


def digests(contents):
    """pytest would take hours to show how two series' bytes differ."""
    return sorted(hashlib.sha256(content).hexdigest() for content in contents)


def as_storescu_sends(paths, folder):
    """DCMTK encodes a data set anew as it sends it, so its own bit-preserving receiver tells us what went out."""
    folder.mkdir(parents=True)
    port = free_port()
    command = [tool("storescp"), "--bit-preserving", "--accept-all", "--output-directory", folder, str(port)]
    with subprocess.Popen(command, env={"TCP_NODELAY": "1"}, stderr=subprocess.DEVNULL) as receiver:
        try:
            wait_for(lambda: is_listening(port), "storescp")
            storescu(port, paths)
        finally:
            receiver.terminate()
    return [dataset_bytes(path.read_bytes()) for path in folder.iterdir()]


def series_uids(path):
    dataset = pydicom.dcmread(path, stop_before_pixels=True)
    return dataset.StudyInstanceUID, dataset.SeriesInstanceUID


def test_every_series_is_packed_and_comes_back_exactly_after_a_restart(
    corpus, start_server, open_archive, backend, tmp_path
):
    server, expected = start_server(quiet_seconds=3), {}
    for number, folder in enumerate(sorted((corpus / "series").iterdir())):
        paths = sorted(folder.iterdir())
        random.Random(number).shuffle(paths)
        if number % 2:
            files = [path.read_bytes() for path in paths]
            assert server.stow(files).status_code == 200
            expected[series_uids(paths[0])] = bytes, digests(files)
        else:
            storescu(server.dicom_port, paths)
            expected[series_uids(paths[0])] = dataset_bytes, digests(as_storescu_sends(paths, tmp_path / folder.name))
    server.wait_packed()
    server.restart()

    for uids, (part_of, sent) in expected.items():
        assert digests(map(part_of, server.retrieve(*uids))) == sent, uids
    archive = open_archive(server.data, **backend(server.folder))
    wait_for(lambda: server.stats()["stored_bytes"] == sum(stored_objects(archive).values()), "the sizes to agree")
    stats = server.stats()
    assert {key.rpartition(".")[2] for key in stored_objects(archive)} == {"pack"}
    assert stats["instances"] == sum(len(sent) for _, sent in expected.values())
    assert stats["stored_bytes"] < stats["original_bytes"] / 2


def test_each_codec_packs_a_real_series_when_a_rule_chooses_it(corpus, start_server):
    codecs = (*CANDIDATES, "auto")
    server = start_server(
        "".join(f'[[rules]]\nmatch.SeriesDescription = "{codec}"\ncodec = "{codec}"\n' for codec in codecs)
    )
    paths, sent = sorted(next((corpus / "series").glob("mr-breast*")).iterdir())[20:32], {}
    for codec in codecs:
        datasets, series_uid = [pydicom.dcmread(path) for path in paths], new_uid()
        for dataset in datasets:
            dataset.update({"SeriesDescription": codec, "SeriesInstanceUID": series_uid, "SOPInstanceUID": new_uid()})
        sent[datasets[0].StudyInstanceUID, series_uid] = digests(map(file_bytes, datasets))
        assert server.stow(datasets).status_code == 200
    server.wait_packed()
    assert {uids: digests(server.retrieve(*uids)) for uids in sent} == sent
    packed = server.http.get("/api/v1/sets").json()["items"]
    assert {each["codec"] for each in packed if not each["trials"]} == set(CANDIDATES)
    assert any(each["trials"] for each in packed)


def test_autos_sample_does_not_flatter_a_codec_with_reference_images(corpus, monkeypatch):
    monkeypatch.setattr(auto, "CANDIDATES", ("src-mmd",))
    paths = sorted((corpus / "series" / "ct-chest-siemens-lungdx").iterdir())
    encoded = encode_parts(np.stack([pydicom.dcmread(path).pixel_array for path in paths]), "auto", 0, {})
    assert encoded.trials[0].estimated_bytes == pytest.approx(encoded.size, rel=0.1)


@pytest.mark.parametrize("name", ["ct-head-ge-hispeed", "ct-abdomen-ge-crlm1004"])
def test_near_lossless_keeps_the_bound_and_the_padding_and_adds_no_iod_error(corpus, open_archive, tmp_path, name):
    archive, paths = (
        open_archive(rules=[{"match": {"Modality": "CT"}, "max_error": 2}]),
        sorted((corpus / "series" / name).iterdir())[:9],
    )
    for path in paths:
        store(archive, path.read_bytes())
    pack_all(archive)

    def errors(path):
        return {
            line for line in run_tool("dciodvfy", path, check=False).stderr.splitlines() if line.startswith("Error")
        }

    for path in paths:
        source, result_path = pydicom.dcmread(path), tmp_path / path.name
        result_path.write_bytes(fetch(archive, source.SOPInstanceUID))
        before, after = source.pixel_array.astype(int), pydicom.dcmread(result_path).pixel_array
        assert 0 < abs(before - after).max() <= 2
        assert (before == source.PixelPaddingValue).any()
        assert ((before == source.PixelPaddingValue) == (after == source.PixelPaddingValue)).all()
        assert errors(result_path) <= errors(path)


@pytest.mark.parametrize(("name", "most"), [("ct-chest-siemens-lungdx", 0.82), ("ct-phantom-philips", 0.93)])
def test_a_real_studys_reconstructions_are_coded_together(corpus, open_archive, name, most):
    archive, files = open_archive(), []
    for folder in sorted((corpus / "studies" / name).glob("*-1mm" if "phantom" in name else "*")):
        files += [path.read_bytes() for path in sorted(folder.iterdir())[:16]]
        receipts = [store(archive, file) for file in files]
        pack_all(archive)
    [own] = rows(archive, tables.sets)
    assert own.stored_bytes < most * (own.stored_bytes + own.saved_by_guides)
    assert digests(fetch(archive, each.identity.sop_instance_uid) for each in receipts) == digests(files)
