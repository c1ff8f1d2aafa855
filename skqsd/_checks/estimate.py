"""Whether an estimate is to be trusted."""

import math
from typing import Any

import numpy as np

from .._estimation.invertibility import path_exponent
from .._estimation.problem import Problem
from .._estimation.search import Estimate
from .._model.process import Process, Run
from .._model.specification import Specification
from .._trace.graph import row
from .._trace.parameters import Role
from .._utils.columns import anywhere
from .._utils.notices import Code, Finding, finding
from .halts import CLUSTER, Stillness

_AMPLE_STEPS = 200
_COLLAPSED = 1e-4  # a spread of less than this share of the series' has collapsed
_CERTAIN = 1e-5  # a discrete row whose fitted variance is below this is predicted without error


def failure(problem: Problem, estimate: Estimate, loglik: float, max_iter: int) -> Finding | None:
    """Return a finding if the fit is degenerate or unconverged. `loglik` is standardised."""
    if not math.isfinite(loglik):
        raise ValueError(
            "The filter overflows or leaves the density's range at every parameter value tried. "
            "Check `fixed` and `initial_state`, and look for wild values in the series."
        )
    if problem.spec.free and (degenerate := _degeneracy(problem, estimate, loglik)):
        return degenerate
    if estimate.converged:
        return None
    if estimate.n_iter >= max(max_iter, _AMPLE_STEPS):  # more have not been seen to help
        why = (
            f" in {max_iter} steps, probably because the filter amplifies errors there and the "
            'likelihood is jagged. Try invertible=True, a heavy-tailed density such as dist="t", '
            "or a simpler model."
        )
    elif estimate.n_iter >= max_iter:
        why = f" in max_iter={max_iter} steps. Raise max_iter."
    else:
        why = (
            ": no step improves on a point that is not an optimum. Simplify the model, hold a "
            "parameter with `fixed`, or look for wild values in the series."
        )
    return finding(Code.NOT_CONVERGED, why=why)


def floors(spec: Specification) -> set[str]:
    """Return the parameters whose bounds may be all that keeps a variance from collapsing."""
    return {n for n, role in spec.roles.items() if role in (Role.INTERCEPT, Role.SCALE, None)}


def may_degenerate(problem: Problem, loglik: Any, floored: Any) -> Any:
    """Whether the filter's laws need a look, as a fit is very close or could have collapsed.

    That takes a parameter on one of `floors`, and repeated values or very few.
    """
    model = problem.model
    if model.support.discrete:
        return model.screen.separable
    could_collapse = anywhere(floored) and floored & _can_collapse(problem)
    return model.has_density and (could_collapse | (loglik >= -0.5 * problem.n_used))


def _can_collapse(problem: Problem) -> Any:
    y = problem.segment.y
    return ((y[1:] == y[:-1]).sum(axis=0) > 2) | (problem.n_used < 30)


def is_nearly_certain(run: Run) -> Any:
    """Whether any row's law is so narrow that `failure` might find the fit degenerate."""
    if run.law.discrete:
        return (run.law.var() < _CERTAIN).any(axis=0)
    return ~(run.law.standardiser()[1] > _COLLAPSED * run.process.units.scale).all(axis=0)


def _degeneracy(problem: Problem, estimate: Estimate, loglik: float) -> Finding | None:
    model, y = problem.model, problem.segment.y
    floored = bool(estimate.bound) and not floors(problem.spec).isdisjoint(estimate.bound)
    if not model.support.discrete:
        if np.count_nonzero(y == 0) > 0.5 * len(problem.observed):
            return finding(Code.MOSTLY_ZEROS)
        repeats = int(np.count_nonzero(y[1:] == y[:-1]))
        floored = floored or (repeats > CLUSTER and bool(Stillness.of(y[None]).clustered[0]))
    if not may_degenerate(problem, loglik, floored):
        return None
    process = Process(problem.spec, problem.units, estimate.values)
    law = process.run(process.start, problem.segment).law
    if model.support.discrete:
        return _separation(problem, estimate, law.var()[problem.used])
    spread = law.standardiser()[1][problem.used]
    if spread.min() >= _COLLAPSED * problem.units.scale:
        return None
    spread /= min(problem.units.scale, np.ptp(y[y == y]))
    if np.median(spread) < 1e-6 and repeats <= 2:
        return finding(Code.EXACT_FIT)
    if _can_collapse(problem) and spread.min() < _COLLAPSED:
        return finding(Code.VARIANCE_COLLAPSED)
    return None


def _separation(problem: Problem, estimate: Estimate, variance: np.ndarray) -> Finding | None:
    """Return a finding if a discrete series is separable: some rows are predicted exactly."""
    if not (certain := int((variance < _CERTAIN).sum())):
        return None
    complete = problem.model.target.is_probability and np.median(variance) < _CERTAIN
    if complete or len(problem.model.dynamic) != 1 or _separates(problem, estimate, variance):
        return finding(Code.SEPARABLE, count=certain, rows=len(variance))
    return None


def _separates(problem: Problem, estimate: Estimate, variance: np.ndarray) -> bool:
    """Whether some direction of the parameters moves only rows that are predicted without error.

    An extreme covariate also makes a row certain, but other rows then still identify the model.
    """
    state = row(next(iter(problem.model.updates)))
    slopes = problem.gradients(state, problem.spec.free, estimate.values)
    if not np.isfinite(slopes).all():
        return True
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    uncertain = basis[variance >= _CERTAIN][:, sizes > 1e-7]
    return bool((np.linalg.eigvalsh(uncertain.T @ uncertain) < 1e-6).any())


def may_amplify(problem: Problem) -> bool:
    """Whether the filter is of a kind, and the sample so short, that `amplification` may find."""
    model = problem.model
    nonlinear = (
        model.hints.spikes or model.closed_form != "variance"
    ) and not model.screen.bounded_gain
    return nonlinear and bool(problem.spec.free) and 30 <= problem.n_used < 1000


def amplification(problem: Problem, estimate: Estimate) -> Finding | None:
    if may_amplify(problem) and path_exponent(problem, estimate.values) > 1e-3:
        return finding(Code.AMPLIFIES_ERRORS)
    return None
