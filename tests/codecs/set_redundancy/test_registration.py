import numpy as np
import pytest

import slicecodecs
from slicecodecs.set_redundancy.registration import ONE, Pose, find_pose, moved
from tests.codecs.set_redundancy import plain
from tests.codecs.set_redundancy.scenes import blobs, kinds_of
from tests.codecs.volumes import white_noise

TURNED = Pose(70_000, -9_000, 123_456, -234_567)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 13, 17)])
@pytest.mark.parametrize("pose", [Pose(), TURNED, Pose(0, ONE, 2**50, -(2**50)), Pose(2 * ONE, -ONE, -(2**50), 2**50)])
def test_interpolation_matches_its_twin(shape, pose):
    image = white_noise(shape, np.uint16)
    np.testing.assert_array_equal(moved(image, pose, shape[-2:]), plain.posed(image, pose))


def test_a_pose_and_its_inverse_cancel():
    image = (np.add.outer(7 * np.arange(40), 3 * np.arange(40))).astype(np.uint16)
    back = moved(moved(image, TURNED, image.shape), TURNED.inverse(), image.shape)
    assert np.abs(back.astype(int) - image)[10:-10, 10:-10].max() <= 1


def test_a_tile_moves_as_it_does_within_the_whole_image():
    image = white_noise((60, 60), np.uint16)
    part = moved(np.ascontiguousarray(image[10:, 5:]), TURNED.between((20, 25), (10, 5)), (8, 9))
    np.testing.assert_array_equal(part, moved(image, TURNED, image.shape)[20:28, 25:34])


def test_a_whole_shift_is_found_exactly():
    assert find_pose(blobs((96, 96), 7, -5), blobs((96, 96))) == Pose(ONE, 0, 7 * ONE, -5 * ONE)


def test_rotation_and_scale_are_found():
    pose = find_pose(blobs((96, 96), 3, 4, angle=0.1, scale=1.06), blobs((96, 96)))
    assert np.arctan2(pose.sin, pose.cos) == pytest.approx(0.1, abs=0.01)
    assert np.hypot(pose.sin, pose.cos) / ONE == pytest.approx(1.06, abs=0.01)


@pytest.mark.parametrize("codec_id", ["src-mmd", "src-mmp", "src-centroid"])
def test_registration_saves_bytes_on_moved_images_and_changes_no_pixel(codec_id):
    volume = np.stack([blobs((64, 64), *shift) for shift in [(0, 0), (4, -3), (-5, 2), (2, 6), (-3, -4)]])
    data = slicecodecs.encode(volume, codec_id, register=True)
    assert len(data) < 0.7 * len(slicecodecs.encode(volume, codec_id))
    np.testing.assert_array_equal(slicecodecs.decode(data), volume)


def test_registration_works_across_tiles():
    scene = np.convolve(np.random.default_rng(0).integers(0, 60, 9500), np.hanning(400), "valid")
    volume = np.stack([np.tile(scene[shift : shift + 9000], (2, 1)) for shift in (0, 32, 64, 96)]).astype(np.uint16)
    data = slicecodecs.encode(volume, "src-centroid", register=True)
    assert len(data) < len(slicecodecs.encode(volume, "src-centroid"))
    np.testing.assert_array_equal(slicecodecs.decode(data), volume)


def test_registration_is_dropped_where_it_saves_nothing():
    volume = kinds_of([0, 1, 2, 3, 4], noise=50)
    assert len(slicecodecs.encode(volume, "src-mmp", register=True)) <= len(slicecodecs.encode(volume, "src-mmp"))
