from collections.abc import Sequence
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
from .._utils.codes import Code
from .._utils.notices import finding, report
from .._utils.parallel import run_tasks
from .._utils.several import Announced, keyed, stack
from .._utils.statistics.samples import as_generator
from .assembly import report_troubles, tables_of
from .judging import Asked
from .loop import Task, carried, run, tasks_of
from .result import BacktestResult
from .tracks import tracks_of

_USUAL_LEVELS = (0.01, 0.05)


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
    tables = tables_of(tracks, pieces, asked, listed=np.ndim(horizon) > 0)
    report_troubles(tables, pieces, [found for own in done for found in own.findings])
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
