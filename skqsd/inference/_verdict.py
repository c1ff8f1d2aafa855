"""What the three tests of restrictions share."""

from __future__ import annotations

import numpy as np

from .._engine.graph import Array
from .._estimators.notices import warn
from .._estimators.training import Training
from .._statistics.boundary import mixture_pvalue, mixture_weights
from .._statistics.result import TestResult


def chi_bar(name: str, statistic: float, sides: Array, covariance: Array) -> TestResult:
    """Return a chi-squared test, or a mixture of them if the null lies on a boundary."""
    statistic, edge = max(float(statistic), 0.0), np.ix_(sides != 0, sides != 0)
    weights = mixture_weights(covariance[edge])
    pvalue = mixture_pvalue(statistic, len(sides), weights)
    details = {"boundary": bool(sides.any()), "weights": weights}
    return TestResult(name, statistic, pvalue, len(sides), details)


def check_converged(*trainings: Training) -> None:
    """Warn if a test rests on a failed fit."""
    if not all(training.record.converged for training in trainings):
        warn("A fit behind this test did not converge, so the test cannot be trusted.")


def is_robust(asked: bool | None, training: Training) -> bool:
    """Whether a test takes its robust form, which by default it does unless the method is "mle"."""
    robust = not training.is_likelihood if asked is None else asked
    if not robust and not training.is_likelihood:
        raise ValueError('robust=False needs method="mle"; other criteria are not likelihoods.')
    return robust
