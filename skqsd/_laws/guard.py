"""Checks that results are finite."""

from collections.abc import Sequence

import numpy as np

from .._utils.notices import Code, finding, report


def checked(values: np.ndarray) -> np.ndarray:
    """Return `values` unchanged, warning with the first row that is not finite, if any."""
    if not np.isfinite(values).all():
        first = int((~np.isfinite(values)).reshape(len(values), -1).any(axis=1).argmax())
        report(finding(Code.NOT_FINITE, first=first))
    return values


class Guard:
    """Warns if a law's results are not finite. `RangeGuard` also checks their size."""

    def finite(self, table: np.ndarray) -> np.ndarray:
        return checked(table)

    def checked(
        self, table: np.ndarray, powers: Sequence[int], cumulative: bool = False
    ) -> np.ndarray:
        """Return forecasts, a row for each step, after warning of any that cannot be trusted.

        `powers` has 1 for each column that is in the series' units, and 2 for a variance.
        """
        return self.finite(table)

    def checked_paths(self, paths: np.ndarray) -> np.ndarray:
        return checked(paths.T).T


class NoGuard(Guard):
    """A guard that allows NaN, for outputs such as a portfolio's before its first weights."""

    def finite(self, table: np.ndarray) -> np.ndarray:
        return table
