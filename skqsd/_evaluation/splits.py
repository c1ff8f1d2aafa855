from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit

from .._rows.dates import find_time
from .._rows.table import Table


@dataclass(eq=False, repr=False)
class DateSplit(BaseCrossValidator):
    """scikit-learn's `TimeSeriesSplit` on the distinct dates of a frame, in place of its rows.

    So every series of a long frame is cut at the same dates, however its rows are ordered.

    Parameters
    ----------
    n_splits : int, default=5
    time : str or int, optional
        The column, or index level, of the dates. By default it is the time index, or else the one
        column that holds dates.
    max_train_size, test_size : int, optional
        As in `TimeSeriesSplit`, but counted in dates.

    Examples
    --------
    >>> from skqsd import DateSplit, datasets
    >>> long = datasets.make_returns(3, 100).melt(ignore_index=False)
    >>> [(len(train), len(test)) for train, test in DateSplit(2, test_size=10).split(long)]
    [(240, 30), (270, 30)]
    """

    n_splits: int = 5
    _: KW_ONLY
    time: Any = None
    max_train_size: int | None = None
    test_size: int | None = None

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of each fold's training rows and test rows."""
        if (times := find_time(Table(X), self.time).times) is None:
            raise ValueError("DateSplit finds no column of dates in X. Name it with time=.")
        if np.isnat(times).any():
            raise ValueError(f"Row {np.isnat(times).argmax()} has no date. Drop that row.")
        labels, places = np.unique(times, return_inverse=True)
        sizes = {"max_train_size": self.max_train_size, "test_size": self.test_size}
        for train, test in TimeSeriesSplit(self.n_splits, **sizes).split(np.empty(len(labels))):
            yield np.flatnonzero(np.isin(places, train)), np.flatnonzero(np.isin(places, test))
