"""Where one model finds its series and its covariates, and how it lags them."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._densities.base import Support
from .._model.sample import Segment
from .._model.specification import Term
from .._utils.lazy import cached_property
from .periods import Periods
from .store import Inputs, Rows, Y
from .table import Table


class Block(NamedTuple):
    """One model's series and covariates, as numbers. `y` is None on rows that are forecast."""

    y: np.ndarray | None
    columns: np.ndarray  # (covariate columns, rows), not lagged
    times: np.ndarray | None

    @property
    def n(self) -> int:
        return int(self.columns.shape[1])

    def rows(self, start: int | None, stop: int | None = None) -> Block:
        return self.taken(slice(start, stop))

    def taken(self, rows: slice | np.ndarray) -> Block:
        y, times = (None if a is None else a[rows] for a in (self.y, self.times))
        return Block(y, self.columns[:, rows], times)

    def then(self, other: Block, most: int) -> Block:
        """Append another block, and keep the last `most` rows. Both must have the series."""
        other = other.rows(-most)
        y = np.concatenate([self.y, other.y])[-most:]  # type: ignore[arg-type]
        columns = np.concatenate([self.columns, other.columns], axis=1)[:, -most:]
        if self.times is None or other.times is None:
            return Block(y, columns, None)
        return Block(y, columns, np.concatenate([self.times, other.times])[-most:])


class Covariate(NamedTuple):
    """A coefficient, the predictor that it is in, and the column and lag that it multiplies."""

    name: str
    predictor: str
    column: int  # a position in `Design.columns`
    lag: int


@dataclass(frozen=True)
class Design:
    labels: tuple[Hashable, ...] | None
    series: int | None  # its position in X, or None if it is y
    columns: tuple[int, ...]  # the positions in X of the covariate columns
    covariates: tuple[Covariate, ...]
    offset: int | None  # a position in `columns`
    classes: np.ndarray | None = None
    means: tuple[float, ...] = ()
    name: Hashable = None  # of the series
    measures: tuple[int, ...] = ()  # the positions in `columns` of realised measures
    inputs: tuple[tuple[int, int], ...] = ()  # (column, lag) of each that a user's step names
    periods: Periods | None = None
    weighting: tuple[tuple[int, int], ...] = ()  # (column, lag) for `variance_function`
    seasons: tuple[float, ...] = ()  # the periods of the seasons that follow the dates

    @cached_property
    def needs(self) -> Inputs:
        """The columns of the store that the model reads."""
        series, lags = Y if self.series is None else self.series, dict[int, float]()
        labels, dated = [series] * (self.classes is not None), bool(self.seasons or self.periods)
        if not self.columns:
            return Inputs((series,), (), lags, tuple(labels), (), dated)
        slow = [j for j in (self.periods or ())[:2] if j is not None]
        offset = [] if self.offset is None else [(self.offset, 0)]
        for j, lag in (*self._lagged, *offset, *((j, math.inf) for j in slow)):
            lags[self.columns[j]] = min(lag, lags.get(self.columns[j], math.inf))
        beside = [self.columns[j] for j in (*self.measures, *slow[:1])]
        beside += [self.columns[j] for j, _ in self.weighting if self.columns[j] not in lags]
        labels += [self.columns[j] for j in slow[1:]]
        return Inputs((series,), tuple(beside), lags, tuple(labels), (), dated)

    @property
    def _lagged(self) -> list[tuple[int, int]]:
        return [*((c.column, c.lag) for c in self.covariates), *self.inputs]

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(Term(c.name, c.predictor) for c in self.covariates)

    @property
    def longest_lag(self) -> int:
        return max((lag for _, lag in (*self._lagged, *self.weighting)), default=0)

    def label(self, column: int) -> Hashable:
        return self.columns[column] if self.labels is None else self.labels[self.columns[column]]

    def block(self, rows: Rows, support: Support) -> Block:
        y = self._series(*rows.holder(self.needs.series[0]), support)
        if self.series is not None and rows.y is not None:
            if not np.array_equal(y, self._series(rows.y, 0, support), equal_nan=True):
                raise ValueError(
                    "The series is X, but y differs from it. Leave y out, or pass series=0."
                )
        if not self.columns:
            return Block(y, np.empty((0, len(y))), rows.times)
        return Block(y, *self.covariates_of(rows)[1:])

    def covariates_of(self, rows: Rows) -> Block:
        table, labels = rows.table, self.needs.labels
        read = [table.fingerprints(j) if j in labels else table.numbers(j) for j in self.columns]
        times = rows.times
        if self.periods is not None and rows.guessed and times is not None:
            times = np.full(rows.n, times[0])  # so that guessed dates stay in one period
        return Block(None, np.array(read).reshape(len(read), rows.n), times)

    def _series(self, table: Table, j: int, support: Support) -> np.ndarray:
        if self.classes is not None:
            return table.codes(j, self.classes.tolist())
        y = table.numbers(j)
        if support.discrete or support.low > -np.inf:
            if (outside := ~(support.contains(y) | np.isnan(y))).any():
                i = int(outside.argmax())
                raise ValueError(
                    f"{'Negative values in data: ' * bool(y[i] < 0)}{table.describe(j, i)} is "
                    f"{y[i]:.12g}, but each value of the series must be {support.description}. "
                    "Correct it, set it to NaN, or choose a model that allows it."
                )
        return y

    def segment(self, block: Block, past: np.ndarray | None, unchecked: int = 0) -> Segment:
        """Return a block with lagged covariates. Lags reach into `past`, then use the means.

        A gap in a covariate is an error on a row that is observed or forecast, unless it is among
        the first `unchecked`. Elsewhere the training mean fills it.
        """
        y = np.full(block.n, np.nan) if block.y is None else block.y
        if not self.columns:
            return Segment(y, block.columns)
        used = np.ones(block.n, bool) if block.y is None else ~np.isnan(y)
        used[:unchecked] = False
        depth, means = self.longest_lag, np.array(self.means)[:, None]
        past = block.columns[:, :0] if past is None or not depth else past[:, -depth:]
        columns = np.concatenate(
            [np.repeat(means, depth - past.shape[1], axis=1), past, block.columns], axis=1
        )

        def lagged(column: int, lag: int) -> np.ndarray:
            values = columns[column, depth - lag : depth - lag + block.n]
            if (gaps := np.isnan(values)).any():
                if (gaps & used).any():
                    i = int((gaps & used).argmax())
                    when = f"row {i - lag}" if i >= lag else "an earlier row"
                    raise ValueError(
                        f"The covariate {self.label(column)!r} is NaN on {when}, which row {i} "
                        "needs. Fill the gap, or drop the row."
                    )
                values = np.where(gaps, means[column], values)
            return values

        terms = np.array([lagged(c.column, c.lag) for c in self.covariates]).reshape(-1, block.n)
        offset = None if self.offset is None else lagged(self.offset, 0)
        if self.offset is not None and offset is not None and (offset <= 0).any():
            i = int((offset <= 0).argmax())
            raise ValueError(
                f"The offset {self.label(self.offset)!r} is {offset[i]:g} on row {i}. An exposure "
                "must be above 0; pass it as it is, not its logarithm."
            )
        inputs = np.array([lagged(*pair) for pair in self.inputs]) if self.inputs else None
        periods = None
        if self.periods is not None:
            periods = self.periods.read(block.columns, block.times, block.y is not None)
        weighting = None
        if self.weighting and block.y is not None:
            weighting = np.array([lagged(*pair) for pair in self.weighting])
        return Segment(y, terms, offset, self._measures(block), inputs, periods, weighting)

    def _measures(self, block: Block) -> np.ndarray | None:
        if not self.measures or block.y is None:
            return None
        values = block.columns[list(self.measures)]
        for j, i in np.argwhere(values <= 0)[:1].tolist():
            raise ValueError(
                f"The measure {self.label(self.measures[j])!r} is {values[j, i]:g} on row {i}, but "
                "must be positive. Pass a variance, not its logarithm, and NaN where there is none."
            )
        return values

    def measured(self, block: Block) -> Design:
        """Return the design with the covariates' training means."""
        if not self.columns:
            return self
        if (empty := np.isnan(block.columns).all(axis=1)).any():
            raise ValueError(
                f"The covariate {self.label(int(empty.argmax()))!r} is all NaN. Drop it."
            )
        means = np.nanmean(block.columns, axis=1)
        if self.periods is not None and self.periods.column is not None:
            means[self.periods.column] = np.nan  # the mean of period labels has no meaning
        return replace(self, means=tuple(means.tolist()))
