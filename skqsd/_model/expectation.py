"""Expectations over one row's observation, by quadrature."""

from collections.abc import Mapping
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from .._engine.runs import RowMap
from .._laws.density import PredictiveDistribution
from .._trace.graph import Value
from .._trace.parameters import Names
from .process import Process
from .traced import TracedModel

_known_fills: WeakKeyDictionary[Process, dict[str, float]] = WeakKeyDictionary()
_FAR = 1e30  # an error at which a shock's growth is read off


def resting_rows(process: Process) -> dict[str, Value]:
    """Return one observed row at the first states, with each input at its mean, or else at 0."""
    first = {state: values[-1] for state, values in process.start.history.items()}
    first |= process.units.measure_rows(process.model, None)
    first |= {name: process.values.get(f"mean_{name}", 0.0) for name in process.model.input_names}
    first |= dict.fromkeys(process.model.all_predictors, 0.0)
    return {"offset": 1.0, "seen": 1.0, **first}


def law_on(process: Process, rows: Mapping[str, Value]) -> dict[str, float]:
    outputs = process.model.outputs(rows, process.values, (1,))
    moving = zip(process.model.dynamic, outputs, strict=False)
    return process.static | {name: float(value[0]) for name, value in moving}


def observations(
    process: Process, rows: Mapping[str, Value], residuals: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return standardised values of y on one row and their probabilities.

    They come from the density, or are equally likely standardised `residuals`.
    """
    density, law = process.model.density, law_on(process, rows)
    p = Names(law)
    with np.errstate(all="ignore"):
        centre, spread = density.standardiser(p)
        if residuals is not None:
            points = np.asarray(centre + spread * residuals)
            return points, np.full(len(points), 1 / len(points))
        points, widths = density.nodes(p)
        weights = widths * PredictiveDistribution(density, {}, law).pdf(points)
        keep = weights > 1e-300
        points, weights = points[keep], weights[keep] / weights[keep].sum()
        if 2 < density.tail_index(p) < 3:
            # Part of the variance lies beyond any float. Put it on the two outermost nodes.
            squares, ends = (points - centre) ** 2, [0, -1]
            missing = spread**2 - weights @ squares
            weights[ends] += max(missing, 0.0) * weights[ends] / (weights[ends] @ squares[ends])
    return points, weights


@lru_cache(maxsize=256)
def _fill_values(model: TracedModel) -> RowMap:
    return RowMap([e for pair in model.row.fills.values() for e in pair])


def expected_fills(process: Process, residuals: np.ndarray | None = None) -> dict[str, float]:
    """Return the factors that turn each missing row's plug-in into its expectation."""
    if not process.model.row.fills or process.model.support.discrete:
        return dict(process.model.neutral_fills)
    if residuals is None and process in _known_fills:
        return _known_fills[process]
    rows = resting_rows(process)
    points, weights = observations(process, rows, residuals)
    values = _fill_values(process.model)(rows | {"y": points}, process.values, points.shape)
    pairs = zip(process.model.neutral_fills, values[::2], values[1::2], strict=True)
    fills = {name: float(weights @ own / plug[0]) if plug[0] else 1.0 for name, own, plug in pairs}
    return _known_fills.setdefault(process, fills) if residuals is None else fills


def lacks_expectation(process: Process) -> bool:
    """Whether a shock has no finite mean: it grows like u^2, and u has no variance."""
    model = process.model
    if not (model.row.fills and model.has_density and model.target.is_variance):
        return False
    rows = resting_rows(process)
    if model.density.tail_index(Names(law_on(process, rows))) > 2:
        return False
    far = np.array([-_FAR, _FAR])
    shocks = _fill_values(model)(rows | {"y": far}, process.values, far.shape)[::2]
    return bool(np.max(shocks) > 1e-3 * _FAR**2)
