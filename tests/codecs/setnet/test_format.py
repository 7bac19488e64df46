"""The kernels against the plain decoders, which follow the format page."""

import contextlib
import hashlib
import itertools
from pathlib import Path

import numpy as np
import pytest

from slicecodecs import StreamError
from slicecodecs.head import head_length, parse_head
from slicecodecs.layout import Box, Layout
from slicecodecs.setnet.alphabet import Alphabet
from slicecodecs.setnet.codec import Setnet
from slicecodecs.setnet.model import Model
from slicecodecs.setnet.neighbours import MOST_INPUTS, MOST_TAPS, Reach, roles_in_group
from slicecodecs.setnet.network.predictor import Predictor, Shape, with_first_tap
from slicecodecs.setnet.network.tables import cumulative_counts
from tests.codecs.contract import mutate, peak_error
from tests.codecs.setnet import plain_network, plain_patterns
from tests.codecs.setnet.plain_model import Reader, read_model
from tests.codecs.setnet.scenes import labels, screen
from tests.codecs.volumes import jumps, phantom, white_noise

GOLDEN = Path(__file__).parents[1] / "golden"
NONE = Reach(0, 0, 0)
SHAPES = {
    "least": Shape(Reach(1, 0, 0), 0, NONE, NONE, 0, 0, 0),
    "usual": Shape(Reach(21, 9, 0), 5, Reach(11, 2, 0), Reach(3, 1, 0), 12, 16, 4),
    "most": Shape(MOST_TAPS, 7, MOST_INPUTS, MOST_INPUTS, 128, 128, 128),
}


def plain_decode(model_bytes, layout, box, data):
    model = read_model(model_bytes, layout)
    decode_group = (plain_network, plain_patterns)[model.mode].decode_group
    reader, planes = Reader(data), len(box.slices) * layout.samples
    lists = [np.flatnonzero(reader.flags(layout.peak + 1)) for _ in range(planes * (model.stage == 1))]
    images = decode_group(model, model.layout, box, reader.read())
    for image, levels in zip(images, lists, strict=False):
        image[...] = levels[image]
    if model.stage == 3:
        return np.moveaxis(model.palette[images], 3, 1)
    block = images.reshape(layout.block_shape(box))
    if model.stage == 2:
        centroids = np.zeros(model.centroid_layout.shape, int)
        for place, group in model.centroid_groups.items():
            centroids[place.index] = plain_decode(model.centroid_model, model.centroid_layout, place, group)
        return (block + centroids[model.centroid_of][box.index] - model.lift).clip(0, layout.peak)
    return block


def random_model(shape, layout, spread, padding=None):
    """Weights that no fit would give, so that every clamp and wrap comes into play."""
    rng = np.random.default_rng(0)

    def weights(*size):
        return rng.integers(-spread, spread, size).astype(np.int16)

    roles = roles_in_group(layout.slices, layout.samples, shape.depth)
    taps = {role: with_first_tap(weights(2 * len(shape.taps.cells(len(role.distances))) - 1)) for role in roles}
    layers = [weights(inputs + 1, outputs) for inputs, outputs in shape.widths.layers()]
    alphabet = Alphabet(np.ones(layout.peak + 1, bool), 0, layout.max_error, padding, 7)
    return Model(layout.slices, alphabet, Predictor(-(-layout.peak // 2), shape, taps, layers)).to_bytes()


def pattern_model(layout):
    return Model(layout.slices, Alphabet(np.ones(layout.peak + 1, bool), layout.peak // 3, 0), None).to_bytes()


def layout_of(block, max_error=0):
    return Layout((len(block),), *block.shape[1:], int(block.max()), max_error)


def assert_both_decode(model, layout, block, box=None):
    codec, box = Setnet(model, layout), box or next(layout.boxes(len(block)))
    data = codec.encode(block, box)
    decoded = codec.decode(data, box)
    assert peak_error(decoded, block) <= layout.max_error
    np.testing.assert_array_equal(plain_decode(model, layout, box, data), decoded)


@pytest.mark.parametrize("name", sorted(path.stem.removeprefix("setnet-") for path in GOLDEN.glob("setnet-*.slcs")))
@pytest.mark.slow
def test_the_page_is_enough_to_decode_a_golden_stream(name):
    data = (GOLDEN / f"setnet-{name}.slcs").read_bytes()
    head, at = parse_head(data), head_length(data)
    expected = np.load(GOLDEN / f"setnet-{name}.npz")["pixels"].astype(int) - head.levels.low
    expected = np.moveaxis(expected, 3, 1) if expected.ndim == 4 else expected.reshape(head.layout.shape)
    boxes = head.layout.boxes(read_model(head.model, head.layout).slices)
    assert head.codec_id == "setnet"
    for group, box in zip(head.groups, boxes, strict=True):
        assert not (group.stored and group.length)
        decoded = plain_decode(head.model, head.layout, box, data[at : at + group.length]) if group.length else 0
        np.testing.assert_array_equal(decoded, expected[box.index])
        at += group.length


@pytest.mark.parametrize(
    ("shape", "spread", "block", "max_error"),
    [
        ("least", 1000, phantom((2, 1, 5, 70), np.uint16), 0),
        ("usual", 200, phantom((2, 1, 16, 66), np.uint16), 0),
        ("usual", 200, phantom((2, 1, 19, 9), np.uint16), 3),
        ("usual", 32767, white_noise((2, 1, 18, 11), np.uint16), 255),
        ("usual", 300, jumps((1, 2, 18, 11), np.uint16), 0),
        ("most", 60, phantom((3, 1, 33, 7), np.uint16), 0),
        ("most", 32767, white_noise((2, 3, 4, 9), np.uint16), 0),
    ],
)
def test_the_network_mode_follows_the_page_whatever_its_weights(shape, spread, block, max_error):
    layout = layout_of(block, max_error)
    assert_both_decode(random_model(SHAPES[shape], layout, spread), layout, block)


def test_a_tile_follows_the_page_in_its_place_and_its_share_of_the_padding():
    layout, box = Layout((2,), 1, 50, 90, 2000, 0), Box(range(2), range(32, 50), range(64, 90))
    padding = np.random.default_rng(0).random((50, 90)) < 0.3
    block = np.where(padding[box.index[2:]], 7, phantom((2, 1, 18, 26), np.uint16)).astype(np.uint16)
    assert_both_decode(random_model(SHAPES["usual"], layout, 200, padding), layout, block, box)


@pytest.mark.parametrize(
    "block",
    [
        labels((3, 40, 50))[:, None],
        np.moveaxis(screen((2, 17, 20)), 3, 1),
        white_noise((2, 1, 9, 8), np.uint16),
        jumps((3, 2, 1, 7), np.uint16),
        phantom((2, 1, 30, 1), np.uint16),
        np.zeros((1, 1, 2, 2)),
        screen((1, 40, 60))[:, None, :, :, 0],
    ],
)
def test_the_pattern_mode_follows_the_page(block):
    layout = layout_of(block)
    assert_both_decode(pattern_model(layout), layout, np.ascontiguousarray(block, np.uint16))


def test_the_pattern_mode_ends_rightly_wherever_its_range_lies():
    for seed in range(300):
        block = np.random.default_rng(seed).integers(4, size=(1, 1, 3, 1 + seed % 20)).astype(np.uint16)
        layout = layout_of(block)
        codec, box = Setnet(pattern_model(layout), layout), next(layout.boxes(1))
        np.testing.assert_array_equal(codec.decode(codec.encode(block, box), box), block)


def test_the_tables_are_frozen_and_give_every_bin_a_slot():
    counts = cumulative_counts()[:-1].reshape(28, 5, 6, 8, 64)
    assert hashlib.sha256(counts.astype("<i2").tobytes()).hexdigest()[:32] == "9b0dc94a357bc70d185a8bc192f15d6a"
    assert (np.diff(counts.astype(int), append=32768) > 0).all()
    for key in itertools.islice(np.ndindex(counts.shape[:4]), 0, None, 37):
        assert counts[key].tolist() == plain_network.table(*key)[:-1]


@pytest.mark.parametrize("mode", ["network", "patterns", "plane lists", "centroids", "palette"])
def test_garbage_gives_an_error_or_a_block_within_the_range(mode):
    block, rng = phantom((3, 2, 20, 24), np.uint16), np.random.default_rng(0)
    layout, padding = layout_of(block, 2), np.tri(20, 24, -12, bool)
    model = random_model(SHAPES["usual"], layout, 200, padding) if mode == "network" else pattern_model(layout)
    if mode == "plane lists":
        model = b"\3" + model[1:]
    if mode in ("centroids", "palette"):
        head = parse_head((GOLDEN / f"setnet-{mode}.slcs").read_bytes())
        pixels = np.load(GOLDEN / f"setnet-{mode}.npz")["pixels"] - head.levels.low
        model, layout = head.model, head.layout
        block = np.moveaxis(pixels.reshape(*pixels.shape[:3], -1), 3, 1)[:3].astype(np.uint16, "C")
    data = Setnet(model, layout).encode(block, next(layout.boxes(3)))
    refused = 0
    for _ in range(100):
        for trial in ((model, mutate(data, rng)), (mutate(model, rng), data), (model, rng.bytes(len(data)))):
            refused += 1
            with contextlib.suppress(StreamError):
                codec = Setnet(trial[0], layout)
                assert codec.decode(trial[1], next(layout.boxes(codec.group_slices))).max() <= layout.peak
                refused -= 1
    assert refused > 200
