"""Reading the series that a metric compares."""

from typing import Any

import numpy as np

from .._rows.table import Table
from .._utils.checks import real
from .._utils.notices import warn
from ..exceptions import DataWarning


def aligned(**given: Any) -> list[np.ndarray]:
    """Return some series as float arrays of one length. A number stands for a constant series."""
    tables = {name: Table(np.ravel(v) if np.ndim(v) == 0 else v, name) for name, v in given.items()}
    lengths = {name: t.shape[0] for name, t in tables.items() if np.ndim(given[name])}
    if len(set(lengths.values())) > 1 or any(t.shape[1] > 1 for t in tables.values()):
        shapes = {name: table.shape for name, table in tables.items()}
        raise ValueError(
            f"These must be single series of one length, but their shapes are {shapes}."
        )
    indexes = [table.index for table in tables.values() if table.index is not None]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(f"{list(given)} have different indexes. Align them first.")
    return list(np.broadcast_arrays(*(table.numbers(0) for table in tables.values())))


def complete(**given: Any) -> list[np.ndarray]:
    """Return some series on the rows where none of them is NaN."""
    columns = aligned(**given)
    keep = ~np.isnan(columns).any(axis=0)
    if not keep.any():
        raise ValueError(f"No row has a value for each of {list(given)}.")
    if lacking := int(np.sum(~keep & ~np.isnan(columns[0]))) * ("observed" in given):
        warn(
            f"{lacking} observed rows have no forecast, and are left out. If the model failed on "
            "the worst days, the result flatters it. Fill those rows in, or drop them yourself.",
            DataWarning,
        )
    return [column[keep] for column in columns]


def tail(level: Any) -> tuple[float, float]:
    """Return the tail's probability, and the sign that makes it a lower tail."""
    level = real("level", level, 0, 1)
    return (level, 1.0) if level <= 0.5 else (1 - level, -1.0)


def hits_of(columns: list[np.ndarray], level: float) -> tuple[np.ndarray, float]:
    """Return which rows of a series pass its value at risk, and the chance that one should."""
    (observed, var), (probability, sign) = columns, tail(level)
    hits = sign * observed < sign * var
    if hits.mean() > max(0.5, 2 * probability):
        warn(
            f"{hits.mean():.0%} of the rows are hits. `var` must be a signed quantile (negative "
            "for the lower tail of returns) and `level` its probability, such as 0.01, not 0.99."
        )
    return hits, probability


def check_transforms(pit: np.ndarray) -> None:
    """Refuse probability integral transforms outside their range. NaN passes."""
    if ((pit < 0) | (pit > 1)).any():
        raise ValueError("pit must lie between 0 and 1. Pass each row's cdf at its observation.")
