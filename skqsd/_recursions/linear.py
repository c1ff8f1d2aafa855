"""The recursions of Douc, Fokianos and Moulines: a state linear in its own lags and in news."""

import math
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._densities.binary_links import Logit
from .._trace.functions import held, log, maximum, softplus, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .._utils.columns import each, larger, median, smaller
from .base import ALPHA, BETA, FIRST, Lags, Origin, Path, Row, Rows, lagged_sum, sum_of
from .capabilities import Bound, LongRun, Numbers, Screen, SearchHints, Start
from .effects import bounded_exp
from .target import DURATION, PROBABILITY, RATE, as_durations

_PERSISTENCES = np.array([0.2, 0.45, 0.62, 0.75, 0.84, 0.9, 0.94, 0.965, 0.98, 0.99])
_LAGS = np.arange(40)
_SHAPES = np.array([phi**_LAGS / np.linalg.norm(phi**_LAGS) for phi in _PERSISTENCES])
_MOST_KEPT = 1 - 1e-4

RECORD = constant("record")  # the largest value, per unit of exposure
CEILING = 2 * RECORD  # the highest level at which an estimate lets forecasts settle

Pairs = tuple[tuple[float, float], ...]


def radius(coefficients: Mapping[int, float]) -> float:
    """Return the rate at which an autoregression with these coefficients, by lag, forgets."""
    lags = range(1, max(coefficients, default=0) + 1)
    return float(np.abs(np.roots([1.0, *(-coefficients.get(k, 0.0) for k in lags), 0.0])).max())


def no_real_root(slopes: Mapping[int, Value]) -> list[Value]:
    """Return constraints that keep a real root of a recursion from passing 1 or -1."""
    return [1 - sum(side**lag * c for lag, c in slopes.items()) for side in (1, -1) if slopes]


def no_swings(slopes: Mapping[int, Value]) -> list[Value]:
    """Return limits against swings that grow. With two lags or fewer, they rule those out."""
    return no_real_root(slopes)[1:] + [_MOST_KEPT + slopes[lag] for lag in sorted(slopes)[-1:]]


def settling(omega: Value, slopes: Mapping[int, Value], ceiling: Value) -> list[Value]:
    """Return limits under which f' = omega + slopes times lags of f settles below a ceiling."""
    room = _MOST_KEPT - sum(slopes.values())
    return [room * ceiling - omega, room]


def range_above(floor: float, betas: Mapping[int, str], p: Names) -> tuple[Value, Value]:
    """Return the range of a state whose intercept has a floor, and which news can only raise."""
    return maximum(p.omega + p.lowest_x, floor) / maximum(1 - sum_of(betas, p), 1e-12), math.inf


def arma_guess(z: np.ndarray) -> tuple[float, float]:
    """Return the gain and the persistence of the ARMA(1, 1) that fits the autocorrelations best."""
    z = np.subtract(z[:8192], z[:8192].mean(axis=0), order="C")
    padded = np.concatenate([z, np.zeros((len(_LAGS), *z.shape[1:]))])
    sums = np.einsum("k...t,t...->k...", sliding_window_view(padded, len(z), axis=0), z)
    fits = _SHAPES @ sums[1:] / np.where(sums[0] > 0, sums[0], 1.0)
    best = fits.argmax(axis=0)
    phi, first = _PERSISTENCES[best], np.clip(fits.max(axis=0) * _SHAPES[best, 0], 0.01, 0.98)
    room, rest = larger(phi - first, 0.01), 1 - phi * phi
    gain = ((rest * (rest + 4 * room * first)) ** 0.5 - rest) / (2 * room)
    return smaller(gain, phi), each(phi)


class Linear(Lags):
    """f' = omega + alpha news + beta f, with further lags. The coefficients take either sign."""

    memory: ClassVar[float] = 0.75
    """The decay of the weights by which the first rows set the first state."""

    guesses: ClassVar[Pairs] = (0.3, 0.5), (0.05, 0.93), (0.2, 0.0), (0.2, -0.6)
    """The values of alpha and beta to search from, after those of `guess`."""

    proportional_to: ClassVar[str | None] = "omega"
    """The parameter that absorbs a constant factor on the mean."""

    def news(self, s: Names, row: Row) -> Value:
        """Return what alpha multiplies."""
        return row.filled

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        """Return the state of the constant model, and the mean of the news there."""
        raise NotImplementedError

    def guess(self, y: np.ndarray) -> tuple[float, float]:
        """Return the values of alpha and beta that the autocorrelations suggest."""
        gain, persistence = arma_guess(y)
        return gain, persistence - gain

    def intercept(self, row: Row, p: Names) -> Value:
        return p.omega + row.x

    def parameters(self) -> dict[str, Param]:
        limit = 1.0 if len(self.betas) == 1 else math.inf
        beta = Param(0.0, -limit, limit, role=Role.MEMORY)
        return {"omega": Param(role=Role.INTERCEPT)} | self.each_lag(Param(role=Role.NEWS), beta)

    def carried(self, p: Names) -> dict[int, Value]:
        return {lag: p[name] for lag, name in self.betas.items()}

    def slopes(self, p: Names | Numbers) -> dict[int, Value]:
        pairs = [*self.alphas.items(), *self.betas.items()]
        return {lag: sum(p[name] for k, name in pairs if k == lag) for lag, _ in pairs}

    def constraints(self, p: Names) -> list[Value]:
        """Keep a real root of the filter from passing 1 or -1, beyond which it explodes."""
        return no_real_root(self.carried(p))

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        """By default f is the logarithm of the mean."""
        return {"f": log(first)}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        news = lagged_sum(row, p, self.alphas, self.news(s, row))
        return {"f": self.intercept(row, p) + news + lagged_sum(row, p, self.betas, s.f)}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"mean": Path(self.observe(s, row, p)["mean"], power=1)}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        """Take the median of the first rows' level, the series' mean and its first value.

        A series with a trend then starts at its own level, and the first row never fits worse than
        under the constant model.
        """
        early, mean = y[:75], each(y.sum(axis=0)) / len(y)
        weights = self.memory ** np.arange(len(early))
        level = larger(weights @ early / weights.sum(), 0.01 * mean)
        return {"first": median(np.array([level, mean, y[0]]))}

    def _starts(self, y: np.ndarray) -> list[Start]:
        state, news = self.levels(y)

        def start(alpha: float, beta: float) -> Start:
            alpha, beta = alpha * bool(self.alphas), beta * bool(self.betas)
            omega = (1 - beta) * state - alpha * news
            return Start({"omega": omega} | self.shared(alpha, 0.0, beta))

        others = self.guesses if len(y) < 2000 else self.guesses[1:3]
        guesses = [self.guess(y), *others] if self.betas else [self.guesses[0]]
        return [start(*guess) for guess in (*guesses, (0.0, 0.0))]

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        """Doubt a small alpha, with which beta is poorly identified and has several optima."""
        weak = sum(abs(p[name]) for name in self.alphas.values()) < 0.05
        return bool(bound) or (weak and bool(self.betas))

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, doubt=self._in_doubt)

    def long_run(self) -> LongRun:
        return LongRun()


class LinearMean(Linear):
    """The state is the mean and the news is the observation, so no coefficient is negative."""

    guesses = (0.2, 0.65), (0.03, 0.95), (0.3, 0.1), (0.0, 0.995)

    floor: ClassVar[float] = 1e-12
    """The least intercept."""

    def parameters(self) -> dict[str, Param]:
        omega = Param(1.0, self.floor, power=1, role=Role.INTERCEPT)
        return {"omega": omega} | self.each_lag(ALPHA, BETA)

    def constraints(self, p: Names) -> list[Value]:
        return super().constraints(p)[:1] if len(self.betas) > 1 else []

    def sensible(self, p: Names) -> list[Value]:
        return settling(p.omega, self.slopes(p), CEILING)

    def intercept(self, row: Row, p: Names) -> Value:
        """Return omega plus the covariates' effect, which the floor keeps positive on new rows.

        The derivative ignores the floor, since a training row can fall below it only by rounding.
        """
        value = p.omega + row.x
        return held(maximum(value, self.floor)) + (value - held(value))

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": first}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": s.f}

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        mean = each(y.sum(axis=0)) / len(y)
        return mean, mean

    def long_run(self) -> LongRun:
        state_range = partial(range_above, self.floor, self.betas)
        return LongRun(closed_form="variance", state_range=state_range)


class Duration(Linear):
    """A recursion for the mean of a duration. The series is standardised to a mean of 1."""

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


class Ingarch(LinearMean):
    """m' = omega + alpha y/E + beta m, where the mean is E m. E is 1 unless `exposed`."""

    target = RATE
    takes_cohorts = True
    floor = 1e-18  # counts are not standardised, and an exposure may be huge

    exposed: bool = False

    def news(self, s: Names, row: Row) -> Value:
        return row.filled / row.offset if self.exposed else row.filled

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": row.offset * s.f if self.exposed else s.f}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | ({"rate": Path(s.f)} if self.exposed else {})


class LogIngarch(Linear):
    """log m' = omega + alpha log((1 + y)/E) + beta log m, where the mean is E m."""

    target = RATE
    takes_cohorts = True

    exposed: bool = False

    def sensible(self, p: Names) -> list[Value]:
        """Also keep several betas from amplifying a cycle of any length."""
        slopes, betas = self.slopes(p), self.carried(p)
        angles = np.linspace(0, math.pi, 4 * max(betas))[1:-1] if len(betas) > 1 else ()
        cycles = [1 - sum(math.cos(k * angle) * c for k, c in betas.items()) for angle in angles]
        return settling(p.omega, slopes, log(CEILING)) + no_swings(slopes) + cycles

    def _log_exposure(self, row: Row) -> Value:
        return log(row.offset) if self.exposed else 0.0

    def news(self, s: Names, row: Row) -> Value:
        shift = self._log_exposure(row)
        return where(row.seen, log(1 + row.y), softplus(s.f + shift)) - shift

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        """Before row 0 the news equals the first state, as no exposure is known there."""
        news, before = self.news(s, row), log(FIRST)
        past = sum(p[name] * row.lag(news, lag - 1, before) for lag, name in self.alphas.items())
        return {"f": self.intercept(row, p) + past + lagged_sum(row, p, self.betas, s.f)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": bounded_exp(s.f + self._log_exposure(row))}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | ({"rate": Path(bounded_exp(s.f))} if self.exposed else {})

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        unit = float(y[y > 0].min()) if self.exposed else 1.0  # stands in for 1/E
        return each(np.log(y.mean(axis=0))), each(np.log(unit + y).mean(axis=0))

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        """Absorb a constant factor on the exposure in omega. Counts themselves have no units."""
        kept = sum_of(self.alphas, p) + sum_of(self.betas, p)
        return {"omega": p.omega + (1 - kept) * log(scale)} if self.exposed else {}

    def _contraction(self, p: Numbers) -> float:
        alphas, betas = ({k: p[n] for k, n in names.items()} for names in (self.alphas, self.betas))
        both = {lag: float(slope) for lag, slope in self.slopes(p).items()}
        if both.keys() <= {1}:
            return max(map(radius, (alphas, betas, both)))
        return radius({k: max(abs(betas.get(k, 0.0)), abs(both[k])) for k in both})

    def long_run(self) -> LongRun:
        return LongRun(contraction=self._contraction)

    def screen(self) -> Screen:
        return Screen(separable=True)


class Binary(Linear):
    """g' = omega + alpha y + beta g. The density reads g as `index`, or if not `direct` a mean."""

    target = PROBABILITY
    proportional_to = None
    guesses = (0.5, 0.4), (0.15, 0.93), (0.3, -0.6), (-0.3, 0.7)

    link: Logit
    direct: bool = True

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": self.link.index(first)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"index": s.f} if self.direct else {"mean": self.link.probability(s.f)}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"probability": Path(self.link.probability(s.f))}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": float(y.mean())}

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        share = float(y.mean())
        return float(self.link.index(share)), share

    def guess(self, y: np.ndarray) -> tuple[float, float]:
        (gain, beta), share = super().guess(y), float(y.mean())
        after_one, after_zero = share + gain * (1 - share), share * (1 - gain)
        return float(self.link.index(after_one) - self.link.index(after_zero)), beta

    def long_run(self) -> LongRun:
        return LongRun(contraction=lambda p: radius({k: p[n] for k, n in self.betas.items()}))

    def screen(self) -> Screen:
        return Screen(separable=True)
