"""Tests of what a fitted model leaves in its residuals and its scores."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._estimation.covariance import invert
from .._estimators.estimator import seed_of
from .._estimators.wrappers import fit_of, unwrap
from .._fitted.filtered import Filtered
from .._fitting.restrictions import check_converged
from .._summaries import diagnostic_table, fitted_lags, spread_gradients
from .._utils.checks import whole
from .._utils.statistics import (
    TestResult,
    arch_lm,
    as_generator,
    chi_squared,
    explained,
    ljung_box,
    sign_bias,
)

_LAST_FREQUENCY = 3000.0  # the characteristic function is below 1e-11 beyond it
_NEGLIGIBLE = 8.0  # this far above a third of the degrees of freedom, the p-value is below 1e-12


def pit_test(model: Any, moments: int = 1, *, random_state: Any = None) -> TestResult:
    """Test the density by the probability integral transforms, with Pierce's (1982) correction.

    Parameters
    ----------
    model : fitted estimator
        With ``method="mle"``, for which alone the correction holds.
    moments : int, default=1
        How many Legendre polynomials of the transform to test. The first, as in Blasques, Francq
        and Laurent, finds skewness; use 4 to find wrong tails too.
    random_state : int or Generator, optional
        Seeds the randomised transform of a discrete series.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.pit_test(GARCH().fit(datasets.load_sp500()), moments=4).pvalue < 0.001
    True
    """
    estimator = unwrap(model)[1]
    fit, moments = fit_of(estimator), whole("moments", moments, 1, 20)
    if not fit.is_likelihood or fit.is_weighted or fit.setup.controls.invertible:
        raise ValueError(
            "Pierce's correction holds for unconstrained maximum likelihood only. Fit with "
            'a density, method="mle", invertible=False and no weights.'
        )
    run, generator = fit.run(), as_generator(seed_of(estimator, random_state, 0))
    pits = Filtered(run.law, run.y, run.scored).residuals("pit", generator)[fit.used]
    u = np.polynomial.legendre.legvander(2 * pits - 1, moments)[:, 1:]
    for stage in fit.influence.stages:
        scores = stage.rows[:, [name not in fit.bound for name in stage.names]]
        scores = scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300)
        u = u - scores @ np.linalg.lstsq(scores, u, rcond=1e-10)[0]
    return chi_squared("PIT", *explained(np.ones(len(u)), u))


def ljung_box_test(model: Any, lags: int = 10, *, squared: bool = False) -> TestResult:
    """Test the standardised residuals, or their squares, for autocorrelation.

    The degrees of freedom are less the fitted lags of the mean. On the squares the test ignores
    that the variance was fitted, and rejects too rarely; `arch_lm_test` corrects for that.
    `model` and `lags` are as in that test.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.ljung_box_test(model, 5).df
    5
    """
    fit = fit_of(model)
    if squared:
        return ljung_box(fit.residuals**2, lags)
    return ljung_box(fit.residuals, lags, fitted_lags(fit))


def arch_lm_test(model: Any, lags: int = 10, *, adjust: bool = True) -> TestResult:
    """Test whether past squared standardised residuals predict the next.

    Parameters
    ----------
    model : fitted estimator
    lags : int, default=10
    adjust : bool, default=True
        Whether to correct for the fitted variance (Lundbergh and Terasvirta, 2002). Without that
        it is Engle's (1982) test, which rejects too rarely on a volatility model's residuals.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.arch_lm_test(model, 5).df
    5
    """
    fit = fit_of(model)
    return arch_lm(fit.residuals, lags, spread_gradients(fit) if adjust else None)


def sign_bias_test(model: Any, *, adjust: bool = True) -> TestResult:
    """Test whether a residual's sign and size predict the next square (Engle and Ng, 1993).

    `model` and `adjust` are as in `arch_lm_test`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.sign_bias_test(model).pvalue < 0.01
    True
    """
    fit = fit_of(model)
    return sign_bias(fit.residuals, spread_gradients(fit) if adjust else None)


def diagnostics(model: Any, lags: int = 10) -> pd.DataFrame:
    """Return the Ljung-Box, ARCH-LM and sign-bias tests that `summary` shows, a row for each."""
    return diagnostic_table(fit_of(model), whole("lags", lags, 1))


def nyblom_test(model: Any) -> TestResult:
    """Test whether the parameters were constant over the training rows (Nyblom, 1989).

    The statistic is large where the running sum of the scores strays from 0, as it does around a
    break or under a drift. It holds for every method. Parameters on a bound are left out.

    The result is the joint test. Its `individual` is a frame of each parameter's own `statistic`
    and `pvalue` (Hansen, 1992). Scores are correlated, so a break in one parameter shows in others
    too.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.nyblom_test(GARCH(dist="t").fit(datasets.load_sp500())).individual.shape
    (5, 2)
    """
    fit = fit_of(model)
    check_converged(fit)
    scores = {
        name: column
        for stage in fit.influence.stages
        for name, column in zip(stage.names, stage.rows.T, strict=True)
    }
    names = [name for name in fit.free if name not in (*fit.bound, *fit.influence.invalid)]
    if not names:
        raise ValueError("No parameter is estimated inside its range, so none can be tested.")
    rows = np.column_stack([scores[name] for name in names])
    rows = rows - rows.mean(axis=0)
    sums = rows.cumsum(axis=0)
    strays, information = sums.T @ sums / len(rows), rows.T @ rows
    joint = float(np.trace(invert(information)[0] @ strays))
    own = strays.diagonal() / information.diagonal()
    individual = pd.DataFrame({"statistic": own, "pvalue": [bridge_tail(x, 1) for x in own]}, names)
    pvalue = bridge_tail(joint, len(names))
    return TestResult("Nyblom", joint, pvalue, len(names), {"individual": individual})


def bridge_tail(x: float, df: int) -> float:
    """Return the chance that `df` squared Brownian bridges integrate to more than x.

    It inverts their characteristic function, (z/sin z)^(df/2) with z^2 = 2it, by Davies's sum.
    """
    reach = _NEGLIGIBLE + df / 3
    if x > reach:
        return 0.0
    step = 2 * math.pi / (x + reach)
    halves = np.arange(0.5, _LAST_FREQUENCY / step)
    z = np.sqrt(step * halves) * (1 + 1j)
    log_ratio = np.log(0.5j) - 1j * z + np.log1p(-np.exp(2j * z)) - np.log(z)  # of sin z over z
    terms = np.exp(-0.5 * df * log_ratio - 1j * step * halves * x).imag / halves
    return float(np.clip(0.5 + terms.sum() / math.pi, 0.0, 1.0))
