"""What the three tests of restrictions share."""

from __future__ import annotations

import numpy as np

from .._fitting.fit import Fit
from .._utils.notices import warn
from .._utils.statistics.boundary import mixture_pvalue, mixture_weights
from .._utils.statistics.result import TestResult
from .._utils.typing import Array


def chi_bar(name: str, statistic: float, sides: Array, covariance: Array) -> TestResult:
    """Return a chi-squared test, or a mixture of them if the null lies on a boundary."""
    statistic, edge = max(float(statistic), 0.0), np.ix_(sides != 0, sides != 0)
    weights = mixture_weights(covariance[edge])
    pvalue = mixture_pvalue(statistic, len(sides), weights)
    details = {"boundary": bool(sides.any()), "weights": weights}
    return TestResult(name, statistic, pvalue, len(sides), details)


def check_converged(*fits: Fit) -> None:
    """Warn if a test rests on a failed fit."""
    if not all(fit.converged for fit in fits):
        warn("A fit behind this test did not converge, so the test cannot be trusted.")


def is_robust(asked: bool | None, fit: Fit) -> bool:
    """Whether a test takes its robust form, which by default it does unless the method is "mle"."""
    exact = fit.is_likelihood and not fit.is_weighted
    robust = not exact if asked is None else asked
    if not robust and not exact:
        raise ValueError(
            'robust=False needs method="mle" with a density and equal weights; other criteria are '
            "not likelihoods."
        )
    return robust
