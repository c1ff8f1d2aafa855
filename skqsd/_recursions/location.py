"""The location models: a quasi score-driven mean, and Gorgi's local level and autoregression."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._losses import DELTA, Loss
from .._trace.functions import absolute, clip, exp, log, maximum, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._utils.columns import anywhere, dot, down, larger, median, median_above_0, median_of_first
from .._utils.notices import Code, Finding, finding
from .base import Effect, Origin, Path, Recursion, Row, Rows, in_series_units
from .capabilities import LongRun, Screen, SearchHints, Start, beyond_the_tails, usual_effort

SIGNED_BETA = Param(0.0, -1.0, 1.0, role=Role.MEMORY)
_CORNERS = (0.03, 0.95), (-0.02, 0.97), (0.01, -0.98), (-0.05, -0.7)
"""Values of alpha and beta. On noise, each can lead to an optimum of its own."""


def error_scale(y: np.ndarray) -> float:
    """Return the typical size of a one-step error, from the changes between rows.

    Unlike the standard deviation, it grows neither with a trend nor with an outlier.
    """
    changes = np.abs(y[1:] - y[:-1])
    if anywhere((counts := np.count_nonzero(changes, axis=0)) == 0):
        raise ValueError("The series has no variation from row to row. There is nothing to fit.")
    return larger(median_above_0(changes), 1e-6 * changes.sum(axis=0) / counts)


def autocorrelation(y: np.ndarray) -> float:
    """Return the first autocorrelation of a standardised series, with its outliers clipped."""
    limit = 4 * median(np.abs(y[:: 1 + len(y) // 1000]))
    limit = np.where(limit > 0, limit, math.inf)
    clipped = np.minimum(np.maximum(y, -limit), limit)
    return dot(clipped[1:], clipped[:-1]) / larger(dot(clipped, clipped), 1e-300)


def first_level(y: np.ndarray) -> float:
    """Return the median of the first rows: three if the level moves fast, all if it stays put."""
    rho = larger(autocorrelation(y), 1e-6)
    counts = np.minimum(3 + 3 * (1 - rho) / rho**2, len(y)).astype(int)
    first = np.where(down(np.arange(counts.max()), y) < counts, y[: counts.max()], math.inf)
    return median_of_first(np.sort(first, axis=0), counts)


def level_range(omega: Value, beta: Value, news: Value, p: Names) -> tuple[Value, Value]:
    swing = 0.5 * (p.highest_x - p.lowest_x) + news
    centre = (omega + 0.5 * (p.highest_x + p.lowest_x)) / maximum(1 - beta, 1e-300)
    radius = where(absolute(beta) < 1, swing / (1 - absolute(beta)), math.inf)
    return centre - radius, centre + radius


class Level(Recursion):
    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": first_level(y)}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return median(y), error_scale(y)


class Location(Level):
    """f' = omega + alpha psi(y - f) + beta f. `symmetric` says whether the density is."""

    driver: Loss
    symmetric: bool = True

    def parameters(self) -> dict[str, Param]:
        omega, alpha = Param(power=1, role=Role.INTERCEPT), Param(role=Role.NEWS)
        return {"omega": omega, "alpha": alpha, "beta": SIGNED_BETA} | self.driver.parameters()

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        """Start one row early, so that alpha = beta = 0 is the constant model on every row."""
        return {"f": p.omega + p.beta * first if origin == "auto" else first}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        news = where(row.seen, p.alpha * self.driver.psi(row.y - s.f, p), 0.0)
        return {"f": p.omega + row.x + p.beta * s.f + news}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": s.f}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"mean": Path(s.f, power=1, shifts=True)}

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        return {"omega": scale * p.omega + location * (1 - p.beta)}

    def constraints(self, p: Names) -> list[Value]:
        """Keep the filter from amplifying small errors.

        Beyond these limits the likelihood has narrow spikes, which overfit the sample.
        """
        if self.driver.slope is None:
            return []
        memory = p.beta - self.driver.slope * p.alpha
        return [1 - memory, 1 + memory]

    def implied(self) -> dict[str, float | str]:
        return self.driver.implied()

    def _starts(self, y: np.ndarray) -> list[Start]:
        rho, slope = autocorrelation(y), self.driver.slope or 1.0

        def at(alpha: float, beta: float) -> dict[str, float | str]:
            return {"alpha": alpha / slope, "beta": beta}

        guess = at(rho, max(rho, 0.9) if rho > 0.2 else 0.5)
        return [
            Start(guess),
            Start(at(0.0, 0.0), ["alpha", "beta", *self.driver.parameters()]),
            *(Start(guess | values) for values in self.driver.alternatives()),
            *(Start(at(*pair)) for pair in _CORNERS),
        ]

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        news = where(p.alpha == 0, 0.0, absolute(p.alpha) * self.driver.bound(p))
        return level_range(p.omega, p.beta, news, p)

    def search(self) -> SearchHints:
        """Doubt an alpha near 0, where beta is poorly identified and has several optima."""
        slope = self.driver.slope or 0.0
        return SearchHints(
            starts=self._starts,
            doubt=lambda p, bound: beyond_the_tails(p, bound) or abs(p["alpha"]) * slope < 0.03,
            spikes=True,
        )

    def long_run(self) -> LongRun:
        if self.driver.is_linear:
            return LongRun(closed_form="variance", state_range=self._state_range)
        unbiased = self.driver.is_odd and self.symmetric
        return LongRun(closed_form="mean" if unbiased else "none", state_range=self._state_range)


_LOG_LIMIT = 120.0  # on g and l, so that no row can overflow them
_OVERSHOOT = 100.0  # how many typical errors the level may land beyond the observation
_GAINS = [(0.2, 0.95, -1.0), (0.5, 0.5, 0.0), (0.05, 0.99, 0.0), (0.6, 0.9, -4.0)]
"""Starts for alpha_gain and beta_gain, and for mean_gain less its best guess."""
_SCALES = [(0.1, 0.95), (0.2, 0.2)]

SCALE_DYNAMICS = {"alpha_scale": Param(0.05, 0.0, 2.0), "beta_scale": Param(0.9, 0.0, 1.0)}


def signed_gain(param: Param, negative_gain: bool) -> Param:
    """Return a gain's coefficient, which if `negative_gain` may go as far below 0 as above it."""
    return replace(param, low=-param.high) if negative_gain else param


def next_gain(g: Value, s: Value, last_s: Value, mean: Value, alpha: Value, beta: Value) -> Value:
    """Return the next g, which rises when consecutive scores share a sign."""
    return mean * (1 - beta) + beta * g + alpha * s * last_s


def next_log_variance(now: Value, score: Value, p: Names) -> Value:
    following = p.mean_scale * (1 - p.beta_scale) + p.beta_scale * now + p.alpha_scale * score
    return clip(following, -_LOG_LIMIT, _LOG_LIMIT)


class AcceleratedLevel(Level):
    """m' = m + exp(g'/2) s, where g follows s s[-1] and the log variance l follows its score.

    If `borrows`, s is the density's score, a function of e = (y - m)/exp(l/2). Otherwise it is a
    function of y - m alone, so that m can be estimated without the density. `robust` chooses
    between the t's and the normal's.
    """

    robust: bool
    accelerate: bool
    dynamic_scale: bool
    borrows: bool = True
    negative_gain: bool = False

    def parameters(self) -> dict[str, Param]:
        # `rescale` gives the logs their units; their power marks their bounds as standardised.
        parameters = {"mean_gain": Param(-2.0, -40.0, 40.0, power=2 * self.borrows)}
        if self.accelerate:
            alpha = Param(0.0, 0.0, 5.0, power=0 if self.borrows else -2)
            parameters["alpha_gain"] = signed_gain(alpha, self.negative_gain)
            parameters["beta_gain"] = signed_gain(Param(0.0, 0.0, 1.0), self.negative_gain)
        if self.robust and not self.borrows:
            parameters["delta"] = DELTA
        parameters["mean_scale"] = Param(0.0, -40.0, 40.0, power=2)
        if self.dynamic_scale:
            parameters |= SCALE_DYNAMICS
        return parameters

    def _log_variance(self, s: Names, p: Names) -> Value:
        return s.l if self.dynamic_scale else p.mean_scale

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        states = {"m": first}
        if self.accelerate:
            states |= {"g": p.mean_gain, "s": 0.0}
        return states | ({"l": p.mean_scale} if self.dynamic_scale else {})

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        error = where(row.seen, row.y - s.m, 0.0)
        e = error * exp(-0.5 * self._log_variance(s, p))
        score = (1 + p.xi) * e / (1 - 2 * p.xi + p.xi * e * e) if self.robust else e
        news = score
        if not self.borrows:
            news = error / (1 + error * error * (1 / p.delta**2)) if self.robust else error
        states: dict[str, Value] = {}
        g = p.mean_gain
        if self.accelerate:
            g = next_gain(s.g, news, s.s, p.mean_gain, p.alpha_gain, p.beta_gain)
            g = clip(g, -_LOG_LIMIT, _LOG_LIMIT)
            states |= {"g": g, "s": news}
        if self.dynamic_scale:
            states["l"] = next_log_variance(s.l, where(row.seen, score * e - 1, 0.0), p)
        move = exp(0.5 * g) * news
        if self.accelerate:  # after a wild row, each overshoot would feed a larger one
            typical = exp(0.5 * p.mean_scale) if self.borrows else 1.0
            reach = absolute(error) + _OVERSHOOT * typical
            move = clip(move, -reach, reach)
        return states | {"m": s.m + row.x + move}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": s.m, "variance": exp(self._log_variance(s, p))}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        g = s.g if self.accelerate else p.mean_gain
        return {
            "mean": Path(s.m, power=1, shifts=True),
            "gain": Path(exp(0.5 * g), power=int(self.borrows)),
            "scale": Path(exp(0.5 * self._log_variance(s, p)), power=1),
        }

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        names = ("mean_gain", "mean_scale") if self.borrows else ("mean_scale",)
        return {name: p[name] + 2 * log(scale) for name in names}

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect(None, unit=in_series_units)}

    def _starts(self, y: np.ndarray) -> list[Start]:
        gain = 2 * float(np.log(np.clip(autocorrelation(y), 0.05, 0.7)))
        still = {"alpha_gain": 0.0, "beta_gain": 0.9}
        level = {"alpha_scale": 0.0, "beta_scale": 0.9}
        base = {"mean_gain": gain} | still
        gains = _GAINS if self.accelerate else [(0.0, 0.9, 0.0)]
        scales = _SCALES if self.dynamic_scale else [(0.0, 0.0)]
        spread = [
            Start(
                {"mean_gain": gain + shift, "alpha_gain": alpha, "beta_gain": beta}
                | dict(zip(level, scale, strict=True))
            )
            for (alpha, beta, shift), scale in itertools.product(gains, scales)
        ]
        return [
            Start(base, [*still]),  # the nested models: a constant gain,
            spread[0],
            Start(base | level, [*still, *level]),  # a constant gain and scale,
            Start({**spread[0].values, **level}, [*level]),  # a constant scale,
            Start(base | {"mean_gain": -40.0}, [*still, "mean_gain"]),  # and a constant level
            *spread[1:],
        ]

    def search(self) -> SearchHints:
        return SearchHints(
            starts=self._starts,
            sure=lambda y, n: max(usual_effort(n), 3 if self.accelerate else 1),
            doubt=lambda p, bound: beyond_the_tails(p, bound) or p["mean_gain"] < -6,
            spikes=True,
        )

    def long_run(self) -> LongRun:
        if self.accelerate:  # the gain rises with the very score that it multiplies
            return super().long_run()
        linear = not (self.robust or self.dynamic_scale)
        return LongRun(closed_form="variance" if linear else "mean", settles=False)


_MOST_SLOPE = 1e9  # on f, so that no run of wild rows can overflow it
_SLOPE_STARTS = (0.02, 0.9), (0.1, 0.4), (-0.03, 0.9), (0.03, -0.9)  # alpha and beta


class MovingAutoregression(Recursion):
    """y = f y[-1] + v, with f' = omega + beta f + alpha psi(v) y[-1].

    The mean reads y[-1] from `last`, where a missing value is its conditional mean. The score
    reads it from `known`, where a missing value is 0, so that the row after a gap does not move f.
    """

    conditions_on = 1

    driver: Loss

    def parameters(self) -> dict[str, Param]:
        omega, alpha = Param(role=Role.INTERCEPT), Param(power=-2, role=Role.NEWS)
        return {"omega": omega, "alpha": alpha, "beta": SIGNED_BETA} | self.driver.parameters()

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": first, "last": p.y_mean, "known": 0.0}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        news = p.alpha * s.known * self.driver.psi(row.y - s.f * s.known, p)
        following = p.omega + row.x + p.beta * s.f + where(row.seen, news, 0.0)
        return {
            "f": clip(following, -_MOST_SLOPE, _MOST_SLOPE),
            "last": row.filled,
            "known": where(row.seen, row.y, 0.0),
        }

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": s.f * s.last}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"coefficient": Path(s.f)}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": self._constant_slope(y)}

    def _constant_slope(self, y: np.ndarray) -> float:
        """Return the median of y/y[-1], weighted by abs(y[-1]): the least-absolute-error slope."""
        usable = np.abs(y[:-1]) > 1e-100
        now, before = y[1:][usable], y[:-1][usable]
        if not len(now):
            return 0.0
        ratios, weights = now / before, np.abs(before)
        order = ratios.argsort()
        reached = np.minimum(weights, 5 * median(weights))[order].cumsum()
        return float(ratios[order[reached.searchsorted(0.5 * reached[-1])]])

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, math.sqrt(np.einsum("i,i", y, y) / len(y))

    def constraints(self, p: Names) -> list[Value]:
        """Keep the filter from amplifying small errors on an average row, where y[-1]^2 is 1."""
        return [1 - (p.beta - p.alpha), 1 + (p.beta - p.alpha)]

    def implied(self) -> dict[str, float | str]:
        return self.driver.implied()

    def _starts(self, y: np.ndarray) -> list[Start]:
        level = self._constant_slope(y)
        sigma = max(1.2 * median(np.abs(y[1:] - level * y[:-1])), 1e-2 * error_scale(y))

        def at(alpha: float, beta: float) -> dict[str, float | str]:
            own = {"omega": level * (1 - beta), "alpha": alpha, "beta": beta}
            return {**own, "sigma": sigma, "delta": 3 * sigma}

        static = Start(at(0.0, 0.0), ["alpha", "beta", *self.driver.parameters()])
        return [static, *(Start(at(*pair)) for pair in _SLOPE_STARTS)]

    def _suspicions(self, y: np.ndarray) -> list[Finding]:
        if len(y) < 30 or abs(mean := float(y.mean())) <= 5 * (spread := float(y.std())):
            return []
        return [finding(Code.MEAN_FAR_FROM_ZERO, mean=mean, spread=spread)]

    def search(self) -> SearchHints:
        return SearchHints(
            starts=self._starts,
            sure=lambda y, n: max(usual_effort(n), 2),
            doubt=beyond_the_tails,
            spikes=True,
        )

    def long_run(self) -> LongRun:
        """Forecasts settle if the coefficient does, and at a size below 1."""
        return LongRun(rates=lambda p: [p["beta"] + abs(p["omega"])])

    def screen(self) -> Screen:
        return Screen(suspicions=self._suspicions)
