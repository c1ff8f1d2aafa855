"""Two-piece t laws: Zhu and Galbraith's (2010), and Hansen's (1994), its standardised form."""

from typing import ClassVar

import numpy as np

from .._trace import draws
from .._trace.functions import absolute, exp, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .affine import Standardised
from .base import Density, override
from .ged import GED
from .student import XI, OrdinaryT, log_height, log_t


class TwoPiece(Density):
    """A `symmetric` law whose halves are stretched to different widths, and still meet at 0."""

    symmetric: ClassVar[OrdinaryT | GED]

    def halves(self, p: Names) -> tuple[Value, Value, Value]:
        """Return the factors that stretch a size to the left and to the right, and P(Y <= 0)."""
        raise NotImplementedError

    def _half(self, is_left: np.ndarray, p: Names) -> tuple[np.ndarray, np.ndarray]:
        """Return the factor of the left or the right half, and twice its probability."""
        left, right, below = self.halves(p)
        return np.where(is_left, left, right), 2 * np.where(is_left, below, 1 - below)

    def tail_index(self, p: Names) -> float:
        return self.symmetric.tail_index(p)

    def draw(self, p: Names) -> Value:
        left, right, below = self.halves(p)
        return absolute(self.symmetric.draw(p)) * where(draws.uniform() < below, left, right)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        factor, weight = self._half(y <= 0, p)
        tail = weight * self.symmetric.cdf(-np.abs(y / factor), p)
        return np.where(y <= 0, tail, 1 - tail)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        left = q <= self.halves(p)[2]
        factor, weight = self._half(left, p)
        return -factor * self.symmetric.ppf(np.where(left, q, 1 - q) / weight, p)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        factor, weight = self._half(y <= 0, p)
        tail = weight * np.abs(factor) * self.symmetric.partial_mean(y / factor, p)
        return tail + np.where(y <= 0, 0.0, self.mean(p))


class SkewT(TwoPiece):
    """The ordinary t density at y/(2 kappa) for y <= 0, and at y/(2 (1 - kappa)) above.

    So P(Y <= 0) = kappa. The law is not standardised.
    """

    symmetric = OrdinaryT()

    def parameters(self) -> dict[str, Param]:
        return {"xi": XI, "kappa": Param(0.5, 0.005, 0.995, neutral=0.5)}

    def halves(self, p: Names) -> tuple[Value, Value, Value]:
        return -2 * p.kappa, 2 - 2 * p.kappa, p.kappa

    def logpdf(self, y: Value, p: Names) -> Value:
        return log_t(y * y * where(y <= 0, 0.25 / p.kappa**2, 0.25 / (1 - p.kappa) ** 2), p.xi)

    def mean(self, p: Names) -> Value:
        return 4 * exp(log_height(p.xi)) * (1 - 2 * p.kappa) / (1 - p.xi)

    def variance(self, p: Names) -> Value:
        return 4 * (p.kappa**3 + (1 - p.kappa) ** 3) / (1 - 2 * p.xi) - self.mean(p) ** 2


class Hansen(Standardised):
    """Hansen's skewed t, of mean 0 and variance 1. Its `skew` is 1 - 2 kappa."""

    base: Density = SkewT()

    def parameters(self) -> dict[str, Param]:
        return {"xi": XI, "skew": Param(0.0, -0.99, 0.99)}

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        return super().parts(override(p, kappa=0.5 * (1 - p.skew)))
