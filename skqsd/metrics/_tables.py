"""Tables that judge one backtest, and the tests of losses that compare several."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._laws.tables import tail_columns
from .._utils.checks import one_of, real, whole
from .._utils.notices import Collected, warn
from .._utils.statistics import TestResult, as_generator, mean_statistic, newey_west_lags
from ._coverage import (
    BASEL_ROWS,
    christoffersen_test,
    dq_test,
    duration_test,
    exceptions,
    has_zones,
    kupiec_test,
    small_sample_pvalues,
    zones_of,
)
from ._inputs import complete, tail
from ._scorers import fz_loss, pinball_loss, weighted_interval_score
from ._shortfall import acerbi_szekely_test, berkowitz_test, es_test

LOSSES = ("log_score", "crps", "mae", "rmse", "mase", "wis")
_DOUBTED = 0.2  # a larger p-value rejects nothing, and so is not worth a simulation


def _central_intervals(levels: Sequence[float]) -> list[tuple[float, float]]:
    """Return the pairs of levels that leave out equal tails, the narrowest first."""
    ordered = sorted(levels, reverse=True)
    return [(a, b) for a in ordered for b in ordered if a < b and math.isclose(a + b, 1)]


def _quantile(frame: pd.DataFrame, level: float) -> np.ndarray:
    return np.asarray(frame[tail_columns([level])[0]], float)


def has_forecast(frame: pd.DataFrame) -> pd.Series:
    return frame.drop(columns="observed").notna().any(axis=1)


def _row_losses(frame: pd.DataFrame, name: str, levels: Sequence[float], level: Any = None) -> Any:
    """Return each row's loss behind one of `LOSSES`, or at one `level`; NaN if it cannot be had."""
    observed = frame["observed"].to_numpy()
    if name == "pinball":
        return pinball_loss(observed, _quantile(frame, level), level)
    if name == "fz":
        return fz_loss(observed, _quantile(frame, level), frame[tail_columns([level])[1]], level)
    if name in ("log_score", "crps"):
        return np.asarray(-frame["logpdf"] if name == "log_score" else frame["crps"], float)
    if name != "wis":
        return np.asarray(np.abs(observed - frame["mean"]) ** (2 if name == "rmse" else 1), float)
    ends = [end for pair in _central_intervals(levels) for end in pair] + [0.5] * (0.5 in levels)
    quantiles = [_quantile(frame, end) for end in ends]
    if not ends or np.isposinf(quantiles).any():
        return np.full(len(frame), np.inf if ends else np.nan)
    return weighted_interval_score(observed, quantiles, ends)


def mean_scores(frame: pd.DataFrame, levels: Sequence[float], keys: list[Any]) -> dict[str, float]:
    """Return one horizon's row of `BacktestResult.scores`. The levels `keys` name a panel's series.

    The frame ends with the naive forecast, and with the divisors of `mase` and `rmsse`.
    """
    frame = frame[frame["observed"].notna() & has_forecast(frame.iloc[:, :-3])]
    scores = {name: pd.Series(_row_losses(frame, name, levels)).mean() for name in LOSSES}
    scores = {"rows": len(frame)} | scores
    observed = frame["observed"].to_numpy()
    for pair in _central_intervals(levels):
        low, high = (_quantile(frame, level) for level in pair)
        inside = pd.Series((low <= observed) & (observed <= high))[~np.isnan(low) & ~np.isnan(high)]
        scores[f"coverage{pair[1] - pair[0]:.12g}"] = inside.mean()
    frame = frame.dropna(subset="mean")
    errors, size = frame["mean"] - frame["observed"], frame["observed"].abs().sum() or math.nan
    scaled = {name: errors / frame[name].where(frame[name] > 0) for name in ("mase", "rmsse")}
    losses = pd.DataFrame({"mase": scaled["mase"].abs(), "rmsse": scaled["rmsse"] ** 2})
    each = losses.groupby(level=keys).mean() if keys else losses.mean()
    naive = (frame["naive"] - frame["observed"]).abs().dropna()
    return scores | {
        "log_score": -scores["log_score"],
        "rmse": math.sqrt(scores["rmse"]),
        "mase": np.mean(each["mase"]),
        "bias": errors.sum() / size,
        "wape": errors.abs().sum() / size,
        "rmsse": np.mean(each["rmsse"] ** 0.5),
        "skill": 1 - errors[naive.index].abs().sum() / (naive.sum() or math.nan),
    }


def _tested(
    frame: pd.DataFrame, level: float, discrete: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the arguments of a test of the hits.

    A count's quantile is exceeded less often than its level says, even under the true model. Its
    hits are therefore those of the randomised PIT, whose rate is exact.
    """
    if discrete:
        return frame["pit"].to_numpy(), np.full(len(frame), level), level
    return frame["observed"].to_numpy(), _quantile(frame, level), level


def at_risk(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows on which a book was flat, as they can hold no exception."""
    return frame[(frame["variance"] != 0) | (frame["observed"] != 0)]


def tail_report(
    frame: pd.DataFrame, level: float, discrete: bool, horizon: int, overlap: int
) -> dict[str, Any]:
    """Judge one level and one horizon of a backtest's frame, where so many forecasts `overlap`."""
    quantile, shortfall = tail_columns([level])
    if not len(whole := at_risk(frame).dropna(subset=["observed", quantile])):
        return {"rows": 0}
    observed, var, es = (whole[name].to_numpy() for name in ("observed", quantile, shortfall))
    with Collected():  # the signs are right here, however bad the model
        kupiec = kupiec_test(*_tested(whole, level, discrete))
        report = {"rows": kupiec.n, "hits": kupiec.hits, "expected": kupiec.expected}
        report |= _pvalues(whole.iloc[::overlap], level, discrete, overlap > 1)
    report["zone"] = _zone(frame, level, discrete, horizon)
    signed = np.isfinite(es).all() and (tail(level)[1] * es < 0).all()
    report["pinball"] = pinball_loss(observed, var, level).mean()
    report["fz"] = fz_loss(observed, var, es, level).mean() if signed else math.nan
    report["log_score"] = whole["logpdf"].mean()
    return report


def _zone(frame: pd.DataFrame, level: float, discrete: bool, horizon: int) -> str | None:
    """Return the Basel zone of the last 250 observed rows, where Basel defines one."""
    if horizon > 1 or discrete or not has_zones(level, frame["observed"].count(), frame):
        return None
    with Collected():
        hits = exceptions(frame["observed"], _quantile(frame, level), level)[1]
    return str(zones_of(hits[-BASEL_ROWS:].sum(), BASEL_ROWS))


def _pvalues(frame: pd.DataFrame, level: float, discrete: bool, thinned: bool) -> dict[str, float]:
    """Return the p-values of `tail_report`, on forecasts that do not overlap."""
    observed, var, es = (frame[name].to_numpy() for name in ("observed", *tail_columns([level])))
    tested, proper = _tested(frame, level, discrete), np.isfinite(es).all() and (es != var).all()
    kupiec, dq = kupiec_test(*tested).pvalue, dq_test(*tested).pvalue if len(frame) > 4 else np.nan
    if thinned and min(kupiec, dq) < _DOUBTED:
        kupiec, dq = np.maximum((kupiec, dq), small_sample_pvalues(*tested)).tolist()
    return {
        "kupiec_p": kupiec,
        "christoffersen_p": christoffersen_test(*tested).pvalue,
        "dq_p": dq,
        "es_p": es_test(observed, var, es, level).pvalue if proper and not discrete else math.nan,
    }


def further_tests(frame: pd.DataFrame, level: float, discrete: bool) -> dict[str, float]:
    """Return the p-values that a report adds to `tail_report`; NaN where a test does not apply."""
    quantile, shortfall = tail_columns([level])
    frame = at_risk(frame).dropna(subset=["observed", quantile])
    observed, var, es, pit = (frame[name] for name in ("observed", quantile, shortfall, "pit"))
    es = np.nan if discrete else es
    tests: dict[str, Callable[[], TestResult]] = {
        "duration_p": lambda: duration_test(*_tested(frame, level, discrete)),
        "acerbi_szekely_p": lambda: acerbi_szekely_test(observed, var, es, level),
        "berkowitz_p": lambda: berkowitz_test(pit),
        "berkowitz_tail_p": lambda: berkowitz_test(pit, level),
    }
    pvalues = dict.fromkeys(tests, math.nan)
    for name, test in tests.items():
        with contextlib.suppress(ValueError):  # the forecasts lack what it needs
            pvalues[name] = test().pvalue
    return pvalues


def compare_backtests(
    backtests: Mapping[Any, Any],
    level: float | None = None,
    *,
    loss: str | None = None,
    horizon: int | None = None,
    thin: bool = False,
) -> pd.DataFrame:
    """Compare backtests of one series, on the rows that they all forecast.

    Parameters
    ----------
    backtests : dict
        Results of `skqsd.backtest`, by name.
    level : float, optional
        The quantile to judge; by default the first backtest's first.
    loss : {"log_score", "pinball", "fz", "crps", "mae", "rmse", "mase", "wis"}, optional
        What the last two columns compare: by default the log score, or if a model has no density
        the pinball loss. One of the last five adds its column, as `BacktestResult.scores` has it.
    horizon : int, optional
        Needed if the backtests have several.
    thin : bool, default=False
        Whether the means, too, take only forecasts that do not overlap.

    Returns
    -------
    DataFrame
        A row for each backtest, with the columns of its `summary`; `dm_p`, the Diebold-Mariano
        p-value against the best; and `mcs_p`, its p-value in the model confidence set.

    Examples
    --------
    >>> from skqsd import GARCH, backtest, datasets, metrics
    >>> runs = {
    ...     dist: backtest(GARCH(dist=dist), datasets.load_sp500(), window=1000, refit_every=250)
    ...     for dist in ("normal", "t")
    ... }
    >>> metrics.compare_backtests(runs)["log_score"].idxmax()
    't'
    """
    results = list(backtests.values()) if isinstance(backtests, Mapping) else []
    if not results or not all(hasattr(result, "horizons") for result in results):
        raise ValueError('Pass results of `backtest` as a dict by name, such as {"garch": result}.')
    if any(result.has_series for result in results):
        raise ValueError("Compare panels' backtests one series at a time, as result[name].")
    first = results[0]
    level = next(iter(first.quantiles), None) if level is None else level
    steps, frames = first.one_horizon(horizon), {}
    for name, result in backtests.items():
        if level is not None and level not in result.quantiles:
            raise ValueError(
                f"{name!r} has no quantile at {level}; it has {list(result.quantiles)}."
            )
        if result.one_horizon(horizon) != steps or (
            steps > 1 and result.cumulative != first.cumulative
        ):
            raise ValueError("The backtests forecast different things. Give them the same horizon.")
        frames[name] = result.at_horizon(steps).dropna(subset="observed").dropna(thresh=2)
    if not all(frame.index.is_unique for frame in frames.values()):
        raise ValueError("The series' index repeats, so rows cannot be matched. Reset the index.")
    overlap = min(result.overlap(steps) for result in results)
    rows = pd.concat(frames, axis=1, join="inner").index[:: overlap if thin else 1]
    frames = {name: frame.loc[rows] for name, frame in frames.items()}
    observed = np.array([frame["observed"] for frame in frames.values()])
    if not len(rows) or not np.allclose(observed, observed[0], rtol=1e-6, atol=0):
        raise ValueError(
            "The backtests share no rows, or are not of one series in the same units. Rows are "
            "matched by their labels, so give all the same kind of index, such as dates."
        )
    if empirical := [name for name, result in backtests.items() if result.empirical]:
        for name in empirical:
            frames[name] = frames[name].assign(logpdf=np.nan)
        if loss is None:
            warn(
                f"{empirical} forecast with empirical innovations, which have no density. They "
                "get no log score, and the pinball loss ranks the models. Pass loss= to choose."
            )
    loss = _chosen_loss(loss, frames, level)
    levels = [q for q in first.quantiles if all(q in result.quantiles for result in results)]
    losses = pd.DataFrame({k: _row_losses(f, loss, levels, level) for k, f in frames.items()})
    if lacking := [name for name in losses if losses[name].isna().all()]:
        raise ValueError(
            f"{lacking} lack what loss={loss!r} needs: a mean, a whole law, or for the interval "
            "score central quantiles such as [0.05, 0.5, 0.95]. Choose another loss."
        )
    reports = [{"rows": len(rows), "log_score": f["logpdf"].mean()} for f in frames.values()]
    overlap = 1 if thin else overlap
    if level is not None:
        about = level, first.discrete, steps, overlap
        reports = [tail_report(frame, *about) for frame in frames.values()]
        for report, result in zip(reports, results, strict=True):  # with the days that it missed
            report["zone"] = _zone(result.at_horizon(steps), level, first.discrete, steps)
    table = pd.DataFrame(reports, list(frames))
    if loss in LOSSES[1:]:
        scale = (first.naive_error(1, steps) or math.nan) if loss == "mase" else 1.0
        table[loss] = losses.mean().to_numpy() ** (0.5 if loss == "rmse" else 1) / scale
    if not (finite := np.isfinite(losses).all(axis=1)).all():
        warn(f"{np.sum(~finite)} rows have an infinite or no loss, and are left out of the tests.")
    losses = losses[finite]
    best = losses[losses.mean().idxmin()]
    table["dm_p"] = [diebold_mariano_test(losses[n], best, horizon=overlap).pvalue for n in losses]
    return table.assign(mcs_p=model_confidence_set(losses)["pvalue"].to_numpy())


def _chosen_loss(loss: str | None, frames: Mapping[Any, pd.DataFrame], level: float | None) -> str:
    """Return the loss to compare by, and refuse one that some backtest has nothing for."""

    def lacking(column: str) -> list[Any]:
        return [name for name, frame in frames.items() if frame[column].isna().all()]

    if loss is None:
        return "pinball" if level is not None and lacking("logpdf") else "log_score"
    if loss == "log_score" and (names := lacking("logpdf")):
        raise ValueError(f'{names} have no density, and so no log score. Pass loss="pinball".')
    if loss == "fz" and level is not None and (names := lacking(tail_columns([level])[1])):
        raise ValueError(f'{names} forecast no expected shortfall. Pass loss="pinball".')
    return one_of("loss", loss, [*LOSSES] + ["pinball", "fz"] * (level is not None))


def diebold_mariano_test(
    loss_a: Any, loss_b: Any, *, horizon: int = 1, lags: int | None = None
) -> TestResult:
    """Test whether two forecasts have the same expected loss (Diebold and Mariano, 1995).

    The statistic is negative where `loss_a` is the lower, and the p-value is two-sided. The result
    has `difference`, the mean of `loss_a - loss_b`.

    Parameters
    ----------
    loss_a, loss_b : array-like of shape (n,)
        Each row's loss. Rows where either is NaN are left out.
    horizon : int, default=1
        How far ahead the forecasts look; overlapping ones need more lags.
    lags : int, optional
        For the Newey-West variance; by default floor(4 (n/100)^(2/9)) + 2 (horizon - 1).

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.diebold_mariano_test([1, 2, 3, 2], [2, 2, 5, 3]).difference
    -1.0
    """
    a, b = complete(loss_a=loss_a, loss_b=loss_b)
    default = newey_west_lags(len(a)) + 2 * (whole("horizon", horizon, 1) - 1)
    z = mean_statistic(a - b, default if lags is None else whole("lags", lags, 0))
    details = {"difference": float(np.mean(a - b))}
    return TestResult("Diebold-Mariano", z, float(2 * special.ndtr(-abs(z))), None, details)


def model_confidence_set(
    losses: pd.DataFrame | Mapping[Any, Any] | np.ndarray,
    size: float = 0.1,
    *,
    block: int | None = None,
    n_bootstrap: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Find the models that cannot be told from the best (Hansen, Lunde and Nason, 2011).

    It uses the range statistic and the circular block bootstrap.

    Parameters
    ----------
    losses : DataFrame, dict or array of shape (n, models)
        Each row's loss. Rows with a NaN are left out.
    size : float, default=0.1
        The set holds the best model with probability 1 - `size`.
    block : int, optional
        The bootstrap's block length; by default the square root of n, and at most n/5.
    n_bootstrap : int, default=1000
    random_state : int or Generator, default=0

    Returns
    -------
    DataFrame
        A row for each model: its mean `loss`, its `pvalue`, and whether it is `included`.

    Examples
    --------
    >>> from skqsd import metrics
    >>> losses = {"a": [1, 2, 3] * 20, "b": [3, 3, 4] * 20}
    >>> metrics.model_confidence_set(losses)["included"].tolist()
    [True, False]
    """
    columns = dict(losses) if isinstance(losses, Mapping) else dict(pd.DataFrame(losses).items())
    if not isinstance(losses, Mapping) and len(columns) < pd.DataFrame(losses).shape[1]:
        raise ValueError("losses has two columns of one name. Rename one.")
    table = np.column_stack(complete(**{f"losses[{k!r}]": v for k, v in columns.items()}))
    (n, k), means = table.shape, table.mean(axis=0)
    length = math.isqrt(n) if block is None else whole("block", block, 1, max(n // 5, 1))
    draws = whole("n_bootstrap", n_bootstrap, 10, 50_000_000 // k**2)
    errors = _resampled_means(table - means, length, draws, as_generator(random_state))
    gaps, resampled = means[:, None] - means, errors[:, :, None] - errors[:, None, :]
    spreads = np.sqrt(np.mean(resampled**2, axis=0)) + 1e-12 * np.abs(means).max() + 1e-300
    gaps, resampled = gaps / spreads, resampled / spreads
    left, pvalues, reached = list(range(k)), np.ones(k), 0.0
    while len(left) > 1:
        worst = gaps[np.ix_(left, left)].max(axis=1)
        ranges = resampled[:, left][:, :, left].max(axis=(1, 2))
        reached = max(reached, float(np.mean(ranges >= worst.max())))
        pvalues[left.pop(int(worst.argmax()))] = reached
    result = {"loss": means, "pvalue": pvalues, "included": pvalues > real("size", size, 0, 1)}
    return pd.DataFrame(result, list(columns))


def _resampled_means(
    table: np.ndarray, length: int, draws: int, generator: np.random.Generator
) -> np.ndarray:
    n = len(table)
    totals = np.concatenate([np.zeros_like(table[:1]), table, table[:length]]).cumsum(axis=0)
    blocks, count = totals[length : length + n] - totals[:n], max(round(n / length), 1)
    sums = [blocks[generator.integers(n, size=count)].sum(axis=0) for _ in range(draws)]
    return np.array(sums) / (count * length)
