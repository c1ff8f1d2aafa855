"""The least that is asked of any result: that it is finite."""

from collections.abc import Sequence

import numpy as np

from .._utils.codes import Code
from .._utils.notices import finding, report
from .._utils.typing import Array


def checked(values: Array) -> Array:
    """Return some values, a row for each step, after warning if any is not finite."""
    if not np.isfinite(values).all():
        first = int((~np.isfinite(values)).reshape(len(values), -1).any(axis=1).argmax())
        report(finding(Code.NOT_FINITE, first=first))
    return values


class Guard:
    """What a law's results are held to. A model's own guard also knows the range of its data."""

    def finite(self, table: Array) -> Array:
        """Return some values, a row for each step, after warning if any is not finite."""
        return checked(table)

    def checked(self, table: Array, powers: Sequence[int], cumulative: bool = False) -> Array:
        """Return forecasts, a row for each step, after warning of any that cannot be trusted.

        `powers` has 1 for each column that is in the series' units, and 2 for a variance.
        """
        return self.finite(table)

    def checked_paths(self, paths: Array) -> Array:
        """Return simulated paths, as (paths, steps), after warning of any that overflow."""
        return checked(paths.T).T


class NoGuard(Guard):
    """For results that are NaN by design on some rows, such as those before any weights."""

    def finite(self, table: Array) -> Array:
        return table
