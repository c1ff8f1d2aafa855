"""A model of a tidied series, or of its roots, that takes and gives the series as it is."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._checks.values import Extent
from .._demand.series import Demand
from .._laws.paths import Guard, PathLaw, Sampling
from .._laws.restored import Restored, RestoredPaths, Scale
from .._rows.store import Inputs, Rows, Y
from .._utils.lazy import cached_property
from .._utils.notices import Code, Finding
from .base import Composite, Fitted
from .filtered import Filtered

_OF_VALUES = Code.NEW_UNITS, Code.MISSING_VALUE_CODE, Code.WILD_VALUES, Code.WILD_NEW_VALUE


def with_series(rows: Rows, series: dict[int, np.ndarray]) -> Rows:
    """Return the rows with other values in some columns. A y that repeats X's series is dropped."""
    new = rows.overwritten({j: (True, values) for j, values in series.items()})
    return new._replace(y=new.y if Y in series else None, given=rows.given)


class Tidied(Composite):
    """One member of an `AutoStructural`. Its parameters and states are on its model's own scale."""

    demand: Demand
    column: int  # of the series
    roots: bool = False
    spare: Inputs | None = None  # covariates that are taken, though the model had too few rows

    @property
    def fit(self) -> Any:
        return self.models[0][1].fit

    def _tidied(self, rows: Rows) -> tuple[Rows, Demand]:
        y, later = self.demand.tidied(rows.numbers(self.column), rows)
        return with_series(rows, {self.column: np.sqrt(y) if self.roots else y}), later

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        return self._tidied(rows)[0]

    def after(self, rows: Rows) -> Self:
        tidied, demand = self._tidied(rows)
        return replace(self, parts={"model": self.main.after(tidied)}, demand=demand)

    def _scale(self, rows: Rows) -> Scale:
        floor, pack, _, unit, *_ = self.demand
        return Scale(1 + self.roots, floor, pack, (unit or 1.0) * self.demand.factors(rows))

    def _guard(self, guard: Any, scale: Scale) -> Any:
        """Return the model's guard, for the series' own range."""
        if not guard.fit.free:  # too few rows, or equal ones, have no range to speak of
            return Guard()
        widest = scale._replace(factor=np.max(scale.factor))
        low, high = widest.unrounded(np.array(guard.extent))
        return replace(guard, extent=Extent(low * np.min(scale.factor) / widest.factor, high))

    def filter(self, rows: Rows) -> Filtered:
        own, scale = self.main.filter(self.rows_of(None, rows)), self._scale(rows)
        y, law = rows.numbers(self.column), Restored(own.law, scale)
        guard, states = self._guard(own.guard, scale), {**own.states, "mean": law.mean()}
        return Filtered(law, y, self.demand.launched(y), states=states, guard=guard)

    def ahead(self, future: Rows, sampling: Sampling) -> PathLaw:
        sampling = sampling._replace(bootstrap=None) if self.demand.unit else sampling
        own, scale = self.main.ahead(future, sampling), self._scale(future)
        is_as_it_is = self.demand.unit == scale.pack == 1 and self.demand.holidays is None
        law = own if is_as_it_is else RestoredPaths(own, scale)
        law.guard = self._guard(own.guard, scale)
        return law

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        return (own for own in super().doubts_about(rows) if self.tells(own))

    def tells(self, found: Finding) -> bool:
        """Whether a finding of the model holds of the series, and needs telling."""
        is_as_given = not self.roots and self.demand.unit in (0, 1) and bool(self.fit.free)
        is_as_given &= found.numbers.get("value") != self.demand.floor  # no sale is no code
        return found.code is not Code.TOO_FEW_ROWS and (is_as_given or found.code not in _OF_VALUES)

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(filter(self.tells, self.main.findings))

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        with contextlib.suppress(ValueError):  # estimates on their bounds may leave no draw valid
            return super().with_drawn_parameters(n, generator)
        return self

    @cached_property
    def inputs(self) -> Inputs:
        inputs = self.spare or self.main.inputs
        return inputs._replace(dated=inputs.dated or self.demand.holidays is not None)

    @property
    def kin(self) -> Hashable:
        if self.main.kin is None or self.demand.holidays or self.spare:
            return None
        return self.main.kin, self.roots, self.demand.floor, self.demand.pack, self.demand.unit

    def together(self, fits: Sequence[Any]) -> Fitted:
        return replace(self, parts={"model": self.main.together([own.main for own in fits])})

    def error(self, rows: Rows) -> float:
        """Return the mean absolute error of past forecasts, or for counts the root mean square.

        They reach half a season, one and two ahead, on the later half of the rows, and are read off
        the filtered states.
        """
        model: Any = self.main
        own, power = model.filter(self.rows_of(None, rows)), 1 + self.roots
        states, periods = own.states, list(model.estimator.seasons)
        is_log, damping = model.estimator.link == "log", model.params.get("damping", 1.0)

        def index(n: int, steps: int) -> np.ndarray:
            """Return the sum of the parts so many steps on from each of the first n rows."""
            growth = states["slope"][:n] * np.sum(damping ** np.arange(1, steps + 1))
            places = ((f"season{p:g}", (steps - 1) % round(p)) for p in periods)
            return states["level"][:n] + growth + sum(states[k][at : at + n] for k, at in places)

        errors, season, order = [], round(min(periods, default=4)), 2 if self.demand.unit else 1
        next_row = index(rows.n, 1)
        for steps in (own for own in (season // 2, season, 2 * season) if own < rows.n / 2):
            n = rows.n - steps + 1
            change, mean = index(n, steps) - next_row[-n:], states["mean"][-n:]
            forecast = mean * np.exp(change) if is_log else mean + change
            misses = np.maximum(forecast, self.demand.floor) ** power - own.observed[-n:] ** power
            if len(misses := np.abs(misses[~np.isnan(misses)])):
                errors.append(np.mean(misses[len(misses) // 2 :] ** order) ** (1 / order))
        return float(np.mean(errors or 1.0))
