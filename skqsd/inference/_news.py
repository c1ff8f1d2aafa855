from typing import Any

import numpy as np
import pandas as pd

from .._estimators.wrappers import fit_of
from .._fitting.fit import Fit
from .._model.process import Process
from .._model.specification import specify
from .._trace.calculus import Formulas
from .._utils.checks import real, whole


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
