import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import lgamma, log, maximum
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .exponential import Multiplicative


class Gamma(Multiplicative):
    """Durations of variance ``mean**2 / shape``. A shape of 1 is the exponential law."""

    def parameters(self) -> dict[str, Param]:
        return super().parameters() | {"shape": Param(1.0, 0.01, 1e6, neutral=1.0)}

    def logpdf(self, y: Value, p: Names) -> Value:
        height = p.shape * log(p.shape) - lgamma(p.shape)
        return height + (p.shape - 1) * log(y) - p.shape * (log(p.mean) + y / p.mean)

    def variance(self, p: Names) -> Value:
        return p.mean * p.mean / p.shape

    def draw(self, p: Names) -> Value:
        return p.mean * maximum(draws.gamma(p.shape) / p.shape, 1e-290)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.gammainc(p.shape, np.maximum(y, 0.0) * p.shape / p.mean)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return special.gammaincinv(p.shape, q) * p.mean / p.shape

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return p.mean * special.gammainc(p.shape + 1, np.maximum(y, 0.0) * p.shape / p.mean)
