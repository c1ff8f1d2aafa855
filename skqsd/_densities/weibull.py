import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import exp, expm1, lgamma, log
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.typing import Array
from .exponential import Multiplicative


def _log_scale(p: Names) -> Value:
    return log(p.mean) - lgamma(1 + 1 / p.shape)


def _hazard(y: Array, p: Names) -> Array:
    """Return the cumulative hazard."""
    with np.errstate(over="ignore"):
        return (np.maximum(y, 0.0) / exp(_log_scale(p))) ** p.shape


class Weibull(Multiplicative):
    """Durations whose hazard falls (`shape` below 1) or rises. 1 is the exponential law."""

    def parameters(self) -> dict[str, Param]:
        return super().parameters() | {"shape": Param(1.0, 0.05, 1e3, neutral=1.0)}

    def logpdf(self, y: Value, p: Names) -> Value:
        z = p.shape * (log(y) - _log_scale(p))
        return log(p.shape) - log(y) + z - exp(z)

    def variance(self, p: Names) -> Value:
        return p.mean * p.mean * expm1(lgamma(1 + 2 / p.shape) - 2 * lgamma(1 + 1 / p.shape))

    def draw(self, p: Names) -> Value:
        return exp(_log_scale(p) + log(draws.gamma(1.0)) / p.shape)

    def cdf(self, y: Array, p: Names) -> Array:
        return -np.expm1(-_hazard(y, p))

    def ppf(self, q: Array, p: Names) -> Array:
        return exp(_log_scale(p)) * (-special.log1p(-q)) ** (1 / p.shape)

    def partial_mean(self, y: Array, p: Names) -> Array:
        return p.mean * special.gammainc(1 + 1 / p.shape, _hazard(y, p))
