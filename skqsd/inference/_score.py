import math
from typing import Any

import numpy as np
from scipy import linalg, special

from .._estimation.covariance import influence, invert
from .._estimators.base import ObservationDriven
from .._estimators.wrappers import fit_of, unwrap
from .._fitting.nesting import Embedding, check_same_rows
from .._fitting.restrictions import check_converged, chi_bar, is_robust
from .._recursions.base import Y
from .._trace.calculus import substitute
from .._trace.graph import row
from .._utils.statistics.boundary import best_gain
from .._utils.statistics.result import TestResult

_NODES = 12  # exact for the normal law, whose scores are polynomials of degree 4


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
