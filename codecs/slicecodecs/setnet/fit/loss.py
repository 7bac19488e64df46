"""The gradient of the code length with respect to the network's outputs. It mirrors `tables`, in floats."""

import numpy as np

from slicecodecs.jit import inline, kernel
from slicecodecs.setnet.fit.matrices import Matrix

F = np.float32  # A bare constant would make numba work in float64.
_TAIL = F(1 / 1.3)


@inline
def _clamp(value: F, low: float, high: float) -> F:
    return min(max(value, F(low)), F(high))


@inline
def _exp(power: F) -> F:
    """Close enough for a gradient, and unlike libm's it runs in vector lanes."""
    small = _clamp(power, -30, 30) * F(1 / 64)
    result = F(1) + small * (F(1) + small * (F(1 / 2) + small * F(1 / 6)))
    for _ in range(6):
        result *= result
    return result


@inline
def _at_edge(z: F, blend: F) -> tuple[F, F, F]:
    """The probability below z, and its derivatives by z and by the blend."""
    core, tail = F(1) / (F(1) + _exp(-z * (F(1.5976) + F(0.07056) * z * z))), F(1) / (F(1) + _exp(-z * _TAIL))
    core_density, tail_density = core * (F(1) - core) * (F(1.5976) + F(0.21168) * z * z), tail * (F(1) - tail) * _TAIL
    return core + blend * (tail - core), core_density + blend * (tail_density - core_density), tail - core


@kernel(_nrt=False, fastmath=True)
def loss_gradient(outputs: Matrix, truths: Matrix, step_size: F) -> None:
    """Replace the outputs, shaped (3, batch), by their gradients. Truths are each sample's mean, unit and rank."""
    for sample in range(outputs.shape[1]):
        unit, rank = truths[1, sample], truths[2, sample]
        mean = truths[0, sample] + outputs[0, sample] * unit
        scale = max(F(0.8) * unit * _exp(F(0.6931) * outputs[1, sample]), F(0.05) * step_size)
        shape = _clamp(outputs[2, sample], -4, 2)
        blend = F(1) / (F(1) + _exp(-shape))

        centre = np.floor(max(mean, F(0)) + F(0.5))
        decoded = centre + step_size * np.floor((rank - centre) / step_size + F(0.5))
        half = max(F(0.5) * step_size, F(1 / 32) * scale)  # A narrower bin would drown in rounding.
        low = F(-1e9) if decoded < F(0.5) * step_size else decoded - half
        # Far out the tables are flat. Pulling such a sample in keeps it from counting for too much, or for nothing.
        low, high = (low - mean) / scale, (decoded + half - mean) / scale
        pull = max(low - F(10), F(0)) + min(high + F(10), F(0))
        side = F(-1) if low + high > 0 else F(1)  # Small probabilities are accurate only on the negative side.
        low, high = _clamp((low - pull) * side, -25, 25), _clamp((high - pull) * side, -25, 25)

        below_low, density_low, blend_low = _at_edge(low, blend)
        below_high, density_high, blend_high = _at_edge(high, blend)
        inverse = F(1) / (below_high - below_low + side * F(1e-9))
        outputs[0, sample] = _clamp((density_high - density_low) * side * inverse * unit / scale, -8, 8)
        by_scale = F(0.6931) * (density_high * high - density_low * low) * inverse
        outputs[1, sample] = by_scale
        outputs[2, sample] = (blend_low - blend_high) * blend * (F(1) - blend) * inverse + F(0.1) * (
            outputs[2, sample] - shape
        )
