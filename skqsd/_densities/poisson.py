"""The Poisson law, and what the laws of counts share."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import floor, lgamma, log, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import COUNT, Density


class Counting(Density):
    """A law on whole numbers, whose quantiles are found from its distribution function."""

    support = COUNT

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(1.0, 1e-10)}  # counts have no units

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        q, mean, variance = np.broadcast_arrays(q, self.mean(p), self.variance(p))
        inside = (q > 0) & (q < 1) & (mean + variance < np.inf)
        level = np.where(inside, q, 0.5)
        guess = np.where(inside, mean + special.ndtri(level) * np.sqrt(variance), 0.0)
        found = _first(lambda y: ~(self.cdf(y, p) < level), np.rint(guess), self.support.low)
        edge = np.where(np.isnan(q + mean), np.nan, np.where(q <= 0, self.support.low, np.inf))
        return np.where(inside, found, edge)


def _first(
    reached: Callable[[np.ndarray], np.ndarray], guess: np.ndarray, least: float
) -> np.ndarray:
    """Return the smallest number that is `reached`: bracket it from a guess, then bisect."""
    low, high = np.full(guess.shape, max(least - 1, -1e300)), np.full(guess.shape, 1e300)
    stride, trial = 1 + np.floor(1e-9 * np.abs(guess)), np.maximum(guess, least)
    while (high - low > np.maximum(1e-15 * abs(high), 1.0)).any():  # huge floats skip numbers
        above = reached(trial)
        low, high = np.where(above, low, trial), np.where(above, trial, high)
        middle = np.ceil(low / 2 + high / 2)
        trial = np.where(above, np.maximum(high - stride, middle), np.minimum(low + stride, middle))
        stride = 4 * stride
    return high


def log_power_series(y: Value, mean: Value) -> Value:
    """Return the log of mean^y / y!."""
    return where(y > 0, y * log(mean) - lgamma(y + 1), 0.0)


def draw_count(mean: Value) -> Value:
    """Return a Poisson draw. A mean too large for the sampler stands in for the draw."""
    return where(mean < 1e15, draws.poisson(mean), floor(mean))


class Poisson(Counting):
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
