"""A seasonal pattern as states: a value for each row of its period, or a few harmonics."""

import math
from collections.abc import Sequence

import numpy as np

from .._trace.functions import where
from .._trace.graph import Value
from .._trace.parameters import Names
from .._utils.frozen import Frozen
from .base import Row


class Season(Frozen):
    """A value for each row of a whole period. It is one lagged state, however long that is.

    Its `coefficients`, the values on the first period's rows, are looked up by the state `row`.
    """

    period: float

    @property
    def name(self) -> str:
        return f"season{self.period:g}"

    @property
    def size(self) -> int:
        return int(self.period)

    @property
    def least_rows(self) -> int:
        """The rows needed to tell a first pattern from a trend and from noise."""
        return 2 * self.size

    def basis(self, n: int) -> np.ndarray:
        return 1.0 * (np.arange(n) % self.size == np.arange(self.size)[:, None])

    def pattern(self, coefficients: np.ndarray, n: int) -> np.ndarray:
        return coefficients[np.arange(n) % self.size]

    def fit(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the coefficients of the pattern that is nearest to z by weighted squares."""
        totals, counts = (self.by_cycle(own, 0.0).sum(axis=0) for own in (weights * z, weights))
        means = totals / np.maximum(counts, 1e-300)
        return means - means.mean(axis=0)

    def by_cycle(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Return some rows as (cycles, places in the season), with the last cycle filled up."""
        table = np.full((math.ceil(len(values) / self.size) * self.size, *values.shape[1:]), fill)
        table[: len(values)] = values
        return table.reshape(-1, self.size, *values.shape[1:])

    def value(self, s: Names) -> Value:
        return s[self.name]

    def initial(self, coefficients: Sequence[Value]) -> dict[str, Value]:
        return {self.name: coefficients[0], f"{self.name}:revised": 0.0}

    def step(
        self, s: Names, row: Row, news: Value, coefficients: Sequence[Value]
    ) -> dict[str, Value]:
        """Return the next states. `news` is added to this row's term, for when it comes again."""
        revised = f"{self.name}:revised"
        first = _look_up(coefficients[1:], s.row)
        following = where(s.row < self.size - 1, first, row.lag(s[revised], self.size - 2))
        return {self.name: following, revised: s[self.name] + news}


def _look_up(values: Sequence[Value], index: Value, start: int = 0) -> Value:
    """Return ``values[index - start]``, by halving."""
    if not (half := len(values) // 2):
        return values[0]
    early = _look_up(values[:half], index, start)
    late = _look_up(values[half:], index, start + half)
    return where(index < start + half, early, late)


class Harmonics(Season):
    """The sum of the slowest waves of any period. Each is a pair of states that turn together."""

    count: int

    @property
    def size(self) -> int:
        return 2 * self.count

    @property
    def least_rows(self) -> int:
        return max(math.ceil(self.period), 2 * self.size)

    def _angles(self) -> list[float]:
        return [2 * math.pi * k / self.period for k in range(1, self.count + 1)]

    def basis(self, n: int) -> np.ndarray:
        turns = np.outer(self._angles(), np.arange(n))
        return np.stack([np.cos(turns), np.sin(turns)], axis=1).reshape(self.size, n)

    def pattern(self, coefficients: np.ndarray, n: int) -> np.ndarray:
        return self.basis(n).T @ coefficients

    def fit(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if weights.size > len(weights):  # each series of the cohort has its own
            return np.column_stack([self.fit(*own) for own in zip(z.T, weights.T, strict=True)])
        table = np.vstack([self.basis(len(z)), np.ones(len(z))])
        weighted = table * weights.ravel()
        return np.linalg.lstsq(weighted @ table.T, weighted @ z, rcond=1e-10)[0][:-1]

    def _states(self) -> list[str]:
        return [f"{self.name}:{j}" for j in range(self.size)]

    def value(self, s: Names) -> Value:
        return sum(s[name] for name in self._states()[::2])

    def initial(self, coefficients: Sequence[Value]) -> dict[str, Value]:
        return dict(zip(self._states(), coefficients, strict=True))

    def step(
        self, s: Names, row: Row, news: Value, coefficients: Sequence[Value]
    ) -> dict[str, Value]:
        """Share the news equally among the waves, and turn each by one row."""
        names, states = self._states(), {}
        for wave, partner, angle in zip(names[::2], names[1::2], self._angles(), strict=True):
            height, cos, sin = s[wave] + news * (1 / self.count), math.cos(angle), math.sin(angle)
            states[wave] = cos * height + sin * s[partner]
            states[partner] = cos * s[partner] - sin * height
        return states
