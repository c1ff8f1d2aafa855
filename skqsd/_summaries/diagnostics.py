"""Tests of a fit's standardised residuals."""

import numpy as np
import pandas as pd

from .._fitting.fit import Fit
from .._trace.functions import log
from .._trace.graph import lift
from .._trace.parameters import Role
from .._utils.statistics.dependence import arch_lm, ljung_box, sign_bias


def fitted_lags(fit: Fit) -> int:
    """Count the free parameters that absorb autocorrelation in the residuals."""
    lagged: tuple[Role, ...] = (Role.AR, Role.MA)
    moving = fit.free
    if not fit.target.is_variance:
        lagged, moving = (*lagged, Role.NEWS, Role.MEMORY), fit.moving_the_mean
    return sum(fit.roles[name] in lagged for name in moving)


def spread_gradients(fit: Fit) -> np.ndarray | None:
    """Return the log conditional spread's gradient on each row of the criterion.

    A volatility model's mean is left out. The squares hardly inform its estimate, and its gradient
    would absorb the very asymmetry that the sign-bias test looks for.
    """
    model = fit.model
    if not (free := tuple(name for name in fit.free if name not in fit.spec.mean_parameters)):
        return None
    return np.nan_to_num(fit.scores(lift(log(model.density.standardiser(model.law)[1])), free))


def diagnostic_table(fit: Fit, lags: int = 10) -> pd.DataFrame:
    """Return a row for each test. A short sample gets fewer lags, or no tests."""
    residuals, tests = fit.residuals, {}
    if (lags := min(lags, len(residuals) // 4)) >= 1 and np.isfinite(residuals).all():
        gradients = spread_gradients(fit)
        longer = lags if (fitted := fitted_lags(fit)) < lags else fitted + lags
        if longer < len(residuals) - 1:
            tests[f"Ljung-Box({longer})"] = ljung_box(residuals, longer, fitted)
        tests |= {
            f"Ljung-Box({lags}), squares": ljung_box(residuals**2, lags),
            f"ARCH-LM({lags})": arch_lm(residuals, lags, gradients),
            "Sign bias": sign_bias(residuals, gradients),
        }
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["statistic", "df", "pvalue"])
