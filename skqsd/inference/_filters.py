"""What a filter does: its bands, its response to news, and its regimes in hindsight."""

from typing import Any

import numpy as np
import pandas as pd

from .._densities.mixture import Mixture
from .._estimators.estimator import seed_of
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.fit import Fit
from .._fitting.uncertainty import check_kind, drawn_processes
from .._laws.base import MAX_DRAWS
from .._model.process import Process
from .._model.specification import specify
from .._recursions.switching import Switching
from .._trace.calculus import Formulas
from .._trace.parameters import Names
from .._utils.checks import one_of, real, whole
from .._utils.notices import warn
from .._utils.statistics import as_generator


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


def news_impact(model: Any, shocks: Any = None, *, state: float | None = None) -> pd.DataFrame:
    """Return the next row's filtered paths as a function of one row's surprise.

    Parameters
    ----------
    model : fitted estimator
    shocks : array-like, optional
        Errors, in the series' units: u for a volatility model, else y less its conditional mean.
        For counts, events and positive series they are values of y itself. The default spans five
        standard deviations, or the bulk of the law.
    state : float, optional
        The first column of `transform` before the shock; by default its training mean. Covariates
        are at their training means.

    Returns
    -------
    DataFrame
        The columns of `transform`, indexed by `shock`, or by `y`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH(leverage=True).fit(datasets.load_sp500())
    >>> inference.news_impact(model, [-2, 0, 2], state=1.0)["variance"].round(2).tolist()
    [1.63, 0.91, 0.91]
    """
    fit = fit_of(model)
    recursion, support = fit.model.recursion, fit.support
    if state is None:
        state = float(next(iter(fit.run().paths.values()))[fit.used].mean())
    process = _started_at(fit, real("state", state, *recursion.first_limits()))
    at = recursion.conditions_on  # so many rows come first, at the series' median
    rows = fit.typical.repeated(at + 2)
    rows.y[:at] = np.quantile(fit.segment.y[fit.used], 0.5, method="lower")
    before = process.run(process.start, rows, process.model.neutral_fills)
    law = process.law({name: values[at] for name, values in before.moving.items()})
    signed, centre = support.low == -np.inf and not support.discrete, 0.0
    if signed:
        volatility = fit.target.is_variance
        location = fit.units.restore(before.moving["mean"][at], 1, True) if volatility else None
        centre = float(law.mean() if location is None else location)
    values = _default(law, signed, support.discrete) if shocks is None else np.ravel(shocks)
    whole("The number of shocks", len(values), 1, 100_000)
    if not support.contains(np.asarray(values, float)).all():
        raise ValueError(f"Each of the shocks must be {support.description}.")
    table = []
    for value in values:
        rows.y[at] = centre + value
        paths = process.run(process.start, rows).paths
        table.append({name: path[-1] for name, path in paths.items()})
    return pd.DataFrame(table, pd.Index(values, name="shock" if signed else "y"))


def _default(law: Any, signed: bool, discrete: bool) -> np.ndarray:
    if signed:
        return float(law.standardiser()[1]) * np.linspace(-5, 5, 201)
    low, high = law.ppf(np.array([1e-4, 1 - 1e-4]))
    values = np.linspace(low, high, 201)
    return np.unique(values.round().astype(int)) if discrete else values


def _started_at(fit: Fit, state: float) -> Process:
    own, units = fit.spec, fit.units
    spec = specify(own.model, own.terms, (), (), "number")
    values = {**fit.values, "first": units.first_state(own.model, state)}
    settled = map(float, Formulas(list(spec.definitions.values()))(values))
    return Process(spec, units, values | dict(zip(spec.definitions, settled, strict=True)))


def smoothed_probabilities(model: Any) -> pd.DataFrame:
    """Return each regime's probability on each training row, given all of those rows.

    This is Kim's (1994) smoother. It looks ahead, so use it to describe the past, and the predicted
    probabilities of `transform` as features.

    Parameters
    ----------
    model : fitted SwitchingGARCH

    Returns
    -------
    DataFrame
        The columns `probability_1`, `probability_2` and so on, indexed like the training rows.

    Examples
    --------
    >>> from skqsd import SwitchingGARCH, datasets, inference
    >>> model = SwitchingGARCH().fit(datasets.load_sp500())
    >>> list(inference.smoothed_probabilities(model).columns)
    ['probability_1', 'probability_2']
    """
    fit = fit_of(model)
    regimes, law = fit.model.recursion, fit.model.observation.law
    if not isinstance(regimes, Switching) or not isinstance(law, Mixture):
        raise ValueError(f"This {fit.setup.owner} has no regimes. Pass a fitted SwitchingGARCH.")
    run, names = fit.run(), [f"probability_{k}" for k in law.labels]
    predicted = np.column_stack([run.moving[name] for name in names])
    p = Names({**fit.process.static, **run.moving})
    posterior = np.column_stack(law.posterior(run.rows["y"], p))
    smoothed = np.where(np.isnan(run.y)[:, None], predicted, posterior)
    moves: np.ndarray = np.array(regimes.transitions(fit.values))
    for t in reversed(range(len(smoothed) - 1)):
        smoothed[t] *= moves @ (smoothed[t + 1] / predicted[t + 1])
    return pd.DataFrame(smoothed / smoothed.sum(axis=1, keepdims=True), fit.index, names)
