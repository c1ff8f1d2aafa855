"""A recursion run on lanes, without derivatives. A lane is a series, or a simulated path.

Each step is one call of a loop across a block of lanes. So no lane waits for its own last step, and
the states of a block stay in the first-level cache.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._trace.calculus import substitute
from .._trace.graph import Expr, Value, leaves, lift, row
from .._utils.typing import Array
from .compiler import Loop
from .kernel import DATA, FORWARD, SCRATCH, TAPE
from .program import BLOCK, NO_RESULTS, Assembler, Place, Program, Rows, Workspace, padded


def as_rows(roots: Sequence[Value], names: Collection[str]) -> list[Expr]:
    """Rewrite expressions to read some of their scalars from rows of the same names."""
    scalars = leaves(map(lift, roots), "parameter", "constant")
    return substitute(roots, {e: row(e.label) for e in scalars if e.label in names})


class _Plan(NamedTuple):
    program: Program
    rows: Rows
    scalars: Sequence[str]
    first: dict[str, Place]  # where each input's or result's consecutive rows begin


class Stepper:
    """Runs the `updates` of some states, which read `depth` earlier rows, and records `outputs`."""

    def __init__(self, updates: Mapping[str, Value], outputs: Sequence[Value], depth: int) -> None:
        self._states, self._depth = list(updates), depth
        self._outputs = [f"output:{i}" for i in range(len(outputs))]
        self._roots = [*map(lift, outputs), *map(lift, updates.values())]
        self._scalars = [e.label for e in leaves(self._roots, "parameter", "constant")]
        read = [e.label for e in leaves(self._roots, "row")]
        self._series = list(dict.fromkeys(name for name, _ in read if name not in updates))
        self._lags = {s: -min([0, *(k for name, k in read if name == s)]) for s in updates}
        self._loop, self._plan = lru_cache(8)(self._new_loop), lru_cache(32)(self._new_plan)

    def states(
        self,
        history: Mapping[str, Array],
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
    ) -> dict[str, Array]:
        """Return each state on the `depth` rows before the first, and on rows 0 to n."""
        return dict(zip(self._states, self._run(history, series, values, shape, None), strict=True))

    def outputs(
        self,
        history: Mapping[str, Array],
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
        steps: Sequence[int],
    ) -> list[Array]:
        """Return each output on some of the steps. `shape` is that of all steps, then the lanes."""
        return self._run(history, series, values, shape, tuple(steps))

    def _new_loop(self, by_lane: tuple[str, ...]) -> Loop:
        places = map(row, [*self._outputs, *(f"next:{state}" for state in self._states)])
        return Loop(dict(zip(places, as_rows(self._roots, by_lane), strict=True)))

    def _new_plan(self, n: int, by_lane: tuple[str, ...], kept: tuple[int, ...] | None) -> _Plan:
        """Assemble n steps. They leave the outputs of the `kept` steps on the tape, else the states."""
        loop = self._loop(tuple(name for name in self._scalars if name in by_lane))
        rows, first, depth = Rows((), 1), dict[str, Place](), self._depth
        rows.count[DATA] = 0

        def reserve(name: str, home: int, count: int) -> None:
            first[name] = Place(home, rows.count[home])
            rows.count[home] += count

        for name in self._series:
            reserve(name, DATA if name in by_lane else SCRATCH, n)
        for name in (name for name in self._scalars if name in by_lane):
            reserve(name, DATA, 1)
        for name in self._outputs:
            reserve(name, TAPE, len(kept or ()))
        for name in self._states:
            if kept is None:
                reserve(name, TAPE, depth + n + 1)
            else:
                reserve(name, DATA if name in by_lane else SCRATCH, self._lags[name] + 1)
                reserve(f"next:{name}", SCRATCH, n)

        def place(name: str, t: int) -> Place:
            if name in self._outputs:
                return after(name, kept.index(t)) if kept and t in kept else rows.idle
            if name.startswith("next:"):
                return place(name.removeprefix("next:"), t + 1)
            if name not in self._lags:
                return after(name, t if name in self._series else 0)
            if kept is None:
                return after(name, depth + t)
            return after(f"next:{name}", t - 1) if t > 0 else after(name, self._lags[name] + t)

        def after(name: str, count: int) -> Place:
            return Place(first[name].home, first[name].number + count)

        code = Assembler({name: i for i, name in enumerate(loop.scalars)})
        code.sweep(FORWARD)
        for t in range(n):
            code.call_on(loop, [place(name, t + shift) for name, shift in loop.rows])
        return _Plan(code.finish(), rows, loop.scalars, first)

    def _run(
        self,
        history: Mapping[str, Array],
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
        kept: tuple[int, ...] | None,
    ) -> list[Array]:
        n, lanes, size = shape[0], shape[1:], math.prod(shape[1:])
        given = {name: (n, np.asarray(series[name])) for name in self._series}
        given |= {name: (1, np.asarray(values[name])[None]) for name in self._scalars}
        for name, lag in self._lags.items():
            past = history[name][-1 - (self._depth if kept is None else lag) :]
            given[name] = len(past), past
        by_lane = tuple(name for name, (_, own) in given.items() if math.prod(own.shape[1:]) > 1)
        program, rows, scalars, first = self._plan(n, by_lane, kept)
        only = given[by_lane[0]][1] if len(by_lane) == 1 else np.empty(0)
        is_ready = (
            only.shape == shape == (rows.count[DATA], padded(size)) and only.flags.c_contiguous
        )
        data = only if is_ready else np.zeros((max(rows.count[DATA], 1), padded(size)))
        space = Workspace(rows, data, size, min(padded(size), BLOCK))

        def view(name: str, count: int) -> Array:
            home, at, _ = first[name]
            if home == SCRATCH:
                return space.scratch[at : at + count]
            table = data if home == DATA else space.tape[:, space.margin :]
            return table[at : at + count, :size].reshape(count, *lanes)

        for name, (count, own) in given.items():
            if name in first and not (is_ready and name in by_lane):
                target = view(name, count)
                between = [1] * (target.ndim - own.ndim)  # an entry for each step, then for series
                fitted = own.reshape(-1, 1) if first[name].home == SCRATCH else own
                target[...] = (
                    fitted.reshape(*own.shape[:1], *between, *own.shape[1:])
                    if fitted is own
                    else fitted
                )
        program.run(space, np.array([values[name] for name in scalars], float), NO_RESULTS)
        if kept is None:
            return [view(name, self._depth + n + 1) for name in self._states]
        return [view(name, len(kept)) for name in self._outputs]
