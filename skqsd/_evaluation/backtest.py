"""`backtest`: its arguments, the tables made of its pieces, and a warning for each trouble."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._estimators.piped import as_estimator
from .._estimators.portfolio import Portfolio
from .._estimators.quantile import TailModel
from .._laws.base import MAX_DRAWS
from .._laws.paths import DEFAULT_PATHS, Sampling
from .._laws.tables import as_levels
from .._rows.schedule import Schedule
from .._rows.table import Table, as_sliceable
from .._utils import checks
from .._utils.notices import Code, Finding, finding, refusal, report, warn
from .._utils.parallel import run_tasks
from .._utils.several import Announced, keyed, number_of, stack
from .._utils.statistics import as_generator
from ..metrics._tables import has_forecast
from .loop import Asked, Piece, Series, Task, carried, run, tasks_of
from .result import BacktestResult
from .tracks import Track, tracks_of

_USUAL_LEVELS = (0.01, 0.05)
_MOST_WARNINGS = 5


def backtest(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    window: int,
    expanding: bool = False,
    refit_every: int = 1,
    step: int = 1,
    horizon: int | Sequence[int] = 1,
    cumulative: bool = False,
    known_ahead: Any = (),
    quantiles: Sequence[float] | float | None = None,
    warm_start: bool = True,
    n_paths: int = DEFAULT_PATHS,
    random_state: Any = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResult:
    """Forecast each row from the rows before it, refitting along the way.

    Between refits the filter still sees each new row. A window whose fit fails is recorded, and the
    last good parameters forecast in its place.

    Parameters
    ----------
    estimator : estimator
        Any of skqsd's, a pipeline that ends in one, or a search over either. It is not changed. The
        results of a `Panel` or a `DCC` have an index that starts with `series`.
    X, y
        As in the estimator's `fit`.
    window : int
        The number of rows in each fit, or in the first if `expanding`.
    expanding : bool, default=False
        Whether every window starts at row 0.
    refit_every : int, default=1
        The number of rows between fits.
    step : int, default=1
        The number of rows between origins. A refit that would serve no origin is left out.
    horizon : int or list of int, default=1
        How many rows ahead to forecast.
    cumulative : bool, default=False
        Whether to forecast the sum over the horizon, as for a 10-day value at risk.
    known_ahead : list of str or int, or True, default=()
        The columns of X, or all of them, whose future values are known at each origin, such as
        calendar terms. Any other covariate that would be read past the origin is refused.
    quantiles : sequence of float, optional
        Levels for which to give the quantile and the expected shortfall; by default 0.01 and 0.05.
        A model without a density gives only its own `level`, and NaN in the columns that it lacks.
    warm_start : bool, default=True
        Whether windows that differ by a few rows may start from the optima of an earlier one, in
        place of a full search.
    n_paths : int, default=10000
        The number of simulated paths for horizons beyond 1.
    random_state : int or Generator, default=0
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar; by default, on a terminal.

    Returns
    -------
    BacktestResult

    Examples
    --------
    >>> from skqsd import GARCH, backtest, datasets
    >>> result = backtest(GARCH(dist="t"), datasets.load_sp500(), window=1000, refit_every=20)
    >>> result.frame.shape
    (4030, 10)
    """
    steps = sorted(
        {checks.whole("horizon", h, 1, checks.MAX_HORIZON) for h in np.ravel(horizon).tolist()}
    )
    seed = int(as_generator(random_state).integers(2**62))
    warm = checks.flag("warm_start", warm_start)
    n_paths = checks.whole("n_paths", n_paths, 1, MAX_DRAWS // max(steps, default=1))
    asked = Asked(
        tuple(steps),
        checks.flag("cumulative", cumulative),
        _levels(estimator, quantiles, steps),
        Sampling(n_paths, (seed,), None, seed),
        _known_columns(Table(y, "y") if X is None else Table(X), known_ahead),
    )
    with Announced():
        tracks, unread = tracks_of(estimator, X, y, asked.known)
    if not tracks:
        raise ValueError(
            "No series could be tested. For {!r}: {}".format(*next(iter(unread.items())))
        )
    longest = max(tracks, key=lambda track: len(track.labels))
    schedule = Schedule.checked(len(longest.labels), window, expanding, refit_every, step)
    if not steps or steps[-1] > schedule.n - schedule.window:
        raise ValueError(
            f"horizon={horizon!r} must be from 1 to the {schedule.n - schedule.window} rows that "
            "follow the first window."
        )
    left_out, tasks = {name: str(error) for name, error in unread.items()}, list[Task]()
    for track in tracks:
        if len(track.labels) - schedule.window < steps[0]:
            why = f"window={window} leaves none of its {len(track.labels)} rows to forecast."
            left_out |= dict.fromkeys(track.strands, why)
        else:
            tasks += tasks_of(track, schedule._replace(n=len(track.labels)), warm)
    sizes = [len(task.stops) for task in tasks]
    results = run_tasks(run, ((task, asked) for task in tasks), n_jobs, progress, "Backtest", sizes)
    done = list(carried(zip(tasks, results, strict=True), asked))
    pieces = [piece for own in done for piece in own.pieces]
    tables = _tables_of(tracks, pieces, asked, listed=np.ndim(horizon) > 0)
    _report_troubles(tables, pieces, [found for own in done for found in own.findings])
    if left_out:
        total = len({*left_out, *(name for track in tracks for name in track.strands)})
        failures = _with_left_out(tables["failures"], left_out, longest.labels[:1], total)
        tables["failures"] = keyed(failures, longest.keys)
    tables |= {"quantiles": tuple(asked.levels.tolist()), **_described(estimator, schedule)}
    splits = (f.time for piece in pieces for f in piece.findings if f.code is Code.SPLIT)
    tables |= {"step": schedule.step, "splits": tuple(dict.fromkeys(splits))}
    return BacktestResult(horizons=asked.horizons, cumulative=asked.cumulative, **tables)


def _known_columns(table: Table, known_ahead: Any) -> tuple[Any, ...]:
    """Return the names, or else the positions, of the columns in `known_ahead`."""
    if known_ahead is True:
        return tuple(map(table.label, range(table.shape[1])))
    many = isinstance(known_ahead, list | tuple | set | range | np.ndarray | pd.Index)
    keys = known_ahead if many else [known_ahead]
    return tuple(table.label(table.position(key, "known_ahead")) for key in keys)


def _levels(estimator: Any, quantiles: Any, horizons: list[int]) -> np.ndarray:
    """Return the levels to forecast. A model without a density has one, and only one step."""
    model = as_estimator(estimator).column_namers()[0]
    if not isinstance(model, TailModel):
        return as_levels(_USUAL_LEVELS if quantiles is None else quantiles)
    own = as_levels(model.level)
    if horizons != [1] or not np.isin(as_levels(() if quantiles is None else quantiles), own).all():
        raise model.setup().model.observation.refusal()
    return own


def _with_left_out(failures: pd.Series, why: dict[Any, str], first: pd.Index, total: int) -> Any:
    """Add the series that could not be tested at all to the failures, and warn of them."""
    reason = "See `failures`. For {!r}: {}".format(*next(iter(why.items())))
    report(
        finding(Code.SERIES_LEFT_OUT, count=len(why), total=total, names=list(why)[:20], why=reason)
    )
    theirs = stack({name: pd.Series([own], first, object, "failure") for name, own in why.items()})
    return pd.concat([failures, theirs]) if len(failures) else theirs


def _described(estimator: Any, schedule: Schedule) -> dict[str, Any]:
    """Return a result's `about` and, apart from it, its `positions`."""
    kind, model = "that expands from" if schedule.expanding else "of", checks.one_line(estimator)
    parts = {id(own): own for own in (estimator, *estimator.get_params().values())}
    books = [own.held() for own in parts.values() if isinstance(own, Portfolio)]
    positions = [
        as_sliceable(held) if hasattr(held, "columns") else pd.Series(held).to_frame(name)
        for held, name in books
    ]
    if isinstance(estimator, Portfolio):
        model = checks.one_line(clone(estimator).set_params(**{books[0][1]: "hidden"}))
    elif books or "Portfolio(" in model:  # holdings may be anywhere in it, as in a search's grid
        model = f"a {type(estimator).__name__} around a Portfolio"
    about = (
        f"The model is {model}. It is refitted every "
        f"{schedule.refit_every:,} row(s), on a window {kind} {schedule.window:,} rows."
        + (f" Forecasts start every {schedule.step:,} rows." if schedule.step > 1 else "")
    )
    return {"about": about, "positions": tuple(positions)}


def _tables_of(
    tracks: Sequence[Track], pieces: Sequence[Piece], asked: Asked, listed: bool
) -> dict[str, Any]:
    """Return the fields of a `BacktestResult`. If `listed`, the horizon is in the index."""
    by_strand: dict[Hashable, list[Piece]] = {}
    for piece in pieces:
        by_strand.setdefault(piece.strand, []).append(piece)
    tables, every = {}, [own for piece in pieces for own in piece.series.values()]
    for track in tracks:
        for strand in (strand for strand in track.strands if strand in by_strand):
            own = by_strand[strand]
            for name in dict.fromkeys(name for piece in own for name in piece.series) or [None]:
                key = strand if name is None else name
                tables[key] = _of_one(track, own, name, key, asked, listed)
    flags = {name: any(getattr(own, name) for own in every) for name in ("discrete", "empirical")}
    if None in tables:
        return tables[None] | flags
    parts, keys = next(iter(tables.values())), tracks[0].keys
    stacked = {part: stack({name: own[part] for name, own in tables.items()}) for part in parts}
    return {part: keyed(own, keys) for part, own in stacked.items()} | flags | {"keys": keys}


def _of_one(
    track: Track, pieces: list[Piece], name: Hashable, key: Hashable, asked: Asked, listed: bool
) -> dict[str, Any]:
    own = [piece.series.get(name) or Series(asked.blank(len(piece.origins))) for piece in pieces]
    if len({part.discrete for part in own} - {None}) > 1:
        cause = (
            "Some windows take the series as counts and others do not, so their scores cannot be "
            "compared. Settle it, as with AutoStructural(counts=True)."
        )
        raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
    table = np.concatenate([part.table for part in own])
    if any(part.discrete for part in own):  # randomise `pit`, by a share of exp(`logpdf`)
        seed = (*asked.sampling.seed, *([] if key is None else [number_of(key)]))
        shares = np.random.default_rng(seed).random(table.shape[:2])
        table[:, :, -2] = np.clip(table[:, :, -2] - shares * np.exp(table[:, :, 3]), 0.0, 1.0)
    origins = np.array([origin for piece in pieces for origin in piece.origins])
    firsts = track.labels.take([piece.stop for piece in pieces])
    past: Any = next((part.past for part in own if part.past is not None), [])
    return {
        "frame": _by_target(table, origins, track.strands[pieces[0].strand].labels, asked, listed),
        "params": pd.DataFrame([piece.record for piece in pieces], firsts),
        "failures": pd.Series([p.failure for p in pieces], firsts, object, "failure").dropna(),
        "changes": pd.Series(_changes(np.array([part.handover for part in own])), firsts),
        "past": pd.Series(past, dtype=float),
        "series": _whole_series(track.strands[pieces[0].strand].labels, pieces, own),
    }


def _whole_series(labels: pd.Index, pieces: list[Piece], parts: list[Series]) -> pd.Series:
    """Return the series on every row that a window's filter has passed."""
    values = np.full(len(labels), np.nan)
    for first, own in zip((piece.origins[0] for piece in pieces), parts, strict=True):
        if own.past is not None:
            values[first - len(own.past) : first] = own.past
        if own.later is not None:
            values[first : first + len(own.later)] = own.later
    return pd.Series(values, labels)


def _by_target(
    table: np.ndarray, origins: np.ndarray, labels: pd.Index, asked: Asked, listed: bool
) -> pd.DataFrame:
    """Return the forecasts of the rows that exist, indexed by the row forecast."""
    steps = np.array(asked.horizons)
    targets = origins[:, None] + steps - 1
    inside, steps = targets < len(labels), np.broadcast_to(steps, targets.shape)
    order = np.lexsort((steps[inside], targets[inside]))
    index = labels[targets[inside][order]]
    if listed:
        names = [index.name, "horizon"]
        index = pd.MultiIndex.from_arrays([index, steps[inside][order]], names=names)
    return pd.DataFrame(table[inside][order], index, asked.columns)


@np.errstate(all="ignore")
def _changes(handovers: np.ndarray) -> np.ndarray:
    """Return each refit's change in centre plus spread, over the old spread."""
    old, new = handovers[:-1, 1], handovers[1:, 0]
    return np.append(np.nan, np.abs(new - old).sum(axis=1) / old[:, 1])


def _report_troubles(
    tables: Mapping[str, Any], pieces: Sequence[Piece], shared: Sequence[list[Finding]]
) -> None:
    """Refuse a backtest without any forecast, and warn of failed windows and of what was found."""
    failures, lacking = tables["failures"], ~has_forecast(tables["frame"])
    if lacking.all() and len(failures):
        raise ValueError(f"No window could be fitted. The first failed with {failures.iloc[0]}")
    if len(failures):
        effect = (
            f"The last good parameters carry them, and {lacking.sum()} rows have no forecast. See "
            f"`failures`. The first, for {failures.index[0]}:"
        )
        counts = {"count": sum(p.failure is not None for p in pieces), "total": len(pieces)}
        report(finding(Code.WINDOWS_FAILED, effect=effect, why=failures.iloc[0], **counts))
    elif (missed := lacking & tables["frame"]["observed"].notna()).any():
        warn(f"{missed.sum()} observed rows have no forecast, from {missed.idxmax()} on.")
    for windows in [[f.about(p.strand) for f in p.findings] for p in pieces], shared:
        first = {f.code: f for found in reversed(windows) for f in found}
        count = Counter(code for found in windows for code in {f.code for f in found})
        for code, n in count.most_common(_MOST_WARNINGS):
            report(first[code].introduced(f"In {n} of {len(windows)} windows:"))
