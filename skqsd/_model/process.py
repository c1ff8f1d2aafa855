"""A model with values for its parameters, run along observed rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeGuard

import numpy as np

from .._engine.plan import before_of, start_of
from .._engine.runs import History
from .._laws.density import EmpiricalDistribution, PredictiveDistribution
from .._recursions.base import CENTRE, STATE
from .._trace.graph import Value
from .._utils.columns import picked
from .._utils.lazy import cached_property
from .observation import Loss, TailForecast
from .sample import Segment, Units
from .specification import Specification


class Position(NamedTuple):
    """Where a filter stands: the last row that it has seen, and the states on that row.

    The step from that row waits for the next one, whose covariates it needs. Before the first
    observation there is no last row, and the states are the initial ones.
    """

    history: History
    last: Segment | None


class Process:
    """A specification with standardised `values` for all its scalars. It never changes."""

    def __init__(self, spec: Specification, units: Units, values: Mapping[str, float]) -> None:
        self.spec, self.model, self.units, self.values = spec, spec.model, units, values
        if spec.terms:
            pairs = zip(spec.terms, (units.centres / units.spreads).tolist(), strict=True)
            self.values = {**values, CENTRE: sum(values[t.name] * centre for t, centre in pairs)}

    def of(self, which: int | np.ndarray) -> "Process":
        """Return a cohort's model at the values of one of its series, or of some."""
        units = Units._make([*(picked(own, which) for own in self.units[:2]), *self.units[2:]])
        values = {name: picked(value, which) for name, value in self.values.items()}
        return Process(self.spec, units, values)

    @cached_property
    def start(self) -> Position:
        depth, values = self.model.depth, self.values
        history = {}
        for state in self.model.updates:
            before, first = values[before_of(state)], values[start_of(state)]
            history[state] = np.empty((depth + 1, *getattr(before + first, "shape", ())))
            history[state][:depth], history[state][depth] = before, first
        return Position(history, None)

    @cached_property
    def static(self) -> dict[str, float]:
        return {name: self.values[name] for name in self.model.static}

    def covariate_rows(self, segment: Segment) -> dict[str, Value]:
        """Return the rows that the covariates make: their effects, and the exposure."""
        rows: dict[str, Value] = dict.fromkeys(self.model.all_predictors, 0.0)
        terms = self.units.standardise_terms(segment.terms)
        for (name, predictor), values in zip(self.spec.terms, terms, strict=True):
            rows[predictor] = rows[predictor] + self.values[name] * values
        for name, x in rows.items():
            if name != "mean_x" and _is_row(x):  # row t's step makes row t + 1's state
                rows[name] = np.append(x[1:], x[-1])
        rows |= self.model.input_rows(segment)
        return rows | {"offset": 1.0 if segment.offset is None else segment.offset}

    def run(
        self, position: Position, segment: Segment, fills: Mapping[str, float] | None = None
    ) -> "Run":
        """Filter some rows. `fills` scale the plug-ins of those rows that are missing."""
        depth, model = self.model.depth, self.model
        if fills and position.last is not None and np.isnan(position.last.y.flat[0]):
            # The last row is truly missing, so its step takes the plain plug-in.
            position = Position(self.run(position, segment.rows(0, 1)).end.history, None)
        whole = segment if position.last is None else position.last.then(segment)
        n, lead = len(whole.y), len(whole.y) - len(segment.y)
        seen = whole.y == whole.y
        waiting = 0  # the filter rests until the first observation
        if position.last is None and fills is None and seen.ndim == 1:
            waiting = int(seen.argmax()) if seen.any() else n - 1
        y, gaps = (whole.y - self.units.location) * (1 / self.units.scale), not seen.all()
        rows = self.covariate_rows(whole)
        rows |= {"y": y, "seen": 1.0}
        if model.measures:
            rows |= self.units.measure_rows(model, whole.measures)
        if gaps:
            harmless = y[seen][0] if seen.any() else np.clip(1.0, 0.0, model.support.high / 2)
            rows |= {"y": np.where(seen, y, harmless), "seen": seen}
        values, shape = {**self.values, **(fills or {})}, (n - waiting, *y.shape[1:])
        states = model.filter(gaps)(position.history, _cut(rows, waiting), values, shape)
        last = n - waiting - 1
        history = {s: path[last : last + depth + 1].copy() for s, path in states.items()}
        # Copy the last row, so that it does not keep the long arrays alive.
        detached = (None if part is None else part.copy() for part in whole.rows(-1))
        end = Position(history, Segment._make(detached))
        if position.last is None and not seen.any() and fills is None:
            end = position
        if waiting:
            states = {s: np.concatenate([np.full(waiting, p[depth]), p]) for s, p in states.items()}
            for path in states.values():
                path[: depth + waiting] = path[depth + waiting]
        before = {s.removeprefix(STATE): past[-1] for s, past in position.history.items()}
        usable = model.recursion.has_density(whole.rows(waiting) if waiting else whole, before)
        usable = np.concatenate([seen[:waiting], usable]) if waiting else usable[lead:]
        states = {s: path[lead:] for s, path in states.items()}
        return Run(self, segment.y, _cut(rows, lead), states, usable, end)

    def law(
        self, moving: Mapping[str, np.ndarray], residuals: np.ndarray | None = None
    ) -> PredictiveDistribution:
        if isinstance(loss := self.model.observation, Loss):
            return TailForecast(loss, moving, self.values, self.units.location, self.units.scale)
        args = self.model.density, moving, self.static, self.units.location, self.units.scale
        if residuals is None:
            return PredictiveDistribution(*args)
        return EmpiricalDistribution(residuals, *args)

    def split_outputs(
        self, outputs: list[np.ndarray]
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Name the outputs: the density's moving parameters, and the paths in user units."""
        model = self.model
        paths = zip(model.paths.items(), outputs[len(model.dynamic) :], strict=False)
        return dict(zip(model.dynamic, outputs, strict=False)), {
            name: self.units.restore(values, path.power, path.shifts)
            for (name, path), values in paths
        }


def _is_row(values: Value) -> TypeGuard[np.ndarray]:
    return bool(getattr(values, "ndim", 0))  # np.ndim is slow on a plain number


def _cut(rows: Mapping[str, Value], first: int) -> dict[str, Value]:
    return {name: values[first:] if _is_row(values) else values for name, values in rows.items()}


@dataclass(eq=False, repr=False)
class Run:
    process: Process
    y: np.ndarray
    rows: dict[str, Value]
    _states: dict[str, np.ndarray]
    usable: np.ndarray  # marks the rows that have a density
    end: Position

    def state(self, name: str, shift: int = 0) -> np.ndarray:
        """Return a state on each row, or `-shift` rows before it."""
        first = self.process.model.depth + shift
        return self._states[name][first : first + len(self.y)]

    @cached_property
    def _outputs(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        process = self.process
        series = self.rows | {name: self.state(name) for name in self._states}
        return process.split_outputs(process.model.outputs(series, process.values, self.y.shape))

    @property
    def moving(self) -> dict[str, np.ndarray]:
        """The density's moving parameters, standardised."""
        return self._outputs[0]

    @property
    def paths(self) -> dict[str, np.ndarray]:
        """The columns of `transform`."""
        return self._outputs[1]

    @property
    def law(self) -> PredictiveDistribution:
        return self.process.law(self.moving)

    @property
    def scored(self) -> np.ndarray:
        return np.where(self.usable, self.y, np.nan)

    def terms(self) -> np.ndarray:
        """Return each row's log density of the series, or minus its loss; NaN where it has none."""
        return self.law.terms(self.scored)

    def residuals(self) -> np.ndarray:
        centre, spread = self.law.standardiser()
        return (self.scored - centre) / spread
