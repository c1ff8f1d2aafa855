"""Likelihood fits on neighbouring windows, each a few Newton steps from the one before.

Nothing is screened here: full fits at both ends of a chain vouch for it.
"""

from __future__ import annotations

import numpy as np

from .._engine.newton import Region, maximize
from .._estimators.design import Block, Design
from .._estimators.training import Record, Training
from .._model.problem import Problem, Task
from .._model.process import Process

_TOL = 1e-3  # Newton's last step, which is always taken, leaves about the square of this
_MAX_ITER = 12


class Chain:
    """Climbs on one window after another, reusing their memory where they differ in y alone."""

    def __init__(self, first: Training) -> None:
        self._first, self._setup, self._spec = first, first.setup, first.spec
        self._applies = first.is_likelihood and not self._setup.controls.invertible
        self._last: tuple[Problem, Task, Region] | None = None

    def climb(
        self, block: Block, previous: Training
    ) -> tuple[Training, dict[str, float] | None] | None:
        """Return a window's fit and, if at hand, the states after it. None asks for a full fit."""
        if not self._applies:
            return None
        try:
            design = self._first.design.measured(block)
            problem, task, region = self._last = self._prepare(design, block, previous)
        except (ValueError, ArithmeticError):
            self._last = None
            return None
        found = maximize(task.objective, region.project(task.vector()), region, _TOL, _MAX_ITER)
        if not found.converged:
            return None
        values, loglik = task.settle(found.theta), found.value + problem.log_jacobian()
        record = Record(values, {}, loglik, problem.n_used, found.n_iter, True, ())
        setup, units = self._setup, problem.units
        training = Training(setup.settings, lambda: setup, design, block, None, units, record)
        training.setup, training.spec, training.firm = setup, self._spec, True
        training.process = Process(self._spec, units, values)
        at_hand = found.is_latest and not (design.columns or problem.gaps)
        return training, task.objective.states_on(problem.n) if at_hand else None

    def _prepare(
        self, design: Design, block: Block, previous: Training
    ) -> tuple[Problem, Task, Region]:
        setup, spec, y = self._setup, self._spec, block.y
        if self._last and y is not None and not (design.columns or spec.held or spec.ties):
            problem, (layout, objective, _), region = self._last
            if len(y) == problem.n and not (problem.gaps or np.isnan(y).any()):
                problem.slide(y)
                values = layout.complete(previous.record.values | problem.constants)
                if layout.rebind(objective, values):
                    return problem, Task(layout, objective, values), region
        problem = setup.problem(spec, design.segment(block, None, setup.burn))
        task = problem.task(
            spec.model.logpdf, spec.free, previous.record.values | problem.constants
        )
        return problem, task, problem.region(task)
