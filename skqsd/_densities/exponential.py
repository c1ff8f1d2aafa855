"""The exponential law, and what the laws of durations share."""

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import log
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import POSITIVE, Density


class Multiplicative(Density):
    """The law of `mean` times a positive error of mean 1."""

    support = POSITIVE

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(1.0, 1e-12, power=1)}


class Exponential(Multiplicative):
    """Durations whose standard deviation equals their `mean`."""

    def logpdf(self, y: Value, p: Names) -> Value:
        return -log(p.mean) - y / p.mean

    def variance(self, p: Names) -> Value:
        return p.mean * p.mean

    def draw(self, p: Names) -> Value:
        return p.mean * draws.gamma(1.0)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return -np.expm1(-np.maximum(y, 0.0) / p.mean)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return -p.mean * special.log1p(-q)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return p.mean * special.gammainc(2.0, np.maximum(y, 0.0) / p.mean)
