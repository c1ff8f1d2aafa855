"""One fitted model as a `Fitted`, and the members of a cohort as one array."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from .._checks import lock_out, values
from .._checks.halts import (
    SHORTEST,
    Stillness,
    findings_of,
    halts_in,
    last_zeros,
    moves,
    refuse_filled_weekends,
    without,
)
from .._checks.values import RECENT, Extent
from .._fitting.cohort import Member
from .._fitting.fit import Essentials, Fit
from .._fitting.training import Outcome
from .._fitting.uncertainty import drawn_processes
from .._laws.density import PredictiveDistribution
from .._laws.paths import PathLaw, Sampling, SomeSteps
from .._model.forecast import ModelPaths
from .._model.process import Position, Process, Run
from .._model.sample import Segment
from .._rows.calendar import Calendar
from .._rows.design import Block
from .._rows.spacing import Opening
from .._rows.store import Inputs, Rows, Span
from .._utils.notices import Finding, report
from . import lattice
from .base import Failure, Fitted
from .filtered import Filtered
from .mixture import Mixture
from .runaway import RangeGuard, within_reach

_CHUNK = 16_000  # rows filtered at once where only the last state is wanted
_KEPT = 4 * RECENT  # how many recent rows are kept to check new ones against


class Pause(NamedTuple):
    """The zeros at the end of the rows seen, which may yet turn out to be a halt."""

    zeros: int = 0
    position: Position | None = None  # where the filter would stand if they had been missing
    last: float = np.nan  # the value on the last row


class Trading:
    """The next rows, with their halts missing, and the position from which to filter them.

    Nothing looks ahead: zeros are calm until there are enough of them to make a halt. From then on
    the filter stands where it would if all of them had been missing.
    """

    def __init__(self, model: "FittedModel", given: Segment) -> None:
        fit, pause = model.fit, model.state.pause
        self._model, self._given, self.rows, self.start = model, given, given, model.position
        self.halts: list[np.ndarray] = []  # the rows of each
        if fit.setup.is_of_returns:
            self._moves = y = moves(given.y, pause.last)  # 0 where the series repeats itself
            self.halts = halts_in(y, lambda: fit.shortest_halt, pause.zeros)
        if self.halts:  # the first may carry on some zeros that came before these rows
            self._carried = 0 if (np.abs(y[: self.halts[0][0]]) > 0).any() else pause.zeros
            self.start = (self._carried and pause.position) or self.start
            self.rows = given._replace(y=without(given.y, self.halts))

    def openings(self) -> Iterator[tuple[slice, Run]]:
        """Yield the rows on which each halt still looked like calm, with the run on them."""
        model, shortest, at, before = self._model, self._model.fit.shortest_halt, 0, self.start
        for k, rows in enumerate(self.halts):
            earlier = 0 if k else self._carried
            if earlier >= shortest:
                continue
            first, stop = 0 if earlier else int(rows[0]), int(rows[int(shortest) - earlier - 1]) + 1
            if first > at:
                at, before = first, model.process.run(before, self.rows.rows(at, first)).end
            start = model.position if earlier else before
            yield slice(first, stop), model.process.run(start, self._given.rows(first, stop))

    def pause(self) -> Pause:
        rows, before = last_zeros(self._moves), self._model.state.pause
        earlier = before.zeros if before.zeros and not (np.abs(self._moves) > 0).any() else 0
        if not (zeros := earlier + len(rows)):
            return Pause(last=self._given.y[-1])
        start = (earlier and before.position) or self.start
        missing = self.rows._replace(y=without(self.rows.y, [rows]))
        return Pause(zeros, self._model.process.run(start, missing).end, self._given.y[-1])


class State(NamedTuple):
    """The filter's state, and a summary of past rows for lags and for checks of new rows."""

    position: Position | None = None  # None before the first row
    n: int = 0  # how many rows have been filtered
    recent: Block | None = None  # the most recent rows
    extent: Extent = Extent(math.inf, -math.inf)
    silence: int = 0  # how many missing rows there are at the end
    time: Any = None  # the last row's time, if any
    errors: np.ndarray = np.empty(0)  # recent errors, to detect a missed level shift
    pause: Pause = Pause()


class Together:
    """Some members of a cohort. Each result has a column for each, as its last axis."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._first, self._cohort = members[0], members[0].cohort
        self._places = np.array([member.place for member in members])

    def _guard(self, past: Run, rows: Segment) -> RangeGuard:
        return RangeGuard(self._first, Extent(np.fmin.reduce(past.y), np.fmax.reduce(past.y)), rows)

    def ahead(self, future: Rows, sampling: Sampling) -> ModelPaths:
        if not (run := self._cohort.run(self._places)).usable.all():
            raise ValueError("A series with gaps may never be observed on some of these rows.")
        ahead = Segment.of(np.full((future.n, len(self._places)), np.nan))
        return self._guard(run, ahead).law(run.process, run.end, sampling)

    def following(
        self, rows: Rows, n: int
    ) -> tuple[PredictiveDistribution, np.ndarray, np.ndarray]:
        """Filter the n rows of a store that follow each member's span.

        Return their laws and values, and mark the members for which that is all there is to do:
        those rows are observed, start no halt, and no law is far from the data.
        """
        samples, support = self._cohort.samples, self._first.support
        ends = (samples.spans[k] for k in self._places.tolist())
        spans = [Span(max(stop - SHORTEST, start), stop + n, own) for start, stop, own in ends]
        y, past = samples.series_on(spans, rows), self._cohort.run(self._places)
        law = past.process.run(past.end, later := Segment.of(y[:, -n:].T)).law
        moments = np.stack([law.mean(), law.var()], axis=-1)
        moments = self._guard(past, later).checked(moments, [1, 2])
        is_plain = (support.contains(y) & (y == y)).all(axis=1) & ~np.isnan(moments[0, :, 0])
        if self._first.setup.is_of_returns:
            is_plain &= Stillness.of(y).longest < SHORTEST
        return law, later.y, is_plain


class FittedModel(Fitted):
    """A single model's estimate, with the current state of its filter."""

    fit: Fit
    state: State = State()
    drawn: Process | None = None  # a random draw of the parameters, used in place of the estimate

    @classmethod
    def of(cls, estimator: Any, outcome: Outcome) -> "FittedModel | Failure":
        fit, findings, error = outcome
        if fit is None:
            assert error is not None
            return Failure(error, tuple(findings))
        if findings:
            findings = _located(findings, fit.times, fit.calendar, fit.design.name)
        return cls(estimator=estimator, own_findings=tuple(findings), fit=fit)

    @property
    def process(self) -> Process:
        return self.drawn or self.fit.process

    @property
    def has_begun(self) -> bool:
        return self.state.extent.low < math.inf

    @property
    def position(self) -> Position:
        return self.state.position or self.process.start

    def _read(self, block: Block, warns: bool = True) -> tuple[Block, np.ndarray | None, Segment]:
        """Pad skipped seasonal periods. Return the block, its given rows and its `Segment`."""
        fit, state, places = self.fit, self.state, None
        if (clock := fit.sample.clock) is not None:
            block, places = clock.spread(block, state.time)
        past = None if state.recent is None else state.recent.columns
        unchecked = 0 if block.y is None else max(fit.setup.burn - state.n, 0)
        segment, found = within_reach(fit, fit.design.segment(block, past, unchecked))
        report(*(own.about(fit.design.name) for own in found if warns))
        return block, places, segment

    def segment(self, rows: Rows) -> tuple[Segment, np.ndarray | None]:
        """Return the rows as the recursion's input and, if padded, the given rows' positions."""
        _, places, segment = self._read(self.fit.design.block(rows, self.fit.support))
        return segment, places

    def filter(self, rows: Rows) -> Filtered:
        fit, (segment, places) = self.fit, self.segment(rows)
        y, trading = segment.y, Trading(self, segment)
        run = self.process.run(trading.start, trading.rows)
        moving, paths, scored = run.moving, run.paths, run.scored
        if trading.halts:
            moving, paths = ({k: v.copy() for k, v in own.items()} for own in (moving, paths))
            for at, calm in trading.openings():
                for ours, theirs in (moving, calm.moving), (paths, calm.paths):
                    for name, own in theirs.items():
                        ours[name][at] = own
                scored[at] = np.append(calm.scored[:-1], np.nan)
            y = np.where(np.isnan(scored), trading.rows.y, y)
        silence = self._silence_after(trading.rows.y)
        guard = RangeGuard(fit, fit.extent.including(y), segment, silence)
        law = self.process.law(moving, fit.residual_pool())
        filtered = Filtered(law, y, scored, fit.target.predicts, paths, guard, fit.design.classes)
        return filtered if places is None else filtered.taken(places)

    def _silence_after(self, y: np.ndarray) -> int:
        observed = np.flatnonzero(y == y)
        return len(y) - 1 - int(observed[-1]) if len(observed) else self.state.silence + len(y)

    def after(self, rows: Rows) -> Self:
        fit, state = self.fit, self.state
        block, _, segment = self._read(fit.design.block(rows, fit.support), warns=False)
        trading = Trading(self, segment)
        position, errors, y = trading.start, state.errors, trading.rows.y
        for first in range(0, block.n, _CHUNK):
            run = self.process.run(position, trading.rows.rows(first, first + _CHUNK))
            position = run.end
            if fit.setup.may_lock_out:
                errors = np.append(errors, lock_out.errors_of(run))[-_KEPT:]
        before = state.recent or block.rows(0, 0)
        recent = before.then(block, max(_KEPT, fit.design.longest_lag))
        time = None if block.times is None or np.isnat(block.times[-1]) else block.times[-1]
        pause = trading.pause() if fit.setup.is_of_returns else Pause()
        halted = pause.zeros if trading.halts and y[-1] != y[-1] else 0
        silence = max(self._silence_after(y), halted)
        seen = state.extent.including(y), silence, time, errors, pause
        return replace(self, state=State(position, state.n + block.n, recent, *seen))

    def _block_ahead(self, future: Rows) -> Block:
        """Return the covariates of the rows ahead. A row that is passed over may need none."""
        fit, block = self.fit, self.fit.design.covariates_of(future)
        if future.guessed and fit.sample.clock and not fit.sample.clock.closed_too:
            block = block._replace(times=None)  # the rows ahead are the next open steps
        if future.given is None:
            return block
        design, passed = fit.design, np.setdiff1d(np.arange(block.n), future.given)
        lasting = {c.column for c in design.covariates if c.predictor != "mean_x" or c.lag}
        lasting |= {c.column for c in design.covariates if fit.settings.get("ar")}
        for j in {c.column for c in design.covariates} | {design.offset} - {None}:
            lacking = passed[np.isnan(block.columns[j, passed])]
            if j not in lasting:
                block.columns[j, lacking] = design.means[j]  # type: ignore[index]
            elif len(lacking) and lacking[0] < block.n - design.needs.lags[design.columns[j]]:  # type: ignore[index]
                raise ValueError(
                    f"{len(lacking)} periods come before the dates to forecast, and their values "
                    f"of {design.label(j)!r} act on later rows. Add dated rows for them to X or, "
                    "if they were closed, pass X without dates and a number of steps."  # type: ignore[arg-type]
                )
        return block

    def unknown(self, future: Rows) -> np.ndarray | None:
        """Mark the rows on a place in a season, or on a weekday, that is never observed."""
        recent, calendar, unknown = self.state.recent, self.fit.calendar, np.zeros(future.n, bool)
        if unseen := self.fit.unseen_places:
            places = self._read(self._block_ahead(future), warns=False)[1]
            rows = self.state.n + (np.arange(future.n) if places is None else places)
            unknown = np.any([own[rows % period] for period, own in unseen.items()], axis=0)
        if future.clock and calendar and recent and recent.times is not None:
            observed = np.isfinite(np.asarray(recent.y))[None]
            if opening := Opening.of(observed, (recent.times, calendar)):
                unknown |= ~opening.on(future.clock[0], np.zeros(1, bool))[0]
        return unknown if unknown.any() else None

    def ahead(self, future: Rows, sampling: Sampling) -> PathLaw:
        fit, (_, places, segment) = self.fit, self._read(self._block_ahead(future))
        guard = RangeGuard(fit, self.state.extent, segment, self.state.silence)
        law = guard.law(self.process, self.position, sampling)
        return law if places is None else SomeSteps(law, places)

    def on_a_lattice(
        self, rows: Rows, origins: np.ndarray, horizon: int, sampling: Sampling, summed: bool
    ) -> Iterator[Any] | None:
        if self.fit.design.columns or not lattice.suits(self.fit.model):
            return None
        process, (state,) = self.process, self.fit.model.updates
        filtered = self.filter(rows.between(0, int(origins[-1]) + horizon))
        states = filtered.states[next(iter(filtered.states))][origins] / process.units.scale**2
        extent = self.fit.extent.including(filtered.observed)
        guard = RangeGuard(self.fit, extent, Segment.of(np.full(horizon, np.nan)))

        def law_at(value: float) -> PathLaw:
            return guard.law(process, Position({state: np.array([value])}, None), sampling)

        return lattice.forecasts(law_at, states, filtered.observed, origins, summed)

    @property
    def kin(self) -> Hashable:
        is_fresh = not self.state.n and self.drawn is None and not self.fit.setup.empirical
        return self.fit.cohort if is_fresh and isinstance(self.fit, Member) else None

    def together(self, fits: Sequence[Any]) -> Together:
        return Together([own.fit for own in fits])

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        fit, _ = self.fit, self.fit.model.density  # this raises if the model has no density
        processes = drawn_processes(fit, "sandwich", n, generator) if fit.free else [fit.process]
        parts = {k: replace(self, drawn=process) for k, process in enumerate(processes)}
        return Mixture(estimator=None, parts=parts, weights=np.full(len(parts), 1 / len(parts)))

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        fit, design, (_, _, recent, extent, *_) = self.fit, self.fit.design, self.state
        block = design.block(rows, fit.support)
        assert block.y is not None and recent is not None and recent.y is not None
        last = recent.y[recent.y == recent.y][-RECENT:]
        found = [values.in_new_rows(block.y, extent, last, fit.support)]
        for j, own in enumerate(fit.column_extents):
            if design.columns[j] not in design.needs.labels:
                found.append(values.in_a_new_column(block.columns[j], own, design.label(j)))
        if design.covariates:
            found += within_reach(fit, design.segment(block, recent.columns, block.n))[1]
        if fit.setup.is_of_returns:
            zeros, _, last_value = self.state.pause
            halts = halts_in(moves(block.y, last_value), lambda: fit.shortest_halt, zeros)
            found += findings_of(halts)
            if fit.calendar and 0 in block.y:
                both = recent.then(block, recent.n + block.n)
                if both.times is not None:
                    refuse_filled_weekends(np.asarray(both.y), both.times, fit.calendar)
        found.append(design.periods and design.periods.doubt(recent, block))
        return iter(_located(filter(None, found), rows.times, rows.calendar, design.name))

    def doubts(self) -> Iterator[Finding]:
        if found := lock_out.left_behind(self.state.errors, lambda: self.fit.error_spread):
            yield found.about(self.fit.design.name)

    @property
    def inputs(self) -> Inputs:
        return self.fit.design.needs

    @property
    def models(self) -> list[tuple[float, Any]]:
        return [(1.0, self)]

    @property
    def outputs(self) -> list[str]:
        return list(self.fit.model.paths)

    @property
    def params(self) -> Mapping[str, float]:
        return self.fit.params

    def used(self, training: Rows) -> np.ndarray:
        used, places = self.fit.used, self.fit.sample.places
        used = used if places is None else used[places]
        return np.pad(used, (training.n - len(used), 0))  # a late start may have been left out

    def n_obs(self, training: Rows) -> int:
        return self.fit.n_obs

    def loglik(self, training: Rows) -> float:
        return self.fit.loglik

    def trained_on(self, training: Rows) -> Self:
        saved, model = cast(Essentials, self.fit), self.estimator
        return replace(self, fit=saved.as_fit(training, model.settings(), model.setup_of))


def _located(
    findings: Iterable[Finding], times: np.ndarray | None, calendar: Calendar | None, series: Any
) -> list[Finding]:
    """Give findings their series' name, and the date or else the position of their row."""
    located = []
    for found in findings:
        if (row := found.numbers.get("row")) is not None:
            dated = times is not None and calendar is not None and calendar.kind != "order"
            found = found._replace(time=calendar.show(times[row]) if dated else row)  # type: ignore[union-attr, index]
        located.append(found.about(series))
    return located
