"""The likelihood-ratio test, and its robust form for other criteria."""

from functools import partial
from typing import Any

import numpy as np

from .._estimation.covariance import invert
from .._estimation.methods.base import Stage, nearest
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.fit import Fit
from .._model.linear import Linear
from .._model.specification import given, specify
from .._trace.parameters import Role
from .._utils.checks import whole
from .._utils.notices import warn
from .._utils.statistics.result import TestResult
from .._utils.typing import Array
from ._bootstrap import replicate, residuals_to_resample
from ._nesting import Embedding, check_same_rows
from ._restrictions import check_converged, chi_bar, is_robust


def lr_test(
    restricted: Any,
    full: Any,
    *,
    robust: bool | None = None,
    n_bootstrap: int = 0,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> TestResult:
    """Test a restricted fit against a fuller one by the ratio of their criteria.

    Parameters
    ----------
    restricted, full : fitted estimators
        On the same rows, by the same method. They may be of different classes, as `GARCH` is
        nested in `QSDGARCH`. Any linear restriction can be fitted with `fixed`.
    robust : bool, optional
        Whether to divide the statistic by its mean inflation under the sandwich covariance, which
        is exact for one restriction (Satorra and Bentler). The default is to do so unless the
        method is "mle".
    n_bootstrap : int, default=0
        If above 0, the p-value comes from so many series simulated from the restricted fit: from
        its residuals if the test is robust and not about the density, else from its density. Use it
        where the null leaves a parameter unidentified, as a static model does `beta`.
    random_state, n_jobs : optional
        For the bootstrap.

    Returns
    -------
    TestResult
        As for `wald_test`.

    Examples
    --------
    >>> from skqsd import GARCH, QSDGARCH, datasets, inference
    >>> returns = datasets.load_sp500()
    >>> test = inference.lr_test(GARCH(dist="t").fit(returns), QSDGARCH().fit(returns))
    >>> test.df, test.boundary
    (1, True)
    """
    small, large = fit_of(restricted), fit_of(full)
    robust = is_robust(robust, large)
    check_same_rows(small, large)
    check_converged(small, large)
    nested = Embedding(small, large.setup, large.problem)
    statistic, covariance = _ratio(small, large, nested, robust)
    if statistic < -1e-2:
        warn(
            f"The full model fits worse than the one that it nests (statistic {statistic:.3g}): it "
            "is at a local optimum, or starts its filter elsewhere. The statistic is set to 0."
        )
    with np.errstate(all="ignore"):
        result = chi_bar("Likelihood ratio", statistic, nested.restrictions.sides, covariance)
    if not whole("n_bootstrap", n_bootstrap, 0, 1_000_000):
        if _unidentified(nested):
            warn(
                "Under this null some parameters are not identified, so the chi-squared p-value is "
                "only a guide. Pass n_bootstrap=499."
            )
        return result
    models = unwrap(restricted)[1], unwrap(full)[1]
    about_density = nested.restrictions.names & {*large.model.static}
    pool = residuals_to_resample(small) if robust and not about_density else None
    ratio = partial(_statistic, robust=robust)
    draws = replicate(ratio, models, False, pool, n_bootstrap, random_state, n_jobs, None)
    pvalue = (1 + np.sum(np.maximum(draws, 0.0) >= result.statistic - 1e-6)) / (1 + len(draws))
    details = result.details | {"n_bootstrap": len(draws)}
    return TestResult(result.name, result.statistic, float(pvalue), result.df, details)


def ratio_statistic(small: Fit, large: Fit) -> float:
    """Return the default statistic of `lr_test` for two fits that are known to be nested."""
    if is_robust(None, large):
        return _statistic(small, large, robust=True)
    return _twice_the_gain(small, large)


def _statistic(small: Fit, large: Fit, robust: bool) -> float:
    return _ratio(small, large, Embedding(small, large.setup, large.problem), robust)[0]


def _unidentified(nested: Embedding) -> bool:
    """Whether the scores are collinear at the null, once the filter's start is forgotten."""
    problem, spec = nested.problem, nested.spec
    signal = Linear(dict(spec.model.hints.signal)).replacing(nested.restrictions.solved)
    if spec.model.hints.signal and not signal.weights and not signal.constant:
        return any(spec.roles[name] is Role.MEMORY for name in spec.free)
    task = problem.own_task(nested.values)
    scores = np.nan_to_num(task.objective.scores(task.vector()))[problem.n // 3 : problem.n]
    information = scores.T @ scores
    covariates = np.array([spec.roles[name] is Role.COVARIATE for name in spec.free])
    early = covariates & (information.diagonal() < 1e-10)
    return not (invert(information)[1] | early).all()


def _ratio(small: Fit, large: Fit, nested: Embedding, robust: bool) -> tuple[float, Array]:
    """Return the statistic, and the restrictions' covariance by the criterion's curvature."""
    null, free = nested.restrictions, large.free
    if not robust and np.count_nonzero(null.sides) < 2:
        return _twice_the_gain(small, large), np.eye(len(null.forms))
    stage = _owner(large, null.names)
    term, names = stage.equations[0][:2]
    hessian = stage.derivatives(stage.equations[0], names)[1]
    inverse = invert(-hessian, [name in large.bound for name in names])[0]
    matrix = null.matrix @ large.spec.jacobian(large.values)
    own = matrix[:, [free.index(name) for name in names]]
    curvature = own @ inverse @ own.T
    if isinstance(large.setup.method, MaximumLikelihood):
        statistic = _twice_the_gain(small, large)
    else:
        statistic = 2 * (stage.problem.total(term, stage.values) - _restricted_best(stage, nested))
    if not robust or statistic < 1e-6:
        return statistic, curvature
    rows = matrix @ np.array([large.influence.rows[name] for name in free])
    if not (keep := curvature.diagonal() > 0).any():
        raise ValueError(
            "The restricted parameters are not identified, so there is no robust test."
        )
    units = np.sqrt(np.outer(curvature.diagonal()[keep], curvature.diagonal()[keep]))
    block = np.ix_(keep, keep)
    inflation = np.linalg.lstsq(
        curvature[block] / units, (rows @ rows.T)[block] / units, rcond=None
    )[0]
    return statistic / inflation.diagonal().mean(), curvature


def _twice_the_gain(small: Fit, large: Fit) -> float:
    """Return twice the difference of two fits' own criteria, in the larger one's standard units."""
    problem = large.problem
    unit = problem.in_user_units(1.0) - problem.in_user_units(0.0)
    return 2 * (large.criterion - small.criterion) / unit


def _owner(fit: Fit, names: set[str]) -> Stage:
    """Return the last stage of a method that estimates any of some parameters."""
    for stage in reversed(fit.stages):
        if estimated := names & {name for equation in stage.equations for name in equation.names}:
            if estimated == names:
                return stage
            break
    raise ValueError(
        f"method={fit.settings['method']!r} estimates {sorted(names)} in different steps, so "
        "no one criterion tests them together. Use wald_test or lm_test."
    )


def _restricted_best(stage: Stage, nested: Embedding) -> float:
    """Maximise a stage's criterion under the null, with what earlier steps found left as it is."""
    spec, setup, solved = nested.spec, nested.setup, nested.restrictions.solved
    forms = {name: form.replacing(solved) for name, form in spec.ties.items()} | solved
    held = setup.held | {name: form.constant for name, form in forms.items() if not form.weights}
    ties = tuple((name, _text(form)) for name, form in forms.items() if form.weights)
    null = specify(spec.model, spec.terms, tuple(held), ties, spec.start, spec.bounded)
    problem, (term, names) = stage.problem.with_spec(null), stage.equations[0][:2]
    constants = {given(name): value for name, value in held.items()}
    problem.constants |= constants
    free = tuple(name for name in names if name in null.free)
    task = problem.task(term, free, stage.values | constants)
    other = task.at(task.values | {name: nested.values[name] for name in free})
    return max(nearest(start, setup.controls).criterion for start in (task, other))


def _text(form: Linear) -> str:
    return f"{form.constant!r}" + "".join(f"{w:+.17g}*{name}" for name, w in form.weights.items())
