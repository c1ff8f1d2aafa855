"""Burr's law of durations (Grammig and Maurer, 2000)."""

import math

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import exp, expm1, expm1_ratio, lgamma, log, log1p_ratio, maximum, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .exponential import Multiplicative

_SERIES_BELOW = 3e-3  # the gamma functions cancel there, and the series is good to 1e-10


def _mixing(p: Names) -> Value:
    """Return the variance of the gamma factor on a Weibull hazard that gives this law."""
    return p.xi * p.shape


def _log_moment(order: float, p: Names) -> Value:
    """Return the log of a moment of the law of scale 1."""
    a, s = order / p.shape, _mixing(p)
    pairs = a * (a + 1)
    series = s * pairs * (0.5 + s * (2 * a + 1 + s * pairs) / 12)
    d = 1 / maximum(s, 1e-100)
    exact = lgamma(d - a) - lgamma(d) + a * log(d)
    return lgamma(1 + a) + where(s * (1 + a) < _SERIES_BELOW, series, exact)


def _log_scale(p: Names) -> Value:
    return log(p.mean) - _log_moment(1.0, p)


def _from_hazard(hazard: Value, p: Names) -> Value:
    return exp(_log_scale(p) + log(hazard * expm1_ratio(_mixing(p) * hazard)) / p.shape)


def _weibull_hazard(y: np.ndarray, p: Names) -> np.ndarray:
    return np.minimum((np.maximum(y, 0.0) / exp(_log_scale(p))) ** p.shape, 1e300)


class Burr(Multiplicative):
    """Survival ``(1 + xi shape (y/scale)^shape)^(-1/(xi shape))``, with the scale set by `mean`.

    Moments exist below the order 1/`xi`, and xi = 0 is the Weibull law.
    """

    def parameters(self) -> dict[str, Param]:
        own = {"shape": Param(1.0, 0.05, 1e3, neutral=1.0), "xi": Param(0.1, 0.0, 0.95)}
        return super().parameters() | own

    def logpdf(self, y: Value, p: Names) -> Value:
        z, s = p.shape * (log(y) - _log_scale(p)), _mixing(p)
        return log(p.shape) - log(y) + z - (1 + s) * exp(z) * log1p_ratio(s * exp(z))

    def variance(self, p: Names) -> Value:
        finite = p.mean * p.mean * expm1(_log_moment(2.0, p) - 2 * _log_moment(1.0, p))
        return where(p.xi < 0.5, finite, math.inf)

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        return p.mean, where(p.xi < 0.5, super().standardiser(p)[1], p.mean)

    def tail_index(self, p: Names) -> float:
        return 1 / float(p.xi) if p.xi else math.inf

    def draw(self, p: Names) -> Value:
        return _from_hazard(draws.gamma(1.0), p)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        hazard = _weibull_hazard(y, p)
        return -np.expm1(-hazard * log1p_ratio(_mixing(p) * hazard))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return np.where(q < 1, _from_hazard(-special.log1p(-q), p), np.inf)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        hazard, a, s = _weibull_hazard(y, p), 1 / p.shape, np.maximum(_mixing(p), 1e-12)
        return p.mean * special.betainc(1 + a, 1 / s - a, s * hazard / (1 + s * hazard))
