from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._fitting.setup import Setup, check_values
from .._laws.base import MAX_DRAWS, as_series, check_draws
from .._laws.paths import checked
from .._model import simulation
from .._model.expectation import expected_fills
from .._model.process import Position, Process
from .._model.sample import Segment, Units
from .._model.specification import Specification, given, specify
from .._recursions.base import Origin
from .._rows.columns import covariate_design
from .._rows.dates import find_time, in_order
from .._rows.design import Block
from .._rows.store import Rows
from .._rows.table import Table
from .._stability.stationarity import persistence
from .._trace.calculus import Formulas
from .._utils import checks
from .._utils.statistics import as_generator
from .base import ObservationDriven
from .estimator import seed_of

_BATCH_DRAWS = 10_000_000
_SETTLING, _BURN_IN = 20_000, 500


def simulate(
    model: ObservationDriven,
    params: Mapping[str, float] | pd.Series,
    n: int,
    X: Any = None,
    *,
    n_paths: int | None = None,
    random_state: Any = None,
) -> np.ndarray:
    """Simulate a series from a model at given parameters.

    Parameters
    ----------
    model : estimator
        The specification, fitted or not. If its `initial_state` is a number, the path starts
        there. Otherwise a process with persistence below 1 starts in its stationary law, after 500
        discarded rows, and any other from omega (volatility) or from 1/2.
    params : dict or Series
        Every parameter that `fixed` does not settle.
    n : int
        The number of rows.
    X : array-like of shape (n, columns), optional
        Covariates: the columns that the model names, or else all.
    n_paths : int, optional
        The number of independent paths. The result is then (n, n_paths), and not (n,).
    random_state : int or Generator, optional

    Examples
    --------
    >>> import skqsd
    >>> params = {"mu": 0, "omega": 0.1, "alpha": 0.1, "beta": 0.8}
    >>> skqsd.simulate(skqsd.GARCH(), params, 1000, random_state=0).shape
    (1000,)
    """
    if not isinstance(model, ObservationDriven):
        raise TypeError(f"model must be a skqsd estimator, such as GARCH(); got {model!r}.")
    n = checks.whole("n", n, 1, MAX_DRAWS - _BURN_IN)
    count = checks.whole("n_paths", 1 if n_paths is None else n_paths, 1)
    setup, table = model.setup(), None if X is None else Table(X)
    density = setup.model.density
    if table is not None and table.shape[0] != n:
        raise ValueError(
            f"X has {table.shape[0]} rows, but n is {n}. Pass a row of covariates for each."
        )
    design = covariate_design(setup.settings, table, None, (), setup.model.recursion.inputs)
    block = Block(None, np.empty((0, n)), None)
    if table is not None:
        by_date = design.periods is not None and design.periods.column is None
        times = in_order(find_time(table, setup.settings["time"])).times if by_date else None
        block = design.covariates_of(Rows(table, None, times))
    if design.periods is not None:
        design.periods.read(block.columns, block.times, observed=True)
    design = design.measured(block)
    future = design.segment(block, None)
    typical = design.segment(Block(None, np.array(design.means).reshape(-1, 1), None), None)
    user = _complete(setup, setup.specification(design.terms), params)
    process = _process(setup, user, future, design.terms)
    position, burn_in = process.start, 0
    if setup.first is None and persistence(process, typical) < 1 - 1e-9:
        settled = process.run(position, typical.repeated(_SETTLING), expected_fills(process)).end
        if all(np.isfinite(values).all() for values in settled.history.values()):
            position, burn_in = Position(settled.history, None), _BURN_IN
            future = typical.repeated(burn_in).then(future)
    generator = as_generator(seed_of(model, random_state))
    check_draws(n_paths=count, n=n)
    batch = max(_BATCH_DRAWS // len(future.y), 1)  # so that the burn-in is not kept for all paths
    sizes = [min(batch, count - first) for first in range(0, count, batch)]
    runs = (simulation.simulate(process, position, future, size, generator) for size in sizes)
    paths = np.concatenate([run.y[:, burn_in:].copy() for run in runs])
    return as_series(checked(paths[0] if n_paths is None else paths.T), density.support.discrete)


def _complete(setup: Setup, spec: Specification, params: Any) -> dict[str, float]:
    if not isinstance(params, Mapping | pd.Series):
        raise ValueError(f"params must be a dict with the keys {list(spec.free)}; got {params!r}.")
    user = {str(name): checks.real(f"params[{name!r}]", value) for name, value in params.items()}
    for name, other in spec.model.recursion.implied().items():
        if name in user and user[name] == user.get(str(other), other):
            del user[name]
    checks.among("params", user, spec.parameters, "the parameters")
    if missing := [name for name in spec.free if name not in user]:
        raise ValueError(f"params lacks {missing}. Give a value for each of {list(spec.free)}.")
    tied = {name: form(user | setup.held) for name, form in spec.ties.items()}
    for name, value in (setup.held | tied).items():
        if abs(user.setdefault(name, value) - value) > 1e-12 * abs(value):
            raise ValueError(
                f"params sets {name} to {user[name]:g}, but `fixed` makes it {value:g}."
            )
    check_values(spec, user, "params")
    return user


def _process(setup: Setup, user: dict[str, float], rows: Segment, terms: Any) -> Process:
    recursion, k = setup.model.recursion, len(terms)
    origin: Origin = "auto" if setup.first is None else "number"
    spec = specify(setup.model, terms, tuple(sorted(user)), (), origin)
    units = Units(0.0, 1.0, np.zeros(k), np.ones(k), (0.0,) * len(setup.model.measures))
    unfitted = recursion.without_data(user)
    first = unfitted["first"] if setup.first is None else setup.first
    if rows.offset is not None and setup.model.first_is_exposed:
        first /= float(rows.offset[0])
    values = units.constants() | setup.model.neutral_fills
    values |= {given(name): value for name, value in user.items()}
    values |= unfitted
    values |= {"first": first, "y_mean": 0.0 if recursion.target.is_variance else first}
    values |= {f"mean_term:{j}": float(term.mean()) for j, term in enumerate(rows.terms)}
    for j, term in enumerate(rows.terms):  # a given first state includes the covariates' effect
        values[f"first:pilot:{j}"] = 0.0
        values[f"first:early:{j}"] = 0.0 if setup.first is None else float(term[0])
    settled = Formulas(list(spec.definitions.values()))(values)
    values |= dict(zip(spec.definitions, map(float, settled), strict=True))
    return Process(spec, units, values)
