"""A specification bound to standardised training data."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._engine.components import USED
from .._engine.objective import KernelSum
from .._engine.program import padded
from .._model.observation import Loss
from .._model.process import Process, Run
from .._model.sample import Segment, Units, is_centred, measure
from .._model.specification import Specification
from .._optimize.ascent import ROUNDING
from .._optimize.newton import Region, region_of
from .._recursions.base import measure_heap
from .._recursions.capabilities import MeanEffect
from .._recursions.effects import regress
from .._recursions.linear import RECORD
from .._trace.graph import Expr
from .._utils.columns import down, each, without_gaps
from .._utils.lazy import cached_property
from .._utils.notices import Code, Finding, finding
from .layout import Layout, arrange
from .layout import Values as Values

_STEP = 1e-6  # of central differences, in standardised parameters

_NEGLIGIBLE = 1e-6  # a smaller coefficient has no measurable effect on the first state
_FAR = 20.0  # a log factor or an index beyond this nears the limits that keep states finite


class Task:
    """An objective: a term summed over the rows, as a function of some free parameters."""

    def __init__(self, layout: Layout, values: Values, problem: Problem) -> None:
        self.layout, self.values, self.problem = layout, values, problem

    @cached_property
    def objective(self) -> KernelSum:
        return self.layout.bind(self.problem.data[0], self.values, self.problem.n_used)

    def table(self, numbers: Sequence[Any]) -> np.ndarray:
        """Return some numbers, or a cohort's statistics, with a row for each series."""
        if not self.problem.is_cohort:
            return np.array([numbers], float)
        table = np.empty((self.problem.size, len(numbers)))
        for column, own in zip(table.T, numbers, strict=True):
            column[:] = own
        return table

    def at(self, values: Mapping[str, float]) -> Task:
        """Return the same objective with other constants and another starting point."""
        return self.problem.task(self.layout.term, self.layout.free, values)

    def vector(self, values: Mapping[str, float] | None = None) -> np.ndarray:
        values = self.values if values is None else values
        return np.array([values[name] for name in self.layout.free], float)

    def settle(self, theta: np.ndarray) -> Values:
        """Return all scalars at `theta`, by name. A cohort's has a column for each series."""
        free = theta.tolist() if theta.ndim == 1 else theta
        values = self.values | dict(zip(self.layout.free, free, strict=True))
        if means := self.layout.spec.averages:
            values |= zip(means, self.objective.scalars(theta)[-len(means) :].tolist(), strict=True)
        return self.layout.linked(values)

    def starts(self) -> list[np.ndarray]:
        """Return the model's starts as points, with the defaults for what each leaves open."""
        problem, defaults, points = self.problem, self.problem.defaults(), []
        for start in problem.model.hints.starts(problem.exposed):
            numbers = {n: v for n, v in start.values.items() if not isinstance(v, str)}
            points.append(self.vector(defaults | numbers))
        return points

    def region(self) -> Region:
        problem, spec = self.problem, self.problem.spec
        if not (self.layout.is_constrained or len(problem.cuts)):
            return self.layout.whole_box
        constraints = self.layout.constraints(self.values, problem.corners)
        if spec.limits or len(problem.cuts):
            # These involve all of `spec.free`. Substitute the values of those not free here.
            # One point of linearisation for all tasks keeps the rounding of the bounds the same.
            at = self.values if problem.is_cohort else problem.defaults()
            rows = problem.linear_constraints(at)
            slopes = dict(zip(spec.free, rows.T, strict=False))
            own = [slopes.pop(name, np.zeros(len(rows))) for name in self.layout.free]
            rest = sum(slope * self.values[name] for name, slope in slopes.items())
            constraints = np.concatenate([constraints, np.column_stack([*own, rows[:, -1] + rest])])
        limits = np.array(self.layout.sensible(self.values)).reshape(-1, constraints.shape[1])
        for first in range(len(limits)):
            region = region_of(self.layout.box, np.concatenate([constraints, limits[first:]]))
            if not (spec.held or spec.ties or spec.limits):
                return region
            settled = limits[first:][~limits[first:, :-1].any(axis=1), -1]  # by held values alone
            if not (settled < -ROUNDING).any() and self.has_room(region):
                return region
        return region_of(self.layout.box, constraints)

    def has_room(self, region: Region) -> bool:
        return region.nearest(self.vector().clip(*region.box)) is not None

    def slopes(
        self, function: Callable[[Values], np.ndarray], names: Sequence[str]
    ) -> list[np.ndarray]:
        """Differentiate a function of the scalars, by central differences inside the bounds."""
        theta, (low, high), slopes = self.vector(), self.region().box, []
        for i in map(self.layout.free.index, names):
            up, down = theta.copy(), theta.copy()
            up[i], down[i] = min(theta[i] + _STEP, high[i]), max(theta[i] - _STEP, low[i])
            rise = function(self.settle(up)) - function(self.settle(down))
            slopes.append(rise / (up[i] - down[i] if up[i] > down[i] else math.inf))
        return slopes


class Problem:
    """The rows that a model is estimated on.

    They run from the first observed row to the last; `skipped` counts the missing ones before. A
    cohort's `segment` has no covariates, and as many inner gaps in each series.

    The user sets `given`, the values of held parameters and the ends of bounds; `first`, the first
    value of the first path; and `burn`, how many leading rows stay out of every sum. `units` are
    measured from the rows unless given. `weights` are divided by their mean, `mean_weight`.

    `data` holds the rows that `names` lists, as (series, rows, times). `cuts` are tangent planes of
    the conditions that are not linear, as constraints on `spec.free`.
    """

    def __init__(
        self,
        spec: Specification,
        segment: Segment,
        given: Mapping[str, float],
        first: float | None,
        burn: int,
        units: Units | None = None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.spec, self.model, self.is_cohort = spec, spec.model, segment.y.ndim > 1
        seen, self.skipped, stop = segment.y == segment.y, 0, len(segment.y)
        self.gaps = bool(np.count_nonzero(seen) < seen.size)
        if self.gaps and not self.is_cohort:
            self.skipped, stop = int(seen.argmax()), stop - int(seen[::-1].argmax())
            segment, seen = segment.rows(self.skipped, stop), seen[self.skipped : stop]
            self.gaps = not seen.all()
        self.segment, self.n, self.size = segment, len(seen), seen[0].size
        observed = without_gaps(segment.y, seen) if self.gaps else segment.y
        if refusal := self.model.screen.refusal(segment):
            raise ValueError(refusal)
        effect = self.model.hints.mean_effect
        is_bare = not (self.gaps or spec.terms) and segment.offset is None
        self.pilot = None if effect is None or is_bare else Pilot(spec, segment, effect)
        observed = self.pilot.observed if self.pilot else observed
        self.units = units = units or measure(spec, observed, segment)
        self.used = self.model.recursion.has_density(segment, {})
        if burn > self.skipped:
            self.used = self.used & down(np.arange(self.n) >= burn - self.skipped, seen)
        if weights is not None:
            weights = weights[self.skipped : stop]
            self.used = self.used & (weights > 0)
        self.n_used = int(np.count_nonzero(self.used)) // self.size
        self._tabulate(seen)
        self.mean_weight, self.cuts = 1.0, np.empty((0, len(spec.free) + 1))
        if weights is not None and self.n_used:
            self.mean_weight = float(weights[self.used].mean())
            self.data[0, 1, : self.n] *= weights / self.mean_weight
        self.is_weighted = weights is not None
        self.observed = without_gaps(self._standard, seen) if self.gaps else self._standard
        self._measure(given, first)

    def _measure(self, given: Mapping[str, float], first: float | None) -> None:
        segment, units = self.segment, self.units
        self.constants: Values = units.constants() | self.model.neutral_fills
        self.constants["y_mean"] = each(self.observed.sum(axis=0)) / len(self.observed)
        self.constants |= given
        for j, values in enumerate(segment.terms):
            for name, value in (("first_term", values[0]), ("mean_term", values.mean())):
                self.constants[f"{name}:{j}"] = (value - units.centres[j]) / units.spreads[j]
        self._starts = self.pilot.starts(units) if self.pilot else {}
        self.constants |= self.pilot.constants(units, first is not None) if self.pilot else {}
        self.constants |= self.model.recursion.first_values(exposed := self.exposed, segment)
        if self.model.support.low == 0:
            self.constants[RECORD.label] = each(exposed.max(axis=0))
        self.constants |= measure_heap(self.observed) if self.spec.reads_heaping else {}
        for j, values in enumerate(() if segment.inputs is None else segment.inputs):
            self.constants[f"mean_input:{j}"] = float(values.mean())
        if first is not None:
            self.constants["first"] = units.first_state(self.model, first)
            if segment.offset is not None and self.model.first_is_exposed:
                self.constants["first"] /= float(segment.offset[0])

    def _tabulate(self, seen: np.ndarray) -> None:
        n, segment, units = self.n, self.segment, self.units
        names = ["y", USED] + ["seen"] * self.gaps + ["offset"] * self.model.reads_offset
        further = units.measure_rows(self.model, segment.measures) | self.model.input_rows(segment)
        names[2:2] = further
        self.names = (*names, *(f"term:{j}" for j in range(len(segment.terms))))
        self.data = np.empty((self.size, len(self.names), padded(n)))
        data = self.data.transpose(1, 2, 0) if self.is_cohort else self.data[0]
        self._standard = y = data[0, :n]
        np.subtract(segment.y, units.location, out=y)
        y *= 1 / units.scale
        data[1, :n] = self.used
        if self.gaps:
            y[:], data[names.index("seen"), :n] = np.where(seen, y, y[0]), seen
        for name, values in further.items():
            data[names.index(name), :n] = values
        if self.model.reads_offset:
            data[len(names) - 1, :n] = 1.0 if segment.offset is None else segment.offset
        terms = units.standardise_terms(segment.terms)
        for term, out, values in zip(self.spec.terms, data[len(names) :], terms, strict=True):
            lead = int(term.predictor != "mean_x")  # row t's step makes row t + 1's state
            out[: n - lead], out[n - 1] = values[lead:], values[-1]
        data[:, n:] = data[:, n - 1 : n]
        data[1, n:] = -1.0  # past the end

    @property
    def exposed(self) -> np.ndarray:
        """The standardised observations, per unit of exposure and less `mean_exog` effects."""
        if self.pilot:
            return self.pilot.series(self.units)
        if self.segment.offset is None:
            return self.observed
        return self.observed / self.segment.offset[self.segment.y == self.segment.y]

    @property
    def weights(self) -> np.ndarray:
        """The used rows' weights, whose mean is 1."""
        return self.data[0, 1, : self.n][self.used]

    def with_cuts(self, cuts: np.ndarray) -> Problem:
        other = copy.copy(self)
        other.cuts = cuts
        return other

    def with_spec(self, spec: Specification) -> Problem:
        """Return the problem for another model that standardises the rows in the same way."""
        other = self.with_cuts(np.empty((0, len(spec.free) + 1)))
        other.spec, other.model = spec, spec.model
        other.constants = self.constants | spec.model.neutral_fills
        return other

    def with_rows(self, **rows: np.ndarray) -> Problem:
        """Return a copy with extra named data, each an array over the used rows."""
        other = copy.copy(self)
        extra = np.ones((1, len(rows), self.data.shape[2]))
        extra[0][:, np.flatnonzero(self.used)] = list(rows.values())
        other.names, other.data = (*self.names, *rows), np.hstack([self.data, extra])
        return other

    def defaults(self) -> Values:
        starts = {name: param.start for name, param in self.spec.parameters.items()}
        return self.constants | starts | self._starts

    def task(self, term: Expr, free: tuple[str, ...], values: Mapping[str, float]) -> Task:
        """Return the sum of `term` as a function of `free`, with the other scalars at `values`."""
        layout = arrange(self.spec, term, free, self.names, self.gaps)
        return Task(layout, layout.complete(values), self)

    def own_task(self, values: Mapping[str, float] | None = None) -> Task:
        return self.task(self.model.term, self.spec.free, values or self.defaults())

    def complete(self, values: Mapping[str, float]) -> Values:
        return self.task(self.model.term, (), values).settle(np.empty(0))

    def run(self, values: Values) -> Run:
        process = Process(self.spec, self.units, values)
        return process.run(process.start, self.segment)

    def terms(self, term: Expr, values: Mapping[str, float]) -> np.ndarray:
        return self.task(term, (), values).objective.terms(np.empty(0))[: self.n][self.used]

    def gradients(
        self, term: Expr, free: tuple[str, ...], values: Mapping[str, float]
    ) -> np.ndarray:
        task = self.task(term, free, values)
        return task.objective.scores(task.vector())[: self.n][self.used] / self.weights[:, None]

    def total(self, term: Expr, values: Mapping[str, float]) -> float:
        return self.task(term, (), values).objective.value(np.empty(0))

    def limits_at(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the user's bounds as constraints on `spec.free`, linearised at some values."""
        table = np.array(self.spec.linearised_limits(values), float)
        table = table.reshape(-1, len(self.spec.free) + 1)
        return as_constraints(table, np.array([values[name] for name in self.spec.free]))

    def linear_constraints(self, values: Mapping[str, float]) -> np.ndarray:
        """Return the cuts, after those bounds that are linear in the standardised parameters."""
        return np.concatenate([self.limits_at(values)[self.spec.limit_is_linear], self.cuts])

    @cached_property
    def corners(self) -> np.ndarray:
        """The rows of the recursion's covariates on which their effect could be lowest."""
        rows = [self.names.index(name) for _, name in self.spec.effects.get("x", ())]
        if not rows or self.model.effects["x"].floor is None:
            return np.empty((0, 0))
        if len(rows) == 1:
            return np.array([[self.data[0, rows[0]].min()], [self.data[0, rows[0]].max()]])
        return np.unique(self.data[0, rows].T, axis=0)

    def in_user_units(self, total: Any) -> Any:
        if isinstance(loss := self.model.observation, Loss):
            return -self.mean_weight * loss.in_user_units(-total, self.n_used, self.units.scale)
        return self.mean_weight * (total - self.n_used * each(np.log(self.units.scale)))


def as_constraints(table: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Turn rows of (gradient, value) at `theta` into linear constraints, scaled to slope 1."""
    size = np.abs(table[:, :-1]).max(axis=1, initial=0.0, keepdims=True)
    table = table / np.where(size > 0, size, 1.0)
    table[:, -1] -= table[:, :-1] @ theta
    return table


class Pilot:
    """A regression of the training rows, per unit of exposure, on the mean's covariates.

    Units, first states and starting values are all taken from the series less their effect.
    """

    def __init__(self, spec: Specification, segment: Segment, effect: MeanEffect) -> None:
        self._spec, self._segment, self._effect = spec, segment, effect
        self._at = [j for j, term in enumerate(spec.terms) if term.predictor == "mean_x"]
        self._x, self.coefficients = segment.terms[self._at], np.zeros(len(self._at))
        if self._at and is_centred(spec, "mean_x"):
            self._x = self._x - self._x.mean(axis=1, keepdims=True)
        self._y = segment.y if segment.offset is None else segment.y / segment.offset
        if self._at and (z := self._effect.form.linear(self._y)) is not None:
            self.coefficients = regress(z, self._x, self._effect.others(len(z)))

    def _without(self, k: int) -> np.ndarray:
        if not self.coefficients[:k].any():
            return self._y
        return np.asarray(self._effect.form.apply(self._y, -self.coefficients[:k] @ self._x[:k]))

    @property
    def observed(self) -> np.ndarray:
        return self._without(len(self._at))[~np.isnan(self._y)]

    def doubts(self) -> list[Finding]:
        """Return a finding if covariates far from 0 put the recursion's level out of range."""
        sizes = self.coefficients * self._x.mean(axis=1)
        if self._effect.form.power or abs(sizes.sum()) < _FAR:
            return []
        name = self._spec.terms[self._at[int(np.abs(sizes).argmax())]].name
        return [finding(Code.FAR_COVARIATE, name=name, size=sizes.sum())]

    def series(self, units: Units, k: int | None = None) -> np.ndarray:
        """Return the standardised series less the effect of k covariates, by default all."""
        y = (self._without(len(self._at) if k is None else k) - units.location) / units.scale
        return y if self._effect.keeps_gaps else y[~np.isnan(y)]

    def starts(self, units: Units) -> dict[str, float]:
        sizes = self.coefficients * units.spreads[self._at] / units.scale**self._effect.form.power
        return {self._spec.terms[j].name: float(b) for j, b in zip(self._at, sizes, strict=True)}

    def constants(self, units: Units, given: bool) -> dict[str, float]:
        """Return the constants that make the first state linear in the covariates' coefficients.

        `pilot` is the origin and `early` the slope. A `given` first state includes row 0's effect.
        """
        starts = np.array(list(self.starts(units).values()))
        x = self._x / units.spreads[self._at, None]
        early = x[:, 0] if given else self._early(units, starts, x)
        pairs = ("pilot", starts * (not given)), ("early", early)
        return {
            f"first:{stem}:{j}": float(value)
            for stem, values in pairs
            for j, value in zip(self._at, values, strict=True)
        }

    def _early(self, units: Units, starts: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each covariate's value on the rows that the first state is taken from.

        It is read off the change in that state when the covariate's effect is removed. So with
        coefficients of 0, the model starts about where it would without covariates.
        """
        if not (self._effect.in_first and starts.any()):
            return x.mean(axis=1)
        first_values = self._spec.model.recursion.first_values
        series = (self.series(units, k) for k in range(len(starts) + 1))
        firsts = np.array([first_values(y, self._segment)["first"] for y in series])
        clear = np.abs(starts) > _NEGLIGIBLE
        changes = np.diff(np.asarray(self._effect.form.linear(firsts)))
        slopes = -changes / np.where(clear, starts, 1.0)
        return np.where(clear, slopes, x.mean(axis=1)).clip(x.min(axis=1), x.max(axis=1))
