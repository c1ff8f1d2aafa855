"""Linear restrictions on the free parameters, in the user's units, and what their tests share."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._model.specification import Linear, Specification, parse
from .._trace.calculus import Formulas, linear_form
from .._utils.notices import warn
from .._utils.statistics import TestResult, mixture_pvalue, mixture_weights
from .fit import Fit
from .setup import Setup, constraints_in_any_units

Ranges = Mapping[str, tuple[float, float]]
"""The lowest and the highest value of each parameter."""


def in_free_parameters(form: Linear, setup: Setup, spec: Specification) -> Linear:
    held = {name: Linear({}, value) for name, value in setup.held.items()}
    return form.replacing(spec.ties).replacing(held)


def read(given: Any, setup: Setup, spec: Specification) -> "Restrictions":
    if isinstance(given, Mapping | pd.Series):
        pairs = [list(pair) for pair in given.items()]
    else:
        texts = list(given) if isinstance(given, list | tuple) else [given]
        pairs = [str(text).replace("==", "=").split("=") for text in texts]
    forms = []
    for pair in pairs:
        values = [side for side in pair if not isinstance(side, str)]
        if len(pair) != 2 or not all(isinstance(v, Real) and math.isfinite(v) for v in values):
            raise ValueError(
                f'Cannot read the restrictions {given!r}. Write them like {{"zeta": 0}}, '
                '{"zeta": "xi"} or "alpha + beta = 1".'
            )
        left, right = (parse(side, spec.parameters) for side in pair)
        forms.append(in_free_parameters(left.plus(right, -1.0), setup, spec))
        if not forms[-1].weights:
            raise ValueError(
                f"The restriction {pair[0]} = {pair[1]} involves no free parameter, so there is "
                f"nothing to test. The free ones are {list(spec.free)}."
            )
    restrictions = Restrictions(forms, setup, spec)
    if not forms or len(restrictions.forms) < len(forms):
        raise ValueError(
            "Pass at least one restriction, and none that repeats or contradicts others."
        )
    return restrictions


class Restrictions:
    """Combinations that are 0 under the null. Any that follow from earlier ones are dropped.

    `matrix` has their weights, a column for each free parameter. `sides` is 1 for one that can only
    rise from 0, else 0. `solved` has the same restrictions, each solved for one parameter.
    """

    def __init__(self, forms: Sequence[Linear], setup: Setup, spec: Specification) -> None:
        self.forms: list[Linear] = []
        self.solved: dict[str, Linear] = {}
        for form in forms:
            if (rest := form.replacing(self.solved)).weights:
                name = list(rest.weights)[-1 if len(form.weights) > len(rest.weights) else 0]
                solution = Linear({name: 1.0}).plus(rest, -1 / rest.weights[name])
                self.solved = {n: f.replacing({name: solution}) for n, f in self.solved.items()}
                self.solved[name] = solution
                self.forms.append(form)
        rows = [[form.weights.get(name, 0.0) for name in spec.free] for form in self.forms]
        self.matrix = np.array(rows).reshape(len(rows), len(spec.free))
        self.names = {name for form in self.forms for name in form.weights}
        self._find_boundaries(_limits(setup, spec), spec)

    def _find_boundaries(self, limits: list[Linear], spec: Specification) -> None:
        """Swap each limit of the model that the null reaches in for one of the combinations."""
        self.sides = np.zeros(len(self.forms))
        for limit in limits:
            rest = limit.replacing(self.solved)
            parts = [
                w * self.solved[n].constant for n, w in limit.weights.items() if n in self.solved
            ]
            rounding = 1e-12 * sum(map(abs, parts))
            if rest.weights or rest.constant > rounding:
                continue
            if rest.constant < -rounding:
                raise ValueError(
                    f"The null puts {list(limit.weights)} outside the model's range. Choose values "
                    "that the model allows."
                )
            row = np.array([limit.weights.get(name, 0.0) for name in spec.free])
            shares = np.linalg.lstsq(self.matrix.T, row, rcond=None)[0]
            for i in np.flatnonzero((np.abs(shares) > 1e-9) & (self.sides == 0))[:1]:
                self.forms[i], self.matrix[i], self.sides[i] = limit, row, 1.0


def ranges_of(setup: Setup, spec: Specification) -> Ranges:
    """Return the values that each parameter may take, by the model's limits and the user's."""
    limits = _limits(setup, spec)
    for name, form in spec.ties.items():
        gap = Linear({name: 1.0}).plus(in_free_parameters(form, setup, spec), -1.0)
        limits += [gap, Linear({}).plus(gap, -1.0)]
    ranges = {name: spec.range_of(name) for name in spec.parameters}
    for limit in limits * 3:  # a limit may narrow one range only after others have narrowed theirs
        for name, weight in limit.weights.items():
            others = (w * ranges[n][w > 0] for n, w in limit.weights.items() if n != name)
            end, (low, high) = 0.0 - (limit.constant + sum(others)) / weight, ranges[name]
            ranges[name] = (max(low, end), high) if weight > 0 else (low, min(high, end))
    return ranges


def _limits(setup: Setup, spec: Specification) -> list[Linear]:
    """Return the combinations of free parameters that the model keeps at 0 or above."""
    limits = []
    for name in (*spec.free, *spec.ties):
        low, high = spec.range_of(name)
        limits += [Linear({name: 1.0}, -low)] if np.isfinite(low) else []
        limits += [Linear({name: -1.0}, high)] if np.isfinite(high) else []
    for (text, side), end in setup.limits.items():
        limits.append(Linear({}, -side * end).plus(parse(text, spec.parameters), side))
    for limit, names in constraints_in_any_units(spec):
        if form := linear_form(limit, names):
            *weights, constant = map(float, Formulas(form)({}))
            limits.append(Linear(dict(zip(names, weights, strict=True)), constant))
    limits = [in_free_parameters(limit, setup, spec) for limit in limits]
    return [limit for limit in limits if limit.weights and limit.weights.keys() <= {*spec.free}]


def chi_bar(name: str, statistic: float, sides: np.ndarray, covariance: np.ndarray) -> TestResult:
    """Return a chi-squared test, or a mixture of them if the null lies on a boundary."""
    statistic, edge = max(float(statistic), 0.0), np.ix_(sides != 0, sides != 0)
    weights = mixture_weights(covariance[edge])
    pvalue = mixture_pvalue(statistic, len(sides), weights)
    details = {"boundary": bool(sides.any()), "weights": weights}
    return TestResult(name, statistic, pvalue, len(sides), details)


def check_converged(*fits: Fit) -> None:
    if not all(fit.converged for fit in fits):
        warn("A fit behind this test did not converge, so the test cannot be trusted.")


def is_robust(asked: bool | None, fit: Fit) -> bool:
    """Whether a test takes its robust form, which by default it does unless the method is "mle"."""
    exact = fit.is_likelihood and not fit.is_weighted
    robust = not exact if asked is None else asked
    if not robust and not exact:
        raise ValueError(
            'robust=False needs method="mle" with a density and equal weights; other criteria are '
            "not likelihoods."
        )
    return robust
