"""Paths in which each step's news also moves the next step."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._utils.notices import Finding, report
from .base import Law
from .paths import PathLaw, Sample


class SerialPaths(PathLaw):
    """The steps of a law with uncorrelated news of mean 0, given a serial correlation and sizes.

    A step after the first is a moving average of its own news and that of the step before, which
    keeps its variance.
    """

    doubts: Sequence[Finding] = ()  # which `report_doubts` turns into warnings
    parts: np.ndarray  # each position's covariance with the sum, if that is of a book

    def __init__(self, news: PathLaw, sizes: np.ndarray, correlation: float) -> None:
        self._laws, self.horizon, angle = [news], news.horizon, math.asin(2 * correlation) / 2
        self._own = sizes * np.append(1.0, np.full(len(sizes) - 1, math.cos(angle)))
        self._carried = sizes[1:] * math.sin(angle)  # of each step's news, into the next
        self._news: Any = news

    @property
    def discrete(self) -> bool:
        return False

    @property
    def first(self) -> Law:
        return self._news.first.scaled(self._own[0])

    def mean(self) -> np.ndarray:
        return np.zeros(self.horizon)

    def var(self) -> np.ndarray:
        news = self._news.var()
        earlier = (self._carried + self.summed * self._own[:-1]) ** 2 * news[:-1]
        return self._own**2 * news + np.append(0.0, earlier.cumsum() if self.summed else earlier)

    def _averaged(self, news: np.ndarray) -> np.ndarray:
        steps = news * self._own
        steps[:, 1:] += news[:, :-1] * self._carried
        return steps

    def sample(self) -> Sample:
        values, weights = self._laws[0].sample()
        return Sample(self._averaged(values), weights)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        return self._averaged(self._news.draw(n, generator))

    def report_doubts(self) -> None:
        report(*self.doubts)

    def contributions(self, level: float, law: PathLaw | None = None) -> np.ndarray:
        """Divide the last step's shortfall, of this law or of a part of it, among the positions."""
        shortfall = (law or self).expected_shortfall(level)[-1]
        return shortfall * self.parts / (self.parts.sum() or 1.0)

    def some_steps(self, steps: np.ndarray) -> PathLaw:
        law: Any = super().some_steps(steps)
        law.contributions = partial(self.contributions, law=law.cumulative())
        return law
