"""The Skellam law: the difference of two Poisson counts."""

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import absolute, exp, floor, held, lgamma, log, maximum, sqrt, total, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import INTEGER
from .poisson import Counting


class Skellam(Counting):
    """Whole numbers of either sign, of variance ``sqrt(mean**2 + dispersion**2)``.

    `dispersion` is twice the geometric mean of the two rates. So it is the variance at a mean of
    0, and unlike the variance it can move without regard to the mean.
    """

    support = INTEGER

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(0.0), "dispersion": Param(1.0, 1e-6, 1e7)}

    def _rates(self, p: Names) -> tuple[Value, Value]:
        large = 0.5 * (self.variance(p) + where(p.mean < 0, -p.mean, p.mean))
        small = 0.25 * p.dispersion**2 / large
        return where(p.mean < 0, small, large), where(p.mean < 0, large, small)

    def logpdf(self, y: Value, p: Names) -> Value:
        """Sum over the smaller of the two counts, within nine deviations of its mode."""
        size, (up, down) = absolute(y), self._rates(p)
        mode = floor(held(0.5 * (sqrt(y * y + p.dispersion**2) - size)))
        reach = floor(7 * sqrt(mode + 1)) + 8
        first, log_product = maximum(mode - reach, 0.0), 2 * log(0.5 * p.dispersion)

        def term(k: Value) -> Value:
            return k * log_product - lgamma(k + 1) - lgamma(k + size + 1)

        top = held(term(mode))
        series = total(lambda k: exp(term(first + k) - top), mode + reach - first)
        return size * log(where(y < 0, down, up)) - self.variance(p) + top + log(series)

    def variance(self, p: Names) -> Value:
        return sqrt(p.mean * p.mean + p.dispersion**2)

    def draw(self, p: Names) -> Value:
        up, down = self._rates(p)
        return draws.poisson(up) - draws.poisson(down)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        (up, down), k = self._rates(p), np.floor(y)
        below = special.chndtr(2 * down, -2 * k, 2 * up)
        level = np.where(k < 0, below, 1 - special.chndtr(2 * up, 2 * (k + 1), 2 * down))
        return np.where(np.isinf(k), k > 0, level)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        up, down = self._rates(p)
        return np.asarray(up * self.cdf(y - 1, p) - down * self.cdf(y + 1, p))
