"""Patton, Ziegel and Chen's recursions for a quantile and its expected shortfall."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from .._trace.functions import absolute, clip, exp, indicator, log, maximum, minimum, sqrt, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param
from .._utils.statistics.samples import tail_statistics
from .base import Origin, Row, Rows
from .capabilities import SearchHints, Start
from .caviar import Quantile
from .exponential import LIMIT
from .volatility import ALPHA, BETA, OMEGA

_NEAREST = 1e-3  # standard deviations; the loss takes the shortfall's logarithm
_ZERO = 0.05  # standard deviations: the size that stands for a return rounded to 0
_TRIALS = 20  # the jumps are small beside the noise of the loss, so more would only fit that
_MEAN_LOG = constant("first:mean_log")


class Tail(Quantile):
    """The quantile is a times a spread, and the shortfall b times it. One state, f, sets that."""

    guesses: ClassVar[tuple[dict[str, float], ...]]

    def spread(self, f: Value) -> Value:
        """Return the factor on a and b."""
        raise NotImplementedError

    def ends(self) -> dict[str, Param]:
        low, high = sorted([self.side * _NEAREST, self.side * math.inf])
        a, b = (Param(self.side * size, low, high, power=1) for size in (2.0, 2.7))
        return {"a": a, "b": b}

    def constraints(self, p: Names) -> list[Value]:
        return [self.side * (p.b - p.a)]

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"f": where(row.seen, self.following(s.f, self.side * row.y, row.x, p), s.f)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"quantile": p.a * self.spread(s.f), "shortfall": p.b * self.spread(s.f)}

    def first_limits(self) -> tuple[float, float]:
        return (-math.inf, 0.0) if self.side < 0 else (0.0, math.inf)

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, math.sqrt(y @ y / len(y))

    def _starts(self, y: np.ndarray) -> list[Start]:
        tail = np.array(min(self.level, 1 - self.level))
        a, b = (-float(value) for value in tail_statistics(np.sort(-self.side * y), tail))
        a = max(a, 0.1)
        ends = {"a": self.side * a, "b": self.side * max(b, 1.1 * a)}
        return [Start(ends | self._guess(guess, float(tail))) for guess in self.guesses]

    def _guess(self, guess: dict[str, float], tail: float) -> dict[str, float]:
        return guess

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, trials=_TRIALS)


class OneFactor(Tail):
    """f' = beta f + gamma ([y beyond the quantile] y/(tail shortfall) - 1), a log spread."""

    guesses = ({"beta": 0.99, "gamma": 0.15}, {"beta": 0.9, "gamma": 0.3})

    def parameters(self) -> dict[str, Param]:
        return {"beta": BETA, "gamma": ALPHA} | self.ends()

    def spread(self, f: Value) -> Value:
        return exp(f)

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": 0.0 if origin == "auto" else log(first / p.a)}

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        """No row lifts the shortfall beyond e times its own loss, as a huge one else would."""
        hit = indicator(loss - self.side * p.a * exp(v))
        size = p.gamma * maximum(loss, 0.0) / (min(self.level, 1 - self.level) * self.side * p.b)
        reach = 1 + maximum(log(maximum(loss, _NEAREST)) - log(self.side * p.b) - v, 0.0)
        return clip(x - p.gamma + p.beta * v + minimum(size * exp(-v), reach) * hit, -LIMIT, LIMIT)

    def _guess(self, guess: dict[str, float], tail: float) -> dict[str, float]:
        """Scale gamma, which `guesses` gives as the rise in f after an average exceedance."""
        return guess | {"gamma": guess["gamma"] * tail}


class Hybrid(OneFactor):
    """`OneFactor` plus delta log abs(y).

    The search runs on the logarithm less its mean, so that a and b stay identified as beta nears 1.
    """

    guesses = (
        {"beta": 0.97, "gamma": 0.07, "delta": 0.02},
        {"beta": 0.85, "gamma": 0.15, "delta": 0.06},
    )

    def parameters(self) -> dict[str, Param]:
        delta = replace(ALPHA, high=0.3)  # with beta's limit, this keeps a and b within a float
        return {"beta": replace(BETA, high=0.998), "gamma": ALPHA, "delta": delta} | self.ends()

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        news = log(where(loss == 0, _ZERO, absolute(loss))) - _MEAN_LOG
        return super().following(v, loss, x + p.delta * news, p)

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        mean_log = float(np.mean(np.log(np.where(y == 0, _ZERO, np.abs(y)))))
        return super().first_values(y, rows) | {_MEAN_LOG.label: mean_log}

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        factor = scale * exp(-p.delta * (_MEAN_LOG + log(scale)) / (1 - p.beta))
        return {"a": p.a * factor, "b": p.b * factor}


class TailGarch(Tail):
    """f' = omega + gamma y^2 + beta f, a squared spread.

    The scale of f is not identified beside a and b, so omega sets f's mean to that of y^2.
    """

    guesses = (
        {"beta": 0.92, "gamma": 0.06},
        {"beta": 0.985, "gamma": 0.012},
        {"beta": 0.6, "gamma": 0.2},
    )

    def parameters(self) -> dict[str, Param]:
        return {"omega": OMEGA, "beta": BETA, "gamma": ALPHA} | self.ends()

    def derived(self, p: Names) -> dict[str, Value]:
        return {"omega": 1 - p.beta - p.gamma}

    def spread(self, f: Value) -> Value:
        return sqrt(f)

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": 1.0 if origin == "auto" else (first / p.a) ** 2}

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        return {"a": p.a, "b": p.b}  # f has the units here

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        return maximum(p.omega + x, 1e-100) + p.gamma * loss * loss + p.beta * v
