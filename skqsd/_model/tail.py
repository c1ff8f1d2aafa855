import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._densities.base import Density
from .._engine.runs import RowMap
from .._laws.density import PredictiveDistribution, symbols
from .._recursions.base import Row
from .._trace.functions import SMOOTHING
from .observation import Loss, TailLoss


class TailForecast(PredictiveDistribution):
    """What a model without a density knows of each row: its loss, and perhaps one tail."""

    has_density = False

    def __init__(
        self,
        loss: Loss,
        moving: Mapping[str, np.ndarray],
        static: Mapping[str, float],
        location: float,
        scale: float,
    ) -> None:
        self._loss, self._moving, self._static = loss, moving, static
        self._location, self._scale = location, scale
        self._shape = np.shape(next(iter(moving.values())))

    @property
    def _density(self) -> Density:  # type: ignore[override]
        raise self._loss.refusal()

    @property
    def discrete(self) -> bool:
        return False

    @property
    def level(self) -> float | None:
        return self._loss.level if isinstance(self._loss, TailLoss) else None

    def standardiser(self) -> tuple[np.ndarray, np.ndarray]:
        """Return 0, and the size of the first forecast, which stands in for a spread."""
        first = self._location + self._scale * next(iter(self._moving.values()))
        return np.zeros(self._shape), np.abs(first)

    def tails(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles, and the shortfalls or else NaN."""
        quantiles = self.ppf(levels[:, None])
        if "shortfall" in self._moving:
            return quantiles, self.expected_shortfall(levels[:, None])
        return quantiles, np.full(quantiles.shape, np.nan)

    def _own(self, name: str, q: Any) -> np.ndarray:
        level = self.level or math.nan
        if name not in self._moving or not np.allclose(q, level, rtol=1e-9, atol=0):
            raise self._loss.refusal()
        return self._location + self._scale * self._moving[name] + np.zeros(np.shape(q))

    def ppf(self, q: Any) -> np.ndarray:
        return self._own("quantile", q)

    def expected_shortfall(self, q: Any) -> np.ndarray:
        return self._own("shortfall", q)

    def terms(self, x: np.ndarray) -> np.ndarray:
        rows = self._rows() | {"y": self._standard(x)}
        exact = {**self._static, SMOOTHING.label: 0.0}
        terms = _loss_terms(self._loss, tuple(self._moving))(rows, exact, x.shape)[0]
        terms = -self._loss.in_user_units(-terms, 1.0, float(self._scale))
        return np.where(np.isnan(x), np.nan, terms)


@lru_cache(maxsize=64)
def _loss_terms(loss: Loss, moving: tuple[str, ...]) -> RowMap:
    return RowMap([loss.term(Row(lambda: math.nan), symbols(moving))])
