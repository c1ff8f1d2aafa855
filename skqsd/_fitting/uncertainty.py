"""Covariances and intervals of a fit, in the user's units."""

import numpy as np
import pandas as pd

from .._estimation.covariance import KINDS, covariance
from .._estimation.methods.base import Stage
from .._estimation.methods.logarithmic import LogCriterion
from .._estimation.methods.quasi import QuasiMaximumLikelihood
from .._estimation.problem import Values
from .._model.process import Process
from .._utils.checks import one_of, whole
from .._utils.notices import warn
from .fit import Fit


def check_kind(fit: Fit, kind: str, lags: int | None = None) -> None:
    one_of("kind", kind, KINDS)
    if lags is not None:
        whole("lags", lags, 0, fit.n_obs - 1)
    if kind in ("sandwich", "hac"):
        return
    if fit.is_likelihood:
        if fit.is_weighted:
            warn(f'kind={kind!r} is not valid under unequal weights. Use "sandwich".')
        return
    method = fit.settings["method"]
    if not isinstance(fit.setup.method, QuasiMaximumLikelihood) or fit.target.is_additive:
        raise ValueError(
            f"kind={kind!r} needs a likelihood, which {fit.setup.method.title} is not. Use "
            '"sandwich" or "hac".'
        )
    warn(
        f"kind={kind!r} is valid under method={method!r} only if the quasi-likelihood is the true "
        'one. Use "sandwich".'
    )


def covariance_frame(
    fit: Fit, kind: str, lags: int | None = None, scale: str = "variance"
) -> pd.DataFrame:
    """Return the covariance of the free parameters, NaN for those that have none."""
    check_kind(fit, kind, lags)
    names, bound = list(fit.free), fit.bound
    if one_of("scale", scale, ("variance", "median")) == "median":
        values, stages = median_scale(fit)
        linear = fit.influence_of(stages)
    else:
        values, linear = fit.values, fit.influence
    known = [name for name in names if name in linear.rows]
    matrix, invalid = covariance(linear, known, kind, bound, lags)
    at = [names.index(name) for name in known]
    jacobian = fit.spec.jacobian(values)[np.ix_(at, at)]
    matrix = jacobian @ matrix @ jacobian.T
    lost = np.array([name in invalid for name in known], bool)
    # An intercept's units may involve an unidentified coefficient, but not one held on a bound.
    unbounded = lost & np.array([name not in bound for name in known], bool)
    sizes = np.abs(jacobian)
    lost |= (sizes[:, unbounded] > 1e-9 * sizes.diagonal()[:, None]).any(axis=1)
    matrix[lost], matrix[:, lost] = np.nan, np.nan
    return warn_of_lost_errors(pd.DataFrame(0.5 * (matrix + matrix.T), known, known))


def warn_of_lost_errors(matrix: pd.DataFrame) -> pd.DataFrame:
    if lost := matrix.index[np.isnan(matrix.to_numpy(float).diagonal())].tolist():
        warn(
            f"The information matrix is singular: {lost} have no valid standard error, as they are "
            "not identified or lie on a bound. Hold them with `fixed`, or simplify the model."
        )
    return matrix


def median_scale(fit: Fit) -> tuple[Values, list[Stage]]:
    """Return a log criterion's estimate on the median scale, and its estimating equations."""
    method = fit.setup.method
    if not isinstance(method, LogCriterion):
        raise ValueError(
            'The median scale belongs to the methods "lse", "lse0", "lseq" and "lad", not to '
            f"method={fit.settings['method']!r}."
        )
    solution, stages = method.median_scale(fit.problem, fit.values, fit.setup.controls)
    if not solution.converged:
        warn("The estimate on the median scale did not converge, and may be inaccurate.")
    return solution.values, stages


def standard_errors(fit: Fit, kind: str) -> pd.Series:
    """Return every parameter's standard error; that of one held by `fixed` or `bounds` is NaN."""
    matrix = covariance_frame(fit, kind)
    variances = dict(zip(matrix.index, matrix.to_numpy().diagonal(), strict=True))
    for name, form in fit.spec.ties.items():
        if names := [other for other in form.weights if other in matrix]:
            weights = np.array([form.weights[other] for other in names])
            variances[name] = weights @ matrix.loc[names, names].to_numpy() @ weights
    errors = pd.Series(variances, dtype=float).reindex(list(fit.params)).clip(lower=0) ** 0.5
    pinned = errors.index.isin(fit.bound) & (errors <= 1e-9 * pd.Series(fit.params).abs())
    return errors.mask(pinned)


def drawn_processes(fit: Fit, kind: str, n: int, generator: np.random.Generator) -> list[Process]:
    """Return the model at n draws from the estimate's normal law, truncated to valid values.

    The draws come in antithetic pairs, to reduce the noise.
    """
    task = fit.objective()
    free, region, centre = list(fit.free), task.region(), task.vector()
    matrix, invalid = covariance(fit.influence, free, kind, fit.bound)
    if invalid:
        warn(f"{sorted(invalid)} have no valid standard error, and are held at their estimates.")
    moving = np.array([name not in invalid for name in free], float)
    sizes, axes = np.linalg.eigh(matrix * np.outer(moving, moving))
    root, kept = axes * np.sqrt(np.maximum(sizes, 0.0)) * moving[:, None], np.empty((0, len(free)))
    for _ in range(200):
        scores = generator.standard_normal(((n + 1) // 2, len(free)))
        draws = centre + np.hstack([scores, -scores]).reshape(2 * len(scores), len(free)) @ root.T
        inside = ((draws >= region.box[0]) & (draws <= region.box[1])).all(axis=1)
        inside &= (region.slack(draws) >= -1e-12).all(axis=1)
        if len(kept := np.concatenate([kept, draws[inside]])) >= n:
            return [Process(fit.spec, fit.units, task.settle(theta)) for theta in kept[:n]]
    raise ValueError(
        "Hardly any draw of the parameters lies in the model's range, as too many estimates are on "
        "bounds. Hold those with `fixed`, or simplify the model."
    )
