"""The residual bootstrap, and confidence intervals."""

import contextlib
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.base import clone

from .._estimation.problem import Values
from .._estimators.estimator import seed_of, timeline_of
from .._estimators.wrappers import fit_of, unwrap
from .._fitted.base import trouble
from .._fitted.timeline import Timeline
from .._fitting.fit import Fit
from .._fitting.intervals import normal_intervals, profiled, ranges_in, skewed
from .._fitting.restrictions import check_converged, is_robust
from .._fitting.uncertainty import standard_errors
from .._model.process import Process
from .._model.sample import Segment
from .._model.simulation import simulate
from .._rows.store import Rows, Span, join
from .._trace.parameters import Role
from .._utils.checks import one_of, real, whole
from .._utils.notices import Collected, warn
from .._utils.parallel import run_tasks
from .._utils.statistics import as_generator

N_BOOTSTRAP = 199  # the series that a test simulates by default; its p-value is then 0.005 or more

_BATCH = 16  # samples fitted together; as it is fixed, no digit depends on the workers


def _in_place_of_training(timeline: Timeline, drawn: Segment) -> Rows:
    """Return a model's training rows with other observations, and the same covariates."""
    fit, training = timeline.start.fit, timeline.training  # type: ignore[attr-defined]
    design, places = fit.design, slice(None) if fit.sample.places is None else fit.sample.places
    stop = fit.problem.skipped + fit.problem.n  # two models' last observed rows are the same
    n, columns = min(len(drawn.y), stop), training.stored
    observed = [(design.needs.series[0], drawn.y)]
    if drawn.measures is not None:
        observed += zip((design.columns[j] for j in design.measures), drawn.measures, strict=False)
    for j, values in observed:
        column = np.full(fit.block.n, np.nan)
        column[stop - n : stop] = values[-n:]
        columns[j] = column[places]
    if design.classes is not None:
        codes = columns[j := design.needs.series[0]]
        labels = design.classes.astype(object)[np.nan_to_num(codes).astype(int)]
        columns[j] = np.where(np.isnan(codes), np.array(None), labels)
    return training.holding(columns, training.n)


def residuals_to_resample(fit: Fit) -> np.ndarray | None:
    """Return the residuals, shifted so that the method finds no mean in them, if there are any.

    An estimate of the mean weights the rows by their precision, so plain residuals are off centre.
    """
    support = fit.model.density.support
    if support.discrete or np.isfinite(support.high):
        return None
    residuals = fit.residuals
    constants = Role.MEAN, Role.INTERCEPT, None  # a user's parameter without a role may be one
    if support.low > -np.inf or not any(fit.roles[n] in constants for n in fit.moving_the_mean):
        return residuals
    if not fit.is_likelihood:
        return residuals - residuals.mean()
    law = fit.process.law({name: path[-1] for name, path in fit.run().moving.items()})
    centre, spread = law.standardiser()

    def cost(shift: float) -> float:
        return -float(law.logpdf(centre + spread * (residuals - shift)).sum())

    return residuals - optimize.minimize_scalar(cost, bounds=(-1, 1)).x


def _resampled(fit: Fit, process: Process, pool: np.ndarray | None, seed: int) -> Segment:
    """Simulate the training rows again, with the same holes."""
    rows, generator = fit.problem.segment, np.random.default_rng(seed)
    drawn = simulate(process, process.start, rows.unobserved(), 1, generator, pool)
    rows = rows._replace(y=np.where(np.isnan(rows.y), np.nan, drawn.y[0]))
    if rows.measures is None:
        return rows
    return rows._replace(measures=np.where(np.isnan(rows.measures), np.nan, drawn.measures[:, 0]))


class Bootstrap(NamedTuple):
    """Refits of some models to series that the first of them simulates."""

    statistic: Callable[..., Any]  # of the models' fits to one series
    models: Sequence[Any]
    pool: np.ndarray | None  # the residuals to resample, or None to draw from the density
    warm: bool = True
    values: Values | None = None  # standardised values to simulate at, in place of the estimate

    def draw(
        self, n: int, random_state: Any, n_jobs: int | None, progress: bool | None = None
    ) -> list[Any]:
        """Return the statistic of n series, but for those on which a fit fails."""
        seeds = as_generator(seed_of(self.models[0], random_state, 0)).integers(2**62, size=n)
        tasks = [(seeds[k : k + _BATCH].tolist(),) for k in range(0, n, _BATCH)]
        sizes = [len(own) for (own,) in tasks]
        done = run_tasks(self._batch, tasks, n_jobs, progress, "Bootstrap", sizes)
        results = [result for own in done for result in own]
        if not results:
            raise ValueError("Every bootstrap fit failed. Simplify the model, or pass more rows.")
        if len(results) < 0.98 * n:
            warn(f"{n - len(results)} of {n} bootstrap fits failed, and are left out.")
        return results

    def _batch(self, seeds: list[int]) -> list[Any]:
        results, fit = [], fit_of(self.models[0])
        process = fit.process if self.values is None else Process(fit.spec, fit.units, self.values)
        with Collected(), np.errstate(all="ignore"):
            samples = [_resampled(fit, process, self.pool, seed) for seed in seeds]
            for fits in zip(*(self._refit(model, samples) for model in self.models), strict=True):
                with contextlib.suppress(ValueError):
                    results += [] if None in fits else [self.statistic(*fits)]
        return results

    def _refit(self, model: Any, samples: Sequence[Segment]) -> list[Fit | None]:
        timeline = timeline_of(model)
        rows = join([_in_place_of_training(timeline, own) for own in samples])
        n, weights = timeline.training.n, timeline.training.weights
        if weights is not None:
            rows = rows._replace(weights=np.tile(weights, len(samples)))
        spans = [Span(k * n, (k + 1) * n) for k in range(len(samples))]
        estimator = clone(timeline.start.estimator).set_params(warm_start=self.warm)
        outcomes = estimator.fit_many(rows, spans, timeline.start)
        return [None if trouble(own) else own.fit for own in outcomes]


def bootstrap_pvalue(as_extreme: np.ndarray) -> float:
    return float(1 + as_extreme.sum()) / (1 + len(as_extreme))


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
    bootstrap = Bootstrap(attrgetter("params"), models, residuals_to_resample(fit_of(model)))
    return pd.DataFrame(bootstrap.draw(n, random_state, n_jobs, progress))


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
