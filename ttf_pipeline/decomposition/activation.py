"""A tanh that vectorises, which the C library's does not. FastICA and the GRU spend their time in it."""

import numpy as np

from ttf_pipeline._arrays import kernel

_F = np.float32
_SATURATION = 8.0


@kernel(fastmath=True)
def tanh(x: np.float32) -> np.float32:
    """Approximate tanh to within 1e-6, by twelve terms of Lambert's continued fraction."""
    x = min(max(x, _F(-_SATURATION)), _F(_SATURATION))
    s = x * x
    numerator = (
        (((_F(78) * s + _F(75075)) * s + _F(18378360)) * s + _F(1571349780)) * s + _F(45831035250)
    ) * s
    denominator = ((((s + _F(3003)) * s + _F(1351350)) * s + _F(192972780)) * s + _F(9820936125)) * s
    constant = _F(316234143225)
    return x * (numerator + constant) / ((denominator + _F(151242416325)) * s + constant)
