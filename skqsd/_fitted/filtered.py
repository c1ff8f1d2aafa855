"""`Filtered`: a filter's result on observed rows, from which all outputs by row are computed."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._laws.base import Law
from .._laws.paths import Guard, PathLaw, checked
from .._laws.several import SeriesLaws
from .._utils.several import Arrangement, for_each, generators

RESIDUALS = ("standardised", "standardized", "raw", "pit")


@dataclass(frozen=True, eq=False)
class Filtered:
    """One series on some rows, and each row's law given the rows before it."""

    law: Law
    observed: np.ndarray  # the series
    scored: np.ndarray  # the series, with NaN on the rows that have no density
    # What `predict` returns: the "mean", the "variance", or the first state ("quantile", "state").
    predicts: str = "mean"
    # The columns of `transform`. If empty, `transform` gives the values of `predict`.
    states: Mapping[str, np.ndarray] = field(default_factory=dict)
    guard: Guard = field(default_factory=Guard)
    classes: np.ndarray | None = None  # the labels that `predict` chooses from
    # The law of the last rows, if they came without the series and so are forecasts.
    ahead: PathLaw | None = None

    def taken(self, rows: slice | np.ndarray) -> "Filtered":
        states = {name: values[rows] for name, values in self.states.items()}
        law, observed, scored = self.law.taken(rows), self.observed[rows], self.scored[rows]
        return replace(self, law=law, observed=observed, scored=scored, states=states)

    def by_series(self) -> "Mapping[Hashable, Filtered]":
        return {None: self}

    def moment(self, variance: bool) -> np.ndarray:
        values = self.law.var() if variance else self.law.mean()
        parts = [(self.guard, values)]
        if self.ahead is not None:
            later = self.ahead.var() if variance else self.ahead.mean()
            parts = [(self.guard, values[: -len(later)]), (self.ahead.guard, later)]
        checked = [guard.checked(own[:, None], [1 + variance]) for guard, own in parts if len(own)]
        return np.concatenate(checked)[:, 0]

    def prediction(self) -> np.ndarray:
        if self.predicts in ("quantile", "state"):
            return self.table()[:, 0]
        values = self.moment(self.predicts == "variance")
        return values if self.classes is None else self.classes[(values > 0.5).astype(int)]

    def _overflowed(self) -> np.ndarray:
        """Mark the rows on which the filter overflows, as it may when it runs on after a gap."""
        if self.law.has_density and np.isnan(self.observed[:-1]).any():
            return np.isinf(self.moment(self.predicts == "variance"))
        return np.zeros(1, bool)

    def table(self) -> np.ndarray:
        if not self.states:
            return self.prediction()[:, None]
        table = np.column_stack(list(self.states.values()))
        if self.ahead is not None and (expected := self.ahead.expected_states()):
            table[-len(self.ahead) :] = np.column_stack(list(expected.values()))
        if (overflowed := self._overflowed()).any():
            return np.where(overflowed[:, None], np.inf, table)
        return self.guard.finite(table)

    def one_step_law(self) -> Law:
        if not self.law.has_density:
            self.law.mean()  # this raises, saying that the model has no density
        if self.ahead is not None and len(self.ahead) > 1:
            raise ValueError(
                f"Without y, {len(self.ahead)} of these rows are forecasts several steps ahead, "
                "whose laws are not the one-step law. Pass y, or call forecast_dist."
            )
        self._overflowed()
        return self.law

    def terms(self) -> np.ndarray:
        return self.law.terms(self.scored)

    def score(self, weights: np.ndarray | None) -> float:
        return mean_score(self.terms(), ~np.isnan(self.scored), weights)

    def residuals(self, kind: str, generator: np.random.Generator) -> np.ndarray:
        law, y, mean = self.law.parametric(), self.scored, self.law.mean()
        if kind == "raw":
            return y - mean
        if kind == "pit":
            return law.cdf(y) - (generator.random(len(y)) * law.pdf(y) if law.discrete else 0.0)
        centre, spread = law.standardiser()
        return (y - centre) / spread


def mean_score(terms: np.ndarray, usable: np.ndarray, weights: np.ndarray | None) -> float:
    weights = np.ones(len(terms)) if weights is None else weights
    if weights.shape != terms.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"sample_weight must hold {len(terms)} finite weights of 0 or more.")
    if not (counted := usable & (weights > 0)).any():
        raise ValueError("There is nothing to score: no row has both an observation and a weight.")
    return float(np.average(checked(terms[counted]), weights=weights[counted]))


class SeveralFiltered:
    """The `Filtered` of several series, whose methods gather all series into one output."""

    def __init__(self, parts: Mapping[Hashable, Filtered], arrangement: Arrangement) -> None:
        self.parts, self.arrangement = parts, arrangement

    def taken(self, rows: slice | np.ndarray) -> "SeveralFiltered":
        """Return some of the rows, which all the series must share."""
        parts = {name: part.taken(rows) for name, part in self.parts.items()}
        index = self.arrangement.index[rows]
        return SeveralFiltered(parts, self.arrangement._replace(index=index))

    def by_series(self) -> Mapping[Hashable, Filtered]:
        return self.parts

    def _each(self, call: Callable[[Hashable], Any]) -> dict[Hashable, Any]:
        return for_each(self.parts, call, "take these rows")

    def prediction(self) -> Any:
        return self.arrangement.gather(self._each(lambda name: self.parts[name].prediction()))

    def table(self, path: str | None = None) -> Any:
        """Return the state `path` of each series; by default the first if wide, all if long."""

        def columns(name: Hashable) -> dict[str, np.ndarray]:
            part = self.parts[name]
            own = dict(zip(part.states or [part.predicts], part.table().T, strict=True))
            if path is not None and path not in own:
                raise ValueError(f"path={path!r} is not valid here. Choose from {list(own)}.")
            return own if path is None else {path: own[path]}

        tables, gather = self._each(columns), self.arrangement.gather
        if self.arrangement.columns is not None:
            return gather({name: next(iter(own.values())) for name, own in tables.items()})
        gathered = {
            key: gather({name: own[key] for name, own in tables.items() if key in own}).to_numpy()
            for key in dict.fromkeys(key for own in tables.values() for key in own)
        }
        return pd.DataFrame(gathered, self.arrangement.index)

    def one_step_law(self) -> SeriesLaws:
        laws = self._each(lambda name: self.parts[name].one_step_law())
        return SeriesLaws(laws, self.arrangement)

    def terms(self) -> Any:
        return self.arrangement.gather(self._each(lambda name: self.parts[name].terms()))

    def score(self, weights: np.ndarray | None) -> float:
        rows, parts = self.arrangement.rows, self.parts.items()
        scores = [
            part.score(None if weights is None else weights[rows[name]])
            for name, part in parts
            if not np.isnan(part.scored).all()
        ]
        if not scores:
            raise ValueError("There is nothing to score: no fitted series has an observation in X.")
        return float(np.mean(scores))

    def residuals(self, kind: str, generator: np.random.Generator) -> Any:
        """Return each series' `residuals`. Randomised ones are independent between the series."""
        own = generators(generator)
        residuals = self._each(lambda name: self.parts[name].residuals(kind, own(name)))
        return self.arrangement.gather(residuals)
