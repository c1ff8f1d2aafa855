"""Gorgi's empirical invertibility condition."""

import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._densities.base import REAL
from .._model.expectation import law_on, resting_rows
from .._model.process import Process
from .._model.traced import TracedModel
from .._stability.feedback import Feedback
from .._trace.graph import Value, row, walk
from .problem import Problem, Values

MARGIN = 1e-4
"""A constrained fit keeps the exponent this far below 0."""

_SIZES = np.geomspace(1e-4, 1e6, 201)  # of a standardised error


@lru_cache(maxsize=128)
def filter_feedback(model: TracedModel, gaps: bool) -> Feedback:
    return Feedback(model, model.system(gaps).updates)


def _along_the_path(problem: Problem, values: Values) -> tuple[Feedback, Mapping[str, Value]]:
    feedback = filter_feedback(problem.model, problem.gaps)
    return feedback, feedback.rows_of(problem.run(values))


def log_lipschitz(
    problem: Problem, values: Values, near: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return log L_t on the rows of the criterion, and where each supremum lies.

    L_t bounds how much row t's step can stretch a difference in the state. Where several states
    feed each other there is no useful bound, and L_t is the stretch along the filtered path.
    """
    system = problem.model.system(False)
    window = system.window
    if window and row(window.state) in {*walk([system.updates[window.source]])}:
        raise ValueError(
            "This filter feeds back through a long window of lags, for which no invertibility "
            'condition is worked out. With driver="squared" it has no feedback, and is invertible.'
        )
    feedback, rows = _along_the_path(problem, values)
    if feedback.is_uniform:
        slopes, near = feedback.suprema(rows, values, problem.n, near)
    else:
        slopes = feedback.slopes(rows, values, problem.n)
    return feedback.log_growth(np.minimum(slopes, 1e300))[problem.used], near


def path_exponent(problem: Problem, values: Values) -> float:
    """Return the filter's Lyapunov exponent along the path: its mean log growth of errors."""
    feedback, rows = _along_the_path(problem, values)
    return float(feedback.log_growth(feedback.slopes(rows, values, problem.n)).mean())


def data_free_exponent(process: Process) -> float:
    """Bound log L_t for any data: the mean of its suprema over negative and positive errors."""
    model, feedback = process.model, filter_feedback(process.model, False)
    if model.support != REAL or not feedback.is_scalar or not feedback.reads_one_state:
        raise ValueError(
            "A bound for any data needs a real series, and a step whose slope depends on one state "
            "and one row alone. Use invertibility_test."
        )
    rest = resting_rows(process)
    law = law_on(process, rest)
    logs = []
    for errors in (-_SIZES, _SIZES):
        rows = rest | {"y": law.get("mean", 0.0) + errors}
        sizes = feedback.suprema(rows, process.values, len(errors))[0][0]
        unbounded = sizes[-1] > 1.01 * sizes[-10]
        logs.append(math.inf if unbounded else math.log(max(sizes.max(), 1e-12)))
    return 0.5 * sum(logs)


def is_on_the_edge(problem: Problem, values: Values) -> bool:
    return bool(log_lipschitz(problem, values)[0].mean() > -2 * MARGIN)
