"""The rows that an estimator has seen, and how new, late and revised ones join them."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import listing
from .._utils.lazy import cached_property
from .._utils.notices import Code, finding, report
from . import placement
from .calendar import stored
from .dates import Timing
from .reading import FILLS, Reader, slots
from .spacing import Spacing, spacing_of
from .store import Inputs, Rows, Y, join, piece
from .table import Table, as_one_row, new_columns
from .views import Part

OVERLAPS = ("raise", "skip", "replace")
ORIGINS = ("auto", "restart", "continue")
TO_SCORE = "to score"  # the origin "auto" of rows that must not precede the training rows
_RECENT = 1000  # rows from which the step is inferred


class History:
    """The rows that an estimator has seen, and their `Reader`. Appending takes constant time.

    `training` has the rows of the fit as they were then, and `revised` as they are now. Updates
    have `added` others, and a refit on a window has left out the `earlier` ones.
    """

    def __init__(
        self,
        reader: Reader,
        inputs: Inputs,
        training: Rows,
        revised: Rows | None = None,
        added: Rows | None = None,
        earlier: Rows | None = None,
    ) -> None:
        self.reader, self.inputs, self.training, self.revised = reader, inputs, training, revised
        self.first, self.earlier = revised or training, earlier if earlier and earlier.n else None
        # Successive histories share this list, and each reads only its first `_count` blocks.
        self._blocks = [self.first] + ([added] if added and added.n else [])
        self._count = len(self._blocks)
        self.calendar = training.calendar or (added and added.calendar)

    @property
    def parts(self) -> dict[str, Rows | None]:
        return {name: getattr(self, name) for name in ("training", "revised", "added", "earlier")}

    def mapped(
        self, inputs: Inputs, change: Callable[[Rows], Rows] = lambda rows: rows
    ) -> "History":
        """Return a copy with other `inputs`, and with `change` applied to each set of rows."""
        parts: Any = {name: rows and change(rows) for name, rows in self.parts.items()}
        return History(self.reader, inputs, **parts)

    @property
    def added(self) -> Rows | None:
        return join(self._blocks[1 : self._count]) if self._count > 1 else None

    @cached_property
    def seen(self) -> Rows:
        """Every row since the start of training."""
        return join(self._blocks[: self._count])

    @property
    def whole(self) -> Rows:
        return self.seen if self.earlier is None else join([self.earlier, self.seen])

    @property
    def _latest(self) -> Rows:
        return self._blocks[self._count - 1]

    @cached_property
    def known(self) -> Timing:
        """The last time seen, as an array of length 1, with the calendar."""
        for k in reversed(range(self._count if self.calendar else 0)):
            if (times := self._blocks[k].times) is not None:
                if len(dated := times[~np.isnat(times)] if np.isnat(times[-1]) else times):
                    return Timing(dated[-1:], self.calendar)
        return Timing()

    @property
    def ends_on_a_date(self) -> bool:
        return self._latest.times is not None and not np.isnat(self._latest.times[-1])

    @property
    def last_time(self) -> Any:
        if self.ends_on_a_date and self.calendar and self.calendar.kind != "order":
            return self.calendar.show(self._latest.times[-1])  # type: ignore[index]
        return self.seen.n + (0 if self.earlier is None else self.earlier.n) - 1

    @cached_property
    def spacing(self) -> Spacing | None:
        return self.first.clock and spacing_of(*self.first.clock)

    @cached_property
    def step(self) -> Any:
        """The step by which forecasts are labelled, if it is declared or pandas infers it."""
        if not (self.calendar and self.calendar.declared and self.ends_on_a_date):
            return None
        recent = self._blocks[max(self._count - _RECENT, 0) : self._count]
        recent = recent if self.earlier is None else [self.earlier, *recent]
        parts = [np.full(1, "NaT", "M8[s]") if own.times is None else own.times for own in recent]
        return self.calendar.step(np.concatenate([own[-_RECENT:] for own in parts])[-_RECENT:])

    def following(self, n: int, step: Any = None) -> pd.Index | None:
        """Return the next n dates, or None if unknown. `step` is a fallback frequency."""
        step, (last, calendar, _) = self.step or step, self.known
        if step is None or last is None or calendar is None or not calendar.declared:
            return None
        dates = self._open(calendar.range(last[-1], step, (1 if self.step else 7) * n + 1))
        return dates[1 : n + 1] if len(dates) > n and dates[0] == calendar.show(last[-1]) else None

    def _open(self, dates: pd.Index) -> pd.Index:
        """Leave out of the dates of another series' step those on which this one is closed."""
        if self.step or self.spacing is None or not self.spacing.regular or not len(dates):
            return dates
        return dates[~self.spacing.never_open(stored(dates)[0])]

    def n_due_by(self, time: np.datetime64, step: Any = None) -> int:
        """Count the periods after the last row, up to a time. `step` is a fallback frequency."""
        step, (last, calendar, _) = self.step or step, self.known
        if last is None or calendar is None or self.spacing is None or last[-1] >= time:
            return 0
        if step is not None and calendar.declared:
            return max(len(self._open(calendar.range(last[-1], step, 0, time))) - 1, 0)
        return len(self.spacing.grid(last[-1], last=time)) - 1 if self.spacing.regular else 0

    def likely_times(self, n: int) -> np.ndarray | None:
        """Guess the next n times. Holidays are unforeseen, so do not show these to users."""
        spacing, last = self.spacing, self.known.times
        if spacing is None or last is None or not self.ends_on_a_date:
            return None
        times = spacing.grid(last[-1], n + 1)[1:]
        return times if len(times) == n else None

    # Reading more rows.

    def read(self, X: Any, y: Any = None) -> Rows:
        """Read rows that are laid out like the training rows. X may have been read already."""
        if isinstance(X, Rows):
            return self.conformed(X)
        if X is None and (y is None or self._needed):
            raise ValueError("X is None. Pass the rows in the form that `fit` was given.")
        if self.first.X is None and y is None:  # fitted as fit(None, y), so X is the series
            X, y = None, X
        X = as_one_row(X, self.first.table.labels)
        return self.conformed(self.reader.rows(X, y, self.known))

    @property
    def _needed(self) -> list[int]:
        return [j for j in self.inputs.columns if j != Y and j not in self.inputs.spare]

    def conformed(self, rows: Rows) -> Rows:
        """Match new rows' columns to the training layout, and fill periods by `absent=`."""
        ours, theirs, rows = self.first.X, rows.X, self.on_our_calendar(rows)
        if ours is not None and theirs is not None and self._needed:
            if isinstance(ours.name, str) and isinstance(theirs.name, str):
                if ours.name != theirs.name:
                    report(finding(Code.OTHER_NAME, name=theirs.name, fitted=ours.name))
            rows = rows._replace(X=self.locate(theirs, self._needed))
            if self.reader.wide and (new := new_columns(theirs, ours.labels)):
                report(finding(Code.SERIES_NOT_FITTED, count=len(new), names=new[:20]))
        spacing, last = self.spacing, self.known.times
        if rows.times is None or spacing is None or last is None:
            return rows
        follows = self.ends_on_a_date and self.first_time(rows) > last[-1]
        self.reader.check_step(np.append(last[: int(follows)], rows.times), spacing)
        if self.reader.absent is None:
            return rows
        kept = self.keep(rows)
        if follows:  # filled periods copy the covariates of the last row seen
            before = piece(self._latest, slice(-1, None))
            kept = join([before.holding({j: before.stored[j] for j in kept.stored}, 1), kept])
        filled = self._filled(kept, spacing)
        if filled.given is None:
            return rows
        return filled.between(1)._replace(given=filled.given[1:] - 1) if follows else filled

    def _filled(self, kept: Rows, spacing: Spacing, last: Any = None) -> Rows:
        assert kept.times is not None
        blanks = dict.fromkeys(self.inputs.beside, np.nan)
        blanks |= dict.fromkeys(
            self.inputs.series + self.inputs.spare, FILLS[str(self.reader.absent)]
        )
        blanks = {j: value for j, value in blanks.items() if j in kept.stored}
        return self.reader.filled(kept, *slots(kept.times, spacing, last), blanks)

    def absent_until(self, last: np.datetime64) -> Rows | None:
        """Return the rows that `absent=` adds after the last row seen, up to time `last`."""
        if self.reader.absent is None or self.spacing is None or not self.ends_on_a_date:
            return None
        filled = self._filled(piece(self._latest, slice(-1, None)), self.spacing, last)
        return filled.between(1) if filled.n > 1 else None

    def locate(self, table: Table, wanted: Collection[int]) -> Table:
        """Return a table with its columns placed as at `fit`: by name, if both have names."""
        ours = self.first.X
        assert ours is not None
        if ours.labels is not None and table.labels is not None:
            if missing := [ours.labels[j] for j in wanted if ours.labels[j] not in table.places]:
                raise ValueError(
                    f"X lacks the columns {missing[:20]}, which the fit had. Its columns are "
                    f"{listing(missing[0], table.labels)}. Add or rename them."
                )
            if table.labels == ours.labels:
                return table
            at = {j: table.places.get(ours.labels[j]) for j in self.first.stored if j != Y}
            present = {j: own for j, own in at.items() if own is not None}
            return Part(table, slice(None), present, ours.labels)
        if table.is_vector and len(wanted) == 1 and ours.labels is not None:
            if ours.shape[1] == 1 or table.name == ours.labels[next(iter(wanted))]:
                return Part(table, slice(None), dict.fromkeys(wanted, 0), ours.labels)
        if table.shape[1] != ours.shape[1]:
            reshape = "Reshape your data, as with X.iloc[[i]] for one row: it"
            hint = reshape if table.is_vector else "It"
            raise ValueError(
                f"X has {table.shape[1]} features, but {self.reader.owner} is expecting "
                f"{ours.shape[1]} features as input. {hint} needs the columns that it was fitted "
                f"with{'' if ours.labels is None else ': ' + listing(None, ours.labels)}."
            )
        if ours.shape[1] > 1 and ours.labels not in (None, list(range(ours.shape[1]))):
            report(finding(Code.NO_COLUMN_NAMES, labels=ours.labels))
        return table

    def keep(self, rows: Rows) -> Rows:
        """Return rows from `conformed` in stored form, with only the history's columns."""
        ours = {j: own for j, own in self.first.stored.items() if j != Y or rows.y is not None}
        lacking = [j for j in ours if j != Y and not (rows.X and rows.X.has(j))]
        labels = [j for j, own in ours.items() if own.dtype.kind == "O"]
        columns = rows.kept(ours.keys() - {*lacking}, labels).stored
        columns |= {j: np.full(rows.n, np.nan) for j in lacking}
        for j in ours.keys() & {*self.inputs.labels} - {*labels}:  # labels stored as numbers
            columns[j] = Table.fingerprints(*rows.holder(j))
        kept = self.first.holding({j: columns[j] for j in ours}, rows.n)
        return kept._replace(times=rows.times, calendar=rows.calendar, weights=None)

    # Where rows belong.

    def on_our_calendar(self, rows: Rows) -> Rows:
        """Return rows whose times can be compared with the history's, or raise."""
        times, ours, theirs = rows.times, self.calendar, rows.calendar
        if times is None or self.known.times is None or ours is None or theirs is None:
            return rows
        if ours.is_like(theirs) and ours.zone == theirs.zone:
            return rows
        if not (ours.is_like(theirs) or (ours.declared and theirs.declared)):
            return rows
        seen = self.known.times if self.first.times is None else self.first.times
        moved = ours.taking(times, theirs, seen, "These rows")
        if theirs.zone and ours.zone and moved is times:
            return rows
        return rows._replace(times=moved, calendar=theirs._replace(zone=ours.zone))

    def first_time(self, rows: Rows) -> Any:
        """Return the rows' first time, or None if it cannot be compared with the history's."""
        times, ours, theirs = rows.times, self.calendar, rows.calendar
        if times is None or self.known.times is None or ours is None or theirs is None:
            return None
        return times[np.isnat(times).argmin()] if ours.is_like(theirs) else None

    @cached_property
    def _ordered_times(self) -> np.ndarray:
        """The times of `seen`, where a row without one has that of the row before."""
        times = self.seen.times
        assert times is not None
        ticks = np.where(np.isnat(times), np.iinfo(np.int64).min + 1, times.view(np.int64))
        return np.maximum.accumulate(ticks).view(times.dtype)

    def _fingerprints(self, rows: Rows, like: Rows) -> np.ndarray:
        """Return numbers to match rows by: the series, or covariates if `like` lacks it."""
        columns = self.inputs.series if self.has_series(like) else self._needed
        cells = [table.fingerprints(j) for table, j in map(rows.holder, columns)]
        return np.array(cells).reshape(len(cells), rows.n)

    def has_series(self, rows: Rows) -> bool:
        """Whether the rows include the series. After ``fit(X, y)`` that needs a y."""
        return rows.y is not None or Y not in self.inputs.series

    def find(self, rows: Rows, origin: str = "auto") -> int | None:
        """Return the position in `seen` at which the rows start, or None if they follow it."""
        if origin in ("restart", "continue"):
            return 0 if origin == "restart" else None
        if (first := self.first_time(rows)) is None:
            values, first, seen = (
                self._fingerprints(r, rows) for r in (rows, self.first, self.seen)
            )
            return 0 if placement.restarts(values, first, seen, self.has_series(rows)) else None
        if first > self.known.times[-1]:  # type: ignore[index]
            self.check_gaps(rows.times[:1])  # type: ignore[index]
            return None
        if first > self._ordered_times[0] or origin == TO_SCORE:
            self._refuse_a_held_out_past(rows)
        return int(self._ordered_times.searchsorted(first))

    def _refuse_a_held_out_past(self, rows: Rows) -> None:
        if (trained := self.training.times) is None:
            return
        times: Any = rows.times if rows.given is None else rows.times[rows.given]  # type: ignore[index]
        if times[0] < trained[-1] and not np.isin(times, self.whole.times).any():  # type: ignore[arg-type]
            text = self.known.calendar.text  # type: ignore[union-attr]
            raise ValueError(
                f"These rows, from {text(times[0])}, were held out of a fit on later ones, up to "
                f"{text(trained[-1])}. So the model was trained on their future. Use folds that "
                'keep the order, such as cv=TimeSeriesSplit(), or set origin="restart".'
            )

    def series_on(self, rows: Rows) -> np.ndarray:
        """Return the stored y for rows given without it, stopping where the history ends."""
        y = self.seen.stored[Y]
        if self.first_time(rows) is None:
            n = min(rows.n, self.seen.n)
            same = placement.equal(*(self._fingerprints(r, rows)[:, :n] for r in (rows, self.seen)))
            fitted = min(self.first.n, n)  # beyond these, covariates must match to reuse y
            return y[: n if same[fitted:].all() else fitted]
        assert rows.times is not None
        times = rows.times[rows.times <= self._ordered_times[-1]]
        at = self._ordered_times.searchsorted(times)
        if (np.diff(at) > 1).any():
            raise ValueError("These dates skip some training rows. Pass consecutive ones, or y.")
        return np.where(self._ordered_times[at] == times, y[at], np.nan)

    def check_follows(self, rows: Rows) -> None:
        first, (last, calendar, _) = self.first_time(rows), self.known
        if first is None or last is None or calendar is None:
            return
        if first <= last[-1]:
            raise ValueError(
                f"The model has already seen rows up to {calendar.text(last[-1])}, but these start "
                f"at {calendar.text(first)}. Pass only later rows, or tell `update` what to do "
                'with the others: overlap="skip" or "replace".'
            )

    def check_gaps(self, times: np.ndarray) -> None:
        """Warn if new times skip periods, and refuse them if they come at a higher frequency."""
        if (spacing := self.spacing) is not None and (last := self.known.times) is not None:
            times = np.concatenate([last[: self.ends_on_a_date], times])
            if len(times) > 1 and not (np.isnat(times).any() or self.reader.events):
                spacing.check_no_finer(times)
                report(None if self.reader.absent else spacing.gap(times))

    # Adding and revising rows.

    def sorted_out(self, rows: Rows, overlap: str) -> tuple[Rows | None, Rows | None]:
        """Split an update into (revised or late rows, new rows). Either may be None."""
        if not self.has_series(rows):
            raise ValueError("update needs the new observations. Pass them as y, as in fit.")
        if (first := self.first_time(rows)) is None:
            return None, self._new_without_dates(rows, overlap)
        last, times = self.known.times, rows.times
        assert last is not None and times is not None
        if overlap == "raise" or first > last[-1]:
            self.check_follows(rows)
            self.check_gaps(times)
            return None, rows
        is_old = times <= last[-1]
        old, new = (rows.taken(np.flatnonzero(own)) for own in (is_old, ~is_old))
        if new.n:
            self.check_gaps(times[~is_old])
        if overlap == "skip":
            self._report_late(old)
        return old if overlap == "replace" else None, new if new.n else None

    def _new_without_dates(self, rows: Rows, overlap: str) -> Rows | None:
        rows = rows if self.known.times is None else rows._replace(times=None)
        values = self._fingerprints(rows, rows)
        if overlap == "skip":
            if placement.begins_with(values, self._fingerprints(whole := self.whole, rows)):
                return rows.between(whole.n) if rows.n > whole.n else None
        if overlap != "raise":
            raise ValueError(
                f"overlap={overlap!r} needs dates, on these rows and on the training rows, to tell "
                "which have been seen. Give both a time index, or name their column with time=."
            )
        if rows.n >= self.first.n:
            if placement.begins_with(values, self._fingerprints(self.first, rows)):
                raise ValueError(
                    "These rows begin with all the training rows. Pass update only the new ones."
                )
        if self._count > 1 and self._latest.n == rows.n:
            if placement.occurs_in(values, self._fingerprints(self._latest, rows)):
                report(finding(Code.REPEATED_UPDATE))
        return rows

    def _held_on(self, times: np.ndarray) -> dict[int, np.ndarray]:
        """Return the stored columns on some dates, with NaN where the history has no such row."""
        whole = self.whole
        order = np.argsort(seen := np.asarray(whole.times))
        at = order[np.minimum(seen[order].searchsorted(times), whole.n - 1)]
        there = pd.Series(seen[at] == times)
        return {j: pd.Series(own[at]).where(there).to_numpy() for j, own in whole.stored.items()}

    def _report(self, code: Code, times: np.ndarray) -> None:
        if len(times) and (calendar := self.calendar):
            found = finding(code, count=len(times), first=calendar.text(times.min()))
            report(found._replace(time=calendar.show(times.min())))

    def _report_late(self, rows: Rows) -> None:
        """Warn of skipped rows that hold an observation which the history lacks."""
        times, theirs = np.asarray(rows.times), self.keep(rows).stored
        held = self._held_on(times)
        news = [pd.isna(held[j]) & ~pd.isna(theirs[j]) for j in self.inputs.series]
        self._report(Code.LATE_ROWS, times[np.any(news, axis=0) & (times > self.whole.times[0])])  # type: ignore[index]

    def _patched(self, rows: Rows) -> Rows:
        """Return revised rows in stored form. Beside other series, NaN leaves a value as it was."""
        kept, times = self.keep(rows), np.asarray(rows.times)
        if not (rows.picked or self.reader.wide):
            return kept
        held, theirs = self._held_on(times), kept.stored
        stays = {j: pd.isna(own) & ~pd.isna(held[j]) for j, own in theirs.items()}
        self._report(
            Code.VALUES_KEPT, np.concatenate([times[stays[j]] for j in self.inputs.series])
        )
        return kept.holding({j: np.where(stays[j], held[j], theirs[j]) for j in theirs}, kept.n)

    def appended(self, rows: Rows) -> "History":
        blocks, block = self._blocks, self.keep(rows)
        blocks.append(block)
        if blocks[self._count] is not block or len(blocks) != self._count + 1:
            blocks = [*blocks[: self._count], block]  # another history appended first
        later = History(self.reader, self.inputs, self.training, self.revised, None, self.earlier)
        later._blocks, later._count = blocks, self._count + 1
        later.calendar, later.spacing = self.calendar or rows.calendar, self.spacing
        if rows.times is None:
            later.known = self.known
        return later

    def with_revisions(self, rows: Rows) -> "History":
        whole, start = self.whole, self.first.times
        if whole.times is None or start is None or np.isnat(whole.times).any():
            raise ValueError(
                'overlap="replace" cannot tell where rows belong, as some that the model has seen '
                "had no date. Fit it again on dated rows."
            )
        replaced = np.isin(whole.times, np.asarray(rows.times))
        merged = join([piece(whole, np.flatnonzero(~replaced)), self._patched(rows)])
        assert merged.times is not None
        first, last = np.sort(merged.times).searchsorted(start[[0, -1]]).tolist()
        merged = piece(merged._replace(calendar=self.calendar), merged.times.argsort())
        earlier, revised, added = divided(merged, 0 if self.earlier is None else first, last + 1)
        own = None if identical(revised, self.training) else revised
        return History(self.reader, self.inputs, self.training, own, added, earlier)

    def updated(self, rows: Rows, overlap: str) -> "History":
        old, new = self.sorted_out(rows, overlap)
        history = self if old is None else self.with_revisions(old)
        return history if new is None else history.appended(new)

    def as_frame(self) -> pd.DataFrame:
        """Return every row, with the series and the other columns under their names."""
        rows, read = self.whole, {*self.inputs.columns} - {*self.inputs.spare}
        index = rows.index if rows.times is not None else None
        names = {j: _name(rows, j) for j in rows.stored if j in read}
        return pd.DataFrame({name: rows.stored[j] for j, name in names.items()}, index)


def _name(rows: Rows, j: int) -> Any:
    name = rows.name_of(j)
    return name if name is not None else "y" if j == Y or rows.table.shape[1] == 1 else j


def divided(rows: Rows, start: int, stop: int) -> list[Rows]:
    return [piece(rows, own) for own in (slice(start), slice(start, stop), slice(stop, None))]


def identical(a: Rows, b: Rows) -> bool:
    pairs = zip(a.stored.values(), b.stored.values(), strict=True)
    return a.n == b.n and all(pd.Series(one).equals(pd.Series(other)) for one, other in pairs)
