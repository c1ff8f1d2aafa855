"""What the kernel does, in slow Python that checks every index. Tests hold the kernel to it.

Memory starts as NaN, so reading what nothing wrote spoils the results too.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache

import numpy as np

from skqsd._engine.compiler import Loop
from skqsd._engine.instructions import lower
from skqsd._engine.kernel import BACKWARD, DATA, FORWARD, ONCE, SCRATCH, TAPE
from skqsd._engine.program import BLOCK, Call, Place, Program, Rows
from skqsd._trace.calculus import Formulas, substitute
from skqsd._trace.graph import Expr, intern, leaves
from skqsd._trace.windows import windows_in


class Reference:
    """The memory of a run over `data`, on which several programs can follow each other."""

    def __init__(self, rows: Rows, data: np.ndarray) -> None:
        self._n, self._margin = data.shape[1], rows.margin
        tape = np.full((rows.count[TAPE], self._n + 2 * rows.margin), np.nan)
        scratch = np.full((rows.count[SCRATCH], BLOCK + 2 * rows.margin), np.nan)
        tape[:, -rows.margin :] = 0.0
        scratch[[rows.zero.number, rows.idle.number]], scratch[rows.one.number] = 0.0, 1.0
        self._homes = {DATA: data, TAPE: tape, SCRATCH: scratch}

    def run(self, program: Program, values: np.ndarray) -> np.ndarray:
        """Run a program with these scalars, and return its results."""
        results, starts = np.zeros(program.n_results), range(0, self._n, BLOCK)
        for order, calls in program.sweeps:
            for start in {ONCE: starts[:1], FORWARD: starts, BACKWARD: starts[::-1]}[order]:
                for call in calls:
                    count = call.rows_to_run or min(BLOCK, self._n - start)
                    self._call(call, start, count, values, results)
        return results

    def _cell(self, place: Place, start: int, t: int) -> tuple[np.ndarray, int]:
        """Return the row that a place stands for, and the index of the block's row t in it."""
        series = self._homes[place.home][place.number]
        index = place.shift + t + (0 if place.home == SCRATCH else start)
        index += 0 if place.home == DATA else self._margin
        if not 0 <= index < len(series):
            raise IndexError(f"{place} is read or written at row {start + t}, outside its memory.")
        return series, index

    def _call(
        self, call: Call, start: int, count: int, values: np.ndarray, results: np.ndarray
    ) -> None:
        loop = call.loop
        places = dict(zip(loop.rows, call.places, strict=True))
        formulas, read, windows = _formulas(loop)
        inputs: dict[Hashable, float] = {
            name: values[at] for name, (_, at) in zip(loop.scalars, call.scalars, strict=True)
        }
        steps = range(-(-count // loop.width) * loop.width)  # a vector is never cut short
        for t in reversed(steps) if loop.backward else steps:
            for label in read:
                series, index = self._cell(places[label], start, t)
                inputs[label] = series[index]
            for e in windows:
                inputs[id(e)] = self._window(e, places, start, t)
            outputs = formulas(inputs)
            for place, value in zip(loop.stores, outputs, strict=False):
                series, index = self._cell(places[place.label], start, t)
                series[index] = value
            for targets, value in zip(call.sums, outputs[len(loop.stores) :], strict=True):
                np.add.at(results, list(targets), value)

    def _window(self, e: Expr, places: dict[Hashable, Place], start: int, t: int) -> float:
        """Return a node that reads other rows than t: a window, or a table backward."""
        if e.op == "mirrored":
            return self._read(places[e.args[0].label], start, e.label - t)
        window = lower([e], False)[0]
        table, series = (places[a.label] for a in window.args)
        lags = range(window.label)
        return sum(self._read(table, start, j) * self._read(series, start, t + j) for j in lags)

    def _read(self, place: Place, start: int, t: int) -> float:
        series, index = self._cell(place, start, t)
        return float(series[index])


@lru_cache(maxsize=256)
def _formulas(loop: Loop) -> tuple[Formulas, list[Hashable], list[Expr]]:
    """Return a loop's stores and sums as traced, and the rows and the windows that they read."""
    roots = [*loop.stores.values(), *loop.sums]
    windows = [*windows_in(roots), *leaves(roots, "mirrored", "window")]
    roots = substitute(roots, {e: intern("dummy", label=id(e)) for e in windows})
    return Formulas(roots), [e.label for e in leaves(roots, "row")], windows
