"""Quasi-maximum likelihood, Gaussian or not, and quasi-likelihood with a variance function.

A quasi-likelihood is a function q of z and its mean f with dq/df = (z - f)/V(f).
"""

import inspect
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import optimize

from ..._densities.student import StudentT
from ..._model.traced import SYMBOLS, TracedModel
from ..._recursions.base import Y
from ..._recursions.target import Target
from ..._trace.functions import exp, log, power, sqrt, where
from ..._trace.graph import Expr, Value, constant, lift, parameter, row
from ..._trace.parameters import Names
from ..._trace.userland import call_traced
from ..problem import Problem, Values
from ..search import Controls, Estimate, refine
from .base import Equation, Method, Stage, best, groups, nearest, shape_stage, with_shape

POWERS = {
    "constant": 0.0,
    "linear": 1.0,
    "poisson": 1.0,
    "quadratic": 2.0,
    "gamma": 2.0,
    "cubic": 3.0,
}
_ONLY_FOR = {"negbin": "counts", "binary": "a series of zeros and ones"}
VARIANCE_FUNCTIONS = ("optimal", *POWERS, *_ONLY_FOR)
_DISPERSION, _EXCESS = constant("qle:dispersion"), constant("qle:excess")

_LOG_ETA = "ngqmle:log_eta"
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def _power_variance(z: Value, f: Value, p: float) -> Value:
    """Return q for V = f^p."""
    if p == 0:
        return -0.5 * (z - f) ** 2
    if p == 1:
        return z * log(f) - f
    if p == 2:
        return -log(f) - z / f
    return power(f, 1 - p) * (z / (1 - p) - f / (2 - p))


def _binary(z: Value, f: Value) -> Value:
    """Return q for V = f (1 - f), where z is 0 or 1."""
    return log(where(z > 0.5, f, 1 - f))


def _by_quadrature(z: Value, f: Value, anchor: Value, variance: Callable[[Value], Value]) -> Value:
    """Return q for any V, integrated from `anchor`. Its derivatives are exact at f = anchor."""
    half = 0.5 * (f - anchor)
    points = [anchor + half * (1 + node) for node in _NODES.tolist()]
    nodes = zip(_WEIGHTS.tolist(), points, strict=True)
    return half * sum(w * (z - s) / variance(s) for w, s in nodes)


@lru_cache(maxsize=256)
def quasi_term(model: TracedModel) -> Expr:
    """Return the Gaussian, exponential, Poisson or Bernoulli log-likelihood, less constants."""
    z, f = model.moment
    if (power := model.target.variance_power) is None:
        return lift(_binary(z, f))
    weight = 0.5 if model.target.is_variance else 1.0
    return lift(weight * _power_variance(z, f, power) + model.measures_term)


def _quasi_fit(problem: Problem, controls: Controls) -> Estimate:
    names = groups(problem.spec).moment
    return best(problem.task(quasi_term(problem.model), names, problem.defaults()), controls)


def _quasi_stage(problem: Problem, values: Values) -> Stage:
    equation = Equation(quasi_term(problem.model), groups(problem.spec).moment)
    return Stage(problem, values, [equation])


class QuasiMaximumLikelihood(Method):
    """Maximise the likelihood of the exponential family that suits the kind of series."""

    title: ClassVar[str] = "quasi-maximum likelihood"

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        return with_shape(problem, _quasi_fit(problem, controls), controls)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        return [_quasi_stage(problem, values), shape_stage(problem, values)]


class NonGaussian(Method):
    """Maximise a t likelihood, scaled by a factor eta that makes it consistent for any law.

    This is the estimator of Fan, Qi and Xiu (2014).
    """

    title: ClassVar[str] = "non-Gaussian quasi-maximum likelihood"

    df: float = 7.0

    def _term(self, problem: Problem) -> Expr:
        law = problem.model.law
        square = law.variance * exp(2 * parameter(_LOG_ETA))
        tails = Names(lambda name: constant("ngqmle:xi"))
        return lift(StudentT().logpdf((Y - law.mean) / sqrt(square), tails) - 0.5 * log(square))

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        term, first = self._term(problem), _quasi_fit(problem, controls.preliminary())
        values = first.values | {_LOG_ETA: 0.0, "ngqmle:xi": 1 / self.df}
        eta = refine(problem.task(term, (_LOG_ETA,), values), controls)
        controls = controls._replace(warm=[eta.values, *controls.warm], explore=False)
        main = best(problem.task(term, groups(problem.spec).dynamic, eta.values), controls)
        first = eta._replace(converged=first.converged and eta.converged)
        return with_shape(problem, main, controls, first=first)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        term = self._term(problem)
        return [
            _quasi_stage(problem, steps["first"]),
            Stage(problem, steps["first"], [Equation(term, (_LOG_ETA,))]),
            Stage(problem, values, [Equation(term, groups(problem.spec).dynamic)]),
            shape_stage(problem, values),
        ]


class QuasiLikelihood(Method):
    """Solve sum (z - f)/V df/dtheta = 0, starting from the quasi-maximum likelihood estimate.

    V is a function of f and perhaps of columns, which moves with the parameters, or under "optimal"
    is estimated from the first step and then frozen. A volatility model's mean stays at its
    first-step estimate.
    """

    title: ClassVar[str] = "quasi-likelihood"

    variance: str | float | Callable[..., Value] = "optimal"

    @property
    def columns(self) -> tuple[str, ...]:
        if not callable(self.variance) or isinstance(self.variance, np.ufunc):
            return ()
        others = list(inspect.signature(self.variance).parameters.values())[1:]
        named = (a for a in others if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY))
        return tuple(a.name for a in named if a.default is a.empty)

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        main = first = _quasi_fit(problem, controls.preliminary())
        names = groups(problem.spec).dynamic
        for _ in range(30):
            weighted, term, values = self._criterion(problem, first.values, main.values)
            previous, main = main, nearest(weighted.task(term, names, values), controls)
            moved = max((abs(main.values[n] - previous.values[n]) for n in names), default=0.0)
            if not self._is_anchored(problem) or moved < 1e-7:
                break
        else:
            main = main._replace(converged=False)
        main = main._replace(rivals=first.rivals)
        return with_shape(problem, main, controls, first=first)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        weighted, term, scaled = self._criterion(problem, steps["first"], values)
        main = Stage(weighted, scaled, [Equation(term, groups(problem.spec).dynamic)])
        first = [_quasi_stage(problem, steps["first"])] if groups(problem.spec).mean else []
        return [*first, main, shape_stage(problem, values)]

    def _is_anchored(self, problem: Problem) -> bool:
        """Whether the quasi-likelihood has no closed form, and is integrated numerically."""
        shifted = problem.model.target.is_additive and self._power() not in (None, 0.0)
        return callable(self.variance) or shifted

    def _power(self) -> float | None:
        if isinstance(self.variance, str):
            return POWERS.get(self.variance)
        return None if callable(self.variance) else float(self.variance)

    def _criterion(
        self, problem: Problem, first: Values, latest: Values
    ) -> tuple[Problem, Expr, Values]:
        """Return the criterion, divided by a dispersion that makes it count like a likelihood."""
        (z, f), target, p = problem.model.moment, problem.model.target, self._power()
        if (name := str(self.variance)) in _ONLY_FOR and name != target.variance_function:
            raise ValueError(f'variance_function="{name}" is for {_ONLY_FOR[name]}. Try "optimal".')
        means = problem.terms(f, first)
        squares, extra = (problem.terms(z, first) - means) ** 2, {}
        if self._is_anchored(problem):
            function = self._in_standard_units(target)
            if (columns := problem.segment.weighting) is not None:
                rows = {f"weighting:{j}": c[problem.used] for j, c in enumerate(columns)}
                problem = problem.with_rows(**rows)
            weights = problem.terms(lift(function(f)), first)
            problem = problem.with_rows(anchor=problem.terms(f, latest))
            term = _by_quadrature(z, f, row("anchor"), function)
        elif p is not None:
            weights, term = means**p, _power_variance(z, f, p)
        elif self.variance == "binary":
            weights, term = means * (1 - means), _binary(z, f)
        elif self.variance == "negbin":
            extra[_EXCESS.label] = excess = max(_excess(squares, means), 1e-6)
            weights = means + excess * means**2
            term = z * log(f) - (z + 1 / _EXCESS) * log(1 + _EXCESS * f)
        else:
            weights = _estimated_variance(target, squares, means)
            problem = problem.with_rows(weight=1 / weights)
            term = -0.5 * (z - f) ** 2 * row("weight")
        if not np.all(weights > 0):
            raise ValueError(
                "variance_function must be positive at every fitted conditional mean, but is "
                f"{weights[~(weights > 0)][0]:.3g} at one of them. Choose another function."
            )
        extra[_DISPERSION.label] = float(np.mean(squares / weights)) or 1.0
        return problem, lift(term / _DISPERSION), latest | extra

    def _in_standard_units(self, target: Target) -> Callable[[Value], Value]:
        function, scale = self.variance, SYMBOLS.unit_scale
        columns = {name: row(f"weighting:{j}") for j, name in enumerate(self.columns)}

        def variance(f: Value) -> Value:
            mean = f * scale**2 if target.is_variance else SYMBOLS.unit_location + f * scale
            if callable(function):
                return call_traced(function, mean, **columns)
            exponent = self._power()
            assert exponent is not None
            return power(mean, exponent)

        return variance


def _excess(squares: np.ndarray, means: np.ndarray) -> float:
    return max(0.0, float(np.mean((squares - means) / means**2)))


def _estimated_variance(target: Target, squares: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return the variance of z on each row, up to a factor, from first-step residuals."""
    if target.variance_power == 1:
        return means + _excess(squares, means) * means**2
    if target.is_probability or target.is_additive:
        return means * (1 - means) if target.is_probability else np.ones(len(means))
    logs = np.log(means) - np.log(means).mean()

    def score(p: float) -> float:
        """Return the score in p of a gamma regression of the squares on f^p."""
        weights = squares * np.exp(-p * logs)
        return float(weights @ logs / weights.sum())

    if np.ptp(logs) < 1e-9 or score(0.0) <= 0:
        return np.ones(len(means))
    p = 4.0 if score(4.0) >= 0 else optimize.brentq(score, 0.0, 4.0, xtol=1e-9)
    return np.exp(p * logs)
