"""What every codec has to do. A codec's test module subclasses `CodecContract` and names the codec."""

from typing import ClassVar

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import slicecodecs
from slicecodecs import StreamError
from slicecodecs.head import parse_head
from slicecodecs.layout import Layout
from slicecodecs.registry import codec_class
from tests.codecs.volumes import DTYPES, jumps, phantom, white_noise

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
KINDS = {
    "phantom": phantom,
    "noise": white_noise,
    "jumps": jumps,
    "constant": lambda shape, dtype, seed: np.full(shape, white_noise((), dtype, seed)),
}


def peak_error(a, b):
    return int(np.abs(a.astype(np.int32) - b).max())


def mutate(data, rng):
    """Bytes changed, cut or both, as a fuzzer would."""
    changed = bytearray(data)
    for _ in range(rng.integers(1, 6) if changed else 0):
        reach = len(changed) if rng.random() < 0.5 else min(len(changed), 24)
        changed[rng.integers(reach)] = rng.choice([0, 127, 255, rng.integers(256)])
    return bytes(changed[: rng.integers(len(changed) + 1)] if rng.random() < 0.3 else changed)


class CodecContract:
    codec: ClassVar[str]
    options: ClassVar[dict] = {}

    def fitted(self, block, max_error=0):
        """The codec itself, so that the container's stored fallback cannot hide it."""
        kind = codec_class(self.codec)
        layout = Layout((len(block),), *block.shape[1:], int(block.max()), max_error)
        return kind.fit(block, layout, kind.Options(**self.options)), layout

    @pytest.mark.parametrize("dtype", DTYPES)
    def test_a_volume_comes_back_with_its_shape_and_dtype(self, dtype):
        volume = phantom((9, 96, 100), dtype, noise=1)
        data = slicecodecs.encode(volume, self.codec, **self.options)
        decoded = slicecodecs.decode(data)
        assert parse_head(data).codec_id == self.codec
        assert len(data) < 0.75 * volume.nbytes
        assert decoded.dtype == dtype
        np.testing.assert_array_equal(decoded, volume)

    def test_colour_comes_back(self):
        volume = np.moveaxis(phantom((2, 3, 96, 100), np.uint8, noise=1), 1, 3)
        data = slicecodecs.encode(volume, self.codec, **self.options)
        assert parse_head(data).codec_id == self.codec
        np.testing.assert_array_equal(slicecodecs.decode(data), volume)

    @pytest.mark.parametrize("max_error", range(1, 8))
    def test_the_bound_holds_and_saves_bytes(self, max_error):
        volume = phantom((3, 80, 80), noise=12)
        data = slicecodecs.encode(volume, self.codec, max_error, **self.options)
        assert 0 < peak_error(slicecodecs.decode(data), volume) <= max_error
        assert len(data) < len(slicecodecs.encode(volume, self.codec, **self.options))

    @settings(SEEDED, max_examples=60)
    @given(
        shape=st.tuples(st.integers(1, 18), st.sampled_from([1, 1, 1, 3]), st.integers(1, 37), st.integers(1, 37)),
        kind=st.sampled_from(list(KINDS)),
        dtype=st.sampled_from(DTYPES),
        max_error=st.sampled_from([0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7]),
        seed=st.integers(0, 1000),
    )
    def test_any_shape_and_content_is_coded_within_the_bound(self, shape, kind, dtype, max_error, seed):
        values = KINDS[kind](shape, dtype, seed).astype(np.int32)
        volume = (values - values.min()).astype(np.uint16)
        model, layout = self.fitted(volume, max_error)
        codec = codec_class(self.codec)(model, layout)
        for box in layout.boxes(codec.group_slices):
            block = np.ascontiguousarray(volume[box.index])
            decoded = codec.decode(codec.encode(block, box), box)
            assert (decoded.shape, decoded.dtype) == (block.shape, np.uint16)
            assert peak_error(decoded, block) <= max_error
            assert decoded.max() <= layout.peak

    @pytest.mark.parametrize("shape", [(1, 1), (1, 20_000), (20_000, 1), (1500, 1500)])
    def test_extreme_shapes_come_back(self, shape):
        image = phantom(shape, np.uint16)
        np.testing.assert_array_equal(slicecodecs.decode(slicecodecs.encode(image, self.codec, **self.options)), image)

    @pytest.mark.usefixtures("memory_cap")
    def test_garbage_behind_valid_checksums_gives_an_error_or_a_block(self):
        """test_bounds.py runs this again with every index checked."""
        volume = phantom((3, 1, 40, 44), np.uint16)
        model, layout = self.fitted(volume)
        kind, rng = codec_class(self.codec), np.random.default_rng(0)
        codec = kind(model, layout)
        box = next(layout.boxes(codec.group_slices))
        data = codec.encode(np.ascontiguousarray(volume[box.index]), box)

        def reaches_the_kernel(model, data):
            try:
                other = kind(model, layout)
                box = next(layout.boxes(other.group_slices))
                block = other.decode(data, box)
            except StreamError as error:
                return "not end where" in str(error)  # That is found only after decoding.
            assert (block.shape, block.dtype) == (layout.block_shape(box), np.uint16)
            return True

        # Mutations that are all refused at once would say nothing of the kernels.
        np.testing.assert_array_equal(kind(model, layout).decode(data, box), volume[box.index])
        groups = {mutate(data, rng) for _ in range(150)} - {data}
        assert sum(reaches_the_kernel(model, other) for other in groups) > 75
        models = {mutate(model, rng) for _ in range(150)} - {model}
        reached = sum(reaches_the_kernel(other, data) for other in models)
        assert reached >= 5 or len(model) <= 2  # Such a model holds only options, and each is checked.
