"""Wald, likelihood-ratio and Lagrange-multiplier tests of linear restrictions."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from .._engine.graph import Array
from .._estimators.base import ObservationDriven
from .._estimators.options import warn, whole
from .._estimators.training import Training
from .._estimators.uncertainty import covariance_frame
from .._estimators.wrappers import training_of, unwrap
from .._methods.base import Stage, nearest
from .._methods.covariance import influence, invert
from .._model.linear import Linear
from .._model.specification import given, specify
from .._statistics.boundary import best_gain, mixture_pvalue, mixture_weights
from .._statistics.result import TestResult
from . import _restrictions
from ._bootstrap import refitted, replicate
from ._nesting import Embedding, check_same_rows


def _result(
    name: str, statistic: float, sides: Array, covariance: Array, **details: Any
) -> TestResult:
    """Return a chi-squared test, or a mixture of them if the null lies on a boundary."""
    statistic, edge = max(float(statistic), 0.0), np.ix_(sides != 0, sides != 0)
    weights = mixture_weights(covariance[edge])
    pvalue = mixture_pvalue(statistic, len(sides), weights)
    details = {"boundary": bool(sides.any()), "weights": weights, **details}
    return TestResult(name, statistic, pvalue, len(sides), details)


def _check_converged(*trainings: Training) -> None:
    if not all(training.record.converged for training in trainings):
        warn("A fit behind this test did not converge, so the test cannot be trusted.")


def wald_test(
    model: Any,
    restrictions: Mapping[str, float | str] | str | Sequence[str],
    kind: str = "sandwich",
) -> TestResult:
    """Test linear restrictions from the unrestricted fit alone.

    The estimate of `zeta` is skewed and its standard error grows with it, so a Wald test on `zeta`
    does not hold its size. Use `lr_test` for it.

    Parameters
    ----------
    model : fitted estimator
    restrictions : dict, str or list of str
        Such as ``{"zeta": "xi"}``, ``{"gamma": 0}`` or ``"alpha + beta = 1"``.
    kind : str, default="sandwich"
        The covariance; the default is robust and holds for every method.

    Returns
    -------
    TestResult
        If the null lies on a boundary, such as zeta = 0, `boundary` is true and the p-value is that
        of a chi-squared mixture with the `weights`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> inference.wald_test(model, "alpha + beta = 1").pvalue < 0.05
    True
    """
    training = training_of(model)
    null = _restrictions.read(restrictions, training.setup, training.spec)
    _check_converged(training)
    matrix, gaps = covariance_frame(training, kind).to_numpy(), null.gaps(training.params)
    lost = np.isnan(matrix.diagonal())
    covariance = null.matrix @ np.nan_to_num(matrix) @ null.matrix.T
    met = (null.sides != 0) & (np.abs(gaps) < 1e-11)  # an estimate on the bound adds nothing
    if (null.matrix[~met][:, lost]).any():
        warn("A restricted parameter has no standard error, so the Wald test is NaN. Use lr_test.")
        return TestResult("Wald", np.nan, np.nan, len(gaps), {"boundary": bool(null.sides.any())})
    keep = covariance.diagonal() > 0
    errors = np.sqrt(covariance.diagonal()[keep])
    z, correlation = gaps[keep] / errors, covariance[np.ix_(keep, keep)] / np.outer(errors, errors)
    statistic = z @ np.linalg.lstsq(correlation, z, rcond=1e-12)[0]
    with np.errstate(all="ignore"):
        return _result("Wald", statistic, null.sides, covariance)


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
        If above 0, the p-value comes from so many series simulated from the restricted fit. Use it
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
    small, large = training_of(restricted), training_of(full)
    robust = not large.is_likelihood if robust is None else robust
    if not robust and not large.is_likelihood:
        raise ValueError('robust=False needs method="mle"; other criteria are not likelihoods.')
    check_same_rows(small, large)
    _check_converged(small, large)
    nested = Embedding(small, large.setup, large.design, large.problem)
    statistic, covariance = _ratio(small, large, nested, robust)
    if statistic < -1e-2:
        warn(
            f"The full model fits worse than the one that it nests (statistic {statistic:.3g}): it "
            "is at a local optimum, or starts its filter elsewhere. The statistic is set to 0."
        )
    with np.errstate(all="ignore"):
        result = _result("Likelihood ratio", statistic, nested.restrictions.sides, covariance)
    if not whole("n_bootstrap", n_bootstrap, 0, 1_000_000):
        if _unidentified(nested):
            warn(
                "Under this null some parameters are not identified, so the chi-squared p-value is "
                "only a guide. Pass n_bootstrap=499."
            )
        return result
    models = unwrap(restricted)[1], unwrap(full)[1]
    draws = replicate(_bootstrap_ratio, models, n_bootstrap, random_state, n_jobs, None, robust)
    pvalue = (1 + np.sum(np.array(draws) >= result.statistic - 1e-6)) / (1 + len(draws))
    details = result.details | {"n_bootstrap": len(draws)}
    return TestResult(result.name, result.statistic, float(pvalue), result.df, details)


def _bootstrap_ratio(y: Array, trainings: Sequence[Training], robust: bool) -> float | None:
    small, large = (refitted(training, y, warm=False) for training in trainings)
    if not (small.record.converged and large.record.converged):
        return None
    nested = Embedding(small, large.setup, large.design, large.problem)
    return max(_ratio(small, large, nested, robust)[0], 0.0)


def _unidentified(nested: Embedding) -> bool:
    task = nested.problem.task(nested.spec.model.logpdf, nested.spec.free, nested.values)
    scores = np.nan_to_num(task.objective.scores(task.vector()))
    valid = invert(scores.T @ scores, [False] * scores.shape[1])[1]
    return not valid.all()


def _ratio(
    small: Training, large: Training, nested: Embedding, robust: bool
) -> tuple[float, Array]:
    """Return the statistic, and the restrictions' covariance by the criterion's curvature."""
    null, free = nested.restrictions, large.spec.free
    if not robust and np.count_nonzero(null.sides) < 2:
        return 2 * (large.record.loglik - small.record.loglik), np.eye(len(null.forms))
    stage = _owner(large, null.names)
    term, names, _, smooth = stage.equations[0]
    task = stage.problem.task(smooth if smooth is not None else term, names, stage.values)
    task.objective.value(task.vector())
    inverse = invert(-task.objective.derivatives()[1], [n in large.record.bound for n in names])[0]
    matrix = null.matrix @ large.jacobian(dict(large.process.values))
    own = matrix[:, [free.index(name) for name in names]]
    curvature = own @ inverse @ own.T
    if large.is_likelihood:
        statistic = 2 * (large.record.loglik - small.record.loglik)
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


def _owner(training: Training, names: set[str]) -> Stage:
    """Return the last stage of a method that estimates any of some parameters."""
    for stage in reversed(training.stages):
        if estimated := names & {name for equation in stage.equations for name in equation.names}:
            if estimated == names:
                return stage
            break
    raise ValueError(
        f"method={training.settings['method']!r} estimates {sorted(names)} in different steps, so "
        "no one criterion tests them together. Use wald_test or lm_test."
    )


def _restricted_best(stage: Stage, nested: Embedding) -> float:
    """Maximise a stage's criterion under the null, with what earlier steps found left as it is."""
    spec, setup, solved = nested.spec, nested.setup, nested.restrictions.solved
    forms = {name: form.replacing(solved) for name, form in spec.ties.items()} | solved
    held = setup.held | {name: form.constant for name, form in forms.items() if not form.weights}
    ties = tuple((name, _text(form)) for name, form in forms.items() if form.weights)
    problem = copy.copy(stage.problem)
    problem.spec = specify(spec.model, spec.terms, tuple(held), ties, spec.start)
    term, names = stage.equations[0][:2]
    free = tuple(name for name in names if name in problem.spec.free)
    values = stage.values | {given(name): value for name, value in held.items()}
    starts = values, values | {name: nested.values[name] for name in free}
    return max(nearest(problem, term, free, start, setup.controls).value for start in starts)


def _text(form: Linear) -> str:
    return f"{form.constant!r}" + "".join(f"{w:+.17g}*{name}" for name, w in form.weights.items())


def lm_test(restricted: Any, full: Any = None, *, robust: bool | None = None) -> TestResult:
    """Test a restricted fit by the scores of a fuller model, which need not be fitted.

    Parameters
    ----------
    restricted : fitted estimator
    full : estimator, optional
        The alternative, such as ``QSDGARCH()`` for a fitted ``GARCH(dist="t")``. It has to be
        fitted only if its covariates differ. The default is `restricted` without its `fixed`.
    robust : bool, optional
        Whether to use the form that holds when the density is wrong. The default is to do so
        unless the method is "mle", whose statistic is T R^2 from regressing ones on the scores.

    Returns
    -------
    TestResult
        As for `wald_test`. On a boundary, only scores that point into the range count.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, inference
    >>> model = GARCH(leverage=True, fixed={"gamma": 0}).fit(datasets.load_sp500())
    >>> inference.lm_test(model).pvalue < 0.001
    True
    """
    small = training_of(restricted)
    robust = not small.is_likelihood if robust is None else robust
    if not robust and not small.is_likelihood:
        raise ValueError('robust=False needs method="mle"; other criteria are not likelihoods.')
    _check_converged(small)
    nested = _alternative(unwrap(restricted)[1], full)
    null, problem, free = nested.restrictions, nested.problem, nested.spec.free
    steps = {name: nested.carry(small.complete(v)) for name, v in small.record.steps.items()}
    stages = influence(
        nested.setup.method.stages(problem, nested.values, steps), small.record.bound
    ).stages
    last = {name: i for i, stage in enumerate(stages) for name in stage.names}
    stages = [stages[i] for i in sorted({last[name] for name in null.names})]
    names = [name for stage in stages for name in stage.names]
    rows = np.concatenate([stage.rows for stage in stages], axis=1)
    slopes = -linalg.block_diag(*(stage.jacobian for stage in stages)) if robust else rows.T @ rows
    user = np.array(nested.spec.user_jacobian(nested.values), float).reshape(len(free), -1)
    weights = dict(zip(free, (null.matrix @ user).T, strict=True))
    matrix = np.array([weights.get(name, np.zeros(len(null.forms))) for name in names]).T
    keep = np.array([name in null.names or name not in small.record.bound for name in names])
    scores = _efficient(rows[:, keep], slopes[np.ix_(keep, keep)], matrix[:, keep])
    information = scores.T @ scores
    covariance, valid = invert(information, [False] * len(information))
    if not valid.all():
        raise ValueError(
            "Under this null the scores of the restricted parameters vanish or repeat others, so "
            "there is no LM test. Use lr_test with n_bootstrap=499."
        )
    statistic = best_gain(scores.sum(axis=0), information, null.sides)
    return _result("Lagrange multiplier", statistic, null.sides, covariance)


def _efficient(rows: Array, slopes: Array, matrix: Array) -> Array:
    """Return the scores of the restricted combinations, less what estimating the rest explains."""
    matrix = matrix / np.linalg.norm(matrix, axis=1, keepdims=True)
    tested, rest = np.linalg.pinv(matrix), linalg.null_space(matrix)
    inverse = invert(rest.T @ slopes @ rest, [False] * rest.shape[1], symmetric=False)[0]
    return rows @ (tested - rest @ inverse.T @ (tested.T @ slopes @ rest).T)


def _alternative(restricted: ObservationDriven, full: Any) -> Embedding:
    small = restricted._training
    if full is not None and (
        not isinstance(full, ObservationDriven) or full.__sklearn_is_fitted__()
    ):
        large = training_of(full)
        check_same_rows(small, large)
        return Embedding(small, large.setup, large.design, large.problem)
    if full is None:
        if not (small.setup.held or small.setup.ties):
            raise ValueError(
                "This model has no `fixed` restriction to test. Fit it with one, such as "
                'fixed={"zeta": 0}, or pass the alternative, as in lm_test(model, QSDGARCH()).'
            )
        setup = restricted._setup({**small.settings, "fixed": None})
    else:
        setup = full._setup(full._settings())
        for name in ("exog", "mean_exog", "exog_lag", "offset", "burn"):
            if (
                np.ravel(setup.settings.get(name, 0)).tolist()
                != np.ravel(small.settings.get(name, 0)).tolist()
            ):
                raise ValueError(
                    f"The models differ in `{name}`. Make it alike, or fit the full one."
                )
    spec = setup.specification(small.design.terms)
    return Embedding(small, setup, small.design, setup.problem(spec, small.segment))
