"""Running expressions without derivatives: over arrays, along a series, along simulated paths."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from .._trace.calculus import rows_read, substitute
from .._trace.graph import Expr, Value, leaves, lift, row
from .._utils.lazy import cached_property
from .compiler import Loop
from .components import System
from .kernel import DATA, FORWARD, ONCE, SCRATCH, TAPE
from .program import BLOCK, Assembler, Place, Program, Rows, Workspace, padded
from .tables import fill_tables, table_name

History = Mapping[str, np.ndarray]
"""For each state, its values on the `depth` rows before some row and on that row."""

_Named = Mapping[str, Value]
_Places = dict[str, list[Place]]  # of each input, state or output, time after time

_LONG_BLOCK = 1 << 14
_MOST_STEPS = 64  # of paths on lanes, and the fewest such paths
_STATELESS = System({}, (), ())


class _Runner:
    """Runs one loop over the rows, after the one that fills its window's table, if any.

    The rows that are `recorded` lie on the tape. Any other state lasts for one block, and so starts
    afresh in the next. The inputs that are `shared` are the same in every block.
    """

    def __init__(
        self, loop: Loop, recorded: Collection[str], system: System, shared: Collection[str] = ()
    ) -> None:
        self._recorded, self._system, self._shared = recorded, system, shared
        own = {*recorded, *system.updates, *shared, "generator", table_name((), False)}
        self.inputs = list(dict.fromkeys(name for name, _ in loop.rows if name not in own))
        rows = Rows(self.inputs, system.depth + 1)
        rows.add(TAPE, recorded)
        rows.add(SCRATCH, [name for name in (*system.updates, *shared) if name not in recorded])
        weighing = [e.label for e in system.window.weights.scalars] if system.window else []
        self._scalars = list(dict.fromkeys([*loop.scalars, *weighing]))
        code = Assembler({name: i for i, name in enumerate(self._scalars)}, rows)
        if system.window:
            code.sweep(ONCE)
            fill_tables(code, system.window.weights, 0)
        code.sweep(FORWARD)
        code.call(loop, rows.named)
        self._program = code.finish()

    def __call__(
        self,
        history: History,
        series: _Named,
        values: _Named,
        shape: tuple[int, ...],
        block: int = 0,
        generator: np.random.Generator | None = None,
    ) -> list[np.ndarray]:
        """Return what is recorded: a state with its history and its last step, else in `shape`."""
        n, rows, system = math.prod(shape), self._program.rows, self._system
        data = _table(self.inputs, series, shape)
        space = Workspace(rows, data, n, block or min(padded(n), _LONG_BLOCK), generator)
        for state in system.updates:
            space.series(rows.named[state], -system.depth, 1)[:] = history[state]
        for name in self._shared:
            space.series(rows.named[name], 0, block)[:] = series[name]
        self._program.run(space, np.array([values[name] for name in self._scalars], float))
        return [
            space.series(rows.named[name], -system.depth, n + 1)
            if name in system.updates
            else space.series(rows.named[name], 0, n).reshape(shape)
            for name in self._recorded
        ]


def _table(names: Sequence[str], series: _Named, shape: tuple[int, ...]) -> np.ndarray:
    """Copy broadcast inputs into padded rows; the padding repeats the last value."""
    n = math.prod(shape)
    if len(names) == 1 and not n % 8 and np.shape(only := series[names[0]]) == shape:
        return np.ascontiguousarray(only, float).reshape(1, n)
    table = np.empty((len(names), padded(n)))
    for target, name in zip(table, names, strict=True):
        target[:n].reshape(shape)[...] = series[name]
    table[:, n:] = table[:, n - 1 : n]
    return table


def _as_rows(roots: Sequence[Value], names: Collection[str]) -> list[Expr]:
    """Rewrite expressions to read some of their scalars from rows of the same names."""
    scalars = leaves(map(lift, roots), "parameter", "constant")
    return substitute(roots, {e: row(e.label) for e in scalars if e.label in names})


class Stepper:
    """Runs the `updates` of some states on lanes, each a series or a path, and records `outputs`.

    Without outputs it records the states, on the `depth` rows before the first and on rows 0 to n.
    Each step is one call of a loop across a block of lanes, so no lane waits for its own last step.
    Here a row of the workspace holds one time for all lanes.
    """

    def __init__(self, updates: Mapping[str, Value], outputs: Sequence[Value], depth: int) -> None:
        self._outputs = [f"output:{i}" for i in range(len(outputs))]
        self._roots = [*map(lift, outputs), *map(lift, updates.values())]
        self._scalars = [e.label for e in leaves(self._roots, "parameter", "constant")]
        read = [e.label for e in leaves(self._roots, "row")]
        self._series = list(dict.fromkeys(name for name, _ in read if name not in updates))
        lags = {state: max([0, *(-k for name, k in read if name == state)]) for state in updates}
        self._lags = lags if outputs else dict.fromkeys(updates, depth)
        self._loop, self._plan = lru_cache(8)(self._new_loop), lru_cache(32)(self._new_plan)

    def _new_loop(self, by_lane: tuple[str, ...]) -> Loop:
        places = map(row, [*self._outputs, *(f"next:{state}" for state in self._lags)])
        return Loop(dict(zip(places, _as_rows(self._roots, by_lane), strict=True)))

    def _new_plan(self, n: int, by_lane: tuple[str, ...]) -> tuple[Program, _Places, Loop]:
        """Assemble n steps. An input that is the same on all lanes takes only a block's memory."""
        loop, rows = self._loop(tuple(s for s in self._scalars if s in by_lane)), Rows((), 1)

        def inputs(name: str, count: int) -> list[Place]:
            return [rows.new(DATA if name in by_lane else SCRATCH) for _ in range(count)]

        places = {name: inputs(name, n) for name in self._series}
        places |= {name: inputs(name, 1) * n for name in self._scalars if name in by_lane}
        places |= {name: [rows.new(TAPE) for _ in range(n)] for name in self._outputs}
        for state, lag in self._lags.items():
            if self._outputs:
                places[state] = inputs(state, lag + 1) + [rows.new(SCRATCH) for _ in range(n)]
            else:
                places[state] = [rows.new(TAPE) for _ in range(lag + 1 + n)]
        ahead = places | {f"next:{s}": places[s][lag + 1 :] for s, lag in self._lags.items()}
        code = Assembler({name: i for i, name in enumerate(loop.scalars)}, rows)
        code.sweep(FORWARD)
        for t in range(n):
            code.call(loop, [ahead[s][self._lags.get(s, 0) + t + k] for s, k in loop.rows])
        return code.finish(), places, loop

    def __call__(
        self, history: History, series: _Named, values: _Named, shape: tuple[int, ...]
    ) -> list[np.ndarray]:
        """Return what is recorded. `shape` has the number of steps, and then the lanes' shape.

        An input has time as its first axis. Its other axes, if any, are the last of the lanes'.
        """
        n, lanes, size = shape[0], shape[1:], math.prod(shape[1:])
        given = {name: np.atleast_1d(series[name]) for name in self._series}
        given |= {name: np.asarray(values[name])[None] for name in self._scalars}
        given |= {state: history[state][-1 - lag :] for state, lag in self._lags.items()}
        by_lane = tuple(name for name, own in given.items() if own[0].size > 1)
        program, places, loop = self._plan(n, by_lane)
        data = np.empty((program.rows.count[DATA] + 1, padded(size)))
        space = Workspace(program.rows, data, size, min(padded(size), BLOCK))
        homes = {DATA: data, TAPE: space.tape[:, space.margin :], SCRATCH: space.scratch}
        data[:, size:], homes[TAPE][:, size:] = 1.0, 1.0

        def view(name: str, count: int) -> np.ndarray:
            home, first, _ = places[name][0]
            table = homes[home][first : first + count]
            return table if home == SCRATCH else table[:, :size].reshape(count, *lanes)

        for name in given.keys() & places.keys():
            own = given[name]
            target = view(name, n if name in self._series else len(own))
            last = own.shape[1:] if name in by_lane else ()
            target[...] = own.reshape(len(own), *[1] * (target.ndim - 1 - len(last)), *last)
        program.run(space, np.array([given[name].item() for name in loop.scalars]))
        return [view(name, len(places[name])) for name in self._outputs or self._lags]


class RowMap:
    """Expressions evaluated element by element over broadcast arrays, compiled."""

    def __init__(self, outputs: Sequence[Value]) -> None:
        names = [f"output:{i}" for i in range(len(outputs))]
        self._loop = Loop(dict(zip(map(row, names), outputs, strict=True)))
        self._run = _Runner(self._loop, names, _STATELESS)
        self.inputs = self._run.inputs

    @cached_property
    def _with_scalars_as_rows(self) -> "RowMap":
        return RowMap(_as_rows(list(self._loop.stores.values()), self._loop.scalars))

    def __call__(
        self,
        series: _Named,
        values: _Named,
        shape: tuple[int, ...],
        generator: np.random.Generator | None = None,
    ) -> list[np.ndarray]:
        """Return one array of the given shape for each expression. `values` may be a cohort's."""
        if len(shape) > 1 and any(isinstance(values[n], np.ndarray) for n in self._loop.scalars):
            series = {**series, **{name: values[name] for name in self._loop.scalars}}
            return self._with_scalars_as_rows(series, {}, shape)
        if 0 in shape:
            return [np.empty(shape) for _ in self._loop.stores]
        return self._run({}, series, values, shape, 0, generator)


class Filter:
    def __init__(self, system: System) -> None:
        self._states = list(system.updates)
        self._alone = _Runner(system.advance, self._states, system)
        self._on_lanes = Stepper(system.updates, (), system.depth)

    def __call__(
        self, history: History, series: _Named, values: _Named, shape: tuple[int, ...]
    ) -> dict[str, np.ndarray]:
        """Return each state on the `depth` rows before the first, and on rows 0 to n.

        The shape is (n,), or for a cohort (n, series).
        """
        run = self._on_lanes if len(shape) > 1 else self._alone
        return dict(zip(self._states, run(history, series, values, shape), strict=True))


class Simulator:
    """A recursion fed with its own draws.

    `draws` take the place of the data rows that are simulated, and `outputs` are recorded on each
    row. Only the data row `per_path` differs between paths. Many short paths run on lanes, if
    their random numbers are drawn beforehand. Otherwise each path is one block of the kernel.
    """

    def __init__(
        self, system: System, draws: Mapping[Expr, Value], outputs: Sequence[Value], per_path: str
    ) -> None:
        results = substitute([*outputs, *system.updates.values()], draws)
        self._system, self._results, self._n_outputs = system, results, len(outputs)
        self._per_path = per_path
        updates = dict(zip(system.updates, results[len(outputs) :], strict=True))
        self._on_lanes = Stepper(updates, results[: len(outputs)], system.depth)
        self._has_lanes = not (system.window or leaves(results, "draw"))

    @cached_property
    def _in_turn(self) -> _Runner:
        """Runs one path after another. Each writes only after row 0, its start."""
        names = [f"output:{i}" for i in range(self._n_outputs)]
        targets = [*map(row, names), *(row(state, 1) for state in self._system.updates)]
        loop = Loop(dict(zip(targets, self._results, strict=True)), vectorise=False)
        shared = sorted(rows_read(self._results) - {*self._system.updates, self._per_path})
        return _Runner(loop, names, self._system, shared)

    def __call__(
        self,
        history: History,
        series: _Named,
        values: _Named,
        shape: tuple[int, ...],
        generator: np.random.Generator,
    ) -> list[np.ndarray]:
        """Return each output as (paths, steps), or for a cohort as (paths, steps, series)."""
        steps = shape[1]
        if self._has_lanes and steps <= _MOST_STEPS <= shape[0]:
            if self._per_path in series:
                series = {**series, self._per_path: np.swapaxes(series[self._per_path], 0, 1)}
            outputs = self._on_lanes(history, series, values, (steps, shape[0], *shape[2:]))
            return [own.swapaxes(0, 1) for own in outputs]
        if len(shape) > 2:
            raise ValueError("These paths cannot run on lanes, so each series needs its own.")
        run = self._in_turn  # it may compile, so before the lock is taken
        with generator.bit_generator.lock:
            return run(history, series, values, shape, steps, generator)
