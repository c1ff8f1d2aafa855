"""The derivatives of the step by the states, from which every stability condition is computed."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from .._engine.native import jit
from .._engine.runs import RowMap
from .._model.process import Run
from .._model.traced import SYMBOLS, TracedModel
from .._recursions.base import STATE
from .._trace.calculus import Derivatives, Formulas, diff, substitute
from .._trace.graph import ZERO, Expr, Value, leaves, lift, row
from .._utils.lazy import cached_property

_RATIOS = np.geomspace(1e-2, 1e3, 26)
_OFFSETS = np.concatenate([-_RATIOS[::-1], [0.0], _RATIOS])
_GOLDEN = (5**0.5 - 1) / 2
_CHUNK = 4096
_Found = tuple[np.ndarray, np.ndarray]  # on each row, the largest size and where it is


class Feedback:
    """The step's slopes among the states that are in a feedback loop with the first one.

    `updates` is the step, with whatever is to be held fixed already in it.
    """

    def __init__(self, model: TracedModel, updates: Mapping[str, Expr]) -> None:
        self.model, self.main, slope = model, next(iter(updates)), Derivatives()
        edges: dict[tuple[str, str, int], Expr] = {
            (state, by.label[0], by.label[1]): e
            for state, update in updates.items()
            for by in leaves([update], "row")
            if by.label[0] in updates and (e := slope(update, by)) is not ZERO
        }
        upstream, downstream = {self.main}, {self.main}
        for _ in updates:
            upstream |= {source for state, source, _ in edges if state in upstream}
            downstream |= {state for state, source, _ in edges if source in downstream}
        self.states = [state for state in updates if state in upstream & downstream]
        edges = {key: e for key, e in edges.items() if {*key[:2]} <= {*self.states}}
        edges = edges or {(self.main, self.main, 0): ZERO}
        at = self.states.index
        self.edges = np.array([(at(a), at(b), -shift) for a, b, shift in edges], np.int64)
        self._reads = [e.label for e in leaves(edges.values(), "row") if e.label[0] in updates]
        flat = substitute(edges.values(), {row(*key): row(_flat(*key)) for key in self._reads})
        self._slopes, self._flat = RowMap(flat), flat
        self._range = Formulas(model.long_run.state_range(SYMBOLS))
        self.is_scalar = len(edges) == 1 and not self.edges[0, 2]  # it reads its last value alone
        self.reads_one_state = {*self._reads} <= {(self.main, 0)}  # in the slopes, and without lag
        # `suprema` applies if the loop holds only the first state and its lags.
        self.is_uniform = sum(state.startswith(STATE) for state in self.states) == 1

    @cached_property
    def _landmarks(self) -> RowMap | None:
        """The state at which a row's error is 0, and the change in it for one standard deviation.

        A location filter's slope changes fastest around there, whatever the state is now.
        """
        if not (self.model.target.is_additive and self.model.has_density):
            return None
        centre, spread = map(lift, self.model.density.standardiser(self.model.law))
        if (rate := diff(centre, row(self.main))) is ZERO:
            return None
        return RowMap([row(self.main) + (row("y") - centre) / rate, abs(spread / rate)])

    def rows_of(self, run: Run) -> dict[str, Value]:
        """Return a run's data and states under the names that `slopes` reads."""
        now = [(state, 0) for state in self.model.updates]
        return run.rows | {_flat(*key): run.state(*key) for key in [*self._reads, *now]}

    def at_rest(self, rows: Mapping[str, Value]) -> dict[str, Value]:
        return {**rows, **{_flat(*key): rows[key[0]] for key in self._reads}}

    def slopes(self, rows: Mapping[str, Value], values: Mapping[str, float], n: int) -> np.ndarray:
        return np.array(self._slopes(rows, values, (n,)))

    @cached_property
    def _sizes(self) -> list[RowMap]:
        return [RowMap([abs(e)]) for e in self._flat]

    def suprema(
        self,
        rows: Mapping[str, Value],
        values: Mapping[str, float],
        n: int,
        near: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each slope's largest size over the first state's range, and where that is.

        With `near`, the places found at nearby parameters, only those and the ends are tried.
        """

        def size_at(size: RowMap, chunk: Mapping[str, Value], points: np.ndarray) -> np.ndarray:
            found = size({**chunk, self.main: points}, values, points.shape)[0]
            return np.where(np.isnan(found), 0.0, found)

        effect = {"lowest_x": min(np.min(rows["x"]), 0.0), "highest_x": max(np.max(rows["x"]), 0.0)}
        low, high = map(float, self._range({**values, **effect}))
        sizes, places = np.empty((2, len(self.edges), n))
        for first in range(0, n, _CHUNK):
            part = slice(first, min(first + _CHUNK, n))
            chunk = {name: np.asarray(v)[part] if np.ndim(v) else v for name, v in rows.items()}
            here, marks = np.broadcast_to(chunk[self.main], part.stop - first), None
            if near is None and self._landmarks:
                marks = np.array(self._landmarks(chunk, values, here.shape))
                marks[~np.isfinite(marks)] = 0.0
            for e, size in enumerate(self._sizes):
                at, hint = partial(size_at, size, chunk), None if near is None else near[e, part]
                if self.main in size.inputs:
                    sizes[e, part], places[e, part] = _supremum(at, here, low, high, hint, marks)
                else:
                    sizes[e, part], places[e, part] = at(here), here
        return sizes, places

    def log_growth(self, slopes: np.ndarray) -> np.ndarray:
        """Return the log of a perturbation's growth on each row, given the edges' slopes."""
        if self.is_scalar:
            return np.log(np.maximum(np.abs(slopes[0]), 1e-12))
        vector = np.ones((len(self.states), self.edges[:, 2].max() + 1))
        out = np.empty(slopes.shape[1])
        _log_growth()(self.edges, np.ascontiguousarray(slopes), vector / vector.size, out)
        return out

    def companion(self, slopes: np.ndarray) -> np.ndarray:
        """Return the first-order matrices for slopes of shape (edges, n), as (n, size, size)."""
        states, sources, lags = self.edges.T
        depths = [max(lags[sources == j], default=0) + 1 for j in range(len(self.states))]
        starts = np.cumsum([0, *depths])
        matrices = np.zeros((slopes.shape[1], starts[-1], starts[-1]))
        matrices[:] = np.eye(starts[-1], k=-1)
        matrices[:, starts[:-1]] = 0.0
        matrices[:, starts[states], starts[sources] + lags] = slopes.T
        return matrices


def _flat(state: str, shift: int) -> str:
    return f"{state}@{shift}" if shift else state


def _supremum(
    at: Callable[[np.ndarray], np.ndarray],
    here: np.ndarray,
    low: float,
    high: float,
    near: np.ndarray | None,
    marks: np.ndarray | None,
) -> _Found:
    """Maximise a function of one state over its range, on rows where that state is now `here`."""
    candidates = [np.full((1, len(here)), end) for end in (low, high) if np.isfinite(end)]
    if near is not None:
        candidates.append(near[None])
    elif np.isfinite(low) and np.isinf(high):
        distance = np.maximum(here - low, abs(low))
        candidates.append(low + distance * np.geomspace(1e-5, 1e5, 60)[:, None])
    else:
        candidates.append(here + _OFFSETS[:, None])
        if marks is not None:
            candidates.append(marks[0] + marks[1] * _OFFSETS[:, None])
    grid = np.sort(np.concatenate(candidates).clip(low, high), axis=0)
    sizes, columns = at(grid), np.arange(len(here))
    best = sizes.argmax(axis=0)
    size, place = sizes[best, columns], grid[best, columns]
    if near is not None:
        return size, place

    def refined(around: np.ndarray, size: np.ndarray, place: np.ndarray) -> _Found:
        """Search between a grid point's neighbours, and return the better of that and `place`."""
        left = np.where(grid < around, grid, grid[0]).max(axis=0)
        right = np.where(grid > around, grid, grid[-1]).min(axis=0)
        for _ in range(22):
            inner = np.array([right - _GOLDEN * (right - left), left + _GOLDEN * (right - left)])
            found = at(inner)
            rising = found[1] > found[0]
            left, right = np.where(rising, inner[0], left), np.where(rising, right, inner[1])
        better = found[0] > size
        return np.where(better, found[0], size), np.where(better, inner[0], place)

    # An end of the range may top the grid, and still lie below a peak between its points.
    peaks = (sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:]) & (grid[1:-1] < high)
    inner = np.where(peaks, sizes[1:-1], -1.0).argmax(axis=0) + 1
    size, place = refined(place, size, place)
    if np.isfinite(high) and (peaks.any(axis=0) & (inner != best)).any():
        return refined(grid[inner, columns], size, place)
    return size, place


@jit("void(i8[:,::1], f8[:,::1], f8[:,::1], f8[::1])")
def _log_growth(edges: np.ndarray, slopes: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Push a perturbation through the rows, and write the log of its growth on each.

    An edge (i, j, lag) adds its slope times state j's perturbation `lag` rows ago to state i's
    next one. `vector` has a row for each state and a column for each lag.
    """
    n_states, n_lags = vector.shape
    following = np.empty(n_states)
    for t in range(len(out)):
        following[:] = 0.0
        for e in range(len(edges)):
            following[edges[e, 0]] += slopes[e, t] * vector[edges[e, 1], edges[e, 2]]
        norm = 0.0
        for i in range(n_states):
            for lag in range(n_lags - 1, -1, -1):
                vector[i, lag] = vector[i, lag - 1] if lag else following[i]
                norm += abs(vector[i, lag])
        for i in range(n_states):
            for lag in range(n_lags):  # a perturbation that has died out starts afresh
                vector[i, lag] = vector[i, lag] / norm if norm > 0 else 1 / (n_states * n_lags)
        out[t] = math.log(norm if norm > 1e-12 or norm != norm else 1e-12)
