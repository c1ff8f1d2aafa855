import math

import numpy as np

from .._trace import draws
from .._trace.functions import absolute, where
from .._trace.graph import Value
from .._trace.parameters import Names
from .normal import Standard

_RATE = math.sqrt(2)


class Laplace(Standard):
    def logpdf(self, y: Value, p: Names) -> Value:
        return -math.log(_RATE) - _RATE * absolute(y)

    def draw(self, p: Names) -> Value:
        return draws.gamma(1.0) * where(draws.uniform() < 0.5, -1 / _RATE, 1 / _RATE)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        tail = 0.5 * np.exp(-_RATE * np.abs(y))
        return np.where(y <= 0, tail, 1 - tail)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return np.sign(0.5 - q) * np.log(2 * np.minimum(q, 1 - q)) / _RATE

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return -0.5 * (np.abs(y) + 1 / _RATE) * np.exp(-_RATE * np.abs(y))
