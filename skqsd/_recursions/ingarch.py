"""The linear and the log-linear recursion for the mean of a count."""

import math

import numpy as np

from .._trace.functions import log, softplus, where
from .._trace.graph import Value
from .._trace.parameters import Names
from .._utils.columns import each
from .base import FIRST, Path, Row, lagged_sum
from .capabilities import LongRun, Numbers, Screen
from .effects import bounded_exp
from .linear import CEILING, Linear, LinearMean, no_swings, radius, settling
from .target import RATE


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
        kept = sum(p[name] for name in (*self.alphas.values(), *self.betas.values()))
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
