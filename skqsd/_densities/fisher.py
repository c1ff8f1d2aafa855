import math

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import lgamma, log, log1p_ratio, maximum, sqrt, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import POSITIVE, Density
from .negative_binomial import _log_rising
from .student import XI

_GAMMA = 1e-10  # below this xi, the gamma law is more accurate than the incomplete beta function


def _level(y: np.ndarray, p: Names, tilt: int) -> np.ndarray:
    """Return P(Y <= y) under the density times y**tilt."""
    a, b = 0.5 * p.df, 0.5 / np.maximum(p.xi, _GAMMA)
    u = np.clip(y, 0.0, 1e280) * a / p.scale
    mixed = special.betainc(a + tilt, b - tilt, u / (u + b))
    return np.where(p.xi > _GAMMA, mixed, special.gammainc(a + tilt, u))


class F(Density):
    """`scale` times an F variable with `df` and 1/`xi` degrees of freedom."""

    support = POSITIVE

    def parameters(self) -> dict[str, Param]:
        return {"scale": Param(1.0, 1e-12, power=1), "df": Param(2.0, 0.05, 1e5), "xi": XI}

    def logpdf(self, y: Value, p: Names) -> Value:
        a, d = 0.5 * p.df, 2 * p.xi
        u = a * y / p.scale
        height = _log_rising(a, d) - lgamma(a) + a * log(a)
        return height + (a - 1) * log(y) - a * log(p.scale) - (1 + a * d) * u * log1p_ratio(d * u)

    def mean(self, p: Names) -> Value:
        return p.scale / (1 - 2 * p.xi)

    def variance(self, p: Names) -> Value:
        ratio = 2 * (1 + (p.df - 2) * p.xi) / (p.df * maximum(1 - 4 * p.xi, 1e-100))
        return where(p.xi < 0.25, self.mean(p) ** 2 * ratio, math.inf)

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        return self.mean(p), where(p.xi < 0.25, sqrt(self.variance(p)), self.mean(p))

    def tail_index(self, p: Names) -> float:
        return 0.5 / float(p.xi) if p.xi else math.inf

    def draw(self, p: Names) -> Value:
        a, b = 0.5 * p.df, 0.5 / maximum(p.xi, 1e-16)
        return p.scale * maximum(draws.gamma(a) / a * b / draws.gamma(b), 1e-290)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return _level(y, p, 0)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        a, b = 0.5 * p.df, 0.5 / np.maximum(p.xi, _GAMMA)
        mixed = b * special.betaincinv(a, b, q) / special.betainccinv(b, a, q)
        return p.scale / a * np.where(p.xi > _GAMMA, mixed, special.gammaincinv(a, q))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.asarray(self.mean(p) * _level(y, p, 1))
