"""A model's own criterion: its likelihood, or the loss of a model without a density."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from ..._model.observation import Loss
from ..._model.specification import Specification, parse
from ..._model.traced import trace
from ..._recursions.switching import Switching
from ..._trace.calculus import substitute
from ..._trace.functions import logistic
from ..._trace.graph import Expr, constant, lift
from ..._utils.notices import Code, finding, report
from ..problem import Problem, Values
from ..search import Controls, Estimate, refine, search
from .base import Equation, Method, Stage, best

_SIZE, _WIDTH, _AT_KINK = (constant(f"loss:{name}") for name in ("size", "width", "at_kink"))
_GAIN_PER_PARAMETER = 1.5  # of log-likelihood, that a regime must add; noise averages under 1


class MaximumLikelihood(Method):
    title: ClassVar[str] = "maximum likelihood"

    def steering(self, spec: Specification) -> tuple[str, ...]:
        return spec.free

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        return _settle_regimes(problem, best(problem.own_task(), controls), controls)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        return [Stage(problem, values, [Equation(problem.model.term, problem.spec.free)])]


def _settle_regimes(problem: Problem, found: Estimate, controls: Controls) -> Estimate:
    """Put the regimes in order, and warn if one fewer would do.

    Nothing is done if `fixed` or `bounds` refer to a regime by its number.
    """
    spec, regimes = problem.spec, problem.model.recursion
    if not isinstance(regimes, Switching):
        return found
    forms = [*spec.ties.values(), *(parse(text, spec.parameters) for text, _ in spec.bounded)]
    named = {*spec.held, *spec.ties}.union(*(form.weights for form in forms))
    if named & regimes.relabelled(found.values).keys():
        return found
    ordered = found.values | regimes.relabelled(found.values)
    if any(ordered[name] != found.values[name] for name in spec.free):
        rivals = [rival | regimes.relabelled(rival) for rival in found.rivals]
        again = refine(problem.own_task(ordered), controls)
        found = again._replace(n_iter=found.n_iter + again.n_iter, rivals=rivals)
    fewer = problem.with_spec(spec.for_model(trace(*regimes.one_fewer())))
    gain = found.criterion - search(fewer.own_task(), Controls(1e-2, controls.max_iter)).criterion
    extra = len(spec.free) - len(fewer.spec.free)
    if gain < _GAIN_PER_PARAMETER * extra:
        cure = "Use GARCH" if regimes.size == 2 else f"Set n_regimes={regimes.size - 1}"
        numbers = {"count": regimes.size, "gain": max(gain, 0), "parameters": extra}
        report(finding(Code.REGIMES_NOT_SEPARATED, cure=cure, **numbers))
    return found


class MinimumLoss(MaximumLikelihood):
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
