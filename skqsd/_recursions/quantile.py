"""Recursions for a quantile (Engle and Manganelli) and its shortfall (Patton, Ziegel and Chen)."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from .._trace.functions import clip, exp, indicator, log, logistic, maximum, minimum, sqrt, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .._utils.statistics import tail_statistics
from .base import ALPHA, BETA, GAMMA, Effect, Origin, Path, Recursion, Row, Rows, in_series_units
from .capabilities import LongRun, Screen, SearchHints, Start
from .exponential import LIMIT
from .location import autocorrelation
from .target import QUANTILE, as_returns
from .volatility import OMEGA

_FIRST_ROWS = 300  # their quantile is the first state, as in the paper
_FLOOR = constant("quantile:floor")  # of v; minus infinity unless the series has gains and losses
_SIGN = constant("quantile:sign")  # of the sample's v
_FLOOR_SHARE = 0.01  # that floor, as a share of the sample's quantile


class Quantile(Recursion):
    """A recursion for v, the quantile at `level`, signed so that further out is larger.

    There is no density to impute a missing row from, so v does not change on one.
    """

    target = QUANTILE

    level: float

    @property
    def side(self) -> float:
        """-1 for the lower tail, and 1 for the upper one."""
        return -1.0 if self.level <= 0.5 else 1.0

    @property
    def tail(self) -> float:
        return min(self.level, 1 - self.level)

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        """Return the next v. `loss` is the series signed like v, and `x` the covariates' effect."""
        raise NotImplementedError

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"v": self.side * first}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        following = maximum(self.following(s.v, self.side * row.y, row.x, p), _FLOOR)
        return {"v": where(row.seen, following, s.v)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"quantile": self.side * s.v}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {name: Path(value, power=1) for name, value in self.observe(s, row, p).items()}

    def sizes(self, y: np.ndarray) -> list[float]:
        """Return the sample's quantile and its shortfall, signed like v."""
        return [-float(x) for x in tail_statistics(np.sort(-self.side * y), np.array(self.tail))]

    def is_a_loss(self, y: np.ndarray) -> bool:
        """Whether the quantile must keep its tail's sign, as that of returns must.

        The series then stays around 0, and is on the tail's side of it far more often than beyond
        the quantile. A median, a persistent series and one far from 0 are not like that.
        """
        tail, centred = self.tail, y - y.mean()
        stays = abs(y.mean()) < 2 * y.std() and abs(autocorrelation(centred)) < 0.5
        return bool(stays and tail < 0.5 and np.mean(self.side * y > 0) > math.sqrt(tail / 2))

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        size, early = self.sizes(y)[0], self.sizes(y[:_FIRST_ROWS])[0]
        floor = _FLOOR_SHARE * size if self.is_a_loss(y) else -math.inf
        first = self.side * (early if early > floor else size)
        return {"first": first, _FLOOR.label: floor, _SIGN.label: -1.0 if size < 0 else 1.0}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, float(y.std())

    def long_run(self) -> LongRun:
        """Without a density, `stationary=True` can only keep beta below 1."""
        if "beta" not in self.parameters():
            return super().long_run()
        return LongRun(rates=lambda p: [p["beta"]])

    def screen(self) -> Screen:
        return Screen(suspicions=lambda y: as_returns(y, True))


class Slopes(Quantile):
    """v' = omega + (alpha + gamma [loss > 0]) abs(y) + beta v, with gamma if `asymmetric`."""

    power: ClassVar[int] = 1  # of v and of the series, in which the recursion is linear

    asymmetric: bool = False
    any_sign: bool = False  # whether the user's bounds replace the `sensible` ones

    def parameters(self) -> dict[str, Param]:
        omega = Param(power=1, role=Role.INTERCEPT)
        gamma = {"gamma": GAMMA} if self.asymmetric else {}
        return {"omega": omega, "alpha": GAMMA, **gamma, "beta": BETA}

    def sensible(self, p: Names) -> list[Value]:
        """Where the quantile is a loss, neither a move nor a calm may turn it into a gain."""
        terms = [p.omega, p.alpha, p.alpha + p.gamma] if self.asymmetric else [p.omega, p.alpha]
        return [] if self.any_sign else [where(_FLOOR > 0, 1.0, 0.0) * term for term in terms]

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        news = p.alpha * np.abs(loss) + (p.gamma * maximum(loss, 0.0) if self.asymmetric else 0.0)
        return p.omega + x + news + p.beta * v

    def _starts(self, y: np.ndarray) -> list[Start]:
        """Start where v averages the sample's quantile, and the news explains `share` of that."""
        size, news = self.sizes(y)[0] ** self.power, float(np.mean(np.abs(y) ** self.power))
        starts = []
        for beta, share in (0.9, 0.7), (0.97, 0.9), (0.7, 0.4), (0.3, 0.1), (0.995, 0.5):
            level = (1 - beta) * size
            values = {"omega": (1 - share) * level, "alpha": share * level / news, "beta": beta}
            starts.append(Start(values))
        return starts

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts)


class IndirectGarch(Slopes):
    """v'^2 = omega + alpha y^2 + beta v^2. v has the sign that it has over the whole sample."""

    power = 2

    def parameters(self) -> dict[str, Param]:
        return {"omega": OMEGA, "alpha": ALPHA, "beta": BETA}

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        return _SIGN * sqrt(maximum(p.omega + x, 1e-100) + p.alpha * loss * loss + p.beta * v * v)


class Adaptive(Quantile):
    """v' = v + alpha (logistic(sharpness (loss - v)) - tail): up after a hit, else slowly down."""

    sharpness: float | None = None  # in the user's units; by default 10 in standardised ones

    def parameters(self) -> dict[str, Param]:
        return {"alpha": replace(ALPHA, power=1)}

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect(None, unit=in_series_units)}

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        sharpness = 10.0 if self.sharpness is None else self.sharpness * p.unit_scale
        hit = logistic(sharpness * (loss - v))
        return v + x + p.alpha * (hit - self.tail)

    def search(self) -> SearchHints:
        starts = [Start({"alpha": alpha}) for alpha in np.geomspace(0.02, 3.0, 16).tolist()]
        return SearchHints(starts=lambda y: starts)


_NEAREST = 1e-3  # standard deviations; the loss takes the shortfall's logarithm
_ZERO = 0.05  # standard deviations: the size that stands for a return rounded to 0
_TRIALS = 20  # the jumps are small beside the noise of the loss, so more would only fit that
_MEAN_LOG = constant("first:mean_log")


class Tail(Quantile):
    """The quantile is a times a spread, and the shortfall b times it. One state, f, sets that."""

    guesses: ClassVar[tuple[dict[str, float], ...]]

    def spread(self, f: Value) -> Value:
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
        a, b = self.sizes(y)
        a = max(a, 0.1)
        ends = {"a": self.side * a, "b": self.side * max(b, 1.1 * a)}
        return [Start(ends | guess) for guess in self.guesses]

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
        size = p.gamma * maximum(loss, 0.0) / (self.tail * self.side * p.b)
        reach = 1 + maximum(log(maximum(loss, _NEAREST)) - log(self.side * p.b) - v, 0.0)
        return clip(x - p.gamma + p.beta * v + minimum(size * exp(-v), reach) * hit, -LIMIT, LIMIT)

    def _starts(self, y: np.ndarray) -> list[Start]:
        """Scale gamma, which `guesses` gives as the rise in f after an average exceedance."""
        pairs = zip(super()._starts(y), self.guesses, strict=True)
        return [Start({**own.values, "gamma": guess["gamma"] * self.tail}) for own, guess in pairs]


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
        news = log(where(loss == 0, _ZERO, np.abs(loss))) - _MEAN_LOG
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
