import numpy as np
import pytest

from slicecodecs import StreamError
from slicecodecs.coding.decisions import decode_decision, encode_decision, new_decision_models
from slicecodecs.coding.magnitudes import bit_length, log_bucket
from slicecodecs.coding.range_coder import (
    decode_raw,
    encode_raw,
    exhausted,
    finish_decoding,
    finish_encoding,
    new_decoder,
    new_encoder,
)
from slicecodecs.coding.residuals import decode_residual, encode_residual, new_residual_models
from slicecodecs.jit import kernel
from tests.codecs.coding.plain import PlainDecoder, bucket

DECISION, RESIDUAL, RAW = range(3)


@kernel()
def write(encoder, decisions, residuals, script):
    for step in range(len(script)):
        kind, setting, value = script[step]
        if kind == DECISION:
            encode_decision(encoder, decisions, setting, value)
        elif kind == RESIDUAL:
            encode_residual(encoder, residuals, setting, value)
        else:
            encode_raw(encoder, value, setting)


@kernel()
def read(decoder, decisions, residuals, script, values):
    for step in range(len(script)):
        kind, setting, _ = script[step]
        if kind == DECISION:
            values[step] = decode_decision(decoder, decisions, setting)
        elif kind == RESIDUAL:
            values[step] = decode_residual(decoder, residuals, setting)
        else:
            values[step] = decode_raw(decoder, setting)
        if exhausted(decoder):
            return step
    return len(script)


def encoded(script, encoder=None):
    encoder = encoder or new_encoder(5 * len(script))
    write(encoder, new_decision_models(2), new_residual_models(2), script)
    return finish_encoding(encoder)


def decoded(decoder, script):
    values = np.zeros(len(script), np.int64)
    return values[: read(decoder, new_decision_models(2), new_residual_models(2), script, values)]


def script_of(kind, values):
    return np.column_stack([np.full(len(values), kind), np.zeros(len(values)), values]).astype(np.int64)


def mixed_script(length):
    """Rows of (kind, context or bit count, value)."""
    rng = np.random.default_rng(0)
    kinds, contexts, counts = rng.integers(3, size=length), rng.integers(2, size=length), rng.integers(17, size=length)
    residuals = rng.integers(-(2**17), 2**17, length) >> rng.integers(18, size=length)
    raw = np.where(rng.random(length) < 0.5, (1 << counts) - 1, rng.integers(1 << counts))  # Ones provoke carries.
    values = np.choose(kinds, [rng.random(length) < 0.2, residuals, raw])
    return np.column_stack([kinds, np.where(kinds == RAW, counts, contexts), values]).astype(np.int64)


def test_decisions_residuals_and_raw_bits_mix_in_one_stream():
    script = mixed_script(300_000)
    decoder = new_decoder(encoded(script))
    np.testing.assert_array_equal(decoded(decoder, script), script[:, 2])
    finish_decoding(decoder)


def test_the_plain_decoder_reads_the_stream():
    script = mixed_script(9000)
    plain = PlainDecoder(encoded(script))
    values = [(plain.decision, plain.residual, plain.raw)[kind](setting) for kind, setting, _ in script.tolist()]
    assert values == script[:, 2].tolist()
    assert plain.rest == b""


def test_every_residual_comes_back():
    script = script_of(RESIDUAL, np.arange(-(2**17), 2**17))
    np.testing.assert_array_equal(decoded(new_decoder(encoded(script)), script), script[:, 2])


def test_a_carry_runs_back_through_many_words():
    # Decoding a value just above a half gives symbols whose lower bound stays just below it until the end.
    script = script_of(DECISION, np.zeros(3000))
    script[:, 2] = decoded(new_decoder(b"\x60" + bytes(40) + b"\1" + bytes(range(256)) * 4), script)
    assert encoded(script).startswith(b"\x60" + bytes(40))


def test_a_prefix_is_right_until_it_is_exhausted():
    script = mixed_script(600)
    data, counts = encoded(script), []
    for length in range(len(data) + 1):
        values = decoded(new_decoder(data[:length]), script)
        np.testing.assert_array_equal(values, script[: len(values), 2])
        counts.append(len(values))
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, len(script))
    assert counts[len(data) // 2] > len(script) // 3


@pytest.mark.parametrize("change", [lambda data: data[:-2], lambda data: data + b"\0\0"])
def test_a_stream_of_the_wrong_length_is_refused(change):
    script = mixed_script(100)
    decoder = new_decoder(change(encoded(script)))
    decoded(decoder, script)
    with pytest.raises(StreamError):
        finish_decoding(decoder)


def test_a_full_encoder_writes_nothing_beyond_its_room():
    registers, words = new_encoder(10_000)
    words[:] = 7
    with pytest.raises(BufferError):
        encoded(mixed_script(2000), (registers, words[:20]))
    assert (words[20:] == 7).all()


def test_garbage_decodes_to_residuals_within_range():
    script = script_of(RESIDUAL, np.zeros(2000))
    for data in b"\xff" * 9000, np.random.default_rng(0).bytes(9000):
        values = decoded(new_decoder(data), script)
        assert -(2**17) <= values.min() <= values.max() < 2**17


@pytest.mark.parametrize(("kind", "spread"), [(DECISION, 0.4), (RESIDUAL, 1), (RESIDUAL, 40)])
def test_codes_are_within_a_percent_of_the_entropy(kind, spread):
    values = np.random.default_rng(0).normal(0, spread, 100_000).round()
    values = values != 0 if kind == DECISION else values
    counts = np.unique(values, return_counts=True)[1]
    assert 8 * len(encoded(script_of(kind, values))) < 1.01 * -(counts * np.log2(counts / len(values))).sum()


def test_a_flat_area_costs_next_to_nothing():
    assert len(encoded(script_of(RESIDUAL, np.zeros(512 * 512)))) < 80
    assert len(encoded(script_of(DECISION, np.ones(512 * 512)))) < 12


def test_logarithms_match_pythons():
    for value in [*range(70), *(2**bits + step for bits in range(7, 24) for step in (-1, 0, 2 ** (bits - 1)))]:
        assert bit_length(value) == value.bit_length()
        assert log_bucket(value, 2) == bucket(value, 2)
    assert bit_length(2**40) == 24
