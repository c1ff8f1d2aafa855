import numpy as np

from .._utils.lazy import cached_property


class Residuals:
    """Standardised residuals, a row for each series and a column for each date.

    `z` has 0 where they are missing, and `seen` has 1 where they are observed. `rank` is a missing
    series' place among those missing on that date, and -1 for an observed one. `layout` says where
    each date's square block starts in what `fill` returns, and gives that block's side.
    """

    def __init__(self, z: np.ndarray) -> None:
        missing = np.isnan(z)
        self.z = np.ascontiguousarray(np.where(missing, 0.0, z))
        self.seen = np.ascontiguousarray(~missing, float)
        self.has_gaps, (self.n_series, self.n_rows) = bool(missing.any()), z.shape
        self.rank, self.layout = np.empty((0, 0), np.int32), np.empty((2, 0), np.int64)
        self._patterns: list[tuple[np.ndarray, np.ndarray]] = []
        if not self.has_gaps:
            return
        self.rank = np.ascontiguousarray(np.where(missing, missing.cumsum(0) - 1, -1), np.int32)
        self.layout, start = np.zeros((2, self.n_rows), np.int64), 0
        dates_of: dict[bytes, list[int]] = {}
        for t in np.flatnonzero(missing.any(axis=0)).tolist():
            dates_of.setdefault(missing[:, t].tobytes(), []).append(t)
        for dates in dates_of.values():
            absent = np.flatnonzero(missing[:, dates[0]])
            self._patterns.append((absent, np.array(dates)))
            self.layout[:, dates] = [[start], [len(absent)]]
            start += len(absent) ** 2

    @cached_property
    def shared_rows(self) -> np.ndarray:
        """For each pair of series, the number of dates on which both are observed."""
        return self.seen @ self.seen.T

    def fill(self, values: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project the missing values on the observed ones, given their long-run second moments.

        Also return the second moments of the projections' errors, as flat blocks. With them, a
        date's outer product stays positive semi-definite and keeps its mean, however long a gap is.
        """
        if not self.has_gaps:
            return values, np.empty(0)
        precision, filled, blocks = np.linalg.inv(moments), values.copy(), []
        for absent, dates in self._patterns:
            errors = np.linalg.inv(precision[np.ix_(absent, absent)])
            filled[np.ix_(absent, dates)] = -errors @ (precision[absent] @ values[:, dates])
            blocks.append(errors.ravel())
        return filled, np.concatenate(blocks)

    def products(self, filled: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the dates' outer products, from what `fill` returns."""
        scaled = filled * np.sqrt(weights)
        total = scaled @ scaled.T
        for absent, dates in self._patterns:
            block = errors[self.layout[0, dates[0]] :][: len(absent) ** 2]
            total[np.ix_(absent, absent)] += weights[dates].sum() * block.reshape(len(absent), -1)
        return total
