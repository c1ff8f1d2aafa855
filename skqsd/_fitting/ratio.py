"""How much a restriction lowers a fit's criterion."""

import numpy as np

from .._estimation.covariance import invert
from .._estimation.methods.base import Stage, nearest
from .._estimation.methods.likelihood import MaximumLikelihood
from .._model.linear import Linear
from .._model.specification import given, specify
from .._utils.typing import Array
from .fit import Fit
from .nesting import Embedding
from .restrictions import is_robust


def ratio_statistic(small: Fit, large: Fit) -> float:
    """Return the default statistic of `lr_test` for two fits that are known to be nested."""
    if is_robust(None, large):
        return nested_statistic(small, large, robust=True)
    return _twice_the_gain(small, large)


def nested_statistic(small: Fit, large: Fit, robust: bool) -> float:
    """Return the statistic of two fits, after verifying that they are nested."""
    return criterion_ratio(small, large, Embedding(small, large.setup, large.problem), robust)[0]


def criterion_ratio(small: Fit, large: Fit, nested: Embedding, robust: bool) -> tuple[float, Array]:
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
