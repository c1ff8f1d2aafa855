"""Looking several steps ahead from many origins, where a model's only state is its variance.

In units of its own deviation, such a forecast hardly changes with the state. So paths are simulated
from a lattice of states only, and an origin takes those of the nearest, at its own exact variance.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._laws.paths import PathLaw
from .._model.traced import TracedModel
from .._trace.graph import row

_RATIO = 1.15  # between neighbouring states


class Rescaled(NamedTuple):
    """A law, and by (origins, steps) the variances to give it and the outcomes to judge it by."""

    law: PathLaw
    variances: np.ndarray
    outcomes: np.ndarray


def suits(model: TracedModel) -> bool:
    """Whether a model has a constant mean, and one state: a variance with linear forecasts."""
    is_linear = model.target.is_variance and model.closed_form == "variance" and not model.depth
    is_alone = len(model.updates) == 1 and not model.user_densities
    is_state = model.dynamic.get("variance") is row(next(iter(model.updates), ""))
    return is_linear and is_alone and is_state and not model.mean_moves


def forecasts(
    steps_at: Callable[[float], PathLaw],
    states: np.ndarray,
    y: np.ndarray,
    origins: np.ndarray,
    summed: bool,
) -> Iterator[tuple[np.ndarray, Rescaled]]:
    """Yield the positions of some origins and their forecasts of y. `states` have no units."""

    def law_at(state: float) -> PathLaw:
        return steps_at(state).cumulative() if summed else steps_at(state)

    at_one = law_at(1.0).var()
    variances = at_one + np.outer(states - 1, law_at(2.0).var() - at_one)
    steps = np.arange(len(at_one))
    outcomes = np.append(y, np.full(len(steps), np.nan))[origins[:, None] + steps]
    outcomes = outcomes.cumsum(axis=1) if summed else outcomes
    nodes = _RATIO ** np.round(np.log(states) / np.log(_RATIO))
    for node in np.unique(nodes).tolist():
        at = np.flatnonzero(np.isclose(nodes, node, 0.01, 0, True))
        yield at, Rescaled(law_at(node), variances[at], outcomes[at])
