"""A backtest's rows of results, from a fitted model and the rows that follow its window."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._engine.calculus import Formulas, substitute
from .._engine.graph import Array, constant, row
from .._estimators.outputs import forecast_table, tail_columns
from .._estimators.training import Training
from .._model.forecast import Outlook
from .._model.law import PredictiveDistribution
from .._model.model import Model
from .._model.process import Position
from .._model.sample import Segment
from .._recursions.base import Row
from .records import Request

_USABLE = np.ones(1, bool)


def columns(request: Request) -> list[str]:
    """Name the columns. For a discrete series `pit` is P(Y <= y) until the driver randomises it."""
    return ["observed", "mean", "variance", "logpdf", *tail_columns(request.levels), "pit"]


class Pending(NamedTuple):
    """One-step forecasts whose laws are yet to be evaluated, which is faster for many at once."""

    training: Training
    moving: dict[str, Array]
    observed: Array
    usable: Array


def forecast(
    training: Training, segment: Segment, origins: range, start: int, request: Request
) -> Pending | Array:
    """Forecast from some origins. `segment` begins at row `start` and covers the last horizon."""
    process, first, last = training.process, origins.start - start, origins.stop - start
    if request.horizons == (1,):
        run = process.run(process.start, segment.rows(0, last))
        moving = {name: values[first:] for name, values in run.moving.items()}
        return Pending(training, moving, run.y[first:], run.usable[first:])
    position, table = process.run(process.start, segment.rows(0, first)).end, []
    for t in range(first, last):
        ahead = segment.rows(t, t + request.horizons[-1])
        table.append(_several_steps(training, position, ahead, request, start + t))
        position = process.run(position, ahead.rows(0, 1)).end
    return np.array(table)


@lru_cache(maxsize=64)
def _law_of_states(model: Model) -> Formulas:
    rows = {row(state): constant(state) for state in model.updates} | {
        Row.mean_x: 0.0,
        Row.offset: 1.0,
    }
    return Formulas(substitute(model.dynamic.values(), rows))


def next_row(training: Training, states: dict[str, float], observed: Array) -> Pending:
    """Forecast one row of a model without covariates from its states, with no need to filter."""
    model = training.spec.model
    values = np.array(_law_of_states(model)(training.record.values | states), float)[:, None]
    return Pending(training, dict(zip(model.dynamic, values, strict=True)), observed, _USABLE)


def _several_steps(
    training: Training, position: Position, ahead: Segment, request: Request, origin: int
) -> Array:
    generator, cumulative = np.random.default_rng([request.seed, origin]), request.cumulative
    future, process = ahead._replace(y=np.full(len(ahead.y), np.nan)), training.process
    view = Outlook(process, position, future, request.n_paths, generator, training.residual_law)
    table, rows = forecast_table(view, request.levels, cumulative), []
    observed = ahead.y.cumsum() if cumulative else ahead.y
    for step in (h - 1 for h in request.horizons):
        y, logpdf, pit = observed[step], np.nan, np.nan
        if not np.isnan(y):
            logpdf = np.log(view.density(step, np.array([y]), cumulative)[0])
            if step:
                paths = view.simulated.y
                pit = np.mean(
                    (paths[:, : step + 1].sum(axis=1) if cumulative else paths[:, step]) <= y
                )
            else:
                moving = process.run(position, ahead.rows(0, 1)).moving
                pit = process.law(moving, training.residual_law).cdf(y)[0]
        rows.append([y, *table[step, :2], logpdf, *table[step, 2:], pit])
    return np.array(rows)


def finish(parts: Sequence[Pending | Array], request: Request) -> Array:
    """Return the rows of some forecasts, as (origins, horizons, columns)."""
    tables: list[Array] = []
    batch: list[Pending] = []
    for part in (*parts, None):
        if batch and not (isinstance(part, Pending) and _alike(batch[0].training, part.training)):
            tables.append(_evaluate(batch, request.levels))
            batch = []
        if isinstance(part, Pending):
            batch.append(part)
        elif part is not None:
            tables.append(part)
    return np.concatenate(tables)


def _alike(a: Training, b: Training) -> bool:
    """Whether two fits' laws can be one, with a value of each constant parameter for each row."""
    model = a.spec.model
    by_row = not (model.density.support.discrete or model.user_densities or a.setup.empirical)
    return a is b or (a.spec is b.spec and by_row and not b.setup.empirical)


def _evaluate(batch: Sequence[Pending], levels: Array) -> Array:
    training, sizes = batch[0].training, [len(part.observed) for part in batch]
    moving = {
        name: np.concatenate([part.moving[name] for part in batch]) for name in batch[0].moving
    }
    if all(part.training is training for part in batch):
        law = training.process.law(moving, training.residual_law)
    else:
        names, processes = training.spec.model.static, [part.training.process for part in batch]
        scalars = [
            (p.units.location, p.units.scale, *(p.values[n] for n in names)) for p in processes
        ]
        location, scale, *static = np.repeat(np.array(scalars), sizes, axis=0).T
        moving |= dict(zip(names, static, strict=True))
        law = PredictiveDistribution(training.spec.model.density, moving, {}, location, scale)
    y = np.concatenate([part.observed for part in batch])
    scored = np.where(np.concatenate([part.usable for part in batch]), y, np.nan)
    tails = [tail(level) for level in levels for tail in (law.ppf, law.expected_shortfall)]
    table = y, law.mean(), law.var(), law.logpdf(scored), *tails, law.cdf(scored)
    return np.column_stack(table)[:, None]
