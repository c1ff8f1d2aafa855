"""The score-driven recursion: where its equation is stable, and how it is searched."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from .._densities.affine import LocationScale
from .._densities.normal import Normal
from .._densities.student import StudentT
from .._densities.support import POSITIVE, REAL
from .._densities.user import UserDensity
from .._recursions.capabilities import (
    EVERY_START,
    Bound,
    ClosedForm,
    LongRun,
    Numbers,
    Screen,
    SearchHints,
    usual_effort,
)
from .._recursions.linear import no_real_root
from .._recursions.suspicions import as_durations, as_returns
from .._trace.functions import absolute, maximum, sqrt, where
from .._trace.graph import Value, parameter
from .._trace.parameters import Names
from .._utils.lazy import cached_property
from .._utils.notices import Finding
from .._utils.typing import Array
from .drivers import Driver
from .equation import AT_ZERO, ScoreEquation
from .links import confine
from .starts import has_burst, starts


@dataclass(frozen=True, kw_only=True)
class ScoreDriven(ScoreEquation):
    """The equation with its constraints, its long run, and its hints for the search."""

    @property
    def _first_order(self) -> bool:
        return self.news_lags == self.state_lags == (1,)

    def constraints(self, p: Names) -> list[Value]:
        """Keep a level filter from amplifying small errors, and a positive state positive."""
        limits = []
        for name in self.dynamic if len(self.state_lags) > 1 else ():
            limits += [] if self.is_positive(name) else no_real_root(self._carried(name, 0.0, p))
        name = self.dynamic[0]
        if self.is_level_filter:
            return limits + no_real_root(self._carried(name, -1.0, p))
        slope = _floor_slope(self) if self.is_positive(name) else None
        return limits + ([] if slope is None else [*self._carried(name, slope, p).values()])

    def _carried(self, name: str, slope: float, p: Names) -> dict[int, Value]:
        """Return the step's slope in each lag of the state, if the score's own is `slope`."""
        carried = {lag: p[beta] for lag, beta in self.betas(name).items()}
        for lag, alpha in self.alphas(name).items():
            carried[lag] = carried.get(lag, 0.0) + slope * p[alpha]
        return carried

    def _suspicions(self, y: Array) -> list[Finding]:
        support = self.density.support
        if support == POSITIVE:
            return as_durations(y)
        still = not (self._level_moves or isinstance(self.density, UserDensity))
        return as_returns(y, True) if support == REAL and still else []

    def _sure(self, y: Array, n: int) -> int:
        return EVERY_START if has_burst(self, y) else usual_effort(n) + 3 * self.accelerate

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        slow = any(
            self._memory(name, p) < 0.5 or p[self.alphas(name)[self.news_lags[0]]] < 0
            for name in self.dynamic
        )
        return slow or bool(set(bound) - set(self.static(bound)))

    @cached_property
    def _closed_form(self) -> ClosedForm:
        plain = self.dynamic == ("mean",) and self.links[0].name == "identity"
        if not plain or self.accelerate or isinstance(self.density, UserDensity):
            return "none"
        if self.links[0].param.low > -math.inf and _floor_slope(self) is None:
            return "none"  # the state may be clipped
        if self.exposed and (self.scalings != (1,) or self.target.is_probability):
            return "none"  # the state may be clipped, by exposures that the floor knows nothing of
        if self.scores.is_linear:
            return "variance"
        return "mean" if type(self.driver) is Driver else "none"

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        name, link = self.dynamic[0], self.links[0]
        low, high = link.range
        if self.accelerate or self.exposed or self.own_covariates or not self._first_order:
            return low, high
        omega, alpha, beta = (p[f"{stem}_{name}"] for stem in ("omega", "alpha", "beta"))
        if link.param.shifts and (bound := self._t_bound(p)) is not None:
            swing = 0.5 * (p.highest_x - p.lowest_x) + absolute(alpha) * bound
            centre = (omega + 0.5 * (p.highest_x + p.lowest_x)) / maximum(1 - beta, 1e-300)
            radius = where(absolute(beta) < 1, swing / (1 - absolute(beta)), math.inf)
            return centre - radius, centre + radius
        if link.param.shifts or (floor := self.scores.floor(name, p)) is None:
            return low, high
        memory = beta + alpha * floor[1]
        rest = (omega + p.lowest_x + alpha * floor[0]) / maximum(1 - memory, 1e-12)
        return where((alpha >= 0) & (memory >= 0), confine(rest, low, high), low), high

    def _t_bound(self, p: Names) -> Value | None:
        """Return the largest score of a t location, which is at an error of sigma/sqrt(xi)."""
        law = self.density
        if not (self.is_level_filter and isinstance(law, LocationScale) and law.base != Normal()):
            return None
        sigma = law.parts(p)[2] * (sqrt(1 - 2 * p.xi) if law.base == StudentT() else 1.0)
        error = sigma / sqrt(maximum(p.xi, 1e-16))
        return self._score("mean", error, AT_ZERO, p)

    def search(self) -> SearchHints:
        return SearchHints(
            starts=partial(starts, self),
            sure=self._sure,
            doubt=self._in_doubt,
            spikes=True,
        )

    def long_run(self) -> LongRun:
        return replace(
            super().long_run(), closed_form=self._closed_form, state_range=self._state_range
        )

    def screen(self) -> Screen:
        floored = self.links[0].name == "identity"  # so that estimates stay finite
        return Screen(
            suspicions=self._suspicions, separable=self.target.is_probability or not floored
        )


@lru_cache(maxsize=256)
def _floor_slope(recursion: ScoreDriven) -> float | None:
    """Return the slope in f of the least scaled score, if that is a number and passes through 0."""
    floor = recursion.scores.floor(recursion.dynamic[0], Names(parameter))
    if floor is None or recursion.accelerate or any(e.op != "number" for e in floor):
        return None
    return round(floor[1].label, 9) if abs(floor[0].label) < 1e-9 else None
