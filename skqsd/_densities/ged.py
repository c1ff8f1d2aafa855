import math

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import exp, lgamma, log, power, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .normal import Standard


def _width(shape: Value) -> Value:
    return exp(0.5 * (lgamma(1 / shape) - lgamma(3 / shape)))


def mean_size(shape: Value) -> Value:
    return _width(shape) * exp(lgamma(2 / shape) - lgamma(1 / shape))


class GED(Standard):
    """Density proportional to exp(-abs(y/c)**shape), of variance 1. Shape 2 is the normal law."""

    def parameters(self) -> dict[str, Param]:
        return {"shape": Param(1.5, 0.3, 50.0, neutral=2.0, role=Role.PEAK)}

    def logpdf(self, y: Value, p: Names) -> Value:
        width = _width(p.shape)
        height = log(p.shape / width) - math.log(2) - lgamma(1 / p.shape)
        return height - power(y * y * (1 / width**2), 0.5 * p.shape)

    def draw(self, p: Names) -> Value:
        size = _width(p.shape) * power(draws.gamma(1 / p.shape), 1 / p.shape)
        return where(draws.uniform() < 0.5, -size, size)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        tail = 0.5 * special.gammaincc(1 / p.shape, np.abs(y / _width(p.shape)) ** p.shape)
        return np.where(y <= 0, tail, 1 - tail)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        size = special.gammainccinv(1 / p.shape, 2 * np.minimum(q, 1 - q)) ** (1 / p.shape)
        return np.sign(q - 0.5) * _width(p.shape) * size

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        width, half = _width(p.shape), 0.5 * mean_size(p.shape)
        return -half * special.gammaincc(2 / p.shape, np.abs(y / width) ** p.shape)
