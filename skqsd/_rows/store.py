"""`Rows`, which holds input once it is read, and `Span`, which selects part of it."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .calendar import Calendar
from .table import Table
from .views import Kept, Layout, Overwritten, Part, to_keep

Y = -1
"""The column position that stands for y. Those of X count from 0."""


class Span(NamedTuple):
    """Consecutive rows of a store: one series, one window, or one bootstrap sample.

    In a store with a column for each series, `columns` holds the position of the span's series,
    and then those of the columns beside it.
    """

    start: int
    stop: int
    columns: tuple[int, ...] | None = None


class Inputs(NamedTuple):
    """The columns that a fit reads, by position."""

    series: tuple[int, ...] = ()
    # Other columns that are observed with their row, such as a realised measure.
    beside: tuple[int, ...] = ()
    # The columns that a forecast reads, each with its shortest lag. That is infinite if the
    # column's future values may be left out.
    lags: Mapping[int, float] = {}
    labels: tuple[int, ...] = ()  # the columns that hold labels and not numbers
    # Columns that are only kept for a refit, and which later rows may lack.
    spare: tuple[int, ...] = ()
    # Whether a forecast needs the dates of the rows ahead, even if they must be guessed.
    dated: bool = False

    @property
    def columns(self) -> list[int]:
        others = sorted({*self.beside, *self.lags})
        return list(dict.fromkeys([*self.series, *self.spare, *others]))

    def moved(self, to: Sequence[int]) -> Inputs:
        """Return the same columns, where position j has become `to[j]`."""
        series, beside, labels, spare = (
            tuple(to[j] for j in own) for own in (self.series, self.beside, self.labels, self.spare)
        )
        lags = {to[j]: lag for j, lag in self.lags.items()}
        return Inputs(series, beside, lags, labels, spare, self.dated)

    @classmethod
    def of_all(cls, several: Iterable[Inputs]) -> Inputs:
        """Return the union of several `Inputs`, with each column's shortest lag."""
        parts, lags = list(several), dict[int, float]()
        for part in parts:
            lags |= {j: min(lag, lags.get(j, math.inf)) for j, lag in part.lags.items()}
        series, beside, labels, spare = (
            tuple(dict.fromkeys(j for part in parts for j in getattr(part, name)))
            for name in ("series", "beside", "labels", "spare")
        )
        return cls(series, beside, lags, labels, spare, any(part.dated for part in parts))


class Rows(NamedTuple):
    """Input that has been read: its columns, which are converted once, and the rows' times."""

    X: Table | None
    y: Table | None = None
    times: np.ndarray | None = None  # NaT on a row that has no date
    calendar: Calendar | None = None
    weights: np.ndarray | None = None  # the `sample_weight`
    picked: bool = False  # whether `cut` has put the series in the first column of X
    # The positions of the input's own rows, if `absent=` has added others.
    given: np.ndarray | None = None
    guessed: bool = False  # whether the times are guesses at future dates

    @property
    def table(self) -> Table:
        table = self.X or self.y
        assert table is not None
        return table

    @property
    def n(self) -> int:
        return self.table.shape[0]

    @property
    def clock(self) -> tuple[np.ndarray, Calendar] | None:
        """The times and their calendar, unless there are none or they only give an order."""
        if self.times is None or self.calendar is None or self.calendar.kind == "order":
            return None
        return self.times, self.calendar

    @property
    def whole(self) -> Span:
        return Span(0, self.n)

    def holder(self, j: int) -> tuple[Table, int]:
        """Return the table, X or y, that holds column j, and the column's position in it."""
        table = self.y if j == Y else self.X
        assert table is not None
        return table, max(j, 0)

    def numbers(self, j: int) -> np.ndarray:
        return Table.numbers(*self.holder(j))

    def name_of(self, j: int) -> Hashable:
        table, j = self.holder(j)
        return table.name if table.labels is None else table.labels[j]

    @property
    def index(self) -> pd.Index:  # type: ignore[override]
        """What labels the rows in an output: their dates, their index, or their positions."""
        if self.times is not None and self.calendar and self.calendar.kind != "order":
            own, name = self.table.index, self.calendar.column
            name = own.name if self.calendar.form is None and own is not None else name
            return self.calendar.as_index(self.times).rename(name)
        own = self.table.index if self.table.index is not None else self.y and self.y.index
        return pd.RangeIndex(self.n) if own is None else own

    def taken(self, rows: slice | np.ndarray) -> Rows:
        if isinstance(rows, slice) and rows.indices(self.n)[:2] == (0, self.n):
            return self
        X, y = (None if table is None else Part(table, rows) for table in (self.X, self.y))
        times, weights = (None if own is None else own[rows] for own in (self.times, self.weights))
        return Rows(X, y, times, self.calendar, weights, self.picked)

    def between(self, start: int | None, stop: int | None = None) -> Rows:
        return self.taken(slice(start, stop))

    def cut(self, span: Span) -> Rows:
        rows, columns = self, span.columns
        if columns is not None:
            labels = [self.table.label(j) for j in columns]
            X = Part(self.table, slice(None), dict(enumerate(columns)), labels)
            rows = self._replace(X=X, y=None, picked=True, given=None)
        return rows.between(span.start, span.stop)

    def overwritten(
        self,
        values: Mapping[int, tuple[np.ndarray | bool, Any]],
        rows: slice | np.ndarray = slice(None),
    ) -> Rows:
        """Return the selected rows with cells replaced. `values` is {column: (mask, value)}."""
        X = self.X and Overwritten(self.X, rows, {j: own for j, own in values.items() if j != Y})
        y = self.y and Overwritten(self.y, rows, {0: values[Y]} if Y in values else {})
        return self.taken(rows)._replace(X=X, y=y)

    def kept(self, columns: Collection[int], labels: Collection[int] = ()) -> Rows:
        """Return the given columns, detached from the user's data. `labels` may hold text."""
        arrays = {j: to_keep(*self.holder(j), j in labels) for j in columns}
        return self.holding(arrays, self.n)

    def holding(self, columns: Mapping[int, np.ndarray], n: int) -> Rows:
        """Return rows with these names and times, but with the given arrays of length n."""
        X = self.X and Kept(self.X, {j: own for j, own in columns.items() if j != Y}, n)
        y = Kept(self.y or _NAMELESS, {0: columns[Y]}, n) if Y in columns else None
        if X is None and y is None:
            X = Kept(_NAMELESS, {}, n)
        return Rows(X, y, self.times, self.calendar, self.weights, self.picked)

    @property
    def stored(self) -> dict[int, np.ndarray]:
        """The arrays of rows made by `kept` or `holding`, by column position."""
        columns = dict(self.X.columns) if isinstance(self.X, Kept) else {}
        return ({Y: self.y.columns[0]} if isinstance(self.y, Kept) else {}) | columns

    def native(self) -> tuple[Any, Any]:
        """Return X and y in the user's own container types, to pass to other estimators."""
        X, y = (None if table is None else table.sliceable() for table in (self.X, self.y))
        if self.clock:
            X, y = (self._dated(data, *self.clock) for data in (X, y))
        return X if self.X is None else self.X.like_the_original(X), y

    @staticmethod
    def _dated(data: Any, times: np.ndarray, calendar: Calendar) -> Any:
        """Write the parsed dates into a frame, since filled or stored rows lack them."""
        if not isinstance(data, pd.DataFrame | pd.Series) or np.isnat(times).any():
            return data
        dates, column = calendar.as_index(times), calendar.column
        if calendar.form is None or column in data.index.names[-1:]:
            return data if data.index.nlevels > 1 else data.set_axis(dates.rename(data.index.name))
        if isinstance(data, pd.DataFrame):
            if data[column].duplicated().any() if column in data else calendar.declared:
                data = data.copy()
                data[column] = dates
        return data


_NAMELESS = Layout("y", None, True, None, (0, 1))


def join(parts: Sequence[Rows]) -> Rows:
    """Concatenate stored rows. If only some parts have times, the others get NaT."""
    if len(parts) == 1:
        return parts[0]
    first, stored = parts[0], [part.stored for part in parts]
    columns = {j: np.concatenate([own[j] for own in stored]) for j in stored[0]}
    times, calendar = None, next((part.calendar for part in parts if part.calendar), None)
    if any(part.times is not None for part in parts):
        each = [np.full(p.n, "NaT", "M8[s]") if p.times is None else p.times for p in parts]
        times = np.concatenate(each)
    joined = first.holding(columns, sum(part.n for part in parts))
    return joined._replace(times=times, calendar=calendar, weights=None)


def piece(rows: Rows, which: slice | np.ndarray) -> Rows:
    """Select from stored rows, keeping the stored form that `join` needs."""
    part = rows.taken(which)
    return part.holding({j: own[which] for j, own in rows.stored.items()}, part.n)
