"""What the encoder makes of each kind of set."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import slicecodecs
from slicecodecs.blas import one_blas_thread
from slicecodecs.decoder import Decoder
from slicecodecs.head import parse_head
from slicecodecs.layout import Layout
from slicecodecs.setnet.codec import Setnet
from slicecodecs.setnet.fit.plans import plan_for
from slicecodecs.setnet.fit.predictor import fit_predictor
from slicecodecs.setnet.fit.survey import survey, survey_for_patterns
from slicecodecs.setnet.fit.trial import estimated_size
from slicecodecs.setnet.model import Model
from tests.codecs.contract import peak_error
from tests.codecs.setnet.scenes import colour_mapped, labels, padded, screen, time_series
from tests.codecs.volumes import phantom

pytestmark = pytest.mark.slow


def coded(volume, max_error=0, **options):
    """The size and the model, once the pixels have come back."""
    data = slicecodecs.encode(volume, "setnet", max_error, **options)
    assert peak_error(slicecodecs.decode(data), volume) <= max_error
    head = parse_head(data)
    return len(data), Model.parse(head.model, head.layout)


def noise(shape, deviation):
    return np.random.default_rng(1).normal(0, deviation, shape)


@pytest.mark.parametrize(("deviation", "max_error"), [(2, 0), (40, 0), (3000, 0), (40, 3)])
def test_gaussian_noise_costs_little_more_than_its_entropy(deviation, max_error):
    volume = noise((2, 256, 256), deviation).round().astype(np.int16)
    entropy = np.log2(2 * np.pi * np.e * ((deviation / (2 * max_error + 1)) ** 2 + 1 / 12)) / 2
    assert coded(volume, max_error)[0] * 8 / volume.size < entropy + 0.09


def test_more_effort_gives_fewer_bytes():
    grain, (y, x) = noise((2, 259, 259), 9), np.indices((256, 256))
    streaks = np.where((y // 64 + x // 64) % 2, grain[:, 1:-2, :-3], grain[:, :-3, 1:-2]) + grain[:, 1:-2, 1:-2]
    volume = (phantom((2, 256, 256), noise=0) + streaks).astype(np.int16)
    fast, default, most = (coded(volume, effort=effort)[0] for effort in ("fast", "default", "max"))
    assert fast > default > most


@pytest.mark.parametrize("effort", ["fast", "default", "max"])
@pytest.mark.parametrize(("slices", "samples"), [(1, 1), (3, 1), (1, 3), (3, 4)])
def test_the_plan_for_a_large_set_gives_a_model_that_codes(effort, slices, samples):
    volume = phantom((slices, samples, 40, 40), np.uint16)
    layout = Layout((slices,), samples, 40, 40, int(volume.max()), 0)
    plan = plan_for(effort, dataclasses.replace(layout, rows=2000, columns=2000))
    plan = dataclasses.replace(plan, patches=3000, visits=8000, samples=2000)
    alphabet, box = survey(volume, layout), next(layout.boxes(slices))
    codec = Setnet(Model(slices, alphabet, fit_predictor(volume, layout, alphabet, slices, plan)).to_bytes(), layout)
    data = codec.encode(volume, box)
    assert len(data) < 0.5 * volume.nbytes
    np.testing.assert_array_equal(codec.decode(data, box), volume)


@pytest.mark.parametrize("level", [-2000, 3000])
def test_padding_is_masked_wherever_its_level_lies(level):
    volume = padded((8, 128, 128), level)
    alphabet = coded(volume)[1].alphabet
    np.testing.assert_array_equal(alphabet.padding, volume[0] == level)
    assert alphabet.top_rank < 2000


@pytest.mark.parametrize("factor", [16, 1.4])
def test_rescaled_values_cost_little_more_than_the_original_ones(factor):
    volume = phantom((4, 128, 128), np.uint8, noise=4)
    assert coded((volume * float(factor)).astype(np.uint16))[0] < 1.03 * coded(volume)[0]


def test_slices_rescaled_each_by_its_own_factor_cost_little_more():
    volume = phantom((4, 128, 128), np.uint8, noise=4)
    rescaled = (volume * np.array([7.3, 11.1, 5.7, 9.2])[:, None, None]).astype(np.uint16)
    assert coded(rescaled)[0] < 1.05 * coded(volume)[0]


@pytest.mark.parametrize("max_error", [1, 2, 7])
def test_the_bound_holds_across_gaps_in_the_values(max_error):
    volume = phantom((2, 96, 96), np.uint16, noise=6)
    coded(volume * 3, max_error)
    coded(np.where(volume > 1000, volume + 500, volume), max_error)


def test_signed_values_without_sign_extension_cost_no_more():
    volume = (phantom((4, 128, 128), noise=8) + 700).astype(np.int16)
    assert coded(volume.view(np.uint16) & 0xFFF)[0] < 1.02 * coded(volume)[0]


def test_noise_clipped_at_the_lowest_value_costs_only_what_is_left():
    volume = noise((2, 256, 256), 10).round().clip(0).astype(np.uint16)
    shares = np.bincount(volume.ravel()) / volume.size
    entropy = -np.sum(shares[shares > 0] * np.log2(shares[shares > 0]))
    assert coded(volume)[0] * 8 / volume.size < entropy + 0.15


def test_a_colour_that_follows_the_others_is_nearly_free():
    red, green = (phantom((1, 200, 200), np.uint8, seed, noise=6) // 2 for seed in (0, 1))
    assert coded(np.stack([red, green, red + green], 3))[0] < 1.1 * coded(np.stack([red, green], 3))[0]


@pytest.mark.parametrize("volume", [labels((9, 64, 64)), screen((2, 120, 160)), phantom((1, 40, 40))])
def test_labels_text_and_tiny_images_get_the_pattern_mode(volume):
    assert coded(volume)[1].predictor is None


@pytest.mark.parametrize("max_error", [0, 1])
@pytest.mark.parametrize("in_turn", [True, False])
def test_a_time_series_pays_for_its_scene_once_in_either_order(in_turn, max_error):
    volume, runs = time_series(20, (5, 48, 48)), None
    if not in_turn:
        volume, runs = volume.reshape(20, 5, 48, 48).swapaxes(0, 1).reshape(volume.shape), [20] * 5
    size, model = coded(volume, max_error, runs=runs)
    assert model.centroids.count == 5
    assert size * 8 / volume.size < (2.3 if max_error else 3.7)


def test_slices_that_do_not_repeat_get_no_centroids():
    assert coded(phantom((24, 64, 64), noise=6))[1].centroids is None


def test_a_colour_map_costs_little_more_than_the_values_under_it():
    values = phantom((2, 160, 160), np.uint8, noise=4)
    assert coded(colour_mapped(values))[0] < 1.03 * coded(values)[0]


def test_a_letter_costs_little_more_than_its_choice_once_its_shape_is_known():
    letters = 480 // 8 * 480 // 6
    assert coded(screen((1, 480, 480))[..., 0])[0] * 8 / letters < 6


def test_only_an_image_that_gains_from_far_taps_gets_them():
    grain = noise((1, 300, 300), 30)
    echoed = grain[:, 9:] + 0.8 * grain[:, :-9]
    plain, wide = (coded(each.astype(np.int16))[1].predictor.shape.taps.cells(0) for each in (grain, echoed))
    assert (0, 9, 1) in wide
    assert (0, 9, 1) not in plain


def test_the_trial_allows_for_slices_that_repeat_the_first():
    volume = np.repeat(phantom((1, 1, 800, 800), np.uint8, noise=2), 6, 0).astype(np.uint16)
    layout = Layout((6,), 1, 800, 800, 255, 0)
    model = Model(6, survey_for_patterns(volume, layout), None)
    size = len(Setnet(model.to_bytes(), layout).encode(volume, next(layout.boxes(6))))
    assert estimated_size(model, volume, layout) < 2 * size


def test_a_tile_of_noise_is_paid_for_once():
    tile = (noise((64, 64), 40) + 500).astype(np.uint16)
    assert coded(np.tile(tile, (4, 4)))[0] < 3 * coded(tile)[0]


def test_a_ramp_with_no_noise_is_nearly_free():
    assert coded((np.indices((256, 256)).sum(0) * 100).astype(np.uint16))[0] < 300


@pytest.mark.parametrize(("slices", "sizes"), [(20, [5] * 4), (41, [7] * 5 + [6]), (32, [8] * 4)])
def test_a_series_is_cut_into_groups_that_two_cores_can_share_evenly(slices, sizes):
    volume = np.zeros((slices, 384, 384), np.uint8)
    volume[0, 0, 0] = 1
    assert [len(box.slices) for box in Decoder(parse_head(slicecodecs.encode(volume))).boxes] == sizes


def test_concurrent_encodes_give_the_bytes_of_lone_ones():
    volumes = [phantom((2, 100, 100), seed=seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(slicecodecs.encode, volumes)) == list(map(slicecodecs.encode, volumes))


def test_blas_gets_its_threads_back_when_the_last_of_overlapping_fits_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() <= {1}
        assert threads() == before
