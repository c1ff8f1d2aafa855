"""What the training rows cannot identify. Every such verdict is made here.

Each asks the same of the rows that are observed: is there any variation from which to learn this?
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._estimation.problem import Problem
from .._utils.codes import Code
from .._utils.notices import Finding, finding
from .._utils.typing import Array

FEWEST_SHARED = 10  # rows; on fewer, even the sign of a strong correlation is in doubt
_NONE = 1e-11  # a share of a covariate's variation that is only rounding
_LEVERAGE = 2.0  # the variance of an effect's estimate, over that of one row's noise


class Covariates(NamedTuple):
    """What the rows say of the free coefficients."""

    findings: list[Finding]
    unidentified: set[str]
    # For each coefficient, the size of that variation of its covariate which nothing else in the
    # model repeats: the root of a sum of squares, in standardised units.
    variation: dict[str, float]


def of_the_covariates(problem: Problem) -> Covariates:
    """Regress each covariate on the others, and on what the model's own parts can take on."""
    spec, found = problem.spec, Covariates([], set(), {})
    for predictor, pairs in spec.effects.items():
        if not (pairs := [(name, data) for name, data in pairs if name in spec.free]):
            continue
        names = np.array([name for name, _ in pairs])
        rows = problem.data[[problem.names.index(data) for _, data in pairs], : problem.n]
        parts = np.ones((int(spec.model.effects[predictor].intercept in spec.free), problem.n))
        if predictor == "mean_x":  # it acts on its own row, so only the observed ones count
            seen = ~np.isnan(problem.segment.y)
            rows, parts = rows[:, seen], np.vstack([parts, spec.model.screen.absorbs(problem.n)])
            parts = parts[:, seen]
        found.findings.extend(_dependent(names, rows, parts, found))
    return found


def _dependent(names: Array, rows: Array, parts: Array, found: Covariates) -> Iterator[Finding]:
    """Yield findings about one predictor's covariates, and fill in the rest of `found`."""
    constant, sizes = np.ptp(rows, axis=1) <= 1e-12, np.linalg.norm(rows, axis=1)
    rest = rows - np.linalg.lstsq(parts.T, rows.T, rcond=1e-10)[0].T @ parts if len(parts) else rows
    norms = np.linalg.norm(rest, axis=1)
    idle = norms <= 1e-9 * sizes
    unit = rest[~idle] / norms[~idle, None]
    shares, axes = np.linalg.eigh(unit @ unit.T)
    collinear, own = np.zeros(len(names), bool), np.zeros(len(names))
    collinear[~idle] = np.sum(axes[:, shares < _NONE] ** 2, axis=1) > 1e-6
    own[~idle] = norms[~idle] / np.sqrt(axes**2 @ (1 / np.maximum(shares, _NONE)))
    found.unidentified.update(names[idle | collinear].tolist())
    found.variation.update(zip(names.tolist(), own.tolist(), strict=True))
    for code, which in (
        (Code.CONSTANT_COVARIATES, idle & constant),
        (Code.COVARIATES_AS_INTERCEPT, ~idle & constant),
        (Code.COLLINEAR_COVARIATES, collinear | (idle & ~constant)),
    ):
        if which.any():
            yield finding(code, names=names[which].tolist())


def beyond_reach(values: Array, low: float, high: float, variation: float) -> Array:
    """Mark a covariate's values that lie too far from those of training to estimate their effect.

    That estimate's error would exceed a row's own noise. `variation` is as in `Covariates`.
    """
    distance = np.maximum(low - values, values - high)
    return distance > np.sqrt(_LEVERAGE) * variation + 1e-9 * max(abs(low), abs(high))


def unseen_places(y: Array, periods: Sequence[float]) -> dict[int, Array]:
    """By period, mark the places in a season that came twice or more, and were never observed."""
    seen, unseen = np.flatnonzero(y == y), {}
    for period in (int(own) for own in periods if not own % 1 and len(seen) < len(y) >= 2 * own):
        if not (counts := np.bincount(seen % period, minlength=period)).all():
            unseen[period] = counts == 0
    return unseen


def unknown_pairs(shared_rows: Array) -> Array:
    """Mark the pairs of series that have too few rows in common for a correlation."""
    return (shared_rows < FEWEST_SHARED) & ~np.eye(len(shared_rows), dtype=bool)
