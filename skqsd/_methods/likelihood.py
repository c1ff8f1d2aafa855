"""Maximum likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from .._model.problem import Problem, Values
from .._model.search import Controls
from .base import Equation, Estimate, Method, Stage, best, combine


@dataclass(frozen=True)
class MaximumLikelihood(Method):
    """Maximise the sum of the log densities."""

    title: ClassVar[str] = "maximum likelihood"

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        if problem.model.recursion.family == "volatility" and not problem.model.static:
            controls = controls._replace(gaussian=True)
        main = best(problem, problem.model.logpdf, problem.spec.free, problem.defaults(), controls)
        return combine(main, main)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        return [Stage(problem, values, [Equation(problem.model.logpdf, problem.spec.free)])]
