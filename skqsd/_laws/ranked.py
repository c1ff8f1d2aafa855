"""The continuous ranked probability score, of exact laws and of simulated ones."""

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from .base import Law

FINE, COARSE = 1 / 12, 0.4
"""Steps of the tanh-sinh rule, which copes with heavy tails. The coarse one gives four digits."""

_MAX_COUNTS = 2000
_AT_ONCE = 2000  # rows for which all levels are evaluated in one call
_CELLS = 1_000_000  # of a table of counts by rows


def tanh_sinh(step: float) -> tuple[np.ndarray, np.ndarray]:
    """Return levels from 0 to 1, and weights that integrate over them."""
    points = step * np.arange(-int(3.001 / step), int(3.001 / step) + 1)
    levels = 1 / (1 + np.exp(-math.pi * np.sinh(points)))
    weights = levels * (1 - levels) * np.cosh(points)
    return levels, weights / weights.sum()


def crps_of_law(law: "Law", y: np.ndarray, step: float = FINE) -> np.ndarray:
    """Return each row's CRPS, or NaN where y is NaN."""
    known = np.nan_to_num(y)
    total = _over_counts(law, known) if law.discrete else None
    return np.where(np.isnan(y), np.nan, _over_levels(law, known, step) if total is None else total)


def _over_counts(law: "Law", y: np.ndarray) -> np.ndarray | None:
    """Return the CRPS as a sum over counts, or None if there are over `_MAX_COUNTS` of them."""
    low, high = law.ppf(1e-10), law.ppf(1 - 1e-10)
    if not (width := (high - low).max()) <= _MAX_COUNTS:
        return None
    total = np.maximum(low - y, 0.0) + np.maximum(y - low - width - 1, 0.0)
    for steps in np.array_split(np.arange(width + 1), 1 + int(width * len(y)) // _CELLS):
        counts = low + steps[:, None]
        below, beyond = law.cdf(counts), np.clip(counts + 1 - y, 0, 1)  # y may be fractional
        total += ((below - beyond) ** 2 + beyond * (1 - beyond)).sum(axis=0)
    return np.asarray(total)


def _over_levels(law: "Law", y: np.ndarray, step: float) -> np.ndarray:
    """Return the CRPS as twice the pinball loss, integrated over the quantile levels."""
    levels, weights = tanh_sinh(step)
    mean, tilted = np.zeros((2, len(y)))
    for some in np.array_split(np.arange(len(levels)), min(1 + len(y) // _AT_ONCE, len(levels))):
        q, weight = levels[some], weights[some]
        gaps = law.ppf(q[:, None]) - y
        mean, tilted = mean + weight @ gaps, tilted + (weight * (1 - q)) @ gaps
    level = np.nan_to_num(law.cdf(y), nan=0.5).clip(1e-14, 1 - 1e-14)  # `mean` is then NaN too
    beyond = law.expected_shortfall(level) - y
    below = np.where(level <= 0.5, level * beyond, mean - (1 - level) * beyond)
    return np.asarray(2 * (tilted - below))


def crps_of_sample(
    values: np.ndarray, y: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the CRPS of a sample's empirical law at each y: E|X - y| - E|X - X'|/2."""
    order = values.argsort()
    masses = np.ones(len(values)) if weights is None else weights[order]
    masses, values = masses / masses.sum(), values[order]
    spread = masses * (2 * masses.cumsum() - masses - 1)
    return np.abs(values - y[:, None]) @ masses - spread @ values
