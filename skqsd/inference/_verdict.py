"""What the three tests of restrictions share."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._engine.graph import Array
from .._estimators.notices import warn
from .._estimators.training import Training
from .._statistics.boundary import mixture_pvalue, mixture_weights
from .._statistics.result import TestResult


def chi_bar(
    name: str, statistic: float, sides: Array, covariance: Array, **details: Any
) -> TestResult:
    """Return a chi-squared test, or a mixture of them if the null lies on a boundary."""
    statistic, edge = max(float(statistic), 0.0), np.ix_(sides != 0, sides != 0)
    weights = mixture_weights(covariance[edge])
    pvalue = mixture_pvalue(statistic, len(sides), weights)
    details = {"boundary": bool(sides.any()), "weights": weights, **details}
    return TestResult(name, statistic, pvalue, len(sides), details)


def check_converged(*trainings: Training) -> None:
    """Warn if a test rests on a failed fit."""
    if not all(training.record.converged for training in trainings):
        warn("A fit behind this test did not converge, so the test cannot be trusted.")
