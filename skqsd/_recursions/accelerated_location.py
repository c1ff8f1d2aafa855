"""A gain and a scale that move, and the local level that has both (Gorgi, chapter 4)."""

import itertools
from dataclasses import replace

import numpy as np

from .._losses.robust import DELTA
from .._trace.functions import absolute, clip, exp, log, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import Effect, Origin, Path, Row, in_series_units
from .capabilities import LongRun, SearchHints, Start, beyond_the_tails, usual_effort
from .location import Level, autocorrelation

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
