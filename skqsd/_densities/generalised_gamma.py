"""The generalised gamma law of durations (Lunde, 1999)."""

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import exp, expm1, lgamma, log, maximum
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .exponential import Multiplicative


class GeneralisedGamma(Multiplicative):
    """``(y/scale)^power`` is gamma with this `shape`, and the scale is set by `mean`.

    A `power` of 1 is the gamma law, a `shape` of 1 Weibull's, and a large one nearly lognormal.
    """

    def parameters(self) -> dict[str, Param]:
        shape, power = Param(1.5, 0.02, 200.0, neutral=1.0), Param(0.8, 0.02, 50.0, neutral=1.0)
        return super().parameters() | {"shape": shape, "power": power}

    def _shapes(self, p: Names) -> tuple[Value, Value]:
        return p.shape, p.power

    def _log_moment(self, order: float, p: Names) -> Value:
        shape, power = self._shapes(p)
        return lgamma(shape + order / power) - lgamma(shape)

    def _log_scale(self, p: Names) -> Value:
        return log(p.mean) - self._log_moment(1.0, p)

    @np.errstate(over="ignore", divide="ignore")
    def _as_gamma(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.exp(self._shapes(p)[1] * (np.log(np.maximum(y, 0.0)) - self._log_scale(p)))

    def logpdf(self, y: Value, p: Names) -> Value:
        shape, power = self._shapes(p)
        z = power * (log(y) - self._log_scale(p))
        return log(power) - lgamma(shape) - log(y) + shape * z - exp(z)

    def variance(self, p: Names) -> Value:
        return p.mean * p.mean * expm1(self._log_moment(2.0, p) - 2 * self._log_moment(1.0, p))

    def draw(self, p: Names) -> Value:
        shape, power = self._shapes(p)
        return maximum(exp(self._log_scale(p) + log(draws.gamma(shape)) / power), 1e-290)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.gammainc(self._shapes(p)[0], self._as_gamma(y, p))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        shape, power = self._shapes(p)
        return np.exp(self._log_scale(p) + np.log(special.gammaincinv(shape, q)) / power)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        shape, power = self._shapes(p)
        return p.mean * special.gammainc(shape + 1 / power, self._as_gamma(y, p))
