"""Fits of many series that share some parameters, and of counts that never vary."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._estimation.pooled import clustered_covariance, estimate_pooled
from .._estimation.problem import Problem
from .._model.sample import Units
from .._model.specification import Specification
from .._trace.graph import parameter
from .._trace.parameters import Role
from .._utils.checks import among
from .._utils.notices import Code, Finding, finding
from .fit import Fit, essential, to_user
from .setup import Sample, Setup, standardised
from .training import screened, train

_LEVELS = (Role.INTERCEPT, Role.MEAN)


class SharedEstimate(NamedTuple):
    """The parameters that all series share, in the user's units."""

    params: dict[str, float]
    converged: bool
    bound: tuple[str, ...]

    @property
    def findings(self) -> list[Finding]:
        return [] if self.converged else [finding(Code.POOL_NOT_CONVERGED)]


def has_units(spec: Specification, name: str) -> bool:
    return spec.in_user_units[name] is not parameter(name)


def check_poolable(setup: Setup) -> None:
    if setup.settings["method"] != "mle" or not setup.model.has_density:
        raise ValueError('pooled= adds up likelihoods, so it needs a density and method="mle".')
    if setup.controls.stationary or setup.controls.invertible:
        raise ValueError(
            "pooled= takes neither stationary=True nor invertible=True. State the limit in "
            'bounds=, such as {"alpha + beta": (0, 0.999)}.'
        )


def pooled_names(spec: Specification, pooled: Any) -> tuple[str, ...]:
    """Return the parameters that `pooled` asks for. An intercept counts as having units."""
    if pooled is True:
        names = [n for n in spec.free if not (has_units(spec, n) or spec.roles[n] in _LEVELS)]
        if not names:
            raise ValueError(
                f"pooled=True finds no parameter without units among {list(spec.free)}. Name "
                "those to pool."
            )
        return tuple(names)
    among("pooled", pooled, spec.free, "the model's free parameters")
    return tuple(name for name in spec.free if name in pooled)


def is_of_counts(setup: Setup) -> bool:
    support = setup.model.support
    return bool(support.discrete and support.low == 0 and support.high == np.inf)


def nudged(setup: Setup, sample: Sample) -> Sample:
    """Add 1 to the last value of constant counts, so that n zeros get a rate near 1/n."""
    y = sample.block.y
    assert y is not None
    seen = np.flatnonzero(~np.isnan(y))
    if not is_of_counts(setup) or len(seen) < 2 or np.ptp(y[seen]):
        return sample
    y = y.copy()
    y[seen[-1]] += 1
    return sample._replace(block=sample.block._replace(y=y))


def train_any_counts(setup: Setup, sample: Sample, warm: Sequence[Mapping[str, float]] = ()) -> Fit:
    """Fit as `train` does, but estimate a constant count series from its `nudged` copy."""
    if (varied := nudged(setup, sample)) is sample:
        return train(setup, sample, warm)
    fit = train(setup, varied, warm)
    estimate = fit.estimate._replace(values=essential(fit.estimate.values, fit.parameter_names))
    true = Fit(setup.settings, setup.remake, sample, fit.units, estimate)
    total = true.problem.total(true.model.term, true.complete(estimate.values))
    estimate = estimate._replace(criterion=true.problem.in_user_units(total))
    return Fit(setup.settings, setup.remake, sample, fit.units, estimate)


def _aligned(setup: Setup, problems: Sequence[Problem], names: Sequence[str]) -> Sequence[Problem]:
    """Standardise the series alike, in those units on which the pooled parameters depend."""
    spec = problems[0].spec
    if not any(has_units(spec, name) for name in names):
        return problems
    scale = float(np.exp(np.mean([np.log(p.units.scale) for p in problems])))
    spreads = np.median([p.units.spreads for p in problems], axis=0)
    location = float(np.mean([p.units.location for p in problems]))
    levels = any(spec.roles[name] in _LEVELS or spec.parameters[name].shifts for name in names)
    aligned = []
    for problem in problems:
        own = problem.units
        units = Units(own.location, scale, own.centres, spreads, own.measure_centres)
        if levels:
            units = Units(location, scale, 0 * spreads, spreads, problems[0].units.measure_centres)
        lead = problem.segment.rows(0, 1).repeated(problem.skipped)  # `burn` counts these too
        aligned.append(setup.problem(spec, lead.then(problem.segment), units))
    slopes = pd.DataFrame(spec.jacobian(aligned[0].defaults()), spec.free, spec.free)
    involved = slopes.loc[list(names)].drop(columns=list(names)).any()
    if involved.any():
        raise ValueError(
            f"The units of the pooled parameters involve {involved.index[involved].tolist()}. "
            "Pool those too, or leave the intercept to each series."
        )
    return aligned


def estimate_jointly(
    setup: Setup, problems: Sequence[Problem], names: Sequence[str]
) -> tuple[SharedEstimate, list[dict[str, float]]]:
    """Estimate the parameters in `names` jointly. Also return all of each series' parameters."""
    problems = _aligned(setup, problems, names)
    values, converged, bound = estimate_pooled(problems, names, setup.controls)
    params = [to_user(setup, p.spec, v) for p, v in zip(problems, values, strict=True)]
    return SharedEstimate({name: params[0][name] for name in names}, converged, bound), params


def unpooled(fit: Fit, names: Sequence[str]) -> Setup:
    fixed = {name: value for name, value in fit.settings["fixed"].items() if name not in names}
    return fit.setup.remake({**fit.settings, "fixed": fixed})


def pooled_covariance(
    fits: Sequence[Fit], names: Sequence[str], bound: Sequence[str]
) -> np.ndarray:
    """Return the pooled parameters' covariance, clustered by date, from the series' fits."""
    setup = unpooled(fits[0], names)
    problems = _aligned(setup, [screened(setup, nudged(setup, fit.sample)) for fit in fits], names)
    values = [
        p.defaults() | standardised(p.spec, fit.params, p.constants)
        for p, fit in zip(problems, fits, strict=True)
    ]
    # Without dates, series are taken to end together.
    dated = all(fit.block.times is not None for fit in fits)
    stamps = [
        np.asarray(fit.block.times if dated else np.arange(-fit.block.n, 0))[fit.used]
        for fit in fits
    ]
    numbers = np.unique(np.concatenate(stamps), return_inverse=True)[1]
    dates = np.split(numbers, np.cumsum([len(part) for part in stamps])[:-1])
    matrix = clustered_covariance(problems, names, values, bound, dates)
    at = [problems[0].spec.free.index(name) for name in names]
    jacobian, lost = problems[0].spec.jacobian(values[0])[np.ix_(at, at)], np.isnan(matrix)
    return np.where(lost, np.nan, jacobian @ np.nan_to_num(matrix) @ jacobian.T)
