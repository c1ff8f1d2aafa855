from typing import Any

import numpy as np
import pandas as pd

from .._estimators.estimator import seed_of
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.uncertainty import check_kind, drawn_processes
from .._laws.base import MAX_DRAWS
from .._utils.checks import one_of, real, whole
from .._utils.notices import warn
from .._utils.statistics.samples import as_generator


def filter_bands(
    model: Any,
    level: float = 0.95,
    *,
    path: str | None = None,
    kind: str = "sandwich",
    n_draws: int = 500,
    random_state: Any = None,
) -> pd.DataFrame:
    """Return a filtered path on the training rows, with bands for the parameters' uncertainty.

    Parameters are drawn from their estimated normal law, cut to the model's range, and the filter
    is run again for each draw. The bands hold row by row.

    Parameters
    ----------
    model : fitted estimator
    level : float, default=0.95
    path : str, optional
        A column of `transform`; by default the first.
    kind : str, default="sandwich"
        The covariance.
    n_draws : int, default=500
    random_state : int or Generator, optional
        The default is the model's, or else 0.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> inference.filter_bands(GARCH().fit(datasets.load_sp500())).shape
    (5030, 3)
    """
    estimator, tail = unwrap(model)[1], 0.5 - 0.5 * real("level", level, 0, 1)
    fit = fit_of(estimator)
    estimates, segment = fit.run().paths, fit.segment
    path = next(iter(estimates)) if path is None else one_of("path", path, estimates)
    whole("n_draws", n_draws, 2, MAX_DRAWS // fit.block.n)
    check_kind(fit, kind)
    generator = as_generator(seed_of(estimator, random_state, 0))
    paths = np.empty((n_draws, fit.block.n))
    for out, process in zip(paths, drawn_processes(fit, kind, n_draws, generator), strict=True):
        out[:] = process.run(process.start, segment).paths[path]
    if not (finite := np.isfinite(paths).all(axis=1)).all():
        warn(f"The filter overflowed for {np.sum(~finite)} draws, so the bands are too narrow.")
    lower, upper = np.quantile(paths[finite], [tail, 1 - tail], axis=0)
    return pd.DataFrame({"estimate": estimates[path], "lower": lower, "upper": upper}, fit.index)
