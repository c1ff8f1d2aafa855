"""Gorgi's INAR(1) models, in which the survival probability moves."""

import math
from typing import ClassVar

import numpy as np

from .._densities.base import Density, override
from .._trace.calculus import derivative
from .._trace.functions import clip, exp, floor, log, logistic, maximum, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .base import Effect, Origin, Path, Recursion, Row, Rows
from .capabilities import LONG_SERIES, Bound, LongRun, Numbers, SearchHints, Start
from .target import RATE

_LOGIT_LIMIT = 36.0  # beyond it the probability rounds to 1
_RATE = Param(1.0, 1e-18, power=1)  # counts are not standardised, and an exposure may be huge


def _bounded(g: Value) -> Value:
    return clip(g, -_LOGIT_LIMIT, _LOGIT_LIMIT)


def _autocorrelation(y: np.ndarray) -> float:
    centred = y - y.mean()
    return float(np.clip(centred[1:] @ centred[:-1] / (centred @ centred), 0.05, 0.98))


def _static(y: np.ndarray, survival: float) -> dict[str, float | str]:
    """Return the static model with this survival probability and the series' moments."""
    mu = (1 - survival) * y.mean()
    excess = np.var(y[1:] - survival * y[:-1]) - survival * mu - mu
    dispersion = min(max(excess / mu**2, 0.0), 50.0)
    return {"mean_logit": math.log(survival / (1 - survival)), "mu": mu, "dispersion": dispersion}


class Inar(Recursion):
    """The static model: g = mean_logit, where g is the logit of the survival probability.

    The state `previous` is the last count, or its conditional mean if it was missing. If
    `exposed`, the arrivals' mean is `mu` times the row's exposure.
    """

    target = RATE
    conditions_on = 1
    proportional_to: ClassVar[str] = "mu"

    exposed: bool = False

    def coefficients(self) -> dict[str, Param]:
        return {"mean_logit": Param(role=Role.INTERCEPT)}

    def parameters(self) -> dict[str, Param]:
        return self.coefficients() | ({"mu": _RATE} if self.exposed else {})

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        g = p.mean_logit if origin == "auto" else log(first / (1 - first))
        return {"previous": p.y_mean, "g": g}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"previous": row.filled, "g": p.mean_logit + row.x}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        """Round a count that was imputed up, and lower the survival rate to keep the mean."""
        whole, logit = -floor(-s.previous), _bounded(s.g)
        share = where(whole > 0, s.previous / maximum(whole, 1.0), 1.0)
        lower = logit + log(share / (1 + (1 - share) * exp(logit)))
        arrivals = {"mu": row.offset * p.mu} if self.exposed else {}
        return {"logit": where(share < 1, lower, logit), "previous": whole} | arrivals

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"survival": Path(logistic(_bounded(s.g)))}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": 0.5}  # unused, as `initial` starts from mean_logit

    def first_limits(self) -> tuple[float, float]:
        return 0.0, 1.0

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect("mean_logit", exact=False)}  # it is the first state too

    def _starts(self, y: np.ndarray) -> list[Start]:
        guesses = (_autocorrelation(y), 0.5 * y.min() / y.mean() + 0.01)
        return [Start(_static(y, survival)) for survival in guesses]

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts)

    def long_run(self) -> LongRun:
        return LongRun(closed_form="mean")


class LaggedInar(Inar):
    """g' = mean_logit + alpha y, the random-coefficient model of Zheng and Basawa."""

    def coefficients(self) -> dict[str, Param]:
        return super().coefficients() | {"alpha": Param(role=Role.NEWS)}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"previous": row.filled, "g": p.mean_logit + row.x + p.alpha * row.filled}

    def _starts(self, y: np.ndarray) -> list[Start]:
        static = super()._starts(y)
        level, slope = float(static[0].values["mean_logit"]), 1 / y.std()
        rising = {"mean_logit": level - 1 - slope * y.mean(), "alpha": slope}
        held = [Start(start.values, ["alpha"]) for start in static]
        return held if self.exposed else [*held, Start({**static[1].values, **rising})]

    def long_run(self) -> LongRun:
        """If alpha > 0, almost all of a large count survives, and the arrivals pile up."""
        return LongRun(
            contraction=lambda p: 1.0 if p["alpha"] > 0 else None, rates=lambda p: [1 + p["alpha"]]
        )


class ScoreInar(Inar):
    """g' = mean_logit (1 - beta) + beta g + alpha s, where s is the slope of `law` in g.

    The state `known` is 1 if the last count was observed. Otherwise a row has no score.
    """

    law: Density
    negative_gain: bool = False

    def coefficients(self) -> dict[str, Param]:
        return super().coefficients() | {
            "alpha": Param(0.0, -math.inf if self.negative_gain else 0.0, role=Role.NEWS),
            "beta": Param(0.9, -1.0, 1.0, role=Role.MEMORY),
        }

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        states = super().initial(first, p, origin)
        return {"g": states["g"], "previous": states["previous"], "known": 0.0}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        def log_probability(logit: Value) -> Value:
            moving = self.observe(s, row, p) | {"logit": logit}
            return self.law.logpdf(row.y, override(p, **moving))

        score = where(row.seen & (s.known > 0), derivative(log_probability, _bounded(s.g)), 0.0)
        g = p.mean_logit * (1 - p.beta) + row.x + p.beta * s.g + p.alpha * score
        return {"g": g, "previous": row.filled, "known": where(row.seen, 1.0, 0.0)}

    def _starts(self, y: np.ndarray) -> list[Start]:
        """Start from several gains, each divided by the information to give alpha."""

        def moving(survival: float, gain: float, beta: float) -> Start:
            spread = y.mean() * survival * (1 - survival)
            information = max(spread * survival / (1 + survival), 0.2)
            information = 2.0 if self.exposed else information  # a rate does not tell it
            return Start(_static(y, survival) | {"alpha": gain / information, "beta": beta})

        survival = _autocorrelation(y)
        starts = [
            Start(_static(y, survival), ["alpha", "beta"]),
            moving(max(survival, 0.2), 0.04, 0.98),
            moving(0.3, 0.1, 0.4),
        ]
        return [moving(survival, 0.04, 0.9), *starts] if len(y) >= LONG_SERIES else starts

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        return bool(bound) or p["mean_logit"] < -4

    def search(self) -> SearchHints:
        return SearchHints(
            starts=self._starts, signal={"alpha": 1.0}, doubt=self._in_doubt, spikes=True
        )

    def long_run(self) -> LongRun:
        return LongRun()
