"""What every estimation method provides."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

from .._engine.graph import Expr
from .._model.invertibility import keep_invertible
from .._model.problem import Problem, Values
from .._model.search import Controls, Solution, refine, search
from .._model.specification import Specification


class Equation(NamedTuple):
    """Estimating equations for `names`: the scores of `term`, or if `moment` the term itself.

    `smooth` stands in for a term with a kink or a jump when the equations are differentiated.
    """

    term: Expr
    names: tuple[str, ...]
    moment: bool = False
    smooth: Expr | None = None


class Stage(NamedTuple):
    """Equations solved together at `values`. Other parameters come from earlier stages."""

    problem: Problem
    values: Values
    equations: Sequence[Equation]


class Estimate(NamedTuple):
    """What a method found."""

    values: Values
    converged: bool
    n_iter: int
    bound: tuple[str, ...]
    steps: dict[str, Values]  # the values after each earlier step, for the covariance
    value: float  # the main criterion
    rivals: Sequence[Values] = ()
    firm: bool = False


def combine(main: Solution, last: Solution, **earlier: Solution) -> Estimate:
    """Return the estimate of a method in several steps, of which `last` has the final values."""
    steps = [main, last, *earlier.values()]
    return Estimate(
        last.values,
        all(step.converged for step in steps),
        main.n_iter,
        tuple(dict.fromkeys(main.bound + last.bound)),
        {name: step.values for name, step in earlier.items()},
        main.value,
        main.rivals,
        main.firm,
    )


@dataclass(frozen=True)
class Method:
    """A way to estimate a model."""

    title: ClassVar[str]
    families: ClassVar[tuple[str, ...]] = ("volatility", "location", "count", "duration", "binary")

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        """Estimate the free parameters."""
        raise NotImplementedError

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        """Return the equations that an estimate solves, in the order in which it solved them."""
        raise NotImplementedError


def best(
    problem: Problem, term: Expr, free: tuple[str, ...], values: Values, controls: Controls
) -> Solution:
    """Search for the best optimum, inside the invertibility region if that is asked for."""
    return keep_invertible(
        problem, term, free, search(problem, term, free, values, controls), controls
    )


def nearest(
    problem: Problem, term: Expr, free: tuple[str, ...], values: Values, controls: Controls
) -> Solution:
    """Climb from `values`, inside the invertibility region if that is asked for."""
    return keep_invertible(
        problem, term, free, refine(problem, term, free, values, controls), controls
    )


def preliminary(controls: Controls) -> Controls:
    """Return the controls for a step that only prepares the main one."""
    return controls._replace(invertible=False)


class Groups(NamedTuple):
    """The free parameters, by what a method without a density can identify."""

    moment: tuple[str, ...]  # those that reach z or its conditional mean
    mean: tuple[str, ...]  # among them, those that reach z itself
    dynamic: tuple[str, ...]  # and those that do not
    shape: tuple[str, ...]  # the density's, left to a second step


@lru_cache(maxsize=512)
def groups(spec: Specification) -> Groups:
    """Return the groups of a specification's free parameters."""
    moment, mean = (
        spec.depending_on(list(spec.model.moment)),
        spec.depending_on([spec.model.moment[0]]),
    )
    shape = tuple(name for name in spec.free if name not in moment)
    return Groups(moment, mean, tuple(name for name in moment if name not in mean), shape)


def fit_shape(problem: Problem, values: Values, controls: Controls) -> Solution:
    """Fit the density's own parameters to the residuals, by maximum likelihood."""
    if not (shape := groups(problem.spec).shape):
        return Solution(values, 0.0, 0, True, ())
    return refine(problem, problem.model.logpdf, shape, values, controls)


def shape_stage(problem: Problem, values: Values) -> Stage:
    """Return the equations of `fit_shape`."""
    return Stage(problem, values, [Equation(problem.model.logpdf, groups(problem.spec).shape)])
