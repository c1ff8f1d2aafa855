"""Tests of a fit's standardised residuals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._engine.functions import log
from .._engine.graph import Array, lift
from .._methods.base import groups
from .._statistics.dependence import arch_lm, ljung_box, sign_bias
from .training import Training


def fitted_lags(training: Training) -> int:
    """Count the free parameters that absorb autocorrelation in the residuals."""
    volatility = training.spec.model.recursion.family == "volatility"
    stems = ("ar", "ma") if volatility else ("alpha", "beta")
    return sum(name.rstrip("0123456789") in stems for name in training.spec.free)


def spread_gradients(training: Training) -> Array | None:
    """Return the log conditional spread's gradient on each row of the criterion.

    A volatility model's mean is left out. The squares hardly inform its estimate, and its gradient
    would absorb the very asymmetry that the sign-bias test looks for.
    """
    model, problem, mean = training.spec.model, training.problem, groups(training.spec).mean
    free = tuple(name for name in training.spec.free if name not in mean)
    if not free:
        return None
    spread = lift(log(model.density.standardiser(model.law)[1]))
    task = problem.task(spread, free, training.process.values)
    return np.nan_to_num(task.objective.scores(task.vector())[: problem.n][problem.used])


def diagnostic_table(training: Training, lags: int = 10) -> pd.DataFrame:
    """Return a row for each test. A short sample gets fewer lags, or no tests."""
    residuals, tests = training.residuals, {}
    if (lags := min(lags, len(residuals) // 4)) >= 1 and np.isfinite(residuals).all():
        gradients = spread_gradients(training)
        longer = lags if (fitted := fitted_lags(training)) < lags else fitted + lags
        if longer < len(residuals) - 1:
            tests[f"Ljung-Box({longer})"] = ljung_box(residuals, longer, fitted)
        tests |= {
            f"Ljung-Box({lags}), squares": ljung_box(residuals**2, lags),
            f"ARCH-LM({lags})": arch_lm(residuals, lags, gradients),
            "Sign bias": sign_bias(residuals, gradients),
        }
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["statistic", "df", "pvalue"])
