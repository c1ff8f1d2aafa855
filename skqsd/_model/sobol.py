"""Innovations that cover their law evenly, for precise forecasts of far quantiles.

Scrambled Sobol points are turned into normal scores. For a sum over the steps, the scores are
rotated so that the first and most even coordinate is their sum. That coordinate is then widened,
which sends more paths into both tails, and each path gets the weight that undoes the widening.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft, special
from scipy.stats import qmc

from .._densities.base import Density
from .._laws.density import PredictiveDistribution
from .._utils.lazy import cached_property

MAX_STEPS = 64  # beyond it, Sobol points are hardly more even than random ones
MAX_POINTS = 2_000_000  # paths times steps; the draws are kept for the next call
_WIDENING = 1.7
_REACH, _SPACING = 6.5, 0.04  # of the normal scores at which a quantile function is tabulated
_LEVELS = special.ndtr(np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING))


class Draws:
    """Normal scores as (paths, steps), and the paths' `weights`, which sum to 1, if they differ."""

    def __init__(self, scores: np.ndarray, weights: np.ndarray | None) -> None:
        self._scores, self.weights = scores, weights

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.clip((self._scores + _REACH) / _SPACING, 0, len(_LEVELS) - 1 - 1e-9)
        cells = places.astype(np.intp)
        return cells, places - cells

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.minimum(special.ndtr(self._scores), 1 - 1e-12)

    def of_sample(self, residuals: np.ndarray) -> np.ndarray:
        return np.sort(residuals).take((self._levels * len(residuals)).astype(np.intp))


@lru_cache(maxsize=2)
def of_law(draws: Draws, density: Density, static: tuple[Any, ...]) -> np.ndarray:
    """Return innovations from a density, by linear interpolation in the normal score."""
    unit = {"mean": np.zeros(()), "variance": np.ones(())}
    law = PredictiveDistribution(density, unit, dict(static))
    (cells, shares), (centre, spread) = draws.cells, law.standardiser()
    quantiles = (law.ppf(_LEVELS) - centre) / spread
    innovations = np.diff(quantiles).take(cells)
    innovations *= shares
    innovations += quantiles.take(cells)
    return innovations


@lru_cache(maxsize=4)
def draws(n_paths: int, steps: int, seed: int, for_sum: bool) -> Draws:
    """Return the draws that suit each step's own value, or else the sum of all."""
    points = qmc.Sobol(steps, seed=seed).random_base2((n_paths - 1).bit_length())[:n_paths]
    scores = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))
    if not for_sum:
        return Draws(scores, None)
    narrow = scores[:, 0].copy()
    scores[:, 0] *= _WIDENING
    weights = np.exp(0.5 * (narrow**2 - scores[:, 0] ** 2))
    rotated = fft.idct(scores, norm="ortho", axis=1)  # its first basis vector is constant
    return Draws(rotated, weights / weights.sum())
