"""A specification bound to standardised training data."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._engine.components import USED
from .._engine.graph import Array, Expr
from .._engine.newton import Region
from .._engine.objective import RowObjective
from .._engine.parameters import Param
from .._engine.program import padded
from .layout import Layout, arrange
from .sample import Segment, Units, has_density, measure
from .specification import Specification, given

Values = dict[str, float]
"""Standardised parameters and constants, by name."""

_UNBOUNDED = Param()


class Task(NamedTuple):
    """One sum over the rows, as a function of some free parameters."""

    layout: Layout
    objective: RowObjective
    values: Values

    def vector(self, values: Mapping[str, float] | None = None) -> Array:
        """Return the free parameters among some values, by default the task's own."""
        values = self.values if values is None else values
        return np.array([values[name] for name in self.layout.free], float)

    def settle(self, theta: Array) -> Values:
        """Return every scalar's value at `theta`."""
        return self.layout.settle(self.objective, theta, self.values)


class Problem:
    """The rows that a model is estimated on.

    The filter starts at the first observed row; `skipped` counts the missing ones before it.

    Parameters
    ----------
    spec : Specification
    segment : Segment
        The training rows.
    held : mapping
        The values of the held parameters, in the user's units.
    first : float or None
        The first value of the first path, in the user's units, if it is given.
    burn : int
        How many leading rows stay out of every sum.
    units : Units, optional
        Measured from the rows unless given.
    """

    def __init__(
        self,
        spec: Specification,
        segment: Segment,
        held: Mapping[str, float],
        first: float | None,
        burn: int,
        units: Units | None = None,
    ) -> None:
        self.spec, self.model = spec, spec.model
        seen = segment.y == segment.y
        self.skipped = int(seen.argmax())
        if self.skipped:
            segment, seen = segment.rows(self.skipped), seen[self.skipped :]
        self.segment, self.n, self.gaps = segment, len(seen), not seen.all()
        observed = segment.y[seen] if self.gaps else segment.y
        self.units = units = units or measure(spec, observed, segment.terms)
        self.used = has_density(seen, self.model.recursion.conditions_on)
        if burn > self.skipped:
            self.used = self.used & (np.arange(self.n) >= burn - self.skipped)
        self.n_used = int(np.count_nonzero(self.used))
        self._tabulate(seen)
        self.observed = self.data[0, : self.n][seen] if self.gaps else self.data[0, : self.n]
        self._held, self._first = held, first
        self._measure()

    def _measure(self) -> None:
        """Work out the constants that depend on the rows."""
        segment, units, held, first = self.segment, self.units, self._held, self._first
        self.constants: Values = units.constants() | self.model.neutral_fills
        self.constants["y_mean"] = float(self.observed.sum()) / len(self.observed)
        self.constants |= {given(name): value for name, value in held.items()}
        for j, values in enumerate(segment.terms):
            for name, value in (("first_term", values[0]), ("mean_term", values.mean())):
                self.constants[f"{name}:{j}"] = (value - units.centres[j]) / units.spreads[j]
        self.constants |= self.model.recursion.other_first_states(self.exposed)
        if first is None:
            self.constants["first"] = self.model.recursion.first_state(self.exposed)
        else:
            _, power, shifts = next(iter(self.model.paths.values()))
            self.constants["first"] = (first - units.location * shifts) / units.scale**power
            if segment.offset is not None:  # the state is per unit of exposure
                self.constants["first"] /= float(segment.offset[0])

    def _tabulate(self, seen: Array) -> None:
        n, segment, units = self.n, self.segment, self.units
        names = ["y", USED] + ["seen"] * self.gaps + ["offset"] * self.model.reads_offset
        self.names = (*names, *(f"term:{j}" for j in range(len(segment.terms))))
        self.data = data = np.empty((len(self.names), padded(n)))
        y = data[0, :n]
        np.subtract(segment.y, units.location, out=y)
        y *= 1 / units.scale
        data[1, :n] = self.used
        if self.gaps:
            y[~seen], data[2, :n] = y[0], seen
        if self.model.reads_offset:
            data[len(names) - 1, :n] = 1.0 if segment.offset is None else segment.offset
        for term, out, values in zip(
            self.spec.terms, data[len(names) :], units.standardise_terms(segment.terms), strict=True
        ):
            lead = int(term.predictor == "x")  # row t's step makes row t + 1's state
            out[: n - lead], out[n - 1] = values[lead:], values[-1]
        data[:, n:] = data[:, n - 1 : n]
        data[1, n:] = 0.0

    def slide(self, y: Array) -> None:
        """Swap the series for one as long, in place. Neither may have gaps or covariates."""
        self.segment = Segment(y, self.segment.terms)
        self.units = units = Units(*self.model.recursion.units(y), *self.units[2:])
        np.subtract(y, units.location, out=self.observed)
        self.observed *= 1 / units.scale
        self._measure()

    @property
    def exposed(self) -> Array:
        """The observed values, per unit of exposure."""
        if self.segment.offset is None:
            return self.observed
        return self.observed / self.segment.offset[self.segment.y == self.segment.y]

    def with_rows(self, **rows: Array) -> Problem:
        """Return the problem with more data rows, given on the used rows, for a criterion."""
        other = copy.copy(self)
        extra = np.ones((len(rows), self.data.shape[1]))
        extra[:, np.flatnonzero(self.used)] = list(rows.values())
        other.names, other.data = (*self.names, *rows), np.concatenate([self.data, extra])
        return other

    def defaults(self) -> Values:
        """Return the constants, and each parameter at its default start."""
        return self.constants | {name: param.start for name, param in self.spec.parameters.items()}

    def task(self, term: Expr, free: tuple[str, ...], values: Mapping[str, float]) -> Task:
        """Return the sum of `term` as a function of `free`, with the other scalars at `values`."""
        layout = arrange(self.spec, term, free, self.names, self.gaps)
        complete = layout.complete(values)
        return Task(layout, layout.bind(self.data, complete, self.n_used), complete)

    def terms(self, term: Expr, values: Mapping[str, float]) -> Array:
        """Return an expression's value on each used row."""
        return self.task(term, (), values).objective.terms(np.empty(0))[: self.n][self.used]

    def total(self, term: Expr, values: Mapping[str, float]) -> float:
        """Return an expression's sum over the used rows."""
        return self.task(term, (), values).objective.value(np.empty(0))

    def region(self, task: Task) -> Region:
        """Return where a task's free parameters may lie."""
        params = [self.spec.parameters.get(name, _UNBOUNDED) for name in task.layout.free]
        box = np.array([[p.low for p in params], [p.high for p in params]])
        walls = task.layout.walls(task.values, self._corners)
        if len(walls):  # a wall in one parameter is a bound, which the optimiser meets exactly
            single = np.count_nonzero(walls[:, :-1], axis=1) == 1
            for wall in walls[single]:
                i = int(np.flatnonzero(wall)[0])
                if wall[i] > 0:
                    box[0, i] = max(box[0, i], 0.0 - wall[-1] / wall[i])
                else:
                    box[1, i] = min(box[1, i], 0.0 - wall[-1] / wall[i])
            walls = walls[~single]
        return Region(box, walls)

    @cached_property
    def _corners(self) -> Array:
        """The rows of the recursion's covariates among which their effect has its minimum."""
        rows = [self.names.index(name) for _, name in self.spec.effects.get("x", ())]
        if not rows or self.model.effects["x"].floor is None:
            return np.empty((0, 0))
        if len(rows) == 1:
            return np.array([[self.data[rows[0]].min()], [self.data[rows[0]].max()]])
        return np.unique(self.data[rows].T, axis=0)

    def log_jacobian(self) -> float:
        """Return what turns a standardised log-likelihood into the user's."""
        return -self.n_used * math.log(self.units.scale)
