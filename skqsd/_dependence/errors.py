"""The two-step covariance of the correlation parameters' estimates.

The margins' parameters and the targets Qbar and Nbar are estimated first. Each row's effect on the
second step's gradient through them is added to that row's score (Newey and McFadden 1994).
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from .._estimation.covariance import sandwich
from .likelihood import STEP, Likelihood
from .recursion import Parameters, cells_of, driven, square


class FirstStep(NamedTuple):
    """A margin's fit, linearised. Both arrays are (rows, parameters), and 0 on unused rows."""

    slopes: np.ndarray  # the derivatives of the standardised residuals in the margin's parameters
    influence: np.ndarray  # each row's influence on the margin's estimate


def covariance(
    objective: Likelihood, theta: np.ndarray, bound: Collection[str], margins: Sequence[FirstStep]
) -> np.ndarray:
    """Return the sandwich covariance, NaN for the parameters that have none."""
    objective.value(theta)
    scores, hessian = objective.slopes()
    p = objective.parameters(theta)

    def inherited(at: np.ndarray) -> np.ndarray:
        """Return each row's effect on the log-likelihood there through the first-step estimates."""
        by_z, effects = sensitivities(objective, objective.parameters(at), p)
        for slopes, margin in zip(by_z, margins, strict=True):
            effects += margin.influence @ (slopes @ margin.slopes)
        return effects

    for i, step in enumerate(STEP * np.eye(len(theta))):
        scores[i] += (inherited(theta + step) - inherited(theta - step)) / (2 * STEP)
    return sandwich(hessian, scores.T, [name in bound for name in objective.free])


def sensitivities(
    objective: Likelihood, p: Parameters, estimate: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Return the criterion's slopes in the residuals, and each row's effect through the targets.

    Filled-in values and shrinkage count as given.
    """
    sample, rows = objective.sample, objective.sample.rows
    recursion, news = sample.correlations(p), sample.at(p.zeta)[2]
    v_slope = driven(rows.z, p.zeta) ** 2 / np.where(rows.z, rows.z, 1.0) ** 2
    v_slope = v_slope**1.5 * (1 - 2 * p.zeta) / (1 + p.zeta)
    by_z, by_targets = np.zeros(rows.z.shape), np.zeros(rows.n_rows)
    # v v' - Qbar is persistent, but its sum is this multiple of that of the surprises, v v' - Q.
    echo = (1 - estimate.beta) / (1 - estimate.alpha - estimate.beta)
    for group in objective.groups:
        cells, block = cells_of(group[None]), np.ix_(group, group)
        path = [q for _, q in recursion.blocks(news, cells, recursion.qbar[*cells])]
        q = square(np.concatenate(path, axis=1).T, len(group))
        z, seen, v, n = (values[group].T for values in (rows.z, rows.seen, news.v, news.n))
        both = seen[:, :, None] * seen[:, None, :]
        by_q, direct = _row_slopes(q, z, both, p.xi)
        total = signal.lfilter([1.0], [1.0, -p.beta], by_q[::-1], axis=0)[::-1]
        by_news = np.concatenate([total[1:], np.zeros_like(total[:1])])
        counts = np.maximum(rows.shared_rows[block], 1.0)
        by_qbar = ((1 - p.alpha - p.beta) * by_news.sum(axis=0) + total[0]) / counts
        by_v = p.alpha * np.einsum("tij,tj->ti", by_news, v) + (v * seen) @ by_qbar
        direct += 2 * by_v * v_slope[group].T
        by_targets += echo * np.einsum("tij,ij->t", both * (_outer(v) - q), by_qbar)
        if recursion.nbar is not None:
            by_nbar = -p.gamma * by_news.sum(axis=0) / counts
            by_n = p.gamma * np.einsum("tij,tj->ti", by_news, n) + (n * seen) @ by_nbar
            direct += 2 * by_n * (z < 0)
            surprises = both * (_outer(n) - recursion.nbar[block])
            by_targets += np.einsum("tij,ij->t", surprises, by_nbar)
        by_z[group] += (direct * seen).T
    return by_z, by_targets


def _outer(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[:, :, None] * values[:, None, :])


def _row_slopes(
    q: np.ndarray, z: np.ndarray, both: np.ndarray, xi: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of each row's log density in its Q and in its residuals."""
    identity, diagonal = np.eye(q.shape[1]), np.einsum("tii->ti", q)
    precision, scaled = np.linalg.inv(q * np.maximum(both, identity)), z * np.sqrt(diagonal)
    solved = np.einsum("tij,tj->ti", precision, scaled)
    count, distance = np.einsum("tii->t", both), np.sum(scaled * solved, axis=1)
    weight = ((1 + count * xi) / (1 - 2 * xi + xi * distance))[:, None]
    by_q = weight[:, :, None] * _outer(solved) - precision
    by_q += identity * ((1 - weight * solved * scaled) / diagonal)[:, :, None]
    return 0.5 * by_q * both, -weight * solved * np.sqrt(diagonal)
