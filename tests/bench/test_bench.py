import dataclasses
import json
import math

import numpy as np
import pytest

import slicecodecs
from slicevault.archive.tally import Tally
from slicevault.bench import contenders, running
from slicevault.bench.volumes import Volume, volumes_in
from tests.codecs.volumes import phantom
from tests.support.objects import image, instance, series, write_files
from tests.support.server import slicevault

pytestmark = pytest.mark.slow
VOLUME = phantom((4, 64, 64))
SHIFTED = (VOLUME - VOLUME.min()).astype(np.uint16)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bench")
    write_files(folder / "ct", [*series(VOLUME)[::-1], instance()])
    write_files(
        folder / "photo", [image(np.moveaxis(phantom((3, 64, 64), np.uint8), 0, -1), colour=True, Modality="XC")]
    )
    (folder / "notes.txt").write_text("not DICOM")
    return folder


def test_series_are_read_in_slice_order_from_zero_up(folder):
    ct, photo = volumes_in([folder], Tally())
    np.testing.assert_array_equal(ct.values, SHIFTED, strict=True)
    assert (ct.name, photo.modality, photo.values.shape) == ("ct", "XC", (1, 64, 64, 3))


def test_the_json_has_every_codec_and_peer_with_true_figures_and_the_plots_are_drawn(folder, tmp_path):
    codecs = "dpcm,spiht3d:filter=I(2,2)"
    result = slicevault("bench", folder, "--codecs", codecs, "--max-errors", "0,2", "--json", "--plots", tmp_path)
    assert result.returncode == 0, result.stderr
    report = json.loads(result.stdout)
    rows = {(row["codec"], row["max_error"]): row for row in report["results"] if row["series"] == "ct"}
    peers = {"JPEG-LS", "JPEG 2000", "HTJ2K", "JPEG XL e7", "zstd 9", "Tomoz"}
    assert {codec for codec, _ in rows} == set(report["compile_seconds"]) == {"dpcm", "spiht3d:filter=I(2,2)", *peers}

    data, row = slicecodecs.encode(SHIFTED, "dpcm", 2), rows["dpcm", 2]
    squared = np.mean((slicecodecs.decode(data).astype(float) - SHIFTED) ** 2)
    assert (row["bytes"], row["peak_error"], row["bits_per_pixel"]) == (len(data), 2, 8 * len(data) / VOLUME.size)
    assert row["psnr"] == pytest.approx(10 * math.log10(int(SHIFTED.max()) ** 2 / squared))
    assert row["size_over_jpeg_ls"] == len(data) / rows["JPEG-LS", 2]["bytes"]
    assert all(">dpcm<" in (tmp_path / name).read_text() for name in ("size-speed.svg", "rate-distortion.svg"))


def test_the_table_is_the_default_and_a_wrong_name_is_refused(folder):
    lines = slicevault("bench", folder / "ct", "--codecs", "hint", "--peers", "jpeg-ls").stdout.splitlines()
    assert [line.split("|")[2].strip() for line in lines[2:4]] == ["hint", "JPEG-LS"]
    assert "Did you mean 'hint'" in slicevault("bench", folder, "--codecs", "hnt").stderr
    assert "Valid peers" in slicevault("bench", folder, "--peers", "png").stderr


def test_a_codec_that_returns_other_pixels_is_a_failure_and_gets_no_figure():
    honest = contenders.ours("dpcm")
    liar = dataclasses.replace(honest, decode=lambda data: honest.decode(data) ^ 1)
    report = running.run([Volume("ct", "CT", SHIFTED)], [liar], [0], lambda _: None)
    assert (report.results, report.failures) == ([], ["dpcm on ct: a pixel is off by 1, and the bound is 0"])
