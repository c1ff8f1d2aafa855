"""The one backtest loop: fit each window, forecast from the origins that it serves, and score."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._fitted.base import Failure, Fitted, trouble
from .._fitted.filtered import Filtered
from .._fitted.lattice import Rescaled
from .._fitted.model import Together
from .._fitted.walking import outlooks, refuse_unknown
from .._laws.base import Law
from .._laws.paths import Sampling
from .._laws.ranked import COARSE
from .._laws.tables import side_by_side, tail_columns
from .._rows.schedule import Schedule
from .._utils.notices import Action, Code, Collected, Finding, code_of
from .tracks import Strand, Track

_DRIFT = 1 / 125  # the share of a window's rows that may change between two full searches
_LONGEST_STRIDE = 50
_SEARCHES = 96  # full searches in a task of overlapping windows, to keep the lanes busy


class Asked(NamedTuple):
    """What to forecast at each origin."""

    horizons: tuple[int, ...]
    cumulative: bool
    levels: np.ndarray
    sampling: Sampling
    known: tuple[object, ...]  # the columns whose future values may be read

    @property
    def columns(self) -> list[str]:
        return ["observed", "mean", "variance", "logpdf", *tail_columns(self.levels), "pit", "crps"]

    def blank(self, n: int) -> np.ndarray:
        return np.full((n, len(self.horizons), len(self.columns)), np.nan)


class Task(NamedTuple):
    """Some consecutive windows of a track, each named by the row after it.

    The window that follows them is `following`, and `stride` is that of `fit_many`.
    """

    track: Track
    schedule: Schedule
    stops: Sequence[int]
    following: int | None
    stride: int


class Serving(NamedTuple):
    """The fit that is used to forecast, and the row at which its filter starts."""

    fitted: Fitted
    start: int


@dataclass
class Series:
    """One series' forecasts from one window's origins."""

    table: np.ndarray  # of shape (origins, horizons, columns)
    # The one-step centre and spread on the first origin, and below on the next window's first.
    handover: np.ndarray = field(default_factory=lambda: np.full((2, 2), np.nan))
    later: np.ndarray | None = None  # the series from the first origin on
    past: np.ndarray | None = None  # and in the window
    discrete: bool | None = None
    empirical: bool = False


@dataclass
class Piece:
    """The fit's outcome and the forecasts, for one strand in one window."""

    strand: Hashable
    stop: int
    origins: Sequence[int]  # among the strand's rows
    next_origin: int | None
    fit_failed: bool = False
    failure: str | None = None
    findings: list[Finding] = field(default_factory=list)
    record: Any = field(default_factory=dict)
    series: dict[Hashable, Series] = field(default_factory=dict)


class Done(NamedTuple):
    """A task's pieces, and each strand's last good fit, which may have to serve later windows."""

    pieces: list[Piece]
    good: dict[Hashable, Serving]
    findings: list[list[Finding]]  # of a panel as a whole, in each window


def tasks_of(track: Track, schedule: Schedule, warm: bool) -> Iterator[Task]:
    """Divide a track's windows among tasks, in a way that does not depend on the workers."""
    stops, apart = schedule.stops, max(schedule.refit_every, schedule.step)
    stride = int(np.clip(_DRIFT * schedule.window // apart, 1, _LONGEST_STRIDE)) if warm else 1
    size = 1 if track.together else _SEARCHES * stride if stride > 1 else 16
    for k in range(0, len(stops), size):
        following = stops[k + size] if k + size < len(stops) else None
        yield Task(track, schedule, stops[k : k + size], following, stride)


@np.errstate(all="ignore")
def run(task: Task, asked: Asked) -> Done:
    track, schedule, stops, following, stride = task
    spans = [schedule.span(stop) for stop in stops]
    done, waiting = Done([], {}, []), list[tuple[Piece, np.ndarray, Filtered]]()
    alike: dict[Hashable, list[tuple[Piece, Serving]]] = {}  # to be forecast together
    outcomes = track.fit(spans, stride=stride)
    ends = zip(stops, (*stops[1:], following), spans, outcomes, strict=True)
    for stop, next_stop, span, whole in ends:
        if isinstance(whole, Failure) and code_of(whole.error) is Code.UNSOUND_BACKTEST:
            raise whole.error
        if track.together:
            done.findings.append([f for f in whole.findings if f.series is None])
        for name, strand in track.strands.items():
            piece = _piece(name, strand, schedule, stop, next_stop)
            outcome = _part(whole, name) if track.together else whole
            if findings := outcome.findings:
                piece.findings = [f for f in findings if f.code.action is not Action.DISTRUST]
            piece.failure, own = trouble(outcome), None
            piece.fit_failed = piece.failure is not None
            if isinstance(outcome, Fitted):
                own = Serving(outcome, strand.row_at(span.start))
                if not piece.fit_failed:
                    done.good[name] = own
            if not piece.origins:
                continue
            done.pieces.append(piece)
            if own and asked.horizons == (1,) and not track.together and (kin := own.fitted.kin):
                shape = piece.origins[0] - stop, len(piece.origins), piece.next_origin is None
                alike.setdefault((kin, shape), []).append((piece, own))
            else:
                waiting += _serve(piece, done.good.get(name, own), strand, asked)
    for group in alike.values():
        strand = track.strands[group[0][0].strand]
        for piece, own in _serve_together(group, strand, asked):
            waiting += _serve(piece, own, strand, asked)
    _finish(waiting, asked)
    return done


def _serve_together(
    group: list[tuple[Piece, Serving]], strand: Strand, asked: Asked
) -> list[tuple[Piece, Serving]]:
    """Forecast one step ahead with some members of a cohort. Return those that are left to do."""
    first, fits = group[0][0], [own.fitted for _, own in group]
    shown = np.array([*first.origins, *[first.next_origin] * (first.next_origin is not None)])
    if len(group) < 2 or not isinstance(together := fits[0].together(fits), Together):
        return group
    law, y, is_done = together.following(strand.rows, int(shown[-1]) + 1 - first.stop)
    shown, n = shown - first.stop, len(first.origins)
    try:
        flat, observed = law.taken(shown[:n]).flat(), y[shown[:n]].ravel()
    except ValueError:
        return group
    tables = _judged(flat, observed, observed, asked.levels).reshape(n, len(group), 1, -1)
    handovers = np.array(law.taken(shown[[0, -1]]).standardiser()).T
    handovers[:, 1] *= 1.0 if first.next_origin is not None else np.nan
    for k, (piece, own) in enumerate(group):
        later = y[shown[0] :, k]
        piece.series = {None: Series(tables[:, k], handovers[k], later, discrete=law.discrete)}
        piece.record = own.fitted.record
    past = strand.rows.between(group[0][1].start, first.origins[0])
    first.series[None].past = past.numbers(fits[0].inputs.series[0])
    return list(compress(group, (~is_done).tolist()))


def _piece(name: Hashable, strand: Strand, schedule: Schedule, stop: int, next_stop: Any) -> Piece:
    """Return a window's piece of one strand, with its origins as the strand's own rows."""
    origins, n = schedule.origins(stop), len(strand.places)
    own: Sequence[int] = range(strand.row_at(origins.start), strand.row_at(origins.stop))
    if schedule.step > 1:
        own = [k for k in own if (strand.places[k] - origins.start) % schedule.step == 0]
    later = n if next_stop is None else strand.row_at(schedule.origins(next_stop)[0])
    return Piece(name, stop, own, None if later == n else later)


def _part(whole: Any, name: Hashable) -> Fitted | Failure:
    if isinstance(whole, Failure):
        return whole
    why = whole.errors.get(name, "The series has no rows in this window.")
    return whole.parts.get(name) or Failure(ValueError(why))


def _serve(piece: Piece, serving: Serving | None, strand: Strand, asked: Asked) -> list[Any]:
    """Forecast a piece's origins. Return the one-step laws, which `_finish` scores later."""
    piece.series = {}
    if serving is None:
        return []
    refuse_unknown(serving.fitted, strand.rows, asked.horizons[-1], asked.known)
    piece.record = serving.fitted.record
    waiting, to_do = [], [(np.arange(len(piece.origins)), True)]
    with Collected() as findings:
        while to_do:  # halve the origins on an error, so those before its row keep their forecasts
            which, whole = to_do.pop(0)
            try:
                waiting += _forecast(piece, which, serving, strand, asked, whole)
            except Exception as error:  # a pipeline's step may raise anything on new rows
                if code_of(error) is Code.UNSOUND_BACKTEST:
                    raise
                if whole or len(which) > 1:
                    to_do[:0] = [(half, False) for half in np.array_split(which, 2) if len(half)]
                elif not piece.failure:
                    where = f"while filtering from row {serving.start}"
                    piece.failure = f"{type(error).__name__} {where}: {error}"
    piece.findings += findings
    return waiting


def _forecast(
    piece: Piece, which: np.ndarray, serving: Serving, strand: Strand, asked: Asked, whole: bool
) -> list[tuple[Piece, np.ndarray, Filtered]]:
    next_origin = piece.next_origin if whole else None
    (fitted, start), waiting = serving, []
    origins = np.array(piece.origins)[which] - start
    shown = origins if next_origin is None else np.append(origins, next_origin - start)
    filtered = fitted.filter(strand.rows.between(start, start + int(shown[-1]) + 1))
    by_filter = asked.horizons == (1,) and fitted.causal
    for name, every in filtered.by_series().items():
        if name not in piece.series:
            piece.series[name] = Series(asked.blank(len(piece.origins)))
        own, part = piece.series[name], every.taken(shown)
        own.discrete, own.empirical = part.law.discrete, not part.law.smooth
        if which[0] == 0:
            own.past, moments = every.observed[: origins[0]], np.array(part.law.standardiser())
            own.later, own.handover[0] = every.observed[origins[0] :], moments[:, 0]
            own.handover[1] = np.nan if next_origin is None else moments[:, -1]
        if by_filter:
            part = part if next_origin is None else part.taken(slice(-1))
            waiting.append((piece, own.table[which[0] : which[-1] + 1, 0], part))
    if by_filter:
        return waiting
    rows, ahead = strand.rows.between(start), (asked.horizons[-1], asked.sampling, asked.cumulative)
    if (lattice := fitted.on_a_lattice(rows, origins, *ahead)) is not None:
        for at, rescaled in lattice:
            piece.series[None].table[which[at]] = _judged_rescaled(rescaled, asked)
        return []
    for k, laws in zip(which, outlooks(fitted, rows, origins.tolist(), *ahead, start), strict=True):
        for name, (law, outcomes) in laws.items():
            if len(steps := np.array([h - 1 for h in asked.horizons if h <= len(outcomes)])):
                first = law.first if asked.horizons == (1,) else None
                at_steps, y = law.taken(steps) if first is None else first, outcomes[steps]
                piece.series[name].table[k, : len(steps)] = _judged(at_steps, y, y, asked.levels)
    return []


def _finish(waiting: Iterable[tuple[Piece, np.ndarray, Filtered]], asked: Asked) -> None:
    """Evaluate one-step laws, which is faster for many windows at once, and fill in their rows."""
    waiting = sorted(waiting, key=lambda own: str(own[0].strand))
    tables = _judged_together([part for _, _, part in waiting], asked.levels)
    for (piece, target, part), table in zip(waiting, tables, strict=True):
        with Collected() as findings:
            for power in (1, 2) if part.law.has_density else ():
                table[:, power] = part.guard.checked(table[:, power, None], [power])[:, 0]
        target[:] = table
        piece.findings += findings


@np.errstate(all="ignore")
def carried(results: Iterable[tuple[Task, Done]], asked: Asked) -> Iterator[Done]:
    """Forecast a task's leading failed windows with an earlier task's last good fit."""
    good: dict[Hashable, Serving] = {}
    for task, done in results:
        opening = set(task.track.strands)  # the strands that have had no good fit in this task
        for piece in done.pieces:
            if not piece.fit_failed:
                opening.discard(piece.strand)
            elif piece.strand in opening and piece.strand in good:
                strand = task.track.strands[piece.strand]
                _finish(_serve(piece, good[piece.strand], strand, asked), asked)
        good = {} if task.following is None else good | done.good
        yield done._replace(good={})


def _judged(law: Law, observed: np.ndarray, scored: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return a row of `Asked.columns` for each law. `scored` is NaN where there is no density.

    For a discrete series `pit` is P(Y <= y) until it is randomised.
    """
    tails = side_by_side(law.tails(levels))
    if not law.has_density:
        nothing = np.full(len(observed), np.nan)
        return np.column_stack([observed, *[nothing] * 3, tails, nothing, nothing])
    moments, ranks = (law.mean(), law.var()), (law.cdf(scored), law.crps(scored, COARSE))
    return np.column_stack([observed, *moments, law.logpdf(scored), tails, *ranks])


def _judged_rescaled(rescaled: Rescaled, asked: Asked) -> np.ndarray:
    """Score some origins' forecasts, as (origins, horizons, columns)."""
    law, steps = rescaled.law, [h - 1 for h in asked.horizons]
    own = law.taken(np.array(steps))
    variances, y = rescaled.variances[:, steps], rescaled.outcomes[:, steps]
    mean = own.mean()
    variances = np.where(np.isfinite(own.var()), variances, own.var())  # as the guard has it
    size = np.nan_to_num(np.sqrt(variances / own.var()), nan=1.0)
    tails = mean[:, None] + size[:, :, None] * (
        side_by_side(own.tails(asked.levels)) - mean[:, None]
    )
    x = mean + (y - mean) / size
    ranks = own.cdf(x), own.crps(x) * size
    moments = np.broadcast_to(mean, y.shape), variances
    return np.dstack([y, *moments, own.logpdf(x) - np.log(size), tails, *ranks])


def _judged_together(parts: Sequence[Filtered], levels: np.ndarray) -> list[np.ndarray]:
    """Return `_judged` for each part, evaluating neighbours with the same density at once."""
    groups: list[list[Filtered]] = []
    for part in parts:
        if groups and groups[-1][0].law.joins(part.law):
            groups[-1].append(part)
        else:
            groups.append([part])
    tables = []
    for first, *others in groups:
        law = first.law.joined([part.law for part in others]) if others else first.law
        series = np.concatenate([(own.observed, own.scored) for own in (first, *others)], axis=1)
        ends = np.cumsum([len(own.observed) for own in (first, *others)])
        tables += np.split(_judged(law, series[0], series[1], levels), ends[:-1])
    return tables
