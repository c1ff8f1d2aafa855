"""Confidence intervals for parameters: by formula, by the bootstrap, or from the profile."""

import math
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._estimators.wrappers import fit_of
from .._fitting.fit import Fit
from .._fitting.many import fit_samples
from .._fitting.ratio import ratio_statistic
from .._fitting.restrictions import check_converged, range_of
from .._fitting.uncertainty import normal_limits, standard_errors
from .._utils.checks import one_of, real
from .._utils.notices import Collected, warn
from ._bootstrap import bootstrap_params

_DOUBLINGS = 12  # of the distance from the estimate, after which an interval has no end
_PRECISION = 1e-3  # of an end, in standard errors


def confidence_intervals(
    model: Any,
    level: float = 0.95,
    *,
    method: str = "formula",
    kind: str = "sandwich",
    n_bootstrap: int = 999,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return confidence intervals for the parameters.

    No kind of interval holds its level for a parameter whose true value is on a bound.

    Parameters
    ----------
    model : fitted estimator
    level : float, default=0.95
    method : {"formula", "profile", "bootstrap"}, default="formula"
        The normal approximation; the values that `lr_test` does not reject; or percentiles of
        `bootstrap_params`. Use "profile" for a parameter whose estimate is skewed, such as `zeta`.
    kind : str, default="sandwich"
        The covariance for the formula.
    n_bootstrap, random_state, n_jobs, progress
        As in `bootstrap_params`.

    Returns
    -------
    DataFrame
        `estimate`, `std_error`, `lower` and `upper`, a row for each parameter that is not held.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.confidence_intervals(model).loc["beta"].round(2).to_dict()
    {'estimate': 0.89, 'std_error': 0.01, 'lower': 0.86, 'upper': 0.91}
    """
    fit, tail = fit_of(model), 0.5 - 0.5 * real("level", level, 0, 1)
    estimates = pd.Series(fit.params)
    if one_of("method", method, ("formula", "profile", "bootstrap")) != "bootstrap":
        errors = standard_errors(fit, kind)
        lower, upper = normal_limits(estimates.to_numpy(), errors.to_numpy(), level)
    else:
        options = {"random_state": random_state, "n_jobs": n_jobs, "progress": progress}
        draws = bootstrap_params(model, n_bootstrap, **options)
        errors, (lower, upper) = draws.std(), np.quantile(draws, [tail, 1 - tail], axis=0)
    table = {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}
    frame = pd.DataFrame(table).drop(index=list(fit.setup.held))
    if method == "profile":
        ends = ["lower", "upper"]
        frame[ends] = _profile_limits(fit, frame[ends], -float(special.ndtri(tail)))
    return frame


def _profile_limits(fit: Fit, limits: pd.DataFrame, critical: float) -> pd.DataFrame:
    """Replace the formula's limits of each free parameter, and of those tied to just one."""
    check_converged(fit)
    limits = limits.copy()
    for name in fit.free:
        step = 0.5 * float(limits.at[name, "upper"] - limits.at[name, "lower"])
        step = step if step > 0 else 0.1 * abs(fit.params[name]) or 0.1
        limits.loc[name] = [_profile_end(fit, name, side * step, critical) for side in (-1, 1)]
    for name, form in fit.spec.ties.items():
        if len(others := form.weights.keys() & set(fit.free)) == 1:
            other = others.pop()
            limits.loc[name] = sorted(form(fit.params | {other: end}) for end in limits.loc[other])
    return limits


def _profile_end(fit: Fit, name: str, step: float, critical: float) -> float:
    """Return how far one parameter can go, in the direction of `step`, before the test rejects."""
    estimate, edge = fit.params[name], range_of(name, fit.setup, fit.spec)[step > 0]
    starts, fixed = [fit.params], dict(fit.setup.held | fit.setup.ties)

    @cache
    def excess(value: float) -> float:
        """Return the root of the statistic, which is nearly linear, less its critical value."""
        if value == estimate:
            return -critical
        setup = fit.setup.remake({**fit.settings, "fixed": fixed | {name: value}})
        if (held := next(fit_samples(setup, [fit.sample], starts[-1:])).fit) is None:
            return critical  # the model cannot take this value
        with Collected():
            gap = math.sqrt(max(ratio_statistic(held, fit), 0.0)) - critical
        starts.extend([held.params] if gap < 0 and held.converged else [])
        return gap

    inside = estimate
    for k in range(_DOUBLINGS):
        trial = estimate + 1.2 * step * 2**k
        trial = min(trial, edge) if step > 0 else max(trial, edge)
        if excess(trial) > 0:
            return float(optimize.brentq(excess, inside, trial, xtol=_PRECISION * abs(step) / 2))
        if trial == edge:
            return edge
        inside = trial
    warn(f"The data do not limit {name} on one side, so its interval has no end there.")
    return math.copysign(math.inf, step)
