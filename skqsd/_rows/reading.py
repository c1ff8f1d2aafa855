"""From the arguments of `fit` or `update` to `Rows`, with the periods that `absent=` adds."""

import contextlib
import numbers
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.checks import one_of, real
from .._utils.notices import Code, finding, refusal, report
from .._utils.several import by_label
from .dates import Timing, date_columns, declared, find_time, in_order
from .spacing import Spacing, is_plainly_whole, spacing_of
from .store import Rows, Y
from .table import Table, check_same_rows, is_series_itself
from .views import with_labels

FILLS = {"missing": np.nan, "zero": 0.0}
COVARIATES = ("exog", "mean_exog", "offset", "period")
MEASURES = ("measure", "covariate")
"""The hyperparameters that name columns: known before their row, or observed with it."""

_MOST_CANDIDATES = 12  # how many text columns, and integer ones, to try as the series' names


class Reader(NamedTuple):
    """What an estimator's hyperparameters say about its input."""

    time: Any = None  # the first four are as in `ObservationDriven`
    freq: Any = None
    absent: str | None = None
    series: Any = None
    reads_y: bool = True  # whether y, if it is given, is the series
    events: bool = False  # whether the rows are events, which come at any time and may share a date
    # The other columns that are named. A measure is observed together with its row.
    covariates: tuple[Any, ...] = ()
    measures: tuple[Any, ...] = ()
    # Whether every other column is a series, so that a long frame is to be refused.
    wide: bool = False
    owner: str = "the model"  # the estimator's name, for messages

    @classmethod
    def of(cls, settings: Mapping[str, Any], events: bool = False) -> "Reader":
        covariates, measures = (
            tuple(key for name in names for key in keys_in(settings.get(name)))
            for names in (COVARIATES, MEASURES)
        )
        time, freq, absent, series = map(settings.get, ("time", "freq", "absent", "series"))
        return cls(time, freq, absent, series, series is None, events, covariates, measures)

    @classmethod
    def of_all(cls, readers: "Sequence[Reader]") -> "Reader":
        for name in ("time", "freq", "absent"):
            own = {getattr(reader, name) for reader in readers}
            if len(own - {None}) > 1 or (name == "absent" and len(own) > 1):
                raise ValueError(
                    f"The models read the same rows, but have {name}= as {sorted(map(repr, own))}. "
                    "Give them all the same."
                )
        time, freq = (next((own[k] for own in readers if own[k] is not None), None) for k in (0, 1))
        covariates = tuple(key for reader in readers for key in reader.covariates)
        measures = tuple(key for reader in readers for key in reader.measures)
        return readers[0]._replace(time=time, freq=freq, covariates=covariates, measures=measures)

    def read(self, X: Any, y: Any = None) -> Rows:
        """Read the training rows of one time axis."""
        if self.wide and X is not None:
            refuse_long(Table(X))
        rows = self.rows(X, y)
        is_flat = rows.table.is_vector and rows.table.index is None
        if is_flat and y is not None and self.series is not None:
            raise ValueError("With a y beside it, X needs two dimensions. Pass X.reshape(-1, 1).")
        if rows.times is None or rows.calendar is None or rows.n < 2:
            return rows
        if rows.calendar.offset is not None and self.freq is None and rows.calendar.kind == "dates":
            return rows  # pandas has checked that the index keeps to its own step
        may_be_zero = partial(self.may_lack_zeros, rows)
        if self.freq is None and self.absent is None and is_plainly_whole(rows.times, may_be_zero):
            return rows
        spacing = spacing_of(rows.times, rows.calendar)
        self.check_step(rows.times, spacing)
        if self.absent is None:
            spaced = rows.calendar.kind != "order" and not self.events
            report(spacing.absent_periods(may_be_zero) if spaced else None)
            return rows
        return self.filled(rows, *slots(rows.times, spacing), self.blanks(rows), late_starts=True)

    def rows(self, X: Any, y: Any = None, known: Timing | None = None) -> Rows:
        """Read rows as they come. `known` is the last time seen, if they are later rows."""
        table = None if X is None else Table(X)
        target = Table(y, "y") if y is not None and self.reads_y else None
        if table is None and target is None:
            raise ValueError("X is None. Pass the series, as in fit(returns).")
        check_same_rows(table, target)
        timing = Timing()
        if table is not None:
            timing = find_time(table, self.time, self._no_time(table, target), known)
        if target is not None and timing.times is None and (table is None or table.index is None):
            timing = find_time(target, None if table else self.time, (0,), known)
        times, calendar, _ = in_order(self.declare(timing, known), self.events)
        return Rows(table, target, None if times is None else times.copy(), calendar)

    def declare(self, timing: Timing, known: Timing | None) -> Timing:
        if not isinstance(self.time, str | int | tuple | None):
            raise ValueError("time takes the name of a column or an index level, not the dates.")
        if self.absent is None and self.freq is None:
            return timing
        one_of("absent", self.absent, (None, *FILLS))
        if (calendar := timing.calendar) is None or calendar.kind == "order":
            raise ValueError(
                "freq= and absent= need the rows' dates. Give X a time index, or name its column "
                "of dates with time=."
            )
        if timing.cells is not None and not calendar.declared:  # this refuses an unclear spelling
            declared(timing.cells, calendar.column, known)
        step = calendar.offset
        if self.freq is not None and calendar.kind != "periods":
            step = self._step(calendar.kind == "numbers")
        return timing._replace(calendar=calendar._replace(offset=step, declared=True))

    def _step(self, of_numbers: bool) -> Any:
        if of_numbers:
            step = real("freq, where the times are numbers,", self.freq, 0)
            return step if step % 1 else int(step)
        if not isinstance(self.freq, numbers.Real):
            with contextlib.suppress(ValueError, TypeError):
                return pd.tseries.frequencies.to_offset(self.freq)
        raise ValueError(
            f"freq={self.freq!r} is no step that pandas knows. Pass one such as 'D', 'B', 'W-MON', "
            "'MS' or 'ME' (the starts or ends of months), or 'h'."
        )

    def check_same_steps(self, earlier: "Reader") -> None:
        if (self.freq, self.absent) != (earlier.freq, earlier.absent):
            raise ValueError("freq= or absent= has changed since the rows were read. Call `fit`.")

    def check_step(self, times: np.ndarray, spacing: Spacing) -> None:
        if self.freq is None:
            return
        due = spacing.grid(times[0], last=times[-1])
        for i in np.flatnonzero(~np.isin(times, due))[:1]:
            raise ValueError(
                f"The row of {spacing.calendar.text(times[i])} is not on the step "
                f"freq={self.freq!r}. Correct its date, or choose a finer freq."
            )
        if self.absent is None and len(times) > 8 and np.diff(due.searchsorted(times)).min() > 1:
            raise ValueError(
                f"No two rows are one step of freq={self.freq!r} apart. Choose a coarser freq, "
                "or say with absent= what the periods between them mean."
            )

    def positions(self, table: Table, keys: Any) -> list[int]:
        """Return where some named columns are. A name that the table lacks is passed over."""
        found = []
        for key in (key for key in keys if key is not None):
            with contextlib.suppress(ValueError):  # the fit will say so, or a step makes it
                found.append(table.position(key, ""))
        return found

    def _no_time(self, table: Table, target: Table | None) -> list[int]:
        """Return the columns that the model reads as its series or its covariates."""
        if table.shape[1] == 1:
            return [0]
        named = self.positions(table, (self.series, *self.covariates, *self.measures))
        return named if named or target is None else list(range(table.shape[1]))

    def series_in(self, rows: Rows) -> list[int]:
        """Return the columns that may hold a series."""
        table = rows.table
        if rows.y is None and table.is_vector:
            return [0]
        if rows.y is not None and not (rows.X and is_series_itself(rows.X, rows.y)):
            return [Y]
        others = self.positions(table, (*self.measures, *self.covariates, self.time))
        series = self.positions(table, [self.series])
        series = series or [j for j in range(table.shape[1]) if j not in others]
        return series + [Y] * (rows.y is not None)

    def may_lack_zeros(self, rows: Rows) -> bool:
        """Whether the series is of counts that come close to 0, but never reach it."""
        for j in self.series_in(rows)[:1]:
            y = Table.numbers_if_any(*rows.holder(j))
            return y is not None and np.fmin.reduce(y) in (1, 2) and not (y % 1 > 0).any()
        return False

    def blanks(self, rows: Rows) -> dict[int, float]:
        blanks = dict.fromkeys(self.positions(rows.table, self.measures), np.nan)
        return blanks | dict.fromkeys(self.series_in(rows), FILLS[str(self.absent)])

    def filled(
        self,
        rows: Rows,
        times: np.ndarray,
        sources: np.ndarray,
        blanks: Mapping[int, float],
        late_starts: bool = False,
    ) -> Rows:
        """Return a row for each time. Added rows copy their `sources` row, except for `blanks`.

        With `late_starts`, a column gets no zeros before its first value.
        """
        added = np.diff(sources, prepend=-1) == 0
        if not added.any():
            return rows
        values = {}
        for j, value in blanks.items():
            table, at = rows.holder(j)
            first = int(pd.isna(table.raw(at)).argmin()) if late_starts else 0
            values[j] = added & (sources >= first), value
        found = finding(Code.FILLED_PERIODS, count=int(added.sum()), absent=self.absent)
        report(found._replace(time=rows.calendar and rows.calendar.show(times[added][0])))
        return rows.overwritten(values, sources)._replace(times=times, given=np.flatnonzero(~added))


def keys_in(value: Any) -> list[Hashable]:
    """Return the columns that a hyperparameter names: none, one, a list, or a dict of lists."""
    if isinstance(value, Mapping):
        return [key for own in value.values() for key in keys_in(own)]
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        keys = [key.item() if isinstance(key, np.generic) else key for key in value]
        return keys + [value] * isinstance(value, tuple)  # a tuple may be one column's name
    return [value] if value is not None and isinstance(value, Hashable) else []


def slots(times: np.ndarray, spacing: Spacing, last: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """Return every period's time, and the position of the last row at or before it."""
    grid = spacing.grid(times[0], last=times[-1] if last is None else last)
    if spacing.calendar.offset is None or not spacing.is_intraday:  # rows may lie off their step
        grid = grid[~np.isin(spacing.places(grid), spacing.places(times))]
    every = np.union1d(grid, times)
    return every.astype(times.dtype), times.searchsorted(every, "right") - 1


def read_weights(sample_weight: Any, rows: Rows) -> np.ndarray:
    """Return the weights of some rows, or raise. A period that was added weighs as its source."""
    given, labels = rows.given, rows.table.index
    n = rows.n if given is None else len(given)
    labels = labels if labels is None or given is None else labels[given]
    if np.isscalar(sample_weight):
        sample_weight = np.full(n, sample_weight)
    table = Table(by_label(sample_weight, labels, "sample_weight"), "sample_weight")
    if table.shape != (n, 1):
        raise ValueError(
            f"sample_weight has the shape {table.shape}. Pass one for each of {n} rows."
        )
    weights = table.numbers(0)
    if (bad := ~(weights >= 0)).any():
        raise ValueError(
            f"sample_weight is {weights[bad][0]:g} on row {bad.argmax()}, but a weight cannot be "
            "negative or NaN. A weight of 0 leaves a row out."
        )
    if not weights.any():
        raise ValueError("sample_weight is zero on every row. Give some rows a weight above zero.")
    return weights if given is None else weights[given.searchsorted(range(rows.n), "right") - 1]


def refuse_long(table: Table, class_labels: bool = False) -> None:
    """Raise if a frame looks long: that is, if a column seems to name each row's series."""
    kinds = dict(enumerate(table.kinds))
    text = [j for j, kind in kinds.items() if kind not in "fiub"][:_MOST_CANDIDATES]
    whole = [j for j, kind in kinds.items() if kind in "iu"][:_MOST_CANDIDATES]
    if not (text or whole):
        return
    dates = date_columns(table := with_labels(table))
    clocks = [pd.factorize(table.raw(j))[0] for j in dates]
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        clocks.append(table.index.factorize()[0])
    for j in (j for j in (*text, *whole) if j not in dates):
        codes, distinct = pd.factorize(table.raw(j))
        if len(distinct) < 2 + (class_labels and not clocks) or 2 * len(distinct) > len(codes):
            continue
        stacked = any(_completes(codes, clock) for clock in clocks)
        if j in text and not clocks:  # no dates: look for a row counter, or one value column
            counters = (table.raw(k) for k in whole)
            stacked = any(_completes(codes, own - own.min(), rising=True) for own in counters)
            stacked |= len(kinds) == 2 and int(np.count_nonzero(np.diff(codes))) < len(distinct)
        if stacked:
            raise refusal(Code.LONG_FRAME, column=table.label(j), count=len(distinct))


def _completes(codes: np.ndarray, clock: np.ndarray, rising: bool = False) -> bool:
    """Whether times repeat overall but rarely within a label. If `rising`, they must rise too."""
    keys, order = codes * np.int64(clock.max() + 1) + clock, np.argsort(codes, kind="stable")
    if rising and (np.diff(keys[order]) <= 0).any():
        return False
    return bool(
        len(np.unique(clock)) < 0.6 * len(clock) and pd.Index(keys).duplicated().mean() < 0.01
    )
