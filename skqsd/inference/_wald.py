from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._estimators.wrappers import fit_of
from .._fitting.nesting import ratio_under
from .._fitting.restrictions import check_converged, chi_bar, read
from .._fitting.uncertainty import covariance_frame
from .._utils.notices import warn
from .._utils.statistics.result import TestResult

_AGREEMENT = 0.1  # standard errors; an error this small leaves a 5% test between 3.9% and 6.3%


def wald_test(
    model: Any,
    restrictions: Mapping[str, float | str] | str | Sequence[str],
    kind: str = "sandwich",
) -> TestResult:
    """Test linear restrictions, given only the unrestricted fit.

    Wald's statistic takes the criterion to be a parabola, which it is not where an estimate is
    skewed, as that of `zeta` is. So the model is refitted under the null. Where the two disagree,
    the p-value is that of the criterion's real fall, scaled as in a robust `lr_test`.

    The result has Wald's `statistic`, and the refit's `ratio`. If the null lies on a boundary, such
    as zeta = 0, `boundary` is true and the p-value is of a chi-squared mixture with the `weights`.

    Parameters
    ----------
    model : fitted estimator
    restrictions : dict, str or list of str
        Such as ``{"zeta": "xi"}``, ``{"gamma": 0}`` or ``"alpha + beta = 1"``.
    kind : str, default="sandwich"
        The covariance; the default is robust and holds for every method.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.wald_test(model, "alpha + beta = 1").pvalue < 0.05
    True
    """
    fit = fit_of(model)
    null = read(restrictions, fit.setup, fit.spec)
    check_converged(fit)
    matrix = covariance_frame(fit, kind).to_numpy()
    gaps = np.array([form(fit.params) for form in null.forms], float)
    lost = np.isnan(matrix.diagonal())
    covariance = null.matrix @ np.nan_to_num(matrix) @ null.matrix.T
    held = np.array([form.weights.keys() <= {*fit.bound} for form in null.forms])
    met = (null.sides != 0) & held & (np.abs(gaps) < 1e-3)  # an estimate on the bound adds nothing
    keep = covariance.diagonal() > 0
    errors = np.sqrt(covariance.diagonal()[keep])
    z, correlation = gaps[keep] / errors, covariance[np.ix_(keep, keep)] / np.outer(errors, errors)
    statistic = max(float(z @ np.linalg.lstsq(correlation, z, rcond=1e-12)[0]), 0.0)
    statistic = np.nan if (null.matrix[~met][:, lost]).any() else statistic
    ratio = ratio_under(fit, null.solved, kind, fit.params)[0]
    if np.isnan([statistic, ratio]).all():
        warn("A restricted parameter has no standard error, so the Wald test is NaN.")
    holds = np.isnan(ratio) or abs(ratio**0.5 - statistic**0.5) < _AGREEMENT
    with np.errstate(all="ignore"):
        test = chi_bar("Wald", statistic if holds else ratio, null.sides, covariance)
    return replace(test, statistic=statistic, details={"ratio": ratio} | test.details)
