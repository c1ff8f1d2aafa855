"""Running expressions without derivatives: over arrays, along a series, along simulated paths."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._trace.calculus import substitute
from .._trace.graph import Expr, Value, leaves, row
from .._utils.lazy import cached_property
from .compiler import Loop
from .components import System, Windowed
from .kernel import FORWARD, ONCE, SCRATCH, TAPE
from .program import NO_RESULTS, Assembler, Place, Rows, Workspace, padded
from .stepper import Stepper, as_rows
from .tables import fill_tables, table_name

History = Mapping[str, np.ndarray]
"""For each state, its values on the `depth` rows before some row and on that row."""

_LONG_BLOCK = 1 << 14
_MOST_STEPS = 64  # of paths on lanes, and the fewest such paths


class _Runner:
    """A program of one loop over the rows, after the one that fills its window's table, if any."""

    def __init__(
        self, loop: Loop, rows: Rows, places: Mapping[str, Place], window: Windowed | None = None
    ) -> None:
        weighing = [e.label for e in window.weights.scalars] if window else []
        self._scalars = list(dict.fromkeys([*loop.scalars, *weighing]))
        code, tables = Assembler({name: i for i, name in enumerate(self._scalars)}), {}
        if window:
            code.sweep(ONCE)
            tables = fill_tables(code, rows, window.weights, 0)
        code.sweep(FORWARD)
        code.call(loop, {**rows.named, **places, **tables})
        self._program = code.finish()

    def __call__(self, workspace: Workspace, values: Mapping[str, Value]) -> None:
        scalars = np.array([values[name] for name in self._scalars], float)
        self._program.run(workspace, scalars, NO_RESULTS)


def _table(names: Sequence[str], series: Mapping[str, Value], shape: tuple[int, ...]) -> np.ndarray:
    """Copy broadcast inputs into padded rows; the padding repeats the last value."""
    n = math.prod(shape)
    if len(names) == 1 and not n % 8 and np.shape(only := series[names[0]]) == shape:
        return np.ascontiguousarray(only, float).reshape(1, n)
    table = np.empty((len(names), padded(n)))
    for target, name in zip(table, names, strict=True):
        target[:n].reshape(shape)[...] = series[name]
    table[:, n:] = table[:, n - 1 : n]
    return table


def rows_read(roots: Iterable[Expr]) -> set[str]:
    return {e.label[0] for e in leaves(roots, "row")}


def _inputs(loop: Loop, rows_written: Sequence[str]) -> list[str]:
    names = dict.fromkeys(name for name, _ in loop.rows)
    return [
        name for name in names if name not in (*rows_written, "generator", table_name((), False))
    ]


class RowMap:
    """Expressions evaluated element by element over broadcast arrays, compiled."""

    def __init__(self, outputs: Sequence[Value]) -> None:
        names = [f"output:{i}" for i in range(len(outputs))]
        self._loop = Loop(dict(zip(map(row, names), outputs, strict=True)))
        self.inputs = _inputs(self._loop, names)
        self._rows = Rows(self.inputs, 1)
        self._outputs = {name: self._rows.new(TAPE) for name in names}
        self._run = _Runner(self._loop, self._rows, self._outputs)

    @cached_property
    def _with_scalars_as_rows(self) -> "RowMap":
        return RowMap(as_rows(list(self._loop.stores.values()), self._loop.scalars))

    def __call__(
        self,
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
        generator: np.random.Generator | None = None,
    ) -> list[np.ndarray]:
        """Return one array of the given shape for each expression. `values` may be a cohort's."""
        if len(shape) > 1 and any(isinstance(values[n], np.ndarray) for n in self._loop.scalars):
            series = {**series, **{name: values[name] for name in self._loop.scalars}}
            return self._with_scalars_as_rows(series, {}, shape)
        if not (n := math.prod(shape)):
            return [np.empty(shape) for _ in self._outputs]
        data = _table(self.inputs, series, shape)
        workspace = Workspace(self._rows, data, n, min(padded(n), _LONG_BLOCK), generator)
        self._run(workspace, values)
        return [workspace.series(place, 0, n).reshape(shape) for place in self._outputs.values()]


class Filter:
    """A recursion run along observed rows."""

    def __init__(self, system: System) -> None:
        self._system, self._loop = system, system.advance
        self._inputs = _inputs(self._loop, list(system.updates))
        self._rows = Rows(self._inputs, system.depth + 1)
        self._states = {state: self._rows.new(TAPE) for state in system.updates}
        self._run = _Runner(self._loop, self._rows, self._states, system.window)
        self._on_lanes = Stepper(system.updates, (), system.depth)

    def __call__(
        self,
        history: History,
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
    ) -> dict[str, np.ndarray]:
        """Return each state on the `depth` rows before the first, and on rows 0 to n.

        The shape is (n,), or for a cohort (n, series).
        """
        if len(shape) > 1:
            states = self._on_lanes(history, series, values, shape)
            return dict(zip(self._states, states, strict=True))
        n = shape[0]
        depth, data = self._system.depth, _table(self._inputs, series, (n,))
        workspace = Workspace(self._rows, data, n, min(padded(n), _LONG_BLOCK))
        paths = {s: workspace.series(place, -depth, n + 1) for s, place in self._states.items()}
        for state, path in paths.items():
            path[: depth + 1] = history[state]
        self._run(workspace, values)
        return paths


class Simulator:
    """A recursion fed with its own draws.

    `draws` take the place of the data rows that are simulated, and `outputs` are recorded on each
    row. Only the data rows in `per_path` differ between paths. Many short paths run on lanes, if
    their random numbers are drawn beforehand. Otherwise each path is one block of the kernel.
    """

    def __init__(
        self,
        system: System,
        draws: Mapping[Expr, Value],
        outputs: Sequence[Value],
        per_path: Sequence[str] = (),
    ) -> None:
        names = [f"output:{i}" for i in range(len(outputs))]
        targets = [*map(row, names), *(row(state, 1) for state in system.updates)]
        results = substitute([*outputs, *system.updates.values()], draws)
        self._stores, self._window = dict(zip(targets, results, strict=True)), system.window
        read = sorted(rows_read(results) - system.updates.keys())
        self._per_path, self._depth = [name for name in per_path if name in read], system.depth
        self._rows = rows = Rows(self._per_path, system.depth + 1)
        self._outputs = {name: rows.new(TAPE) for name in names}
        self._states = {state: rows.new(SCRATCH) for state in system.updates}
        self._shared = {name: rows.new(SCRATCH) for name in read if name not in per_path}
        updates = dict(zip(system.updates, results[len(names) :], strict=True))
        self._on_lanes = Stepper(updates, results[: len(names)], system.depth)
        self._has_lanes = not (system.window or leaves(results, "draw"))

    @cached_property
    def _run(self) -> _Runner:
        """The program for one path after another. Each writes only after row 0, its start."""
        places = self._outputs | self._states | self._shared
        return _Runner(Loop(self._stores, vectorise=False), self._rows, places, self._window)

    def __call__(
        self,
        history: History,
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
        generator: np.random.Generator,
    ) -> list[np.ndarray]:
        """Return each output as (paths, steps), or for a cohort as (paths, steps, series)."""
        n, steps = math.prod(shape), shape[1]
        if self._has_lanes and steps <= _MOST_STEPS <= shape[0]:
            series = {**series, **{k: np.swapaxes(series[k], 0, 1) for k in self._per_path}}
            outputs = self._on_lanes(history, series, values, (steps, shape[0], *shape[2:]))
            return [own.swapaxes(0, 1) for own in outputs]
        if len(shape) > 2:
            raise ValueError("These paths cannot run on lanes, so each series needs its own.")
        run, data = self._run, _table(self._per_path, series, shape)  # making `run` adds rows
        workspace = Workspace(self._rows, data, n, steps, generator)
        for state, place in self._states.items():
            workspace.series(place, -self._depth, 1)[:] = history[state]
        for name, place in self._shared.items():
            workspace.series(place, 0, steps)[:] = series[name]
        with generator.bit_generator.lock:
            run(workspace, values)
        return [workspace.series(place, 0, n).reshape(shape) for place in self._outputs.values()]
