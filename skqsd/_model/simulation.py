"""Simulated paths, from the same step that the filter runs."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._engine.runs import History, RowMap, Simulator
from .._laws.base import MAX_DRAWS
from .._recursions.base import Y
from .._trace.calculus import substitute
from .._trace.draws import uniforms_in
from .._trace.graph import CONDITIONS, Expr, Value, leaves, lift, row, walk
from .._utils.typing import Array
from .process import Position, Process
from .sample import Segment
from .traced import TracedModel

_INNOVATION = "innovation"
_CHUNK = 16_384


class Paths(NamedTuple):
    """Simulated values as (paths, steps), with the laws and paths behind them if asked for."""

    y: Array
    moving: dict[str, Array]
    paths: dict[str, Array]
    measures: Array  # the further observed columns, as (columns, paths, steps)
    weights: Array | None = None  # of the paths, if they are not equally likely


@lru_cache(maxsize=256)
def _simulator(
    model: TracedModel, bootstrap: bool, details: bool
) -> tuple[Simulator, RowMap | None] | None:
    """Return the simulator, and what turns uniform numbers into its innovations, if anything."""
    if bootstrap:
        centre, spread = model.density.standardiser(model.law)
        draw = centre + spread * row(_INNOVATION)
    elif (draw := model.density.draw(model.law)) is None:
        return None
    draw, innovation = _separated(lift(draw))
    outputs = [Y, *(row(name) for name, _ in model.measures), *model.output_values * details]
    return Simulator(model.system(False), _draws(model, draw), outputs, [_INNOVATION]), innovation


def _draws(model: TracedModel, series: Expr) -> dict[Expr, Value]:
    """Return a draw of every observed column, given that of the series."""
    further = substitute(model.observation.draw_measures(model.row, model.law), model.seen(1.0))
    rows = [row(name) for name, _ in model.measures]
    drawn = zip(rows, substitute(further, {Y: series}), strict=True)
    return {Y: series, **dict(drawn), **model.seen(1.0)}


def _separated(draw: Expr) -> tuple[Expr, RowMap | None]:
    """Take out the part of a draw that no state reaches, to be worked out on vectors."""
    if uniforms := uniforms_in(draw):
        for part in reversed(list(walk([draw]))):
            if not leaves([part], "row") and part.op not in CONDITIONS:
                rest = substitute([draw], {part: row(_INNOVATION)})[0]
                if not uniforms_in(rest):
                    rows = {e: row(f"uniform:{i}") for i, e in enumerate(uniforms)}
                    return rest, RowMap(substitute([part], rows))
    return draw, None


def _innovations(
    transform: RowMap, process: Process, n: int, generator: np.random.Generator
) -> Array:
    out = np.empty(n)
    for first in range(0, n, _CHUNK):
        part = out[first : first + _CHUNK]
        uniforms = {name: generator.random(len(part)) for name in transform.inputs}
        part[:] = transform(uniforms, process.values, part.shape)[0]
    return out


def simulate(
    process: Process,
    position: Position,
    future: Segment,
    n_paths: int,
    generator: np.random.Generator,
    residuals: Array | None = None,
    details: bool = False,
) -> Paths:
    """Simulate the rows of `future`, from the density or by resampling standardised `residuals`."""
    if n_paths * len(future.y) > MAX_DRAWS:
        raise ValueError(
            f"n_paths={n_paths:,} times {len(future.y):,} steps is above the limit of "
            f"{MAX_DRAWS:,} draws. Lower n_paths or the number of steps, or work in batches."
        )
    history = process.run(position, future.rows(0, 1), process.model.neutral_fills).end.history
    rows, shape = process.covariate_rows(future), (n_paths, len(future.y))
    if (parts := _simulator(process.model, residuals is not None, details)) is None:
        outputs = _by_inversion(process, history, rows, generator.random(shape), generator)
    else:
        simulator, transform = parts
        if residuals is not None:
            given = residuals.ndim == 2  # one for each path and step
            rows[_INNOVATION] = residuals if given else generator.choice(residuals, shape)
        elif transform is not None:
            rows[_INNOVATION] = _innovations(
                transform, process, shape[0] * shape[1], generator
            ).reshape(shape)
        outputs = simulator(history, rows, process.values, shape, generator)
    y = process.units.restore(outputs[0], 1, True)
    model, k = process.model, len(process.model.measures)
    centres = np.reshape(process.units.measure_centres, (k, 1, 1))
    measures = model.observation.restore_measures(
        np.reshape(outputs[1 : 1 + k], (k, *shape)) + centres
    )
    moving, paths = process.split_outputs(outputs[1 + k :]) if details else ({}, {})
    return Paths(y, moving, paths, measures)


@lru_cache(maxsize=64)
def _one_step(model: TracedModel) -> tuple[RowMap, list[tuple[str, int]]]:
    """Return what draws a row's further columns and then takes the step, and the lags it reads."""
    roots = [*(row(name) for name, _ in model.measures), *model.system(False).updates.values()]
    updates = substitute(roots, _draws(model, Y))
    lags = [e.label for e in leaves(updates, "row") if e.label[1]]
    return RowMap(substitute(updates, {row(*lag): row(str(lag)) for lag in lags})), lags


def _by_inversion(
    process: Process,
    history: History,
    rows: dict[str, Value],
    levels: Array,
    generator: np.random.Generator,
) -> list[Array]:
    """Simulate a density that has no sampler: all paths at once, a step at a time."""
    model, (n_paths, steps) = process.model, levels.shape
    step, lags = _one_step(model)
    past = {state: list(values) for state, values in history.items()}
    first = 1 + len(model.measures)
    outputs = np.empty((first + len(model.output_values), n_paths, steps))
    for t in range(steps):
        now = {name: np.asarray(v)[t] if np.ndim(v) else v for name, v in rows.items()}
        now |= {state: values[-1] for state, values in past.items()} | {"seen": 1.0}
        now |= {str((state, shift)): past[state][shift - 1] for state, shift in lags}
        outputs[first:, :, t] = results = model.outputs(now, process.values, (n_paths,))
        drawn = process.law(process.split_outputs(results)[0]).ppf(levels[:, t])
        now["y"] = outputs[0, :, t] = (drawn - process.units.location) / process.units.scale
        stepped = np.array(step(now, process.values, (n_paths,), generator))
        outputs[1:first, :, t] = stepped[: first - 1]
        for values, following in zip(past.values(), stepped[first - 1 :], strict=True):
            values[:] = [*values[1:], following]
    return list(outputs)
