"""Simulated paths, from the same step that the filter runs, and Sobol points to drive them."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special
from scipy.stats import qmc

from .._densities.base import Density, override
from .._engine.runs import RowMap, Simulator
from .._laws.base import check_draws
from .._laws.density import PredictiveDistribution
from .._recursions.base import Y
from .._trace.calculus import substitute
from .._trace.draws import uniforms_in
from .._trace.functions import minimum
from .._trace.graph import CONDITIONS, Expr, Value, leaves, lift, row, walk
from .._utils.columns import down
from .._utils.lazy import cached_property
from .process import Position, Process
from .sample import Segment
from .traced import TracedModel

_INNOVATION, _CEILING = "innovation", "ceiling"
_CHUNK = 16_384
SERIES, LAWS, STATES = range(3)
"""How many details to record: the series alone, each row's law too, and the paths as well."""

_WIDENING = 1.7
_REACH, _SPACING = 6.5, 0.04  # of the normal scores at which a quantile function is tabulated
_LEVELS = special.ndtr(np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING))


class Paths(NamedTuple):
    """Simulated values as (paths, steps), with the laws and paths behind them if asked for."""

    y: np.ndarray
    moving: dict[str, np.ndarray]
    paths: dict[str, np.ndarray]
    measures: np.ndarray  # the further observed columns, as (columns, paths, steps)
    weights: np.ndarray | None = None  # of the paths, if they are not equally likely


@lru_cache(maxsize=256)
def _simulator(
    model: TracedModel, bootstrap: bool, details: int, capped: bool
) -> tuple[Simulator, RowMap | None]:
    """Return the simulator, and what turns uniform numbers into its innovations, if anything."""
    sizes = [name for name in ("mean", "previous") if capped and name in model.dynamic]
    moving = model.dynamic | {n: minimum(model.dynamic[n], row(_CEILING)) for n in sizes}
    if bootstrap:
        centre, spread = model.density.standardiser(model.law)
        draw = centre + spread * row(_INNOVATION)
    else:
        draw = model.density.draw(override(model.law, **moving))
    draw, innovation = _separated(lift(draw))
    further = substitute(model.observation.draw_measures(model.row, model.law), model.seen(1.0))
    observed = [Y, *(row(name) for name, _ in model.measures)]
    draws = dict(zip(observed, [draw, *substitute(further, {Y: draw})], strict=True))
    outputs: list[Value] = [*observed]
    outputs += [*moving.values()] * (details >= LAWS)
    outputs += model.output_values[len(moving) :] * (details == STATES)
    return Simulator(model.system(False), draws | model.seen(1.0), outputs, _INNOVATION), innovation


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
    transform: RowMap, process: Process, shape: tuple[int, ...], generator: np.random.Generator
) -> np.ndarray:
    """Return innovations. The series of a cohort make theirs from the same uniform numbers."""
    out = np.empty((shape[0] * shape[1], *shape[2:]))
    for first in range(0, len(out), _CHUNK):
        part = out[first : first + _CHUNK]
        uniforms = {name: down(generator.random(len(part)), part) for name in transform.inputs}
        part[:] = transform(uniforms, process.values, part.shape)[0]
    return out.reshape(shape)


def simulate(
    process: Process,
    position: Position,
    future: Segment,
    n_paths: int,
    generator: np.random.Generator,
    residuals: np.ndarray | None = None,
    details: int = SERIES,
    ceiling: np.ndarray | None = None,
) -> Paths:
    """Simulate the rows of `future`, from the density or by resampling standardised `residuals`.

    On each row a count is drawn with a mean, or from a stock of survivors, of `ceiling` at most.
    """
    check_draws(n_paths=n_paths, steps=len(future.y))
    history = process.run(position, future.rows(0, 1), process.model.neutral_fills).end.history
    rows, shape = process.covariate_rows(future), (n_paths, *future.y.shape)
    capped = ceiling is not None
    simulator, transform = _simulator(process.model, residuals is not None, details, capped)
    rows |= {} if ceiling is None else {_CEILING: ceiling}
    if residuals is not None:
        given = residuals.ndim == 2  # one for each path and step
        rows[_INNOVATION] = residuals if given else generator.choice(residuals, shape)
    elif transform is not None:
        rows[_INNOVATION] = _innovations(transform, process, shape, generator)
    outputs = simulator(history, rows, process.values, shape, generator)
    y = process.units.restore(outputs[0], 1, True)
    k = len(process.model.measures)
    centres = np.reshape(process.units.measure_centres, (k, *[1] * len(shape)))
    measures = np.exp(np.reshape(outputs[1 : 1 + k], (k, *shape)) + centres)
    moving, paths = process.split_outputs(outputs[1 + k :])
    return Paths(y, moving, paths, measures)


class Draws:
    """Normal scores as (paths, steps), and the paths' `weights`, which sum to 1, if they differ."""

    def __init__(self, scores: np.ndarray, weights: np.ndarray | None) -> None:
        self._scores, self.weights = scores, weights

    @cached_property
    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        places = np.clip((self._scores + _REACH) / _SPACING, 0, len(_LEVELS) - 1 - 1e-9)
        cells = places.astype(np.intp)
        return cells, places - cells

    @cached_property
    def _levels(self) -> np.ndarray:
        return np.minimum(special.ndtr(self._scores), 1 - 1e-12)

    def of_sample(self, residuals: np.ndarray) -> np.ndarray:
        return np.sort(residuals).take((self._levels * len(residuals)).astype(np.intp))


@lru_cache(maxsize=2)
def of_law(draws: Draws, density: Density, static: tuple[Any, ...]) -> np.ndarray:
    """Return innovations from a density, by linear interpolation in the normal score."""
    unit = {"mean": np.zeros(()), "variance": np.ones(())}
    law = PredictiveDistribution(density, unit, dict(static))
    (cells, shares), (centre, spread) = draws.cells, law.standardiser()
    quantiles = (law.ppf(_LEVELS) - centre) / spread
    innovations = np.diff(quantiles).take(cells)
    innovations *= shares
    innovations += quantiles.take(cells)
    return innovations


@lru_cache(maxsize=4)
def sobol_draws(n_paths: int, steps: int, seed: int, for_sum: bool) -> Draws:
    """Return scrambled Sobol points as normal scores, for precise forecasts of far quantiles.

    For a sum over the steps, the scores are rotated so that the first and most even coordinate is
    their sum. That coordinate is then widened, which sends more paths into both tails, and each
    path gets the weight that undoes the widening.
    """
    points = qmc.Sobol(steps, seed=seed).random_base2((n_paths - 1).bit_length())[:n_paths]
    scores = special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))
    if not for_sum:
        return Draws(scores, None)
    narrow = scores[:, 0].copy()
    scores[:, 0] *= _WIDENING
    weights = np.exp(0.5 * (narrow**2 - scores[:, 0] ** 2))
    rotated = fft.idct(scores, norm="ortho", axis=1)  # its first basis vector is constant
    return Draws(rotated, weights / weights.sum())
