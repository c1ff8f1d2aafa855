from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from ..._model.specification import Specification
from ..._trace.functions import SMOOTHING
from ..._trace.graph import Expr
from ..._utils.frozen import Frozen
from ..difficult import keep_invertible, keep_positive, search_guided
from ..problem import Problem, Task, Values
from ..search import Controls, Estimate, refine


class Equation(NamedTuple):
    """Estimating equations for `names`: the scores of `term`, or if `moment` the term itself.

    `smooth` stands in for a term with a kink or a jump when the equations are differentiated. A
    term's own `ramp` and `indicator` are then rounded off over `width`. An expected Hessian,
    where one is known, is given as `slopes`.
    """

    term: Expr
    names: tuple[str, ...]
    moment: bool = False
    smooth: Expr | None = None
    width: float = 0.0
    slopes: np.ndarray | None = None


class Stage(NamedTuple):
    """Equations solved together at `values`. Other parameters come from earlier stages."""

    problem: Problem
    values: Values
    equations: Sequence[Equation]

    def derivatives(
        self, equation: Equation, free: tuple[str, ...]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian of an equation's sum, with its kinks rounded off."""
        term = equation.term if equation.smooth is None else equation.smooth
        task = self.problem.task(term, free, self.values | {SMOOTHING.label: equation.width})
        task.objective.value(task.vector())
        return task.objective.derivatives()


class Method(Frozen):
    title: ClassVar[str]

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns that the criterion reads, and the filter need not."""
        return ()

    def steering(self, spec: Specification) -> tuple[str, ...]:
        return groups(spec).moment

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        raise NotImplementedError

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        """Return the equations that an estimate solves, in the order in which it solved them."""
        raise NotImplementedError


def best(task: Task, controls: Controls) -> Estimate:
    """Return the best optimum of a full search, within any positivity or invertibility limit."""
    return _confined(task, controls.searched or search_guided(task, controls), controls)


def nearest(task: Task, controls: Controls) -> Estimate:
    """Return the local optimum near the task's values, within the same limits as `best`."""
    return _confined(task, refine(task, controls), controls)


def _confined(task: Task, found: Estimate, controls: Controls) -> Estimate:
    found = keep_positive(task, found, controls)
    return keep_invertible(task, found, controls) if controls.invertible else found


class Groups(NamedTuple):
    """The free parameters, grouped by their part in the conditional moment E[z] = f."""

    moment: tuple[str, ...]  # those that z or f depends on
    mean: tuple[str, ...]  # those that z depends on, such as a volatility model's mean
    dynamic: tuple[str, ...]  # those that only f depends on
    shape: tuple[str, ...]  # the rest: the density's shape, fitted in a second step


@lru_cache(maxsize=512)
def groups(spec: Specification) -> Groups:
    moment = spec.depending_on([*spec.model.moment, spec.model.measures_term])
    mean = spec.depending_on([spec.model.moment[0]])
    shape = tuple(name for name in spec.free if name not in moment)
    return Groups(moment, mean, tuple(name for name in moment if name not in mean), shape)


def with_shape(
    problem: Problem, main: Estimate, controls: Controls, first: Estimate | None = None
) -> Estimate:
    """Finish an estimate by fitting the density's own parameters to the residuals."""
    last = Estimate.given(main.values)
    if shape := groups(problem.spec).shape:
        last = refine(problem.task(problem.model.term, shape, main.values), controls)
    return main._replace(
        values=last.values,
        converged=all(step.converged for step in (main, last, first or main)),
        bound=tuple(dict.fromkeys(main.bound + last.bound)),
        steps={"first": first.values} if first else {},
    )


def shape_stage(problem: Problem, values: Values) -> Stage:
    return Stage(problem, values, [Equation(problem.model.term, groups(problem.spec).shape)])
