"""Whether an estimate is to be trusted."""

from __future__ import annotations

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._engine.graph import Array, row
from .._methods.base import Estimate
from .._model.invertibility import path_exponent
from .._model.problem import Problem
from .._model.process import Process
from .notices import warn


def failure(problem: Problem, estimate: Estimate, loglik: float, max_iter: int) -> str | None:
    """Say why an estimate is not to be trusted, if it is not. `loglik` is in standardised units."""
    if not np.isfinite(loglik):
        raise ValueError(
            "The filter overflows or leaves the density's range at every parameter value tried. "
            "Check `fixed` and `initial_state`, and look for wild values in the series."
        )
    if problem.spec.free and (reason := _degeneracy(problem, estimate, loglik)):
        return f"The fit is degenerate: {reason}"
    if estimate.converged:
        return None
    if problem.model.recursion.has_spikes and estimate.n_iter >= max(max_iter, 200):
        return (
            f"The fit did not converge in max_iter={max_iter} steps, probably because the filter "
            "amplifies errors there and the likelihood is jagged. Try invertible=True, or a "
            "simpler model."
        )
    if estimate.n_iter >= max_iter:
        return f"The fit did not converge in max_iter={max_iter} steps. Raise max_iter."
    return (
        "The fit did not converge: no step improves on a point that is not an optimum. Simplify "
        "the model, hold a parameter with `fixed`, or look for wild values in the series."
    )


def _degeneracy(problem: Problem, estimate: Estimate, loglik: float) -> str | None:
    model, y = problem.model, problem.segment.y
    if not model.density.support.discrete:
        if np.count_nonzero(y == 0) > 0.5 * len(problem.observed):
            return (
                "most of the series is exactly zero, which no continuous density describes. Use a "
                "lower frequency, or set the rows without trading to NaN."
            )
        repeats = np.count_nonzero(y[1:] == y[:-1])
        floored = not {"omega", "sigma", "variance"}.isdisjoint(estimate.bound)
        if loglik < -0.5 * problem.n_used and not floored and repeats < 10:
            return None
    process = Process(problem.spec, problem.units, estimate.values)
    law = process.run(process.start, problem.segment).law
    if model.density.support.discrete:
        moments = law.mean()[problem.used], law.var()[problem.used]
        reason = model.recursion.degeneracy(y[problem.used], *moments, estimate.values)
        complete = model.recursion.family == "binary" and np.median(moments[1]) < 1e-5
        if reason and len(model.dynamic) == 1 and not complete:
            return reason if _separates(problem, estimate, moments[1]) else None
        return reason
    spread = law._standardiser()[1][problem.used] / min(problem.units.scale, np.ptp(y[y == y]))
    if np.median(spread) < 1e-6 and repeats <= 2:
        return "it explains the series exactly. Look for a covariate that is the series itself."
    if (repeats > 2 or problem.n_used < 30) and spread.min() < 1e-4:
        return (
            "the fitted variance collapses to zero on repeated values, such as the zeros of a "
            "trading halt. Set those rows to NaN."
        )
    return None


def _separates(problem: Problem, estimate: Estimate, variance: Array) -> bool:
    """Whether some direction of the parameters moves only rows that are predicted without error.

    A far-out covariate makes a row as certain, but leaves every parameter pinned by other rows.
    """
    state = row(next(iter(problem.model.updates)))
    task = problem.task(state, problem.spec.free, estimate.values)
    slopes = task.objective.scores(task.vector())[: problem.n][problem.used]
    if not np.isfinite(slopes).all():
        return True
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
    basis, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    uncertain = basis[variance >= 1e-5][:, sizes > 1e-7]
    return bool((np.linalg.eigvalsh(uncertain.T @ uncertain) < 1e-6).any())


def check_filter(problem: Problem, estimate: Estimate) -> None:
    """Warn of a filter that a short sample has tuned to amplify errors."""
    recursion = problem.model.recursion
    nonlinear = recursion.has_spikes or recursion.closed_form != "variance"
    if nonlinear and problem.spec.free and 30 <= problem.n_used < 1000:
        if path_exponent(problem, estimate.values) > 1e-3:
            warn(
                "This filter amplifies errors along the training rows, and may explode on "
                "new ones. Pass more rows, simplify the model, or set invertible=True."
            )


def report(reason: str | None) -> None:
    """Warn of a failed fit."""
    if reason:
        warn(reason, ConvergenceWarning)
