"""Code that serves one series, or a *cohort*: several of one length, as the columns of an array.

Time is the first axis in both. So a statistic is a number for one series, and for a cohort an array
that broadcasts against its rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

_THREADED = 10_000  # from this length on, BLAS starts threads, which cost more than they save


def each(value: Any) -> Any:
    """Return a statistic as a Python float, which is quicker than numpy's, or else as an array."""
    return value if getattr(value, "ndim", 0) else float(value)


def picked(value: Any, which: int | np.ndarray) -> Any:
    return each(value[which]) if getattr(value, "ndim", 0) else value


def anywhere(condition: Any) -> bool:
    return bool(condition.any() if getattr(condition, "ndim", 0) else condition)


def larger(a: Any, b: Any) -> Any:
    return max(a, b) if isinstance(a, float) and isinstance(b, float) else each(np.maximum(a, b))


def smaller(a: Any, b: Any) -> Any:
    return min(a, b) if isinstance(a, float) and isinstance(b, float) else each(np.minimum(a, b))


def dot(a: np.ndarray, b: np.ndarray) -> Any:
    if a.ndim == b.ndim == 1 and len(a) < _THREADED:
        return float(a.dot(b))
    return each(np.einsum("i...,i...->...", a, b))


def down(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return a value for each time, in a shape that broadcasts against a series or a cohort."""
    return values if like.ndim == 1 else values[:, None]


def without_gaps(y: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return the values that are `seen`. Each series of a cohort must have as many."""
    return y[seen] if y.ndim == 1 else y.T[seen.T].reshape(y.shape[1], -1).T


def median(values: np.ndarray) -> Any:
    """Return the median over time, at a third of numpy's cost."""
    ordered = np.sort(values, axis=0)
    return each(0.5 * (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]))


def median_of_first(ordered: np.ndarray, counts: Any) -> Any:
    """Return the median of so many first values of each sorted column."""
    at = () if ordered.ndim == 1 else (np.arange(ordered.shape[1]),)
    return each(0.5 * (ordered[((counts - 1) // 2, *at)] + ordered[(counts // 2, *at)]))


def median_above_0(sizes: np.ndarray) -> Any:
    return -median_of_first(np.sort(-sizes, axis=0), np.count_nonzero(sizes, axis=0))


def stacked(tables: Sequence[np.ndarray], fill: float = 0.0) -> np.ndarray:
    """Join arrays along their first axis, filling the others up to the largest."""
    if len(tables) == 1:
        return tables[0]
    shapes = np.array([table.shape for table in tables])
    joined, first = np.full((shapes[:, 0].sum(), *shapes[:, 1:].max(axis=0)), fill), 0
    for table in tables:
        joined[(slice(first, first + len(table)), *map(slice, table.shape[1:]))] = table
        first += len(table)
    return joined
