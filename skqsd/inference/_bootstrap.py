"""Confidence intervals for parameters, by formula and by the residual bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from .._engine.graph import Array, lift
from .._estimators.base import ObservationDriven
from .._estimators.design import Reading
from .._estimators.notices import Collected, warn
from .._estimators.options import one_of, real, whole
from .._estimators.training import Training, train
from .._estimators.uncertainty import normal_limits, standard_errors
from .._estimators.wrappers import unwrap
from .._model.simulation import simulate
from .._parallel import in_batches, run_tasks
from .._statistics.samples import as_generator


def refitted(training: Training, y: Array, warm: bool) -> Training:
    """Return the same model, fitted to another series with the same covariates."""
    series = np.full(training.block.n, np.nan)
    series[-len(y) :] = y[-len(series) :]
    reading = Reading(training.block._replace(y=series), training.clock, None)
    return train(training.setup, training.design, reading, [training.params] if warm else [])


def residuals_to_resample(training: Training) -> Array | None:
    """Return the residuals, shifted so that the method finds no mean in them, if there are any.

    An estimate of the mean weights the rows by their precision, so plain residuals are off centre.
    """
    support, residuals = training.spec.model.density.support, None
    if not (support.discrete or np.isfinite(support.high)):
        residuals = training.residuals
    if residuals is None or support.low > -np.inf or not {"mu", "omega"} & _of_the_mean(training):
        return residuals
    if not training.is_likelihood:
        return residuals - residuals.mean()
    law = training.process.law({name: path[-1] for name, path in training.replay().moving.items()})
    centre, spread = law._standardiser()

    def cost(shift: float) -> float:
        return -float(law.logpdf(centre + spread * (residuals - shift)).sum())

    return residuals - optimize.minimize_scalar(cost, bounds=(-1, 1)).x


def _of_the_mean(training: Training) -> set[str]:
    model = training.spec.model
    roots = [model.dynamic.get("mean", lift(model.density.mean(model.law)))]
    return {name.removesuffix("_mean") for name in training.spec.depending_on(roots)}


def _resampled(training: Training, pool: Array | None, seed: int) -> Array:
    """Simulate the training rows again, with the same holes."""
    rows, process = training.problem.segment, training.process
    future = rows._replace(y=np.full(len(rows.y), np.nan))
    y = simulate(process, process.start, future, 1, np.random.default_rng(seed), pool).y[0]
    return np.where(np.isnan(rows.y), np.nan, y)


def _batch(
    function: Callable[..., Any],
    models: Sequence[ObservationDriven],
    pool: Array | None,
    seeds: list[int],
) -> list[Any]:
    trainings, results = [model._training for model in models], []
    for seed in seeds:
        with Collected(), np.errstate(all="ignore"):
            try:
                results.append(function(_resampled(trainings[0], pool, seed), trainings))
            except ValueError:  # such as a constant or an overflowing series
                results.append(None)
    return results


def replicate(
    function: Callable[..., Any],
    models: Sequence[ObservationDriven],
    pool: Array | None,
    n: int,
    random_state: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> list[Any]:
    """Call `function(y, trainings)` on n series from the first model's density, or from `pool`.

    It returns None for a failed fit, and those are left out.
    """
    seeds = as_generator(models[0]._seed(random_state, 0)).integers(2**62, size=n)
    batches = in_batches(seeds.tolist(), n_jobs)
    tasks = [(function, models, pool, batch) for batch in batches]
    done = run_tasks(_batch, tasks, n_jobs, progress, "Bootstrap", [len(b) for b in batches])
    results = [result for batch in done for result in batch if result is not None]
    if not results:
        raise ValueError("Every bootstrap fit failed. Simplify the model, or pass more rows.")
    if len(results) < 0.98 * n:
        warn(f"{n - len(results)} of {n} bootstrap fits failed, and are left out.")
    return results


def _estimate(y: Array, trainings: Sequence[Training]) -> dict[str, float] | None:
    training = refitted(trainings[0], y, warm=True)
    return training.params if training.record.converged else None


def bootstrap_params(
    model: Any,
    n_bootstrap: int = 999,
    *,
    random_state: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Refit a model on series built from its resampled residuals.

    Counts, events and shares have no such residuals, and are drawn from the fitted density.

    Parameters
    ----------
    model : fitted estimator
    n_bootstrap : int, default=999
    random_state : int or Generator, optional
        The default is the model's, or else 0. The result does not depend on `n_jobs`.
    n_jobs : int, optional
    progress : bool, optional
        Whether to show a progress bar; by default, on a terminal.

    Returns
    -------
    DataFrame
        A row for each fit that converged, and a column for each parameter.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.bootstrap_params(model, 20).shape
    (20, 4)
    """
    n, models = whole("n_bootstrap", n_bootstrap, 1, 1_000_000), [unwrap(model)[1]]
    pool = residuals_to_resample(models[0]._training)
    return pd.DataFrame(replicate(_estimate, models, pool, n, random_state, n_jobs, progress))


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

    Neither kind of interval holds its level for a parameter whose true value is on a bound.

    Parameters
    ----------
    model : fitted estimator
    level : float, default=0.95
    method : {"formula", "bootstrap"}, default="formula"
        The normal approximation, or percentiles of `bootstrap_params`.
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
    training, tail = unwrap(model)[1]._training, 0.5 - 0.5 * real("level", level, 0, 1)
    estimates = pd.Series(training.params)
    if one_of("method", method, ("formula", "bootstrap")) == "formula":
        errors = standard_errors(training, kind)
        lower, upper = normal_limits(estimates.to_numpy(), errors.to_numpy(), level)
    else:
        options = {"random_state": random_state, "n_jobs": n_jobs, "progress": progress}
        draws = bootstrap_params(model, n_bootstrap, **options)
        errors, (lower, upper) = draws.std(), np.quantile(draws, [tail, 1 - tail], axis=0)
    table = {"estimate": estimates, "std_error": errors, "lower": lower, "upper": upper}
    return pd.DataFrame(table).drop(index=list(training.setup.held))
