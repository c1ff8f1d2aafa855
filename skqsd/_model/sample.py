"""Rows of data as arrays, and the units that standardise them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._engine.graph import Array, Value
from .specification import Specification


class Segment(NamedTuple):
    """Consecutive rows, in the user's units."""

    y: Array  # NaN where missing
    terms: Array  # (covariates, rows), already lagged: column t explains row t
    offset: Array | None = None

    def rows(self, start: int | None, stop: int | None = None) -> Segment:
        """Return a view of some rows."""
        offset = None if self.offset is None else self.offset[start:stop]
        return Segment(self.y[start:stop], self.terms[:, start:stop], offset)

    def then(self, other: Segment) -> Segment:
        """Return these rows followed by others."""
        offset = None
        if self.offset is not None and other.offset is not None:
            offset = np.concatenate([self.offset, other.offset])
        terms = np.concatenate([self.terms, other.terms], axis=1)
        return Segment(np.concatenate([self.y, other.y]), terms, offset)


class Units(NamedTuple):
    """What is subtracted from the series and from each covariate, and what they are divided by."""

    location: float
    scale: float
    centres: Array
    spreads: Array

    def constants(self) -> dict[str, float]:
        """Return the units under the names that expressions use."""
        values = {"unit_location": self.location, "unit_scale": self.scale}
        for j, pair in enumerate(zip(self.centres.tolist(), self.spreads.tolist(), strict=True)):
            values[f"centre:{j}"], values[f"spread:{j}"] = pair
        return values

    def standardise_terms(self, terms: Array) -> Array:
        """Return standardised covariates."""
        return (terms - self.centres[:, None]) / self.spreads[:, None] if len(terms) else terms

    def restore(self, value: Value, power: float, shifts: bool = False) -> Value:
        """Return a standardised quantity in the user's units."""
        scaled = value * self.scale**power
        if shifts:
            scaled += self.location
        return scaled


def measure(spec: Specification, observed: Array, terms: Array) -> Units:
    """Choose the units. A covariate is centred only if a free-signed intercept can absorb that."""
    centres, spreads = np.zeros(len(terms)), np.ones(len(terms))
    for j, (term, values) in enumerate(zip(spec.terms, terms, strict=True)):
        effect = spec.model.effects[term.predictor]
        if effect.intercept in spec.free and effect.floor is None and effect.exact:
            centres[j] = values.mean()
        spreads[j] = np.sqrt(np.mean((values - centres[j]) ** 2)) or 1.0
    return Units(*spec.model.recursion.units(observed), centres, spreads)


def has_density(seen: Array, conditions_on: int) -> Array:
    """Mark the observed rows that follow enough observed ones."""
    usable = seen.copy() if conditions_on else seen
    for lag in range(1, conditions_on + 1):
        usable[lag:] &= seen[:-lag]
    usable[:conditions_on] = False
    return usable
