"""A model's own criterion: its likelihood, or the loss of a model without a density."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from ..._model.observation import Loss
from ..._model.specification import Specification
from ..._trace.calculus import substitute
from ..._trace.functions import logistic
from ..._trace.graph import Expr, constant, lift
from ..invertibility import keep_invertible
from ..problem import Problem, Values
from ..regimes import settle_regimes
from ..search import Controls, Estimate
from .base import Equation, Method, Stage, best

_SIZE, _WIDTH, _AT_KINK = (constant(f"loss:{name}") for name in ("size", "width", "at_kink"))


class MaximumLikelihood(Method):
    """Maximise the sum of the log densities."""

    title: ClassVar[str] = "maximum likelihood"

    def steering(self, spec: Specification) -> tuple[str, ...]:
        return spec.free

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        controls = self.adapted(problem, controls)
        return settle_regimes(problem, best(problem.own_task(), controls), controls)

    def adapted(self, problem: Problem, controls: Controls) -> Controls:
        is_gaussian = problem.model.target.is_variance and not problem.model.static
        return controls._replace(gaussian=True) if is_gaussian else controls

    def completed(self, problem: Problem, found: Estimate, controls: Controls) -> Estimate:
        """Return what `estimate` would, given the outcome of that search."""
        controls = self.adapted(problem, controls)
        if controls.invertible:
            found = keep_invertible(problem.own_task(), found, controls)
        return settle_regimes(problem, found, controls)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        return [Stage(problem, values, [Equation(problem.model.term, problem.spec.free)])]


class MinimumLoss(MaximumLikelihood):
    """Minimise the sum of a `Loss`."""

    title: ClassVar[str] = "minimum loss"

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        term, values = _sized(problem, problem.defaults())
        main = best(problem.task(term, problem.spec.free, values), controls)
        return main._replace(criterion=main.criterion * values[_SIZE.label])

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        term, values = _sized(problem, values)
        width = _bandwidth(problem, values)
        slopes = _expected_hessian(problem, values, width)
        equation = Equation(term, problem.spec.free, width=width, slopes=slopes)
        return [Stage(problem, values, [equation])]


def _loss(problem: Problem) -> Loss:
    assert isinstance(problem.model.observation, Loss)
    return problem.model.observation


def _sized(problem: Problem, values: Values) -> tuple[Expr, Values]:
    """Return the loss term, scaled by its typical change so that tolerances suit it."""
    term = problem.model.term
    if not _loss(problem).has_any_size:
        return term, values | {_SIZE.label: 1.0}
    changes = np.abs(np.diff(problem.terms(term, values)))
    changes = changes[np.isfinite(changes) & (changes > 0)]
    return term / _SIZE, values | {_SIZE.label: float(np.median(changes)) if len(changes) else 1.0}


def _bandwidth(problem: Problem, values: Values) -> float:
    """Return a logistic kernel's scale for the series' density at the loss's kink, if it has one.

    It has the spread of a window around the kink that holds Hall and Sheather's (1988) share of
    the rows.
    """
    if (kink := _loss(problem).kink(problem.model.row, problem.model.law)) is None:
        return 0.0
    gaps = problem.terms(lift(kink), values)
    z = special.ndtri((np.count_nonzero(gaps > 0) + 0.5) / (len(gaps) + 1))
    height = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    half = (1.5 * (1.96 * height) ** 2 / (2 * z * z + 1) / problem.n_used) ** (1 / 3)
    share = min(2 * half + len(problem.spec.free) / problem.n_used, 1.0)  # some sit on the kink
    return max(float(np.quantile(np.abs(gaps), share)), 1e-6) / math.pi


def _expected_hessian(problem: Problem, values: Values, width: float) -> np.ndarray | None:
    """Return the Hessian from the loss's expected curvatures, if it declares them."""
    model, free = problem.model, problem.spec.free
    if not (free and width and (pairs := _loss(problem).curvatures(model.law, _AT_KINK))):
        return None
    kink = _loss(problem).kink(model.row, model.law)
    assert kink is not None  # or the width would be 0
    below = logistic(kink / _WIDTH)
    kernel, values = below * (1 - below) / _WIDTH, values | {_WIDTH.label: width}
    hessian = np.zeros((len(free), len(free)))
    for forecast, curvature in pairs:
        slopes = problem.gradients(lift(forecast), free, values)
        weights = problem.terms(substitute([curvature], {_AT_KINK: kernel})[0], values)
        hessian -= slopes.T @ (slopes * (weights * problem.weights)[:, None])
    return hessian
