"""An estimate is compared with what `pack` really gives."""

import math
import random
import re
import shutil
import statistics

import imagecodecs
import pytest
from pydicom import uid

from slicevault.archive.estimating import estimate as estimating
from slicevault.archive.estimating import excerpts, listing, survey
from slicevault.archive.import_export.pack_folders import pack_files
from slicevault.settings import Rule
from tests.archive.import_export.test_importing import as_orthanc, header_of, zipped
from tests.codecs.volumes import phantom
from tests.dimse.orthanc import running_orthanc
from tests.support.archives import silently
from tests.support.compressed import compressed, compressed_series
from tests.support.namespace import own_network
from tests.support.objects import file_bytes, image, instance, series, write_files
from tests.support.scans import reconstructions, study_of
from tests.support.server import slicevault
from tests.support.tools import tool


def estimated(folder, seconds=600, seed=0):
    return estimating.estimate(folder, seconds, silently, random.Random(seed))


def packed_size(folder):
    return pack_files(folder, folder.with_name("packs"), Rule(), silently).stored_bytes


def draw_only(monkeypatch, count):
    for module in (listing, survey):
        monkeypatch.setattr(module, "MOST_DRAWN", count)


def test_each_kind_has_its_sizes_and_compressed_images_gain(tmp_path):
    volume, folder = phantom((6, 64, 64)), tmp_path / "in"
    native = write_files(folder / "a", series(volume))
    write_files(folder / "b", compressed_series(volume, [uid.RLELossless], Modality="MR"))
    result = estimated(folder)
    ct, mr = result.kinds["CT", uid.ExplicitVRLittleEndian], result.kinds["MR", uid.RLELossless]
    assert ct.present == sum(path.stat().st_size for path in native)
    as_jpeg_ls = sum(len(imagecodecs.jpegls_encode(each.view("u2"))) for each in volume)
    assert ct.jpeg_ls == pytest.approx(ct.present - volume.nbytes + as_jpeg_ls, rel=0.02)
    assert mr.packed == pytest.approx(ct.packed, rel=0.1)
    assert result.total.packed == pytest.approx(packed_size(folder), rel=0.02)


@pytest.mark.parametrize(("folders", "drawn"), [(("a", "b"), 1), (("a/x", "b/y"), 40)])
def test_related_series_are_found_near_or_far_and_gain_in_an_excerpt_too(tmp_path, monkeypatch, folders, drawn):
    soft, _, sharp = reconstructions((32, 96, 96))
    for name, datasets in zip(folders, study_of(soft, sharp), strict=True):
        write_files(tmp_path / "in" / name, datasets)
    draw_only(monkeypatch, drawn)
    monkeypatch.setattr(excerpts, "MOST_BYTES", 600_000)
    result = estimated(tmp_path / "in")
    [trial] = result.trials
    assert (len(trial.paths), trial.is_excerpt, trial.is_partial) == (64, True, False)
    assert result.total.packed == pytest.approx(packed_size(tmp_path / "in"), rel=0.06 if drawn > 1 else 0.25)


@pytest.mark.parametrize("syntax", [uid.ImplicitVRLittleEndian, uid.JPEGLSLossless])
def test_a_long_multi_frame_object_is_tried_by_some_of_its_frames(tmp_path, monkeypatch, syntax):
    frames = phantom((48, 96, 96)).view("u2")
    write_files(tmp_path / "in", [compressed(frames, syntax) if syntax.is_compressed else image(frames, syntax)])
    monkeypatch.setattr(excerpts, "MOST_BYTES", 450_000)
    monkeypatch.setattr(excerpts, "_MOST_STRETCH_BYTES", 500_000)
    result = estimated(tmp_path / "in")
    assert [each.is_excerpt for each in result.trials] == [True]
    assert result.total.packed == pytest.approx(packed_size(tmp_path / "in"), rel=0.06)


def test_with_no_time_it_packs_one_set_and_admits_a_wide_margin(tmp_path):
    for number, noise in enumerate((1, 3, 10, 30)):
        write_files(tmp_path / "in" / str(number), series(phantom((4, 64, 64), seed=number, noise=noise)))
    hasty, patient = estimated(tmp_path / "in", seconds=1e-6), estimated(tmp_path / "in")
    assert (len(hasty.trials), len(patient.trials)) == (1, 4)
    assert hasty.total.margin > 5 * patient.total.margin
    assert abs(hasty.total.packed - packed_size(tmp_path / "in")) < hasty.total.margin


def test_the_margin_allows_for_how_many_other_files_happen_to_be_drawn(tmp_path, monkeypatch):
    paths = write_files(tmp_path / "in", series(phantom((40, 16, 16))))
    true_size = packed_size(tmp_path / "in")
    for path in paths[:20]:
        path.with_suffix(".txt").write_bytes(bytes(path.stat().st_size))
    draw_only(monkeypatch, 30)
    totals = [estimated(tmp_path / "in", seed=seed).total for seed in range(40)]
    error = math.sqrt(statistics.mean((each.packed - true_size) ** 2 for each in totals))
    assert 1.6 * error < statistics.mean(each.margin for each in totals) < 2.6 * error


def test_a_compressed_store_counts_as_it_is_on_disk_and_scattered_series_are_admitted(tmp_path, monkeypatch):
    files = [file_bytes(each) for each in series(phantom((12, 64, 64)))]
    for number, content in enumerate([*files, *map(header_of, files)]):
        (folder := tmp_path / str(number) / "xx").mkdir(parents=True)
        (folder / "file").write_bytes(as_orthanc(content))
    whole = estimated(tmp_path)
    assert whole.total.present == sum(len(as_orthanc(each)) for each in files)
    assert [(len(each.paths), each.is_partial) for each in whole.trials] == [(12, False)]
    draw_only(monkeypatch, 4)
    scattered = estimated(tmp_path)
    assert all(each.is_partial for each in scattered.trials)
    assert scattered.total.margin > 0.3 * scattered.total.packed


@pytest.mark.slow
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_real_orthancs_index_gives_whole_series_and_is_not_touched(tmp_path, monkeypatch, is_compressed):
    tool("Orthanc")
    soft, _, sharp = reconstructions()
    paths = write_files(tmp_path / "in", [each for datasets in study_of(soft, sharp) for each in datasets])
    with own_network(), running_orthanc(tmp_path / "orthanc", StorageCompression=is_compressed) as pacs:
        for path in paths:
            pacs.post("/instances", content=path.read_bytes()).raise_for_status()
    true_size = packed_size(tmp_path / "in")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    whole = estimated(tmp_path / "orthanc")
    assert whole.total.packed == pytest.approx(true_size, rel=0.02)
    # Orthanc names its files at random, so no seed fixes the draw. What follows holds for every draw that has an image.
    draw_only(monkeypatch, 20)
    [trial] = estimated(tmp_path / "orthanc").trials
    assert (len(trial.paths), trial.is_partial) == (24, False)
    assert trial.ratio == pytest.approx(whole.trials[0].ratio, rel=0.02)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_the_command_says_what_it_left_out_and_names_a_mistake(tmp_path):
    (tmp_path / "studies.zip").write_bytes(zipped([file_bytes(instance())]))
    for arguments, cause in (
        ([tmp_path], "ZIP, tar and compressed files are not opened"),
        ([tmp_path / "typo"], "does not exist"),
        ([tmp_path, "--seconds", "nan"], "--seconds takes"),
    ):
        result = slicevault("estimate", *arguments)
        assert (result.returncode, cause in result.stderr) == (1, True), result.stderr
    write_files(tmp_path, [instance()])
    (tmp_path / "damaged").write_bytes(as_orthanc(file_bytes(image()))[:300])
    said = slicevault("estimate", tmp_path).stdout
    assert re.search(r"^SR +ExplicitVRLittleEndian .* ±2%$", said, re.MULTILINE), said
    assert "of ZIP, tar and compressed files" in said
    assert "300 bytes of unreadable files" in said


def test_real_series_from_a_sample_come_within_5_percent(corpus, tmp_path, monkeypatch):
    for name in ("studies/ct-phantom-philips", "series/pt-body-ge-sts001", "compressed/ct-chest-jpll-ge-mitra"):
        shutil.copytree(corpus / name, tmp_path / "in" / name)
    draw_only(monkeypatch, 150)
    result = estimated(tmp_path / "in")
    assert any(each.is_excerpt for each in result.trials)
    assert result.total.packed == pytest.approx(packed_size(tmp_path / "in"), rel=0.05)
