"""The two contraction conditions: stationarity of the process, and invertibility of the filter."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._estimation.invertibility import data_free_exponent, log_lipschitz
from .._estimation.problem import Values
from .._estimators.wrappers import fit_of
from .._fitting.fit import Fit
from .._fitting.setup import check_values, standardised
from .._stability.stationarity import Stationarity, analyse
from .._utils.checks import among, flag, real, whole
from .._utils.statistics.dependence import mean_statistic
from .._utils.statistics.result import TestResult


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


def _exponent(fit: Fit, values: Values, lags: int | None, estimated: bool) -> tuple[float, float]:
    """Return the mean of log L_t, and that over its standard error.

    If the values count as `estimated`, each row's influence on them is added by the delta method.
    """
    logs, near = log_lipschitz(fit.problem, values)
    if not np.isfinite(logs).all():
        return math.inf, math.inf
    rows = logs.copy()
    if estimated:
        slopes = fit.objective().slopes(lambda v: log_lipschitz(fit.problem, v, near)[0], fit.free)
        for name, slope in zip(fit.free, slopes, strict=True):
            influence = fit.influence.rows[name]
            rows += slope.sum() * (influence - influence.mean())
    lags = math.floor(2 * math.sqrt(len(rows))) if lags is None else whole("lags", lags, 0)
    return float(logs.mean()), mean_statistic(rows, lags)


def invertibility_test(
    model: Any, *, estimated: bool = False, lags: int | None = None, level: float = 0.95
) -> TestResult:
    """Test Gorgi's empirical condition, under which the filter forgets where it started.

    The exponent is the mean of log L_t, where L_t bounds how much row t's step can stretch a
    difference in the state. A small p-value shows invertibility. The condition is sufficient only,
    so a large one means "not shown".

    Parameters
    ----------
    model : fitted estimator
    estimated : bool, default=False
        False asks whether the filter at the fitted values is invertible, which is what matters to
        its forecasts; it rejects too often, as log L_t is skewed, so ask for p < 0.01. True asks
        it of the true values, and so allows for the estimate's error.
    lags : int, optional
        For the HAC variance. The default, 2 sqrt(T), is long, as log L_t is persistent.
    level : float, default=0.95
        For `lower` and `upper`, each a one-sided bound on the exponent.

    Returns
    -------
    TestResult
        With `exponent`, `std_error`, `lower`, `upper`, and `invertible` (the exponent is below 0).
        Where L_t is constant, as in GARCH, the p-value is 0 or 1 unless `estimated`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.invertibility_test(GARCH().fit(datasets.load_sp500())).invertible
    True
    """
    fit = fit_of(model)
    exponent, z = _exponent(fit, fit.values, lags, flag("estimated", estimated))
    error = exponent / z if z and math.isfinite(z) else 0.0
    width = float(special.ndtri(real("level", level, 0, 1))) * error
    details = {"exponent": exponent, "std_error": error, "invertible": exponent < 0}
    details |= {"lower": exponent - width, "upper": exponent + width}
    return TestResult("Invertibility", z, float(special.ndtr(z)), None, details)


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
        values = standardised(fit.spec, user, fit.problem.constants)
        rows.append(_exponent(fit, fit.complete(fit.estimate.values | values), lags, False))
    index = pd.MultiIndex.from_product(list(grid.values()), names=list(grid))
    frame = pd.DataFrame(rows, index, ["exponent", "statistic"])
    z = frame["statistic"]
    return frame.assign(inner=z < -critical, estimate=z < 0, outer=z < critical)
