import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import floor, lgamma, log, where
from .._trace.graph import Value
from .._trace.parameters import Names
from .counting import Counting


def log_power_series(y: Value, mean: Value) -> Value:
    """Return the log of mean^y / y!."""
    return where(y > 0, y * log(mean) - lgamma(y + 1), 0.0)


def draw_count(mean: Value) -> Value:
    """Return a Poisson draw. A mean too large for the sampler stands in for the draw."""
    return where(mean < 1e15, draws.poisson(mean), floor(mean))


class Poisson(Counting):
    """Counts whose variance equals their `mean`."""

    def logpdf(self, y: Value, p: Names) -> Value:
        return log_power_series(y, p.mean) - p.mean

    def variance(self, p: Names) -> Value:
        return p.mean

    def draw(self, p: Names) -> Value:
        return draw_count(p.mean)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.where(y < 0, 0.0, special.gammaincc(np.floor(y) + 1, p.mean))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.asarray(p.mean * self.cdf(y - 1, p))
