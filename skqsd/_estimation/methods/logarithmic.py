"""Least squares and least absolute deviations on log u^2 (Preminger and Storti).

Each regresses log u^2 on c + log f. The methods differ in the loss and in how they find c, which
sets the scale of f. The paper rescales omega and alpha afterwards. Solving for c is the same
thing in GARCH, and works for every other recursion too.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import ndimage, special

from ..._laws.density import PredictiveDistribution
from ..._recursions.base import Y
from ..._trace.functions import log, logistic, softplus, sqrt, where
from ..._trace.graph import Expr, constant, lift, parameter, row
from ..._trace.parameters import Names
from ..problem import Problem, Values
from ..search import Controls, Estimate, refine
from .base import Equation, Method, Stage, best, groups, nearest, shape_stage, with_shape
from .quasi import quasi_term

C = "log:c"
_WIDTH = constant("log:width")
_TICK_WINDOW = 101


def _log_ratio(problem: Problem) -> Expr:
    """Return log u^2 - log f, with log u^2 linearised in the mean around its first estimate."""
    law = problem.model.law
    return row("log_square") + row("log_slope") * (Y - law.mean - row("error")) - log(law.variance)


def _with_logs(problem: Problem, values: Values) -> Problem:
    """Add log u^2 to the problem's data. A return of 0 gets its mean over half a tick each way."""
    errors = problem.terms(Y - problem.model.law.mean, values)
    raw = np.abs(problem.segment.y[problem.used])
    zero = (raw == 0) | (errors == 0)
    logs = np.log(np.where(zero, 1.0, errors * errors))
    if zero.any():  # the tick, as a return, changes with the price: take the smallest one nearby
        sizes = np.where(raw > 0, raw, np.inf)
        ticks = ndimage.minimum_filter1d(sizes, _TICK_WINDOW)[zero]
        half = 0.5 * np.where(np.isfinite(ticks), ticks, sizes.min()) / problem.units.scale
        high, low = errors[zero] + half, errors[zero] - half
        integrals = special.xlogy(high, high * high) - special.xlogy(low, low * low)
        logs[zero] = integrals / (2 * half) - 2
    width = 4 * np.exp(logs.mean()) / math.sqrt(len(logs))
    return problem.with_rows(
        log_square=logs, error=errors, log_slope=2 * errors / (errors * errors + width)
    )


def _residual(problem: Problem) -> Expr:
    return _log_ratio(problem) - parameter(C)


def _mean_term(problem: Problem) -> Expr:
    """Return the mean's criterion: least squares, or smoothed LAD if there may be no variance."""
    square = problem.model.moment[0]
    return -lift(sqrt(1 + square)) if problem.model.density.on_median_scale else -0.5 * square


def _mean_stage(problem: Problem, values: Values) -> Stage:
    return Stage(problem, values, [Equation(_mean_term(problem), groups(problem.spec).mean)])


def _size(problem: Problem, values: Values, on_median: bool) -> float:
    if not on_median:
        z, f = problem.model.moment
        return problem.total(z / f, values) / problem.n_used
    ratios, weights = problem.terms(_log_ratio(problem), values), problem.weights
    if not np.ptp(weights):
        return math.exp(np.median(ratios))
    return math.exp(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))


def _size_equation(problem: Problem, on_median: bool) -> Equation:
    """Return the equation in c that makes that size 1."""
    (z, f), ratio = problem.model.moment, _log_ratio(problem)
    if on_median:
        return Equation(where(ratio > 0, 0.5, -0.5), (C,), True, logistic(ratio / _WIDTH))
    return Equation(z / f - 1, (C,), moment=True)


def _smoothed(problem: Problem, values: Values, *equations: Equation) -> Stage:
    """Add a logistic kernel's scale for the density of log e^2, whose spread is near 2.2."""
    return Stage(problem, values | {_WIDTH.label: float(problem.n_used**-0.2)}, equations)


class LogCriterion(Method):
    """LSE_0: c gives the squared residuals mean 1, or median 1 for a law on the median scale."""

    title: ClassVar[str] = "least squares on log squares, scaled by the residuals"
    _centre = staticmethod(np.mean)

    def _equation(self, problem: Problem) -> Equation:
        term = -0.1 * _residual(problem) ** 2  # the residual's variance is near 5
        return Equation(term, groups(problem.spec).dynamic)

    def _given_c(self, problem: Problem, values: Values, controls: Controls) -> Estimate | None:
        """Return the preliminary estimate that fixes c, if any."""
        return None

    def _c_stages(self, problem: Problem, values: Values, first: Values) -> list[Stage]:
        return []

    def _solve(self, problem: Problem, values: Values, controls: Controls) -> Estimate:
        """Maximise the criterion at a given c, from a point nearby."""
        term, names = self._equation(problem)[:2]
        return nearest(problem.task(term, names, values), controls)

    def estimate(self, problem: Problem, controls: Controls) -> Estimate:
        task = problem.task(_mean_term(problem), groups(problem.spec).mean, problem.defaults())
        mean = refine(task, controls)
        logged = _with_logs(problem, mean.values)
        pilot = self._given_c(logged, mean.values, controls.preliminary())
        values = mean.values | {C: -0.2 if problem.model.density.on_median_scale else -1.6}
        term, names = LogCriterion._equation(self, logged)[:2]
        if pilot is None:
            start = best(logged.task(term, names, values), controls.preliminary())
            main = self._normalise(logged, start, controls)
            main = main._replace(n_iter=start.n_iter, rivals=start.rivals)
        else:
            if pilot.n_iter:  # the preliminary fit has already tried the starts
                controls = controls._replace(warm=[pilot.values, *controls.warm], explore=False)
            main = best(logged.task(term, names, values | {C: pilot.values[C]}), controls)
        main = main._replace(converged=main.converged and mean.converged)
        return with_shape(problem, main, controls, pilot)

    def _normalise(
        self, problem: Problem, solution: Estimate, controls: Controls, to_median: bool = False
    ) -> Estimate:
        """Find the c at which the squared residuals have size 1, by the secant method.

        With `to_median`, the size is their median for any law, and the first state moves with c.
        """
        size = partial(_size, on_median=to_median or problem.model.density.on_median_scale)
        origin, first = solution.values[C], solution.values["first"]
        c, gap, slope = origin, math.log(size(problem, solution.values)), 1.0
        if not groups(problem.spec).dynamic:  # nothing moves with c, so read it off the residuals
            c = float(self._centre(problem.terms(_log_ratio(problem), solution.values))) - gap
            return self._solve(problem, solution.values | {C: c}, controls)
        for _ in range(40):
            step = float(np.clip(-gap / slope, -2.0, 2.0)) if math.isfinite(gap) else 0.0
            c += step
            moved = {C: c, "first": first * math.exp(origin - c) if to_median else first}
            solution = self._solve(problem, solution.values | moved, controls)
            previous, gap = gap, math.log(size(problem, solution.values))
            if abs(gap) < 1e-6:
                return solution
            slope = float(np.clip((gap - previous) / step, 0.05, 5.0)) if step else 1.0
        return solution._replace(converged=False)

    def stages(self, problem: Problem, values: Values, steps: Mapping[str, Values]) -> list[Stage]:
        logged = _with_logs(problem, values)
        earlier = self._c_stages(logged, values, steps.get("first", {}))
        size = [] if earlier else [_size_equation(logged, problem.model.density.on_median_scale)]
        main = _smoothed(logged, values, self._equation(logged), *size)
        return [*earlier, _mean_stage(problem, values), main, shape_stage(problem, values)]

    def median_scale(
        self, problem: Problem, values: Values, controls: Controls
    ) -> tuple[Estimate, list[Stage]]:
        """Return the estimate on the scale where the squared residuals have median 1."""
        logged = _with_logs(problem, values)
        start, ratio = Estimate.given(values), _log_ratio(logged)
        solution = self._normalise(logged, start, controls.preliminary(), to_median=True)
        before, after = (logged.terms(ratio, v) for v in (values, solution.values))
        if np.median(np.abs(after - before + np.median(before))) > 0.01:
            raise ValueError(
                "This model has no median scale: no change of its free parameters multiplies the "
                "variance by a constant. Leave omega and alpha out of `fixed`, or use GARCH."
            )
        equations = self._equation(logged), _size_equation(logged, on_median=True)
        main = _smoothed(logged, solution.values, *equations)
        return solution, [_mean_stage(problem, values), main]


class AbsoluteDeviations(LogCriterion):
    """Peng and Yao's (2003) estimator, with abs(r) smoothed to sqrt(r^2 + 1e-4)."""

    title: ClassVar[str] = "least absolute deviations of log squares"
    _centre = staticmethod(np.median)  # type: ignore[assignment]

    def _equation(self, problem: Problem) -> Equation:
        residual = _residual(problem)
        smooth = residual - 2 * _WIDTH * softplus(residual / _WIDTH)
        term = -sqrt(residual**2 + constant("log:smoothing"))
        return Equation(0.4 * term, groups(problem.spec).dynamic, smooth=0.4 * smooth)

    def _solve(self, problem: Problem, values: Values, controls: Controls) -> Estimate:
        solution = Estimate.given(values)
        for smoothing in (0.1, 3e-3, 1e-4):  # each is a good start for the next, sharper one
            last = controls if smoothing == 1e-4 else controls.preliminary()
            solution = super()._solve(problem, solution.values | {"log:smoothing": smoothing}, last)
        return solution


class QuasiScaled(LogCriterion):
    """LSE_Q: c is the mean log square of the Gaussian QMLE's residuals."""

    title: ClassVar[str] = "least squares on log squares, scaled by a Gaussian QMLE"

    def _given_c(self, problem: Problem, values: Values, controls: Controls) -> Estimate:
        task = problem.task(quasi_term(problem.model), groups(problem.spec).dynamic, values)
        first = best(task, controls)
        c = problem.total(_residual(problem), first.values | {C: 0.0}) / problem.n_used
        return first._replace(values=first.values | {C: c})

    def _c_stages(self, problem: Problem, values: Values, first: Values) -> list[Stage]:
        moment = Equation(_residual(problem), (C,), moment=True)
        pilot = Equation(quasi_term(problem.model), groups(problem.spec).dynamic)
        later = [Stage(problem, first, [equation]) for equation in (pilot, moment)]
        return [_mean_stage(problem, values), *later]


class KnownLaw(LogCriterion):
    """LSE: c is E log e^2 under `dist`, whose free parameters come from a likelihood fit."""

    title: ClassVar[str] = "least squares on log squares, scaled by the density"

    def _unknown(self, problem: Problem) -> list[str]:
        return [name for name in problem.model.static if name not in problem.spec.held]

    def _c(self, problem: Problem, values: Mapping[str, float]) -> float:
        density = problem.model.density
        law = {name: values[name] for name in problem.model.static} | {"mean": 0.0, "variance": 1.0}
        points, widths = density.nodes(Names(law))
        weights = widths * PredictiveDistribution(density, {}, law).pdf(points)
        return float(weights @ np.log(points**2))

    def _given_c(self, problem: Problem, values: Values, controls: Controls) -> Estimate:
        unknown = self._unknown(problem)
        first = best(problem.own_task(), controls) if unknown else Estimate.given(values)
        return first._replace(values=first.values | {C: self._c(problem, first.values)})

    def _c_stages(self, problem: Problem, values: Values, first: Values) -> list[Stage]:
        first_c, linear, slopes = first[C], lift(0.0), {}
        for name in self._unknown(problem):
            moved = self._c(problem, first | {name: first[name] + 1e-6})
            slopes[f"slope:{name}"], slopes[f"at:{name}"] = (moved - first_c) / 1e-6, first[name]
            linear += constant(f"slope:{name}") * (parameter(name) - constant(f"at:{name}"))
        equation = Equation(linear + constant("at:c") - parameter(C), (C,), moment=True)
        pilot = [Equation(problem.model.term, problem.spec.free)] * bool(slopes)
        values = first | slopes | {"at:c": first_c}
        return [Stage(problem, first, pilot), Stage(problem, values, [equation])]
