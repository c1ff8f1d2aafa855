"""A recursion run on lanes, without derivatives. A lane is a series, or a simulated path.

Each step is one call of a loop across a block of lanes, so no lane waits for its own last step.
Here a row of the workspace holds one time for all lanes.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np

from .._trace.calculus import substitute
from .._trace.graph import Expr, Value, leaves, lift, row
from .compiler import Loop
from .kernel import DATA, FORWARD, SCRATCH, TAPE
from .program import BLOCK, NO_RESULTS, Assembler, Place, Program, Rows, Workspace, padded

_Places = dict[str, list[Place]]  # of each input, state or output, time after time


def as_rows(roots: Sequence[Value], names: Collection[str]) -> list[Expr]:
    """Rewrite expressions to read some of their scalars from rows of the same names."""
    scalars = leaves(map(lift, roots), "parameter", "constant")
    return substitute(roots, {e: row(e.label) for e in scalars if e.label in names})


class Stepper:
    """Runs the `updates` of some states, which read `depth` earlier rows, and records `outputs`.

    Without outputs it records the states, on the `depth` rows before the first and on rows 0 to n.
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
        return Loop(dict(zip(places, as_rows(self._roots, by_lane), strict=True)))

    def _new_plan(self, n: int, by_lane: tuple[str, ...]) -> tuple[Program, Rows, _Places, Loop]:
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
        code = Assembler({name: i for i, name in enumerate(loop.scalars)})
        code.sweep(FORWARD)
        for t in range(n):
            code.call(loop, [ahead[s][self._lags.get(s, 0) + t + k] for s, k in loop.rows])
        return code.finish(), rows, places, loop

    def __call__(
        self,
        history: Mapping[str, np.ndarray],
        series: Mapping[str, Value],
        values: Mapping[str, Value],
        shape: tuple[int, ...],
    ) -> list[np.ndarray]:
        """Return what is recorded. `shape` has the number of steps, and then the lanes' shape.

        An input has time as its first axis. Its other axes, if any, are the last of the lanes'.
        """
        n, lanes, size = shape[0], shape[1:], math.prod(shape[1:])
        given = {name: np.atleast_1d(series[name]) for name in self._series}
        given |= {name: np.asarray(values[name])[None] for name in self._scalars}
        given |= {state: history[state][-1 - lag :] for state, lag in self._lags.items()}
        by_lane = tuple(name for name, own in given.items() if own[0].size > 1)
        program, rows, places, loop = self._plan(n, by_lane)
        data = np.empty((rows.count[DATA] + 1, padded(size)))
        space = Workspace(rows, data, size, min(padded(size), BLOCK))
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
        program.run(space, np.array([given[name].item() for name in loop.scalars]), NO_RESULTS)
        return [view(name, len(places[name])) for name in self._outputs or self._lags]
