"""Where each series' rows are in a wide frame and in a long one."""

from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils import several
from .._utils.notices import Collected, report
from .dates import Timing, find_time, in_order
from .reading import Reader, slots
from .spacing import Spacing, spacing_of
from .store import Rows, Span
from .table import Table, as_sliceable
from .views import Part, with_labels

_FEW_VALUES = 8  # so few may all stand alone by chance
_CONSECUTIVE = 0.02  # the least share of a series' values that follow another, at its own frequency


class Stack(NamedTuple):
    """Several series in one `Rows`, with the span of each."""

    rows: Rows
    spans: dict[Hashable, Span]  # each series' rows in the store
    places: Mapping[Hashable, slice | np.ndarray]  # the positions of the same rows in the input
    # Why a series cannot be read, such as that its dates are out of order.
    errors: Mapping[Hashable, ValueError] = {}

    def of(self, name: Hashable) -> Rows:
        """Return one series' rows, or raise."""
        if name in self.errors:
            raise self.errors[name]
        if name not in self.spans:
            raise ValueError("X lacks this series.")
        return self.rows.cut(self.spans[name])


def late_start(table: Table, j: int) -> tuple[int, str]:
    first = int(pd.isna(raw := table.raw(j)).argmin())
    return first, str(raw[first])


class Wide(NamedTuple):
    """The layout of a wide frame, which has a column for each series."""

    shared: list[Hashable]  # the columns that every series' model receives
    # The `late_start` of each series whose leading missing rows are dropped.
    skipped: dict[Hashable, tuple[int, str]]
    # The shared column that holds the dates, if any. Later rows may lack it.
    dates: Hashable = None

    @property
    def keys(self) -> list[Hashable]:
        return []

    def read(self, X: Any, reader: Reader, known: Timing | None = None) -> Rows:
        """Read training rows, or those that follow a `known` time."""
        return reader.read(X) if known is None else reader.rows(X, None, known)

    def split(self, rows: Rows, names: Iterable[Hashable], reader: Reader | None = None) -> Stack:
        """Return a `Stack` of those of the named series that the rows contain."""
        table, spans = with_labels(rows.table), {}
        if missing := [n for n in self.shared if n not in table.places and n != self.dates]:
            raise ValueError(f"X lacks the columns {missing}, which the panel was fitted with.")
        shared = [table.places[name] for name in self.shared if name in table.places]
        for name in (name for name in names if name in table.places):
            j, late = table.places[name], self.skipped.get(name)
            first = late[0] if late and tuple(late) == late_start(table, j) else 0
            spans[name] = Span(first, rows.n, (j, *shared))
        table.convert_together([table.places[name] for name in spans])
        places = {name: slice(span.start, None) for name, span in spans.items()}
        return Stack(rows._replace(X=table, given=None), spans, places)

    def future(self, X: Any, names: Iterable[Hashable]) -> pd.DataFrame:
        """Return future covariates as a frame like the training one, with NaN for the series."""
        frame = pd.DataFrame(as_sliceable(X))
        if Table(X).labels is None and frame.shape[1] == len(self.shared):
            frame = frame.set_axis(self.shared, axis=1)
        if missing := [name for name in self.shared if name not in frame and name != self.dates]:
            raise ValueError(f"X lacks future values of {missing}. Add them as columns.")
        shared = [name for name in self.shared if name in frame]
        return frame[shared].reindex(columns=[*names, *shared])

    def joined(self, frames: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
        """Join the series' frames into one wide frame. Each has its series as first column."""
        longest, columns = max(frames.values(), key=len), {}
        for name, frame in frames.items():
            if isinstance(frame.index, pd.RangeIndex):  # rows without dates end together
                frame = frame.set_axis(longest.index[len(longest) - len(frame) :])
            columns[name] = frame.iloc[:, 0]
            for key, values in frame.iloc[:, 1:].items():
                columns.setdefault(key, values)
        names = [*frames, *(key for key in columns if key not in frames)]
        return pd.DataFrame({name: columns[name] for name in names})


class Long(NamedTuple):
    """The layout of a long frame, which has a row for each series and date."""

    by: Any  # the column that names each row's series, or a list of those that do so together
    series: Hashable  # the column of the values
    in_index: bool = False  # whether `by` was in the index, and so the models do not see it

    @property
    def keys(self) -> list[Hashable]:
        return self.by if isinstance(self.by, list) else [self.by]

    def lacking(self, X: Any) -> list[Hashable]:
        """Return the keys that are neither columns nor index levels."""
        table = Table(X)
        known = {*table.places, *(() if table.index is None else table.index.names)}
        return [key for key in self.keys if key not in known]

    def read(self, X: Any, reader: Reader, known: Timing | None = None) -> Rows:
        """Read the rows of all series, in the order in which they come."""
        for key in self.lacking(X := as_sliceable(X) if Table(X).labels else pd.DataFrame(X)):
            raise ValueError(f"X lacks the column {key!r}, which names each row's series.")
        if levels := [key for key in self.keys if key not in X.columns]:
            X = X.reset_index(levels)[[*X.columns, *levels]]
        table, named = Table(X), (self.series, *reader.covariates, *reader.measures)
        skip = reader.positions(table, (*self.keys, *named))
        if known is None and reader.time is None:  # find the time column on the longest series
            codes = self._keys(table)[0]
            longest = Part(table, np.flatnonzero(codes == np.bincount(codes).argmax()))
            known = Timing(None, find_time(longest, None, skip).calendar)
        times, calendar, _ = reader.declare(find_time(table, reader.time, skip, known), known)
        if calendar is not None and calendar.kind == "dates" and reader.freq is None:
            calendar = calendar._replace(offset=None)  # the stacked index's step is no series' step
        return Rows(table, None, times, calendar)

    def _keys(self, table: Table) -> tuple[np.ndarray, pd.Index]:
        """Return the series' names, and which of them each row has."""
        each = [table.cells(table.places[key]).factorize() for key in self.keys]
        for key, (codes, _) in zip(self.keys, each, strict=True):
            if (codes < 0).any():
                raise ValueError(
                    f"The column {key!r} is missing on row {codes.argmin()}, which has no "
                    "series. Name its series, or drop that row."
                )
        if len(each) == 1:
            return each[0]
        parts, levels = zip(*each, strict=True)
        codes, used = pd.factorize(np.ravel_multi_index(parts, shape := [*map(len, levels)]))
        return codes, pd.MultiIndex(levels, np.unravel_index(used, shape))

    def split(
        self, rows: Rows, names: Iterable[Hashable] = (), reader: Reader | None = None
    ) -> Stack:
        """Group the rows by series, including new series, and check the order of their dates."""
        (codes, found), table = self._keys(rows.table), rows.table
        order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)).tolist()
        spans = dict(zip(found.tolist(), map(Span, [0, *ends], ends), strict=False))
        if self.in_index:
            others = [j for j in range(table.shape[1]) if table.label(j) not in self.keys]
            labels = [table.label(j) for j in others]
            rows = rows._replace(X=Part(table, slice(None), dict(enumerate(others)), labels))
        places = {name: order[span.start : span.stop] for name, span in spans.items()}
        stack = Stack(rows.taken(order), spans, places)
        if (times := stack.rows.times) is None:
            return stack
        amiss = np.append(~(times[1:] > times[:-1]), False)
        amiss[np.array(ends, int) - 1] = False  # where the next series starts
        suspects = found[np.unique(codes[order[amiss | np.isnat(times)]])].tolist()
        if suspects and not (reader and reader.events):
            _refuse_duplicates(found, codes, rows)
        return _with_order_checked(stack, suspects, reader)

    def future(self, X: Any, names: Iterable[Hashable]) -> pd.DataFrame:
        """Return future covariates as a frame like the training one, with NaN for the series."""
        frame = pd.DataFrame(as_sliceable(X))
        return frame if self.series in frame else frame.reindex(columns=[*frame, self.series])

    def joined(self, frames: Mapping[Hashable, pd.DataFrame]) -> pd.DataFrame:
        """Stack the series' frames into one long frame."""
        long = several.stack(frames)
        return several.keyed(long, self.keys).reset_index(level=self.keys)


def _refuse_duplicates(names: pd.Index, codes: np.ndarray, rows: Rows) -> None:
    """Refuse a long frame in which a series has two rows for one date."""
    assert rows.times is not None and rows.calendar is not None
    places = pd.factorize(rows.times)[0]
    twice = pd.Index(codes * np.int64(len(places)) + places).duplicated() & (places >= 0)
    for i in np.flatnonzero(twice)[:1]:
        raise ValueError(
            f"X has duplicate keys on {twice.sum()} rows. The first is row {i}: the series "
            f"{names[codes[i]]!r} already has a row for {rows.calendar.text(rows.times[i])}. Drop "
            "the duplicates, or add them up."
        )


def _with_order_checked(stack: Stack, names: list[Hashable], reader: Reader | None) -> Stack:
    """Check some series' date order. If inferred dates fail it, drop the dates of all series."""
    rows, errors = stack.rows, {}
    for name in names:
        own = Timing(stack.of(name).times, rows.calendar)
        with Collected() as findings:
            try:
                if in_order(own, bool(reader and reader.events)).times is None:
                    rows = rows._replace(times=None, calendar=None)
            except ValueError as error:
                errors[name] = error
        report(*(found.about(name) for found in findings))
    return stack._replace(rows=rows, errors=errors)


def with_steps_checked(stack: Stack, reader: Reader) -> Stack:
    """Check a long frame for periods without a row, and warn or fill them as `absent=` says.

    The step is that of all the dates together, and `absent=` fills every series up to the last.
    """
    rows = stack.rows
    if rows.times is None or rows.calendar is None or rows.calendar.kind == "order":
        return stack
    dates = np.unique(rows.times[~np.isnat(rows.times)])
    reader.check_step(dates, spacing := Spacing(dates, rows.calendar))
    spans = {name: span for name, span in stack.spans.items() if name not in stack.errors}
    if reader.absent is None:
        whole: set[bytes] = set()  # the dates of the series that lack no period
        for name, (start, stop, _) in () if reader.events else spans.items():
            if (key := rows.times[start:stop].tobytes()) in whole:
                continue
            may_be_zero = partial(reader.may_lack_zeros, rows.between(start, stop))
            own = spacing_of(rows.times[start:stop], rows.calendar)
            if found := own.absent_periods(may_be_zero):
                report(found.about(name))
            elif own.is_whole:
                whole.add(key)
        return stack
    every, times, sources, n = slots(dates, spacing)[0], [], [], 0
    for name, (start, stop, _) in spans.items():
        times.append(every[every.searchsorted(rows.times[start]) :])
        sources.append(start + rows.times[start:stop].searchsorted(times[-1], "right") - 1)
        spans[name], n = Span(n, n + len(times[-1])), n + len(times[-1])
    filled = reader.filled(
        rows, np.concatenate(times), np.concatenate(sources), reader.blanks(rows)
    )
    return stack if filled is rows else Stack(filled._replace(given=None), spans, {}, stack.errors)


def at_one_frequency(stack: Stack) -> Stack:
    """Refuse each series of a wide frame that has a lower frequency than the frame's rows."""
    table, spans = stack.rows.table, stack.spans.items()
    series = {name: table.numbers_if_any(span.columns[0]) for name, span in spans if span.columns}
    series = {name: y for name, y in series.items() if y is not None}
    seen = ~np.isnan(np.reshape(list(series.values()), (len(series), stack.rows.n)))
    counts, pairs = seen.sum(axis=1).tolist(), (seen[:, 1:] & seen[:, :-1]).sum(axis=1).tolist()
    each = zip(series, counts, pairs, strict=True)
    shares = {name: following / count for name, count, following in each if count > _FEW_VALUES}
    if max(shares.values(), default=0) < 0.5:
        return stack
    why = (
        "This series has a lower frequency than others in the frame, as hardly any two of its "
        "values are on consecutive rows. Resample all to one frequency or, for a Panel, pass a "
        "long frame with by=."
    )
    lower = {name: ValueError(why) for name, share in shares.items() if share < _CONSECUTIVE}
    return stack._replace(errors={**stack.errors, **lower})
