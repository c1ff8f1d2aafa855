import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import LOG_2PI
from .._trace.graph import Value
from .._trace.parameters import Names
from .base import Density


class Standard(Density):
    """A law of mean 0 and variance 1."""

    def mean(self, p: Names) -> Value:
        return 0.0

    def variance(self, p: Names) -> Value:
        return 1.0


class Normal(Standard):
    def logpdf(self, y: Value, p: Names) -> Value:
        return -0.5 * (LOG_2PI + y * y)

    def draw(self, p: Names) -> Value:
        return draws.normal()

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.ndtr(y)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return special.ndtri(q)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return -np.exp(self.logpdf(y, p))
