import math

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import log, log1p_ratio, maximum, polynomial
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import override
from .poisson import Counting, Poisson, draw_count, log_power_series

_SHIFT = 8
_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


def _remainder(u: Value) -> Value:
    """Return the error of Stirling's formula for lgamma(1/u), for u up to 1/_SHIFT."""
    return u * polynomial(u * u, _STIRLING)


def _log_rising(y: Value, d: Value) -> Value:
    """Return the log of (1)(1 + d)...(1 + (y - 1) d), with accurate derivatives through d = 0.

    This is lgamma(y + 1/d) - lgamma(1/d) + y log d, whose terms cancel for small d. Both arguments
    are raised by `_SHIFT` instead, and the two Stirling series are subtracted by hand.
    """
    e = d / (1 + _SHIFT * d)
    shifted = y * ((1 + (y - 0.5) * e) * log1p_ratio(e * y) - 1)
    rest = _remainder(e / (1 + e * y)) - _remainder(e)
    steps = math.prod(1 + y * (d / (1 + j * d)) for j in range(_SHIFT))
    return shifted + rest + y * (_SHIFT * d * log1p_ratio(_SHIFT * d)) - log(steps)


class NegativeBinomial(Counting):
    """Counts of variance ``mean + dispersion * mean**2``."""

    def parameters(self) -> dict[str, Param]:
        return super().parameters() | {"dispersion": Param(0.2, 0.0, 1e4)}

    def logpdf(self, y: Value, p: Names) -> Value:
        excess = p.dispersion * p.mean
        tail = (1 + p.dispersion * y) * p.mean * log1p_ratio(excess)
        return log_power_series(y, p.mean) + _log_rising(y, p.dispersion) - tail

    def variance(self, p: Names) -> Value:
        return p.mean * (1 + p.dispersion * p.mean)

    def draw(self, p: Names) -> Value:
        d = maximum(p.dispersion, 1e-30)
        return draw_count(p.mean * d * draws.gamma(1 / d))

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        y, mean, d = np.broadcast_arrays(y, p.mean, p.dispersion)
        top, size, excess = np.floor(y) + 1, 1 / np.maximum(d, 1e-300), d * mean
        level = np.array(special.betainc(size, top, 1 / (1 + excess)))
        if (mild := excess < 1e-3).any():  # 1/(1 + excess) rounds too much
            level[mild] = 1 - special.betainc(top[mild], size[mild], (excess / (1 + excess))[mild])
        if (none := excess < 1e-14).any():
            level = np.where(none, Poisson().cdf(y, p), level)
        return np.where(y < 0, 0.0, np.where(y == np.inf, 1.0, level))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        d = p.dispersion
        biased = override(p, mean=p.mean * (1 + d), dispersion=d / (1 + d))
        return np.asarray(p.mean * self.cdf(y - 1, biased))
