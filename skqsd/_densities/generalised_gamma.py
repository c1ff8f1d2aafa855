"""The generalised gamma law of durations (Lunde, 1999)."""

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import exp, expm1, lgamma, log, maximum
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.typing import Array
from .exponential import Multiplicative


def _log_moment(order: float, p: Names) -> Value:
    """Return the log of a moment of the law of scale 1."""
    return lgamma(p.shape + order / p.power) - lgamma(p.shape)


def _log_scale(p: Names) -> Value:
    return log(p.mean) - _log_moment(1.0, p)


def _as_gamma(y: Array, p: Names) -> Array:
    return np.exp(p.power * (np.log(np.maximum(y, 0.0)) - _log_scale(p)))


class GeneralisedGamma(Multiplicative):
    """``(y/scale)^power`` is gamma with this `shape`, and the scale is set by `mean`.

    A `power` of 1 is the gamma law, a `shape` of 1 Weibull's, and a large one nearly lognormal.
    """

    def parameters(self) -> dict[str, Param]:
        shape, power = Param(1.5, 0.02, 200.0, neutral=1.0), Param(0.8, 0.02, 50.0, neutral=1.0)
        return super().parameters() | {"shape": shape, "power": power}

    def logpdf(self, y: Value, p: Names) -> Value:
        z = p.power * (log(y) - _log_scale(p))
        return log(p.power) - lgamma(p.shape) - log(y) + p.shape * z - exp(z)

    def variance(self, p: Names) -> Value:
        return p.mean * p.mean * expm1(_log_moment(2.0, p) - 2 * _log_moment(1.0, p))

    def draw(self, p: Names) -> Value:
        return maximum(exp(_log_scale(p) + log(draws.gamma(p.shape)) / p.power), 1e-290)

    def cdf(self, y: Array, p: Names) -> Array:
        return special.gammainc(p.shape, _as_gamma(y, p))

    def ppf(self, q: Array, p: Names) -> Array:
        return np.exp(_log_scale(p) + np.log(special.gammaincinv(p.shape, q)) / p.power)

    def partial_mean(self, y: Array, p: Names) -> Array:
        return p.mean * special.gammainc(p.shape + 1 / p.power, _as_gamma(y, p))
