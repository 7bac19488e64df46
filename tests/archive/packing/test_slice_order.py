import io
import itertools
import math
import random

import numpy as np
import pytest

from slicevault.archive.packing.file_facts import SourceFile, read_facts
from slicevault.archive.packing.slice_order import runs_of
from slicevault.storage.pack.format import Member
from tests.codecs.volumes import phantom, white_noise
from tests.support.objects import file_bytes, image


def runs(named):
    """The runs of these data sets, by their names."""
    facts = []
    for name, dataset in named.items():
        dataset.SeriesInstanceUID = "1.2"
        member = Member(uid=name, sha256="0" * 64, pieces=())
        facts.append(read_facts(SourceFile(lambda dataset=dataset: io.BytesIO(file_bytes(dataset)), member), 0, []))
    random.Random(0).shuffle(facts)
    return sorted([each.name for each in run] for run in runs_of(facts))


def test_slices_go_along_their_normal_whatever_their_numbers():
    sagittal = {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]}
    named = {str(x): image(ImagePositionPatient=[x, 9 - x, x % 2], InstanceNumber=x % 3, **sagittal) for x in range(5)}
    assert runs(named) == [["4", "3", "2", "1", "0"]]


def test_a_scout_echoes_and_orientations_are_runs_of_their_own():
    named = {"scout": image(ImageType=["ORIGINAL", "PRIMARY", "LOCALIZER"])}
    for n in range(2):
        named[f"a{n}"] = image(ImagePositionPatient=[0, 0, n], EchoNumbers=1)
        named[f"b{n}"] = image(ImagePositionPatient=[0, 0, n], EchoNumbers=2)
        named[f"c{n}"] = image(
            ImagePositionPatient=[0, n, 0], EchoNumbers=1, ImageOrientationPatient=[1, 0, 0, 0, 0, -1]
        )
    assert runs(named) == [["a0", "a1"], ["b0", "b1"], ["c0", "c1"], ["scout"]]


@pytest.mark.parametrize(
    ("detail_of", "expected"),
    [
        (lambda z, t: z, [["z0t0", "z0t1", "z0t2"], ["z1t0", "z1t1", "z1t2"]]),
        (lambda z, t: t, [["z0t0", "z1t0"], ["z0t1", "z1t1"], ["z0t2", "z1t2"]]),
    ],
)
def test_a_time_series_runs_the_way_that_its_slices_are_more_alike(detail_of, expected):
    named = {
        f"z{z}t{t}": image(
            phantom((48, 56), seed=3 * z + t) + white_noise((48, 56), np.int8, detail_of(z, t)),
            ImagePositionPatient=[0, 0, z],
            AcquisitionTime=f"10000{t}",
        )
        for z, t in itertools.product(range(2), range(3))
    }
    assert runs(named) == expected


def test_rotating_views_and_images_with_no_geometry_follow_their_numbers():
    turning = {
        str(n): image(
            ImageOrientationPatient=[round(math.cos(n), 6), round(math.sin(n), 6), 0, 0, 0, -1], InstanceNumber=n
        )
        for n in range(3)
    }
    bare = {str(n): image(ImageOrientationPatient=None, ImagePositionPatient=None, InstanceNumber=n) for n in range(3)}
    assert runs(turning) == runs(bare) == [["0", "1", "2"]]
