"""A first-order autoregression whose coefficient follows its score (Gorgi, chapter 2)."""

import math

import numpy as np

from .._losses.robust import Loss
from .._trace.functions import clip, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._utils.codes import Code
from .._utils.columns import median
from .._utils.notices import Finding, finding
from .base import Origin, Path, Recursion, Row, Rows
from .capabilities import LongRun, Screen, SearchHints, Start, beyond_the_tails, usual_effort
from .location import SIGNED_BETA, error_scale

_LIMIT = 1e9  # on f, so that no run of wild rows can overflow it
_GUESSES = (0.02, 0.9), (0.1, 0.4), (-0.03, 0.9), (0.03, -0.9)  # alpha and beta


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
            "f": clip(following, -_LIMIT, _LIMIT),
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
        return [static, *(Start(at(*pair)) for pair in _GUESSES)]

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
