import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import LOG_2PI, exp, expm1, log1p, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .affine import Standardised
from .base import Density

_NEARLY_NORMAL = 50.0  # at this shape the excess kurtosis is below 0.002


def _normal_score(y: Value, p: Names) -> Value:
    return p.shape * np.arcsinh(y) - p.skew


class SinhNormal(Density):
    """The law of sinh((z + skew)/shape), where z is standard normal."""

    def parameters(self) -> dict[str, Param]:
        shape = Param(1.8, 0.4, _NEARLY_NORMAL, neutral=_NEARLY_NORMAL, role=Role.PEAK)
        return {"skew": Param(0.0, -20.0, 20.0), "shape": shape}

    def logpdf(self, y: Value, p: Names) -> Value:
        z = _normal_score(y, p)
        return np.log(p.shape) - 0.5 * (LOG_2PI + z * z + log1p(y * y))

    def mean(self, p: Names) -> Value:
        return exp(0.5 / p.shape**2) * np.sinh(p.skew / p.shape)

    def variance(self, p: Names) -> Value:
        excess = expm1(1 / p.shape**2)
        return 0.5 * excess * ((1 + excess) * np.cosh(2 * p.skew / p.shape) + 1)

    def draw(self, p: Names) -> Value:
        return np.sinh((draws.normal() + p.skew) / p.shape)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.ndtr(_normal_score(y, p))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return np.sinh((special.ndtri(q) + p.skew) / p.shape)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        z, rate = _normal_score(y, p), 1 / p.shape
        up, down = (exp(r * p.skew) * special.ndtr(z - r) for r in (rate, -rate))
        return 0.5 * sqrt(exp(rate * rate)) * (up - down)


class JohnsonSU(Standardised):
    """`SinhNormal` at mean 0 and variance 1. A smaller `shape` gives heavier tails."""

    base: Density = SinhNormal()
