"""The non-Gaussian quasi-maximum likelihood estimator of Fan, Qi and Xiu (2014)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ..._densities.student import StudentT
from ..._recursions.base import Y
from ..._trace.functions import exp, log, sqrt
from ..._trace.graph import Expr, constant, lift, parameter
from ..._trace.parameters import Names
from ..problem import Problem, Values
from ..search import Controls, refine
from .base import (
    Equation,
    Estimate,
    Method,
    Stage,
    best,
    combine,
    fit_shape,
    groups,
    preliminary,
    shape_stage,
)
from .quasi import quasi_fit, quasi_stage

_LOG_ETA = "ngqmle:log_eta"


@dataclass(frozen=True)
class NonGaussian(Method):
    """Maximise a t likelihood, scaled by a factor eta that makes it consistent for any law."""

    title: ClassVar[str] = "non-Gaussian quasi-maximum likelihood"

    df: float = 7.0

    def _term(self, problem: Problem) -> Expr:
        law = problem.model.law
        square = law.variance * exp(2 * parameter(_LOG_ETA))
        tails = Names(lambda name: constant("ngqmle:xi"))
        return lift(StudentT().logpdf((Y - law.mean) / sqrt(square), tails) - 0.5 * log(square))

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        term, first = self._term(problem), quasi_fit(problem, preliminary(controls))
        values = first.values | {_LOG_ETA: 0.0, "ngqmle:xi": 1 / self.df}
        eta = refine(problem, term, (_LOG_ETA,), values, controls)
        controls = controls._replace(warm=[eta.values, *controls.warm], explore=False)
        main = best(problem, term, groups(problem.spec).dynamic, eta.values, controls)
        first = eta._replace(converged=first.converged and eta.converged)
        return combine(main, fit_shape(problem, main.values, controls), first=first)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        term = self._term(problem)
        return [
            quasi_stage(problem, steps["first"]),
            Stage(problem, steps["first"], [Equation(term, (_LOG_ETA,))]),
            Stage(problem, values, [Equation(term, groups(problem.spec).dynamic)]),
            shape_stage(problem, values),
        ]
