"""The generalised error distribution, skewed as by Fernandez and Steel (1998)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._trace import draws
from .._trace.functions import absolute, log, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.typing import Array
from .affine import Standardised
from .base import Density
from .ged import GED, mean_size

_GED = GED()


def _below(p: Names) -> Value:
    """Return P(Y <= 0)."""
    return 1 / (1 + p.skew * p.skew)


def _half(left: Array, p: Names) -> tuple[Array, Array]:
    """Return the width of the left or the right half, and twice its probability."""
    return np.where(left, 1 / p.skew, p.skew), 2 * np.where(left, _below(p), 1 - _below(p))


@dataclass(frozen=True)
class TwoPieceGED(Density):
    """The GED, stretched by `skew` above 0 and by its inverse below."""

    def parameters(self) -> dict[str, Param]:
        return {"skew": Param(1.0, 0.1, 10.0, neutral=1.0)} | _GED.parameters()

    def logpdf(self, y: Value, p: Names) -> Value:
        height = log(2 / (p.skew + 1 / p.skew))
        return height + _GED.logpdf(y * where(y <= 0, p.skew, 1 / p.skew), p)

    def mean(self, p: Names) -> Value:
        return mean_size(p.shape) * (p.skew - 1 / p.skew)

    def variance(self, p: Names) -> Value:
        return p.skew**2 + 1 / p.skew**2 - 1 - self.mean(p) ** 2

    def draw(self, p: Names) -> Value:
        return absolute(_GED.draw(p)) * where(draws.uniform() < _below(p), -1 / p.skew, p.skew)

    def cdf(self, y: Array, p: Names) -> Array:
        width, weight = _half(y <= 0, p)
        tail = weight * _GED.cdf(-np.abs(y) / width, p)
        return np.where(y <= 0, tail, 1 - tail)

    def ppf(self, q: Array, p: Names) -> Array:
        left = q <= _below(p)
        width, weight = _half(left, p)
        return np.where(left, width, -width) * _GED.ppf(np.where(left, q, 1 - q) / weight, p)

    def partial_mean(self, y: Array, p: Names) -> Array:
        width, weight = _half(y <= 0, p)
        tail = weight * width * _GED.partial_mean(y / width, p)
        return tail + np.where(y <= 0, 0.0, self.mean(p))


@dataclass(frozen=True)
class SkewGED(Standardised):
    """`TwoPieceGED` at mean 0 and variance 1. A `skew` of 1 is the GED."""

    base: Density = TwoPieceGED()
