"""Student's t, parameterised by xi = 1/nu so that xi = 0 is the normal law."""

import math
from dataclasses import field, replace

import numpy as np
from scipy import special

from .._trace import draws
from .._trace.calculus import unary
from .._trace.functions import (
    LOG_2PI,
    expm1_ratio,
    lgamma,
    log,
    log1p_over,
    maximum,
    polynomial,
    sqrt,
    where,
)
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .affine import Affine
from .base import Density
from .normal import Standard

XI = Param(0.15, 0.0, 0.49, role=Role.TAIL)
"""Up to nu = 2.04, so that the variance exists."""

_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]


@unary
def log_height(xi: Value) -> Value:
    """Return the log density at 0. Near xi = 0 the gamma functions cancel, so use a series."""
    series = xi * polynomial(xi * xi, [-1 / 4, 1 / 24, -1 / 20, 17 / 112, -31 / 36, 691 / 88])
    exact = lgamma(0.5 / xi + 0.5) - lgamma(0.5 / xi) + 0.5 * log(2 * xi)
    return where(xi < 0.05, series, exact) - 0.5 * LOG_2PI


def log_t(square: Value, xi: Value) -> Value:
    """Return the ordinary t's log density, given its argument's square."""
    return log_height(xi) - 0.5 * (1 + xi) * log1p_over(square, xi)


class OrdinaryT(Density):
    """The t law of scale 1, whose variance is 1/(1 - 2 xi). It allows nu down to 1/2."""

    def parameters(self) -> dict[str, Param]:
        return {"xi": replace(XI, high=2.0)}

    def logpdf(self, y: Value, p: Names) -> Value:
        return log_t(y * y, p.xi)

    def mean(self, p: Names) -> Value:
        return 0.0  # the centre of symmetry, also where nu <= 1

    def variance(self, p: Names) -> Value:
        return where(p.xi < 0.5, 1 / maximum(1 - 2 * p.xi, 1e-300), math.inf)

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        return 0.0, sqrt(where(p.xi < 0.5, self.variance(p), 1.0))

    def tail_index(self, p: Names) -> float:
        return 1 / float(p.xi) if p.xi else math.inf

    def draw(self, p: Names) -> Value:
        # Bailey's (1994) polar form, which needs no rejection and so runs on vectors.
        square = -2 * log(1 - draws.uniform())
        sine = polynomial((angle := math.pi * (draws.uniform() - 0.5)) ** 2, _SINE) * angle
        return sine * sqrt(square * expm1_ratio(p.xi * square))

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        df = 1 / np.maximum(p.xi, 1e-12)
        return np.where(p.xi > 1e-12, special.stdtr(df, y), special.ndtr(y))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        inside = (p.xi > 1e-12) & (q > 0) & (q < 1)
        return np.where(inside, special.stdtrit(1 / np.maximum(p.xi, 1e-12), q), special.ndtri(q))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        tail = (1 + p.xi * y * y) * np.exp(self.logpdf(y, p)) / np.maximum(1 - p.xi, 1e-300)
        return np.where(p.xi < 1, -tail, -np.inf)


class StudentT(Standard, Affine):
    """The t law of variance 1."""

    base: Density = field(default=OrdinaryT(), repr=False)

    def parameters(self) -> dict[str, Param]:
        return {"xi": XI}

    def logpdf(self, y: Value, p: Names) -> Value:
        return log_t(y * y * (1 / (1 - 2 * p.xi)), p.xi) - 0.5 * log(1 - 2 * p.xi)

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        return p, 0.0, sqrt(1 - 2 * p.xi)
