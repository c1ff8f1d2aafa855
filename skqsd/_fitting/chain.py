"""Likelihood fits on neighbouring windows, each a few Newton steps from the one before.

The data are not checked here: the caller checks a chain against full fits at both its ends.
"""

from collections.abc import Sequence

import numpy as np

from .._estimation.problem import Problem, Task
from .._estimation.search import Estimate
from .._optimize.newton import Ascents, plain_starts
from .._rows.design import Block, Design
from .fit import Fit
from .setup import Sample

_TOL = 1e-3  # Newton's last step, which is always taken, leaves about the square of this
_MAX_ITER = 12


class Chain:
    """Fits window after window by Newton's method, reusing buffers if only y differs."""

    def __init__(self, first: Fit) -> None:
        self._setup, self._spec, controls = first.setup, first.spec, first.setup.controls
        confined = controls.invertible or controls.stationary or self._spec.limits
        self._applies = first.is_likelihood and first.model.roughness == "smooth" and not confined
        self._last: tuple[Problem, Task, Ascents] | None = None

    def climb(self, samples: Sequence[Sample], k: int, previous: Fit) -> Fit | None:
        """Fit sample k, starting from the `previous` fit. Return None if it needs a full fit."""
        if not self._applies:
            return None
        try:
            sample = samples[k]
            problem, task, ascents = self._last = self._prepare(
                sample.design, sample.block, previous
            )
        except (ValueError, ArithmeticError):
            self._last = None
            return None
        ascents.forget()
        ascents.climb(plain_starts([start := task.vector()]), start)
        if not (found := ascents.best).converged:
            return None
        values, loglik = task.settle(found.theta), problem.in_user_units(found.value)
        estimate = Estimate(values, True, found.n_iter, (), {}, loglik, (), True, problem.n_used)
        return Fit.of(self._setup, sample, problem, estimate)

    def _prepare(
        self, design: Design, block: Block, previous: Fit
    ) -> tuple[Problem, Task, Ascents]:
        setup, spec = self._setup, self._spec
        y = (segment := setup.segment(design, block)).y
        if self._last and not (design.columns or spec.held or spec.ties):
            problem, (layout, objective, *_), ascents = self._last
            if len(y) == problem.n and not (problem.gaps or np.isnan(y).any()):
                problem.slide(y)
                values = layout.complete(previous.estimate.values | problem.constants)
                if layout.rebind(objective, values):
                    return problem, Task(layout, objective, values, problem), ascents
        problem = setup.problem(spec, segment)
        task = problem.task(
            spec.model.term, spec.free, previous.estimate.values | problem.constants
        )
        return problem, task, Ascents(task.objective, task.region(), _TOL, _MAX_ITER)
