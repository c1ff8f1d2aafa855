"""Rows of data as arrays, and the units that standardise them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._recursions.base import CENTRE
from .._trace.functions import SMOOTHING
from .._trace.graph import Reals, Value
from .._utils.columns import each
from .specification import Specification
from .traced import TracedModel


class Segment(NamedTuple):
    """Consecutive rows, in the user's units."""

    y: np.ndarray  # NaN where missing; for a cohort, with a column for each series
    terms: np.ndarray  # (covariates, rows), already lagged: column t explains row t
    offset: np.ndarray | None = None
    measures: np.ndarray | None = None  # (further observed columns, rows); None if all are missing
    inputs: np.ndarray | None = None  # (covariates that a step reads by name, rows), lagged
    periods: np.ndarray | None = None  # (2, rows): a slow covariate, and a code of its period
    weighting: np.ndarray | None = None  # (columns that only the method reads, rows), lagged

    @classmethod
    def of(cls, y: np.ndarray) -> Segment:
        return cls(y, np.empty((0, len(y))))

    def rows(self, start: int | None, stop: int | None = None) -> Segment:
        others = (None if part is None else part[..., start:stop] for part in self[1:])
        return Segment(self.y[start:stop], *others)  # type: ignore[arg-type]

    def unobserved(self) -> Segment:
        """Return the same rows with their covariates alone, and without a slow one."""
        nothing = np.full(len(self.y), np.nan)
        periods = None if self.periods is None else np.array([nothing, self.periods[1]])
        return self._replace(y=nothing, measures=None, periods=periods)

    def repeated(self, n: int) -> Segment:
        """Return n missing rows with the covariates of the last."""
        last = self.rows(-1).unobserved()
        return Segment._make(None if part is None else part.repeat(n, axis=-1) for part in last)

    def typical(self) -> Segment:
        """Return one missing row of no known period, with the covariates at their means."""
        means = (None if part is None else part.mean(axis=-1, keepdims=True) for part in self)
        periods = None if self.periods is None else np.full((2, 1), np.nan)
        return Segment._make(means)._replace(periods=periods).unobserved()

    def then(self, other: Segment) -> Segment:
        def joined(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | None:
            return None if a is None or b is None else np.concatenate([a, b], axis=-1)

        terms = np.concatenate([self.terms, other.terms], axis=1)
        y, measures = np.concatenate([self.y, other.y]), None
        for first, part in ((0, self.measures), (len(self.y), other.measures)):
            if part is not None:
                measures = np.full((len(part), len(y)), np.nan) if measures is None else measures
                measures[:, first : first + part.shape[1]] = part
        inputs, periods = joined(self.inputs, other.inputs), joined(self.periods, other.periods)
        return Segment(y, terms, joined(self.offset, other.offset), measures, inputs, periods)


class Units(NamedTuple):
    """What is subtracted from the series and from each covariate, and what they are divided by."""

    location: float
    scale: float
    centres: np.ndarray
    spreads: np.ndarray
    measure_centres: tuple[float, ...] = ()  # of the further columns' logs; only subtracted

    def constants(self) -> dict[str, float]:
        values = {"unit_location": self.location, "unit_scale": self.scale, SMOOTHING.label: 0.0}
        values[CENTRE] = 0.0  # a `Process` with covariates sets it
        for j, pair in enumerate(zip(self.centres.tolist(), self.spreads.tolist(), strict=True)):
            values[f"centre:{j}"], values[f"spread:{j}"] = pair
        for j, centre in enumerate(self.measure_centres):
            values[f"measure_centre:{j}"] = centre
        return values

    def measure_rows(self, model: TracedModel, measures: np.ndarray | None) -> dict[str, Value]:
        rows: dict[str, Value] = {name: 0.0 for pair in model.measures for name in pair}
        if measures is not None:
            columns = zip(model.measures, np.log(measures), self.measure_centres, strict=True)
            for (name, flag), values, centre in columns:
                rows[flag] = values == values
                rows[name] = np.where(rows[flag], values - centre, 0.0)
        return rows

    def standardise_terms(self, terms: np.ndarray) -> np.ndarray:
        return (terms - self.centres[:, None]) / self.spreads[:, None] if len(terms) else terms

    def first_state(self, model: TracedModel, value: float) -> float:
        """Return a value of the model's first path in standardised units."""
        _, power, shifts = next(iter(model.paths.values()))
        return each((value - self.location * shifts) / self.scale**power)

    def restore(self, value: Reals, power: float, shifts: bool = False) -> Reals:
        scaled = value * self.scale**power
        if shifts:
            scaled += self.location
        return scaled


def is_centred(spec: Specification, predictor: str) -> bool:
    """Whether a free-signed intercept or a state can absorb the means of some covariates."""
    effect = spec.model.effects[predictor]
    is_free = effect.intercept in spec.free and effect.floor is None and effect.exact
    return is_free or effect.absorbed


def measure(spec: Specification, observed: np.ndarray, segment: Segment) -> Units:
    terms, measured = segment.terms, ()
    if segment.measures is not None:
        measured = np.nanmean(np.log(segment.measures), 1).tolist()
    centres, spreads = np.zeros(len(terms)), np.empty(len(terms))
    for j, (term, values) in enumerate(zip(spec.terms, terms, strict=True)):
        if is_centred(spec, term.predictor):
            centres[j] = values.mean()
        spreads[j] = np.sqrt(np.mean((values - centres[j]) ** 2)) or 1.0
    return Units(*spec.model.recursion.units(observed), centres, spreads, tuple(measured))
