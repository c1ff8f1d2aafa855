import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import clip, lgamma, log, log1p, maximum
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import UNIT, Density


def shapes(p: Names) -> tuple[Value, Value]:
    return p.mean * p.precision, (1 - p.mean) * p.precision


class Beta(Density):
    """Shares of variance ``mean (1 - mean)/(1 + precision)``."""

    support = UNIT

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(0.5, 1e-12, 1 - 1e-12), "precision": Param(5.0, 0.01, 1e9)}

    def logpdf(self, y: Value, p: Names) -> Value:
        a, b = shapes(p)
        height = lgamma(p.precision) - lgamma(a) - lgamma(b)
        return height + (a - 1) * log(y) + (b - 1) * log1p(-y)

    def variance(self, p: Names) -> Value:
        return p.mean * (1 - p.mean) / (1 + p.precision)

    def draw(self, p: Names) -> Value:
        a, b = (maximum(draws.gamma(shape), 1e-290) for shape in shapes(p))
        return clip(a / (a + b), 1e-290, 1 - 2e-16)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.betainc(*shapes(p), np.clip(y, 0.0, 1.0))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return special.betaincinv(*shapes(p), q)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        a, b = shapes(p)
        return p.mean * special.betainc(a + 1, b, np.clip(y, 0.0, 1.0))
