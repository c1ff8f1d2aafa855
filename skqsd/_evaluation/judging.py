"""Scoring forecasts against outcomes, to make the rows of a backtest's frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._fitted.filtered import Filtered
from .._fitted.lattice import Rescaled
from .._laws.base import Law
from .._laws.paths import PathLaw, Sampling
from .._laws.ranked import COARSE
from .._laws.tables import side_by_side, tail_columns


class Asked(NamedTuple):
    """What to forecast at each origin."""

    horizons: tuple[int, ...]
    cumulative: bool
    levels: np.ndarray
    sampling: Sampling
    known: tuple[object, ...]  # the columns whose future values may be read

    @property
    def columns(self) -> list[str]:
        return ["observed", "mean", "variance", "logpdf", *tail_columns(self.levels), "pit", "crps"]

    def blank(self, n: int) -> np.ndarray:
        return np.full((n, len(self.horizons), len(self.columns)), np.nan)


def judged(law: Law, observed: np.ndarray, scored: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return a row of `Asked.columns` for each law. `scored` is NaN where there is no density.

    For a discrete series `pit` is P(Y <= y) until it is randomised.
    """
    tails = side_by_side(law.tails(levels))
    if not law.has_density:
        nothing = np.full(len(observed), np.nan)
        return np.column_stack([observed, *[nothing] * 3, tails, nothing, nothing])
    moments, ranks = (law.mean(), law.var()), (law.cdf(scored), law.crps(scored, COARSE))
    return np.column_stack([observed, *moments, law.logpdf(scored), tails, *ranks])


def judged_ahead(law: PathLaw, outcomes: np.ndarray, asked: Asked) -> np.ndarray:
    """Score one origin's forecast at each horizon for which there is an outcome."""
    steps = np.array([h - 1 for h in asked.horizons if h <= len(outcomes)], int)
    own = law.first if asked.horizons == (1,) and law.first is not None else law.taken(steps)
    return (
        judged(own, outcomes[steps], outcomes[steps], asked.levels) if len(steps) else np.empty(0)
    )


def judged_rescaled(rescaled: Rescaled, asked: Asked) -> np.ndarray:
    """Score some origins' forecasts, as (origins, horizons, columns)."""
    law, steps = rescaled.law, [h - 1 for h in asked.horizons]
    own = law.taken(np.array(steps))
    variances, y = rescaled.variances[:, steps], rescaled.outcomes[:, steps]
    mean = own.mean()
    variances = np.where(np.isfinite(own.var()), variances, own.var())  # as the guard has it
    size = np.nan_to_num(np.sqrt(variances / own.var()), nan=1.0)
    tails = mean[:, None] + size[:, :, None] * (
        side_by_side(own.tails(asked.levels)) - mean[:, None]
    )
    x = mean + (y - mean) / size
    ranks = own.cdf(x), own.crps(x) * size
    moments = np.broadcast_to(mean, y.shape), variances
    return np.dstack([y, *moments, own.logpdf(x) - np.log(size), tails, *ranks])


def judged_together(parts: Sequence[Filtered], levels: np.ndarray) -> list[np.ndarray]:
    """Return `judged` for each part, evaluating neighbours with the same density at once."""
    groups: list[list[Filtered]] = []
    for part in parts:
        if groups and groups[-1][0].law.joins(part.law):
            groups[-1].append(part)
        else:
            groups.append([part])
    tables = []
    for first, *others in groups:
        law = first.law.joined([part.law for part in others]) if others else first.law
        series = np.concatenate([(own.observed, own.scored) for own in (first, *others)], axis=1)
        ends = np.cumsum([len(own.observed) for own in (first, *others)])
        tables += np.split(judged(law, series[0], series[1], levels), ends[:-1])
    return tables


def randomise(table: np.ndarray, generator: np.random.Generator) -> None:
    """Randomise a discrete series' `pit`, in place, in a (origins, horizons, columns) table."""
    shares = generator.random(table.shape[:2])
    table[:, :, -2] = np.clip(table[:, :, -2] - shares * np.exp(table[:, :, 3]), 0.0, 1.0)
