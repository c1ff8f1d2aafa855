"""Looking several steps ahead from many origins, where a model's only state is its variance.

In units of its own deviation, such a forecast hardly changes with the state. So paths are simulated
from a lattice of states only, and an origin takes those of the nearest, at its own exact variance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._laws.paths import PathLaw, Sampling
from .._model.process import Position
from .._model.sample import Segment
from .._rows.store import Rows
from .._trace.graph import row
from .model import FittedModel
from .runaway import RangeGuard
from .together import guarded_paths

_RATIO = 1.15  # between neighbouring states


class Rescaled(NamedTuple):
    """A law, and by (origins, steps) the variances to give it and the outcomes to judge it by."""

    law: PathLaw
    variances: np.ndarray
    outcomes: np.ndarray


def has_lattice(fitted: FittedModel) -> bool:
    """Whether a model has a constant mean, and one state: a variance with linear forecasts."""
    model = fitted.fit.model
    is_linear = model.target.is_variance and model.closed_form == "variance" and not model.depth
    is_alone = len(model.updates) == 1 and not (fitted.fit.design.columns or model.user_densities)
    is_state = model.dynamic.get("variance") is row(next(iter(model.updates), ""))
    return is_linear and is_alone and is_state and not model.mean_moves


def on_a_lattice(
    fitted: FittedModel,
    rows: Rows,
    origins: np.ndarray,
    horizon: int,
    sampling: Sampling,
    summed: bool,
) -> Iterator[tuple[np.ndarray, Rescaled]]:
    """Yield the positions of some origins, and their forecasts, as `outlooks` would."""
    process, (state,) = fitted.process, fitted.process.model.updates
    filtered = fitted.filter(rows.between(0, int(origins[-1]) + horizon))
    outcomes = np.append(filtered.observed, np.full(horizon, np.nan))
    outcomes = outcomes[origins[:, None] + np.arange(horizon)]
    states = filtered.states[next(iter(filtered.states))][origins] / process.units.scale**2
    nodes = _RATIO ** np.round(np.log(states) / np.log(_RATIO))
    extent = fitted.fit.extent.including(filtered.observed)
    guard = RangeGuard(fitted.fit, extent, Segment.of(np.full(horizon, np.nan)))

    def law_at(value: float) -> PathLaw:
        law = guarded_paths(process, Position({state: np.array([value])}, None), guard, sampling)
        return law.cumulative() if summed else law

    at_one = law_at(1.0).var()
    variances = at_one + np.outer(states - 1, law_at(2.0).var() - at_one)
    outcomes = outcomes.cumsum(axis=1) if summed else outcomes
    for node in np.unique(nodes).tolist():
        at = np.flatnonzero(np.isclose(nodes, node, 0.01, 0, True))
        yield at, Rescaled(law_at(node), variances[at], outcomes[at])
