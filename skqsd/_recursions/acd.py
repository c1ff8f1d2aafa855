"""The linear and the logarithmic recursion for the mean of a duration."""

import numpy as np

from .._trace.functions import log, maximum, where
from .._trace.graph import Value
from .._trace.parameters import Names
from .._utils.columns import each
from .base import Row, sum_of
from .capabilities import Screen
from .effects import bounded_exp
from .linear import Linear, LinearMean, arma_guess
from .suspicions import as_durations
from .target import DURATION


class Duration(Linear):
    """What both recursions share. The series is standardised to a mean of 1."""

    target = DURATION
    takes_cohorts = True
    memory = 0.94

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, each(y.sum(axis=0)) / len(y)

    def screen(self) -> Screen:
        return Screen(suspicions=as_durations)


class Acd(Duration, LinearMean):
    """m' = omega + alpha y + beta m."""

    guesses = (0.09, 0.87), (0.02, 0.975), (0.25, 0.3), (0.0, 0.995)


class LogAcd(Duration):
    """log m' = omega + alpha log(y/m) + beta log m."""

    guesses = (0.07, 0.93), (0.02, 0.99), (0.1, 0.3), (0.05, -0.6)

    def news(self, s: Names, row: Row) -> Value:
        y = maximum(row.y, 1e-300)  # a residual may round y to 0
        return where(row.seen, log(y) - s.f, 0.0)

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": bounded_exp(s.f)}

    def carried(self, p: Names) -> dict[int, Value]:
        own = super().carried(p)
        return own | {lag: own.get(lag, 0.0) - p[name] for lag, name in self.alphas.items()}

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, each(np.log(y).mean(axis=0))

    def guess(self, y: np.ndarray) -> tuple[float, float]:
        return arma_guess(np.log(y))

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        return {"omega": p.omega + (1 - sum_of(self.betas, p)) * log(scale)}
