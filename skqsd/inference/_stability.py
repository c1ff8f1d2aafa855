"""The two contraction conditions: stationarity of the process, and invertibility of the filter."""

import contextlib
import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.invertibility import data_free_exponent, log_lipschitz
from .._estimation.problem import Values
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.fit import Fit
from .._fitting.setup import check_values, standardised
from .._stability.stationarity import Stationarity, analyse
from .._utils.checks import among, flag, real, whole
from .._utils.notices import Collected
from .._utils.statistics import TestResult, mean_statistic
from ._bootstrap import N_BOOTSTRAP, Bootstrap, bootstrap_pvalue, residuals_to_resample

_FURTHEST = 3.0  # standard errors; an edge further off than this is no likely truth
_LONG = 50_000  # above so many rows, the exponent's statistic is close to normal


def stationarity(model: Any) -> Stationarity:
    """Return the long-run behaviour of the fitted process.

    Its exponent holds the innovations fixed. That of `invertibility_test` holds the data fixed,
    and neither condition implies the other (Blasques, Koopman and Lucas).

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> result = inference.stationarity(GARCH().fit(datasets.load_sp500()))
    >>> result.stationary, round(result.persistence, 3), result.has_moment(2)
    (True, 0.987, True)
    """
    fit = fit_of(model)
    return analyse(fit.process, fit.typical)


def _exponent(
    fit: Fit, values: Values, lags: int | None, estimated: bool, near: np.ndarray | None = None
) -> tuple[float, float, np.ndarray]:
    """Return the mean of log L_t, that over its standard error, and each row's part in its error.

    If the values count as `estimated`, each row's influence on them is added by the delta method.
    """
    logs, near = log_lipschitz(fit.problem, values, near)
    if not np.isfinite(logs).all():
        return math.inf, math.inf, logs
    rows = logs.copy()
    if estimated and fit.free:
        slopes = fit.objective().slopes(lambda v: log_lipschitz(fit.problem, v, near)[0], fit.free)
        for name, slope in zip(fit.free, slopes, strict=True):
            influence = fit.influence.rows[name]
            rows += slope.sum() * (influence - influence.mean())
    lags = math.floor(2 * math.sqrt(len(rows))) if lags is None else whole("lags", lags, 0)
    return float(logs.mean()), mean_statistic(rows, lags), rows - logs.mean()


def _values_at(fit: Fit, user: Mapping[str, float]) -> Values:
    return fit.complete(fit.estimate.values | standardised(fit.spec, user, fit.problem.constants))


def _toward_the_edge(fit: Fit, rows: np.ndarray, z: float) -> Values:
    """Move the estimate toward an exponent of 0, in the direction in which it most easily errs.

    The statistic is more skewed on the edge than at an estimate inside it. A straight step of the
    whole distance overshoots, since the region is curved, so this goes half of the way.
    """
    task, influences = fit.objective(), np.array([fit.influence.rows[name] for name in fit.free])
    step = influences @ rows / np.linalg.norm(rows)  # one standard error of the exponent
    return task.settle(task.region().project(task.vector() + np.clip(-z, 0, _FURTHEST) / 2 * step))


def _redrawn(
    truth: Mapping[str, float], lags: int | None, estimated: bool, near: np.ndarray | None, fit: Fit
) -> tuple[float, float, float]:
    """Return a simulated series' exponent, its statistic, and its exponent at the truth."""
    logs, near = log_lipschitz(fit.problem, true := _values_at(fit, truth), near)
    exponent, z, _ = _exponent(fit, fit.values if estimated else true, lags, estimated, near)
    return exponent, z, float(logs.mean())


def _simulated_statistics(
    model: Any, values: Values, lags: int | None, estimated: bool, **options: Any
) -> np.ndarray:
    """Return the exponent's error, in its standard errors, on series simulated at some values."""
    fit = fit_of(model)
    logs, near = log_lipschitz(fit.problem, values)
    if near is not None:  # if the suprema lie at the ends of the state's range, skip their search
        near = np.zeros_like(near)
        near = near if np.allclose(log_lipschitz(fit.problem, values, near)[0], logs) else None
    redrawn = partial(_redrawn, fit.in_user_units(values), lags, estimated, near)
    bootstrap = Bootstrap(redrawn, [model], residuals_to_resample(fit), values=values)
    draws = np.array(bootstrap.draw(**options))
    exponents, z, at_truth = draws[np.isfinite(draws).all(axis=1) & (draws[:, 0] != 0)].T
    return z * (1 - at_truth.mean() / exponents) if len(z) else z


def invertibility_test(
    model: Any,
    *,
    estimated: bool = True,
    lags: int | None = None,
    level: float = 0.95,
    n_bootstrap: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> TestResult:
    """Test Gorgi's empirical condition, under which the filter forgets where it started.

    The exponent is the mean of log L_t, where L_t bounds how much row t's step can stretch a
    difference in the state. A small p-value shows invertibility. The condition is sufficient only,
    so a large one means "not shown".

    The statistic is the exponent over its standard error. It is biased and skewed, so its law is
    simulated, by refitting the model to series built from its resampled residuals, at parameters
    nearer the edge. The p-value is the larger of the simulated one and the normal law's.

    The result has `exponent`, `std_error`, `lower`, `upper`, and `invertible` (the exponent is
    below 0). Where L_t is a known constant, the p-value is 0 or 1.

    Parameters
    ----------
    model : fitted estimator
    estimated : bool, default=True
        True asks whether the filter is invertible at the true values, and so allows for the
        estimate's error. False asks it of the filter that was fitted, whose values are known.
    lags : int, optional
        For the HAC variance. The default, 2 sqrt(T), is long, as log L_t is persistent.
    level : float, default=0.95
        For `lower` and `upper`, each a one-sided bound on the exponent.
    n_bootstrap : int, optional
        How many series to simulate; 0 takes the normal law. The default is 199, or 0 for a model
        without a density and above 50,000 rows, where the normal law is close.
    random_state, n_jobs : optional
        As in `bootstrap_params`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.invertibility_test(GARCH().fit(datasets.load_sp500())).invertible
    True
    """
    model, fit, level = unwrap(model)[1], fit_of(model), real("level", level, 0, 1)
    exponent, z, rows = _exponent(fit, fit.values, lags, flag("estimated", estimated))
    if n_bootstrap is None:
        n_bootstrap = N_BOOTSTRAP if fit.model.has_density and fit.n_obs <= _LONG else 0
    error, draws = exponent / z if z and math.isfinite(z) else 0.0, np.empty(0)
    if whole("n_bootstrap", n_bootstrap, 0, 1_000_000) and error:
        null = _toward_the_edge(fit, rows, z) if estimated and fit.free else fit.values
        options = {"n": n_bootstrap, "random_state": random_state, "n_jobs": n_jobs}
        with Collected(), contextlib.suppress(ValueError):
            draws = _simulated_statistics(model, null, lags, estimated, **options)
        if len(draws) < 0.5 * n_bootstrap:  # nearer the edge, the simulated series may explode
            draws = _simulated_statistics(model, fit.values, lags, estimated, **options)
    pvalue, high = float(special.ndtr(z)), float(special.ndtri(level))
    low = -high
    if len(draws):
        # Estimates near a bound cannot err far, so there the draws vary less than under the null.
        pvalue = max(pvalue, bootstrap_pvalue(draws <= z))
        ends = np.quantile(draws, [1 - level, level], method="weibull").tolist()
        low, high = min(low, ends[0]), max(high, ends[1])
    details = {"exponent": exponent, "std_error": error, "invertible": exponent < 0}
    details |= {"lower": exponent - error * high, "upper": exponent - error * low}
    return TestResult("Invertibility", z, pvalue, None, details)


def invertibility_bound(model: Any) -> float:
    """Return Gorgi's bound on the exponent of `invertibility_test`, which holds for any data.

    It takes the largest stretch that a fall can cause, and that a rise can, and averages their
    logs, so the errors must have median 0. Below 0 the filter is invertible, but fitted models
    often fail this bound and pass the empirical test. For `BetaTGARCH` it is the thesis's
    condition 2.12, and for a t `QSDLocation` the log of 2.14.

    Examples
    --------
    >>> from skqsd import BetaTGARCH, datasets, inference
    >>> inference.invertibility_bound(BetaTGARCH().fit(datasets.load_sp500())) > 0
    True
    """
    return data_free_exponent(fit_of(model).process)


def invertibility_region(
    model: Any,
    grid: Mapping[str, Sequence[float]],
    *,
    lags: int | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Return the empirical invertibility region, with its confidence bounds, on a grid.

    Parameters
    ----------
    model : fitted estimator
    grid : dict
        Values for some parameters. The others stay at their estimates.
    lags, level
        As in `invertibility_test`.

    Returns
    -------
    DataFrame
        A row for each point: `exponent` and `statistic` (NaN outside the model's range), and
        whether it lies in the region's `inner` bound, its `estimate` and its `outer` bound. Each
        bound holds point by point.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.invertibility_region(model, {"beta": [0.9, 1.0]})["inner"].tolist()
    [True, False]
    """
    fit, critical = fit_of(model), special.ndtri(real("level", level, 0, 1))
    grid = {name: np.ravel(values).tolist() for name, values in grid.items()}
    among("grid", grid, fit.free, "the free parameters")
    whole("The number of grid points", math.prod(map(len, grid.values())), 1, 1_000_000)
    rows = []
    for point in itertools.product(*grid.values()):
        user = fit.params | dict(zip(grid, map(float, point), strict=True))
        user |= {name: form(user) for name, form in fit.spec.ties.items()}
        try:
            check_values(fit.spec, user, "grid")
        except ValueError:
            rows.append((math.nan, math.nan))
            continue
        rows.append(_exponent(fit, _values_at(fit, user), lags, False)[:2])
    index = pd.MultiIndex.from_product(list(grid.values()), names=list(grid))
    frame = pd.DataFrame(rows, index, ["exponent", "statistic"])
    z = frame["statistic"]
    return frame.assign(inner=z < -critical, estimate=z < 0, outer=z < critical)
