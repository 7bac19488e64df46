"""The training kernels against float64 NumPy and finite differences."""

import numpy as np

from slicecodecs.setnet.fit.backprop import PART, Samples, backpropagate
from slicecodecs.setnet.fit.matrices import multiply, padded_zeros
from slicecodecs.setnet.fit.soap import Dense, descend
from slicecodecs.setnet.network.layers import Widths


def code_length(weights, widths, inputs, guess, unit, rank):
    def dense(layer, values):
        inputs, outputs = widths.layers()[layer]
        return values @ weights[layer][:inputs, :outputs] + weights[layer][inputs, :outputs]

    first = dense(0, inputs)
    heads = dense(2, dense(1, first[:, : widths.first].clip(0)).clip(0))
    mean = guess + unit * (heads[:, 0] + (heads[:, 4:] * first[:, widths.first :]).sum(1) / 4)
    scale, blend = 0.8 * unit * 2 ** heads[:, 1], 1 / (1 + np.exp(-heads[:, 2]))

    def below(edge):
        z = (edge - mean) / scale
        z -= 0.2 * heads[:, 3] * z * z / (2 + abs(z))
        return (1 - blend) / (1 + np.exp(-1.5976 * z - 0.07056 * z**3)) + blend / (1 + np.exp(-z / 1.15))

    return -np.log(below(rank + 0.5) - below(rank - 0.5) * (rank > 0)).sum()


def test_products_match_numpy():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(12, 12)).astype(np.float32), rng.normal(size=(12, 32)).astype(np.float32)
    product = padded_zeros(12, 32)
    multiply(left, False, right, product, False)
    multiply(left, True, right, product, True)
    np.testing.assert_allclose(product, (left + left.T) @ right, atol=1e-4)


def test_gradients_match_finite_differences_of_the_code_length():
    rng, widths, batch = np.random.default_rng(0), Widths(18, 8, 12, 4), 2 * PART
    shapes = widths.layers()
    layers = tuple(Dense.blank(*shape, batch, before) for shape, before in zip(shapes, (0, 12, 12), strict=True))
    for layer, (inputs, outputs) in zip(layers, shapes, strict=True):
        layer.weights[: inputs + 1, :outputs] = rng.normal(0, 0.15, (inputs + 1, outputs))
    words = np.zeros((batch + 1, 12), np.int32)
    halves = words.view(np.int16)
    halves[:, :18] = rng.normal(0, 256, (batch + 1, 18))
    words[:, 9:] = rng.integers([20, 40, 0], [70, 80, 8], (batch + 1, 3))
    samples = Samples(words, halves, np.float32(1), padded_zeros(4, PART), padded_zeros(4, PART))
    backpropagate(layers, widths, samples, np.arange(batch + PART) % batch)

    weights = [layer.weights.astype(float) for layer in layers]
    truths = halves[:-1, :18] / 256, *(words[:-1, 9:] / [16, 16, 1]).T
    base = code_length(weights, widths, *truths)
    for layer, matrix, (inputs, outputs) in zip(layers, weights, shapes, strict=True):
        expected = np.zeros(matrix.shape)
        for place in np.ndindex(inputs + 1, outputs):
            matrix[place] += 1e-7
            expected[place] = (code_length(weights, widths, *truths) - base) / 1e-7
            matrix[place] -= 1e-7
        np.testing.assert_allclose(layer.gradient, expected, atol=0.01 * abs(expected).max())


def test_a_step_is_adam_in_the_eigenbasis():
    rng, layer = np.random.default_rng(0), Dense.blank(7, 16, PART, 0)
    left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for size in (8, 16))
    layer.left[:], layer.right[:], layer.right_transposed[:] = left, right, right.T
    layer.gradient[:], layer.momentum[:], layer.power[:] = rng.normal(size=(8, 16)), 0.5, 2
    turned = left.T @ layer.gradient @ right
    expected = -0.01 * left @ ((0.45 + 0.1 * turned) / np.sqrt(1.98 + 0.01 * turned**2)) @ right.T
    descend(layer, np.float32(0.01), 500)
    np.testing.assert_allclose(layer.weights, expected, atol=1e-6)
