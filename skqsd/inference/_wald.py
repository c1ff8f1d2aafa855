"""The Wald test."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._estimators.wrappers import fit_of
from .._fitting.restrictions import check_converged, chi_bar, read
from .._fitting.uncertainty import covariance_frame
from .._utils.notices import warn
from .._utils.statistics.result import TestResult


def wald_test(
    model: Any,
    restrictions: Mapping[str, float | str] | str | Sequence[str],
    kind: str = "sandwich",
) -> TestResult:
    """Test linear restrictions from the unrestricted fit alone.

    The estimate of `zeta` is skewed and its standard error grows with it, so a Wald test on `zeta`
    does not hold its size. Nor, quite, does a joint test that ties `alpha` to `beta` under
    "qmle". Use `lr_test` for these.

    Parameters
    ----------
    model : fitted estimator
    restrictions : dict, str or list of str
        Such as ``{"zeta": "xi"}``, ``{"gamma": 0}`` or ``"alpha + beta = 1"``.
    kind : str, default="sandwich"
        The covariance; the default is robust and holds for every method.

    Returns
    -------
    TestResult
        If the null lies on a boundary, such as zeta = 0, `boundary` is true and the p-value is that
        of a chi-squared mixture with the `weights`.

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
    matrix, gaps = covariance_frame(fit, kind).to_numpy(), null.gaps(fit.params)
    lost = np.isnan(matrix.diagonal())
    covariance = null.matrix @ np.nan_to_num(matrix) @ null.matrix.T
    held = np.array([form.weights.keys() <= {*fit.bound} for form in null.forms])
    met = (null.sides != 0) & held & (np.abs(gaps) < 1e-3)  # an estimate on the bound adds nothing
    if (null.matrix[~met][:, lost]).any():
        warn("A restricted parameter has no standard error, so the Wald test is NaN. Use lr_test.")
        return TestResult("Wald", np.nan, np.nan, len(gaps), {"boundary": bool(null.sides.any())})
    keep = covariance.diagonal() > 0
    errors = np.sqrt(covariance.diagonal()[keep])
    z, correlation = gaps[keep] / errors, covariance[np.ix_(keep, keep)] / np.outer(errors, errors)
    statistic = z @ np.linalg.lstsq(correlation, z, rcond=1e-12)[0]
    with np.errstate(all="ignore"):
        return chi_bar("Wald", statistic, null.sides, covariance)
