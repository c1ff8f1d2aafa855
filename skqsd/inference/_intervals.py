from typing import Any

import numpy as np
import pandas as pd

from .._estimators.wrappers import fit_of
from .._fitting.intervals import normal_intervals, profiled, ranges_in, skewed
from .._fitting.restrictions import check_converged, is_robust
from .._fitting.uncertainty import standard_errors
from .._utils.checks import one_of, real
from ._bootstrap import bootstrap_params


def confidence_intervals(
    model: Any,
    level: float = 0.95,
    *,
    method: str = "auto",
    kind: str = "sandwich",
    n_bootstrap: int = 999,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Return confidence intervals for the parameters.

    Every interval stays inside the model's range and the user's `bounds`.

    Parameters
    ----------
    model : fitted estimator
    level : float, default=0.95
    method : {"auto", "formula", "profile", "bootstrap"}, default="auto"
        "formula" is the normal approximation, "profile" the values that `lr_test` does not reject,
        and "bootstrap" the percentiles of `bootstrap_params`. "auto", as in `summary`, profiles
        the parameters that bend the model's step, such as `zeta`, and else takes the formula.
    kind : str, default="sandwich"
        The covariance, for "auto" and "formula".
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
    if one_of("method", method, ("auto", "formula", "profile", "bootstrap")) == "bootstrap":
        options = {"random_state": random_state, "n_jobs": n_jobs, "progress": progress}
        draws = bootstrap_params(model, n_bootstrap, **options)
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
        table = {"estimate": fit.params, "std_error": draws.std(), "lower": lower, "upper": upper}
        frame = pd.DataFrame(table, draws.columns)
    else:
        errors, ranges = standard_errors(fit, kind), ranges_in(fit)
        frame = normal_intervals(pd.Series(fit.params), errors, level, ranges)
    if method == "profile":
        check_converged(fit)
        frame = profiled(fit, frame, level, fit.free, "sandwich" if is_robust(None, fit) else None)
    elif method == "auto":
        frame = profiled(fit, frame, level, skewed(fit, frame), kind)
    frame.loc[sorted(fit.unidentified)] = np.nan
    return frame.drop(index=list(fit.setup.held))
