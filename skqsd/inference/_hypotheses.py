"""The Wald, likelihood-ratio and score tests of restrictions on the parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, special

from .._estimation.covariance import influence, invert
from .._estimators.base import ObservationDriven
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.nesting import (
    Embedding,
    check_same_rows,
    criterion_ratio,
    ratio_statistic,
    ratio_under,
)
from .._fitting.restrictions import check_converged, chi_bar, is_robust, read
from .._fitting.uncertainty import covariance_frame
from .._model.specification import Linear
from .._recursions.base import Y
from .._trace.calculus import substitute
from .._trace.graph import row
from .._trace.parameters import Role
from .._utils.checks import whole
from .._utils.notices import warn
from .._utils.statistics import TestResult, best_gain
from ._bootstrap import N_BOOTSTRAP, Bootstrap, bootstrap_pvalue, residuals_to_resample

_AGREEMENT = 0.1  # standard errors; an error this small leaves a 5% test between 3.9% and 6.3%
_NODES = 12  # exact for the normal law, whose scores are polynomials of degree 4


def wald_test(
    model: Any,
    restrictions: Mapping[str, float | str] | str | Sequence[str],
    kind: str = "sandwich",
) -> TestResult:
    """Test linear restrictions, given only the unrestricted fit.

    Wald's statistic takes the criterion to be a parabola, which it is not where an estimate is
    skewed, as that of `zeta` is. So the model is refitted under the null. Where the two disagree,
    the p-value is that of the criterion's real fall, scaled as in a robust `lr_test`.

    The result has Wald's `statistic`, and the refit's `ratio`. If the null lies on a boundary, such
    as zeta = 0, `boundary` is true and the p-value is of a chi-squared mixture with the `weights`.

    Parameters
    ----------
    model : fitted estimator
    restrictions : dict, str or list of str
        Such as ``{"zeta": "xi"}``, ``{"gamma": 0}`` or ``"alpha + beta = 1"``.
    kind : str, default="sandwich"
        The covariance; the default is robust and holds for every method.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.wald_test(model, "alpha + beta = 1").pvalue < 0.05
    True
    """
    fit = fit_of(model)
    null = read(restrictions, fit.setup, fit.spec)
    check_converged(fit)
    matrix = covariance_frame(fit, kind).to_numpy()
    gaps = np.array([form(fit.params) for form in null.forms], float)
    lost = np.isnan(matrix.diagonal())
    covariance = null.matrix @ np.nan_to_num(matrix) @ null.matrix.T
    held = np.array([form.weights.keys() <= {*fit.bound} for form in null.forms])
    met = (null.sides != 0) & held & (np.abs(gaps) < 1e-3)  # an estimate on the bound adds nothing
    keep = covariance.diagonal() > 0
    errors = np.sqrt(covariance.diagonal()[keep])
    z, correlation = gaps[keep] / errors, covariance[np.ix_(keep, keep)] / np.outer(errors, errors)
    statistic = max(float(z @ np.linalg.lstsq(correlation, z, rcond=1e-12)[0]), 0.0)
    statistic = np.nan if (null.matrix[~met][:, lost]).any() else statistic
    ratio = ratio_under(fit, null.solved, kind, fit.params)[0]
    if np.isnan([statistic, ratio]).all():
        warn("A restricted parameter has no standard error, so the Wald test is NaN.")
    holds = np.isnan(ratio) or abs(ratio**0.5 - statistic**0.5) < _AGREEMENT
    with np.errstate(all="ignore"):
        test = chi_bar("Wald", statistic if holds else ratio, null.sides, covariance)
    return replace(test, statistic=statistic, details={"ratio": ratio} | test.details)


def lr_test(
    restricted: Any,
    full: Any,
    *,
    robust: bool | None = None,
    n_bootstrap: int | None = None,
    random_state: Any = None,
    n_jobs: int | None = None,
) -> TestResult:
    """Test a restricted fit against a fuller one by the ratio of their criteria.

    The result is read as that of `wald_test`.

    Parameters
    ----------
    restricted, full : fitted estimators
        On the same rows, by the same method. They may be of different classes, as `GARCH` is
        nested in `QSDGARCH`. Any linear restriction can be fitted with `fixed`.
    robust : bool, optional
        Whether to divide the statistic by its mean inflation under the sandwich covariance, which
        is exact for one restriction (Satorra and Bentler). The default is to do so unless the
        method is "mle".
    n_bootstrap : int, optional
        If above 0, the p-value comes from so many series simulated from the restricted fit: from
        its residuals if the test is robust and not about the density, else from its density. The
        default is 199 where the null leaves a parameter unidentified, as a static model does
        `beta`, and else 0.
    random_state, n_jobs : optional
        For the bootstrap.

    Examples
    --------
    >>> from skqsd import GARCH, QSDGARCH, datasets, inference
    >>> returns = datasets.load_sp500()
    >>> test = inference.lr_test(GARCH(dist="t").fit(returns), QSDGARCH().fit(returns))
    >>> test.df, test.boundary
    (1, True)
    """
    small, large = fit_of(restricted), fit_of(full)
    kind = "sandwich" if is_robust(robust, large) else None
    check_same_rows(small, large)
    check_converged(small, large)
    nested = Embedding(small, large.setup, large.problem)
    statistic, covariance = criterion_ratio(small, large, nested, kind)
    if statistic < -1e-2:
        warn(
            f"The full model fits worse than the one that it nests (statistic {statistic:.3g}): it "
            "is at a local optimum, or starts its filter elsewhere. The statistic is set to 0."
        )
    with np.errstate(all="ignore"):
        result = chi_bar("Likelihood ratio", statistic, nested.restrictions.sides, covariance)
    if not n_bootstrap and _unidentified(nested):
        n_bootstrap = N_BOOTSTRAP if n_bootstrap is None and small.model.has_density else 0
        how = f"simulated, with n_bootstrap={n_bootstrap}" if n_bootstrap else "only a guide"
        warn(f"Under this null some parameters are not identified, so the p-value is {how}.")
    if n_bootstrap is None or not whole("n_bootstrap", n_bootstrap, 0, 1_000_000):
        return result
    models = unwrap(restricted)[1], unwrap(full)[1]
    about_density = nested.restrictions.names & {*large.model.static}
    pool = residuals_to_resample(small) if kind and not about_density else None
    bootstrap = Bootstrap(partial(ratio_statistic, kind=kind), models, pool, warm=False)
    draws = bootstrap.draw(n_bootstrap, random_state, n_jobs)
    pvalue = bootstrap_pvalue(np.maximum(draws, 0.0) >= result.statistic - 1e-6)
    return replace(result, pvalue=pvalue, details=result.details | {"n_bootstrap": len(draws)})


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


def lm_test(restricted: Any, full: Any = None, *, robust: bool | None = None) -> TestResult:
    """Test a restricted fit by the scores of a fuller model, which need not be fitted.

    Where the null puts only the density's shape on a bound, as xi = 0 does, the scores are very
    skewed, and the test takes their expected information in place of their outer product. On a
    boundary, only scores that point into the range count. The result is read as that of
    `wald_test`.

    Parameters
    ----------
    restricted : fitted estimator
    full : estimator, optional
        The alternative, such as ``QSDGARCH()`` for a fitted ``GARCH(dist="t")``. It has to be
        fitted only if its covariates differ. The default is `restricted` without its `fixed`.
    robust : bool, optional
        Whether to use the form that holds when the density is wrong. The default is to do so
        unless the method is "mle", whose statistic is T R^2 from regressing ones on the scores.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH(leverage=True, fixed={"gamma": 0}).fit(datasets.load_sp500())
    >>> inference.lm_test(model).pvalue < 0.001
    True
    """
    small = fit_of(restricted)
    robust = is_robust(robust, small)
    check_converged(small)
    nested = _alternative(unwrap(restricted)[1], full)
    null, problem, free = nested.restrictions, nested.problem, nested.spec.free
    steps = {name: nested.carry(small.complete(v)) for name, v in small.estimate.steps.items()}
    stages = influence(
        nested.setup.method.stages(problem, nested.values, steps), small.bound
    ).stages
    last = {name: i for i, stage in enumerate(stages) for name in stage.names}
    stages = [stages[i] for i in sorted({last[name] for name in null.names})]
    names = [name for stage in stages for name in stage.names]
    rows = np.concatenate([stage.rows for stage in stages], axis=1)
    gradient = rows.sum(axis=0)
    if not small.is_weighted and _is_shape_on_a_bound(nested):
        rows = _expected_rows(nested, tuple(names))
    slopes = -linalg.block_diag(*(stage.jacobian for stage in stages)) if robust else rows.T @ rows
    weights = dict(zip(free, (null.matrix @ nested.spec.jacobian(nested.values)).T, strict=True))
    matrix = np.array([weights.get(name, np.zeros(len(null.forms))) for name in names]).T
    keep = np.array([name in null.names or name not in small.bound for name in names])
    efficient = _efficient(slopes[np.ix_(keep, keep)], matrix[:, keep])
    scores = rows[:, keep] @ efficient
    information = scores.T @ scores
    covariance, valid = invert(information)
    if not valid.all():
        raise ValueError(
            "Under this null the scores of the restricted parameters vanish or repeat others, so "
            "there is no LM test. Use lr_test."
        )
    statistic = best_gain(gradient[keep] @ efficient, information, null.sides)
    return chi_bar("Lagrange multiplier", statistic, null.sides, covariance)


def _is_shape_on_a_bound(nested: Embedding) -> bool:
    model, null = nested.spec.model, nested.restrictions
    plain = not (model.support.discrete or model.measures)
    return plain and bool(null.sides.all()) and null.names <= set(model.static)


def _expected_rows(nested: Embedding, names: tuple[str, ...]) -> np.ndarray:
    """Return rows whose outer product is the expected information, by Gauss-Hermite quadrature.

    The states follow the series, while each row's own value is put at one quantile after another.
    """
    problem = nested.problem
    law, units = problem.run(nested.values).law, problem.units
    term, parts = substitute([problem.model.term], {Y: row("node")})[0], []
    for z, weight in zip(*special.roots_hermitenorm(_NODES), strict=True):
        nodes = (law.ppf(special.ndtr(z))[problem.used] - units.location) / units.scale
        scores = problem.with_rows(node=nodes).gradients(term, names, nested.values)
        parts.append(scores * math.sqrt(weight / math.sqrt(2 * math.pi)))
    return np.concatenate(parts)


def _efficient(slopes: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the map to the restrictions' scores, less what estimating the rest explains."""
    matrix = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    tested, rest = np.linalg.pinv(matrix), linalg.null_space(matrix)
    inverse = invert(rest.T @ slopes @ rest, symmetric=False)[0]
    return np.asarray(tested - rest @ inverse.T @ (tested.T @ slopes @ rest).T)


def _alternative(restricted: ObservationDriven, full: Any) -> Embedding:
    small = fit_of(restricted)
    if full is not None and (
        not isinstance(full, ObservationDriven) or full.__sklearn_is_fitted__()
    ):
        large = fit_of(full)
        check_same_rows(small, large)
        return Embedding(small, large.setup, large.problem)
    if full is None:
        if not (small.setup.held or small.setup.ties):
            raise ValueError(
                "This model has no `fixed` restriction to test. Fit it with one, such as "
                'fixed={"zeta": 0}, or pass the alternative, as in lm_test(model, QSDGARCH()).'
            )
        setup = restricted.setup_of({**small.settings, "fixed": None})
    else:
        setup = full.setup()
        for name in ("exog", "mean_exog", "exog_lag", "offset", "burn"):
            ours, theirs = (np.ravel(own.get(name, 0)) for own in (small.settings, setup.settings))
            if ours.tolist() != theirs.tolist():
                raise ValueError(
                    f"The models differ in `{name}`. Make it alike, or fit the full one."
                )
    spec = setup.specification(small.design.terms)
    return Embedding(small, setup, setup.problem(spec, small.segment, None, small.weights))
