"""What the training rows cannot identify. Every such verdict is made here.

Each asks the same of the rows that are observed: is there any variation from which to learn this?
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .._estimation.problem import Problem
from .._utils.notices import Code, Finding, finding

FEWEST_SHARED = 10  # rows; on fewer, even the sign of a strong correlation is in doubt
CLEAR = 4.0  # standard errors; an effect this far from 0 is known well enough to extrapolate
_NONE = 1e-11  # a share of a covariate's variation that is only rounding


def of_the_covariates(problem: Problem) -> Iterator[Finding]:
    """Find the covariates that only repeat others, or what the model's own parts can take on."""
    spec = problem.spec
    for predictor, pairs in spec.effects.items():
        if not (pairs := [(name, data) for name, data in pairs if name in spec.free]):
            continue
        rows = problem.data[0, [problem.names.index(data) for _, data in pairs], : problem.n]
        parts = np.ones((int(spec.model.effects[predictor].intercept in spec.free), problem.n))
        if predictor == "mean_x":  # it acts on its own row, so only the observed ones count
            seen = ~np.isnan(problem.segment.y)
            parts = np.vstack([parts, spec.model.screen.absorbs(problem.n)])
            rows, parts = rows[:, seen], parts[:, seen]
        yield from _dependent(np.array([name for name, _ in pairs]), rows, parts)


def unidentified(problem: Problem) -> set[str]:
    found = (f for f in of_the_covariates(problem) if f.code is not Code.COVARIATES_AS_INTERCEPT)
    return {name for own in found for name in own.numbers["names"]}


def _dependent(names: np.ndarray, rows: np.ndarray, parts: np.ndarray) -> Iterator[Finding]:
    """Yield findings about one predictor's covariates, from what `parts` leave of them."""
    rest = rows - np.linalg.lstsq(parts.T, rows.T, rcond=1e-10)[0].T @ parts if len(parts) else rows
    constant, sizes = np.ptp(rows, axis=1) <= 1e-12, np.linalg.norm(rest, axis=1)
    idle, collinear = sizes <= 1e-9 * np.linalg.norm(rows, axis=1), np.zeros(len(names), bool)
    rest = rest[~idle] / sizes[~idle, None]
    shares, axes = np.linalg.eigh(rest @ rest.T)
    collinear[~idle] = np.sum(axes[:, shares < _NONE] ** 2, axis=1) > 1e-6
    for code, which in (
        (Code.CONSTANT_COVARIATES, idle & constant),
        (Code.COVARIATES_AS_INTERCEPT, ~idle & constant),
        (Code.COLLINEAR_COVARIATES, collinear | (idle & ~constant)),
    ):
        if which.any():
            yield finding(code, names=names[which].tolist())


def reach_of(values: np.ndarray) -> tuple[float, float]:
    """Return the values of a covariate within which its effect's error is below a row's noise."""
    margin = np.linalg.norm(values - values.mean()) + 1e-9 * np.abs(values).max()
    return float(values.min() - margin), float(values.max() + margin)


def shows_in(y: np.ndarray, values: np.ndarray) -> bool:
    """Whether a covariate's effect is plain in the series, or in its changes, without any model."""
    with np.errstate(invalid="ignore", divide="ignore"):
        sizes = [np.corrcoef(np.diff(y, k), np.diff(values, k))[0, 1] for k in (0, 1)]
    return bool((np.abs(sizes) > CLEAR / np.sqrt(len(y) + CLEAR**2)).any())


def fixed_blends(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the blends of some covariates that never varied, and their units: (blends, terms)."""
    units = np.where(np.ptp(terms, axis=1) > 0, terms.std(axis=1), np.inf)
    rest = (terms - terms.mean(axis=1, keepdims=True)) / units[:, None]
    shares, axes = np.linalg.eigh(rest @ rest.T / terms.shape[1] + np.diag(np.isinf(units)))
    return axes[:, shares < _NONE].T, units


def unseen_places(y: np.ndarray, periods: Sequence[float]) -> dict[int, np.ndarray]:
    """By period, mark the places in a season that came twice or more, and were never observed."""
    seen, unseen = np.flatnonzero(y == y), {}
    for period in (int(own) for own in periods if not own % 1 and len(seen) < len(y) >= 2 * own):
        if not (counts := np.bincount(seen % period, minlength=period)).all():
            unseen[period] = counts == 0
    return unseen


def unknown_pairs(shared_rows: np.ndarray) -> np.ndarray:
    return (shared_rows < FEWEST_SHARED) & ~np.eye(len(shared_rows), dtype=bool)
