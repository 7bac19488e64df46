"""The gradient of the code length with respect to the network's heads. It mirrors the frozen tables, in floats."""

import numpy as np

from slicecodecs.jit import inner, kernel
from slicecodecs.setnet.fit.matrices import Matrix

F = np.float32  # A bare constant would make numba work in float64.
_TAIL = F(1 / 1.15)
_LEAN = F(0.2)
_LN2 = F(0.6931)
_RETURN = F(0.1)  # draws a head back from beyond the range of the tables, or of an int16


@inner
def _clamp(value: F, low: float, high: float) -> F:
    return min(max(value, F(low)), F(high))


@inner
def _exp(power: F) -> F:
    """Close enough for a gradient, and unlike libm's it runs in vector lanes."""
    small = _clamp(power, -30, 30) * F(1 / 64)
    result = F(1) + small * (F(1) + small * (F(1 / 2) + small * F(1 / 6)))
    for _ in range(6):
        result *= result
    return result


@inner
def _at_edge(z: F, blend: F, lean: F) -> tuple[F, F, F, F]:
    """The probability below z, and its derivatives by z, by the blend and by the lean."""
    ratio = z / (F(2) + abs(z))
    bent = z - lean * z * ratio
    core = F(1) / (F(1) + _exp(-bent * (F(1.5976) + F(0.07056) * bent * bent)))
    tail = F(1) / (F(1) + _exp(-bent * _TAIL))
    core_density = core * (F(1) - core) * (F(1.5976) + F(0.21168) * bent * bent)
    density = core_density + blend * (tail * (F(1) - tail) * _TAIL - core_density)
    by_z = density * (F(1) - lean * ratio * (F(2) - abs(ratio)))
    return core + blend * (tail - core), by_z, tail - core, -density * z * ratio


@kernel(_nrt=False, no_cfunc_wrapper=True, fastmath=True)
def loss_gradient(heads: Matrix, truths: Matrix, step_size: F) -> None:
    """Replace the heads, one to a row, by their gradients. The truths are each sample's guess, unit and rank."""
    for sample in range(heads.shape[1]):
        unit, rank = truths[1, sample], truths[2, sample]
        mean = truths[0, sample] + heads[0, sample] * unit
        asked, narrowest = F(0.8) * unit * _exp(_LN2 * heads[1, sample]), F(0.05) * step_size
        scale = max(asked, narrowest)
        tail, lean = _clamp(heads[2, sample], -4, 2), _clamp(heads[3, sample], -2, 2)
        blend = F(1) / (F(1) + _exp(-tail))

        centre = np.floor(max(mean, F(0)) + F(0.5))
        decoded = centre + step_size * np.floor((rank - centre) / step_size + F(0.5))
        half = max(F(0.5) * step_size, F(1 / 32) * scale)  # A narrower bin would drown in rounding.
        low = F(-1e9) if decoded < F(0.5) * step_size else decoded - half
        low, high = (low - mean) / scale, (decoded + half - mean) / scale
        # Far out the tables are flat. Pulling such a sample in keeps it from counting for too much, or for nothing.
        pull = max(low - F(10), F(0)) + min(high + F(10), F(0))
        side = F(-1) if low + high > 0 else F(1)  # Small probabilities are accurate only on the negative side.
        low, high = _clamp((low - pull) * side, -40, 40), _clamp((high - pull) * side, -40, 40)

        lower, upper = _at_edge(low, blend, lean * side * _LEAN), _at_edge(high, blend, lean * side * _LEAN)
        inverse = F(1) / (upper[0] - lower[0] + side * F(1e-9))
        by_mean = _clamp((upper[1] - lower[1]) * side * inverse * unit / scale, -8, 8)
        by_scale = _LN2 * (upper[1] * high - lower[1] * low) * inverse
        by_scale = min(by_scale, F(0)) if asked < narrowest else by_scale
        heads[0, sample] = by_mean + _RETURN * (heads[0, sample] - _clamp(heads[0, sample], -32, 64))
        heads[1, sample] = by_scale + _RETURN * (heads[1, sample] - _clamp(heads[1, sample], -16, 16))
        by_tail, by_lean = (lower[2] - upper[2]) * blend * (F(1) - blend), (lower[3] - upper[3]) * side * _LEAN
        heads[2, sample] = by_tail * inverse + _RETURN * (heads[2, sample] - tail)
        heads[3, sample] = by_lean * inverse + _RETURN * (heads[3, sample] - lean)
