"""The second step's criterion, and the long-run moments toward which its correlations revert."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from sklearn.base import clone

from .gaps import Residuals
from .recursion import Correlations, News, Parameters, driven, log_density, unit_diagonal

STEP = 1e-5  # of finite differences; standard errors are 1e-4 or more, and terms good to 1e-14

_CROWDED = 3  # rows for each series; with fewer, a sample matrix's small eigenvalues are noise
_SINGULAR = 1e-8  # the least eigenvalue of a correlation matrix that can be factored reliably
_LEAST_SHRINKAGE = 0.01  # keeps the matrix regular where there are more series than rows


class Sample:
    """The training residuals, with their targets and news at each value of zeta."""

    def __init__(self, rows: Residuals, asymmetric: bool, target: Any) -> None:
        self.rows, self._target = rows, target
        self.nbar = second_moments(np.minimum(rows.z, 0.0), rows)[0] if asymmetric else None
        self.at: Callable[[float], tuple[np.ndarray, float, News]] = lru_cache(3)(self._at)

    def _at(self, zeta: float) -> tuple[np.ndarray, float, News]:
        qbar, shrinkage = second_moments(driven(self.rows.z, zeta), self.rows, self._target)
        return qbar, shrinkage, Correlations(Parameters(zeta=zeta), qbar, self.nbar).news(self.rows)

    def correlations(self, p: Parameters) -> Correlations:
        return Correlations(p, self.at(p.zeta)[0], self.nbar)

    def groups(self, method: str) -> np.ndarray:
        """Return the series whose log densities are summed: all at once, or each with the next.

        The order is not the columns', but that of an alternating sum of the residuals, as good as
        chance. A statistic that means something would pair like with like, and overstate alpha.
        """
        z = self.rows.z
        if method == "full":
            return np.arange(len(z), dtype=np.int64)[None]
        order = np.argsort(z[:, ::2].sum(axis=1) - z[:, 1::2].sum(axis=1), kind="stable")
        return np.column_stack([order[:-1], order[1:]]).astype(np.int64)


class Likelihood:
    """The log-likelihood summed over groups of series: one group if full, pairs if composite.

    Its derivatives are central differences of each row's term. With so few parameters, they cost
    no more than exact ones, which need the inverse of every row's matrix.
    """

    def __init__(
        self, sample: Sample, groups: np.ndarray, free: Sequence[str], held: Mapping[str, float]
    ) -> None:
        self.sample, self.groups, self.free, self._held = sample, groups, tuple(free), held
        self.counts = sample.rows.seen.astype(np.int32)[groups].sum(axis=1, dtype=np.int32)
        self._distances = lru_cache(2)(self._filter)  # a change of xi alone needs no filtering
        self._theta = self._terms = np.empty(0)

    def parameters(self, theta: np.ndarray) -> Parameters:
        return Parameters(**self._held, **dict(zip(self.free, theta.tolist(), strict=True)))

    def _filter(self, p: Parameters) -> tuple[np.ndarray, np.ndarray]:
        recursion = self.sample.correlations(p)
        return recursion.distances(self.sample.at(p.zeta)[2], self.groups, recursion.qbar)

    def terms(self, theta: np.ndarray) -> np.ndarray:
        """Return each row's log density, summed over the groups."""
        p = self.parameters(theta)
        first, second = self._distances(p._replace(xi=0.0))
        if not p.xi:  # the normal's is linear in these, and so can be summed first
            return log_density(first.sum(axis=0), second.sum(axis=0), self.counts.sum(axis=0), 0.0)
        return np.asarray(log_density(first, second, self.counts, p.xi).sum(axis=0))

    def value(self, theta: np.ndarray) -> float:
        self._theta, self._terms = theta.copy(), self.terms(theta)
        total = float(self._terms.sum())
        return total if np.isfinite(total) else -np.inf

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's gradient, as (parameters, rows), and the Hessian, at the last value."""
        k = len(self.free)
        directions = np.eye(k)
        if "beta" in self.free and "alpha" in self.free:
            # The likelihood is a narrow ridge of constant persistence, so step along that.
            directions[self.free.index("alpha"), self.free.index("beta")] = -1.0
        steps, back = STEP * directions, np.linalg.inv(directions)
        up, down, hessian = *np.empty((2, k, len(self._terms))), np.empty((k, k))

        def change(step: np.ndarray) -> np.ndarray:
            return np.asarray(self.terms(self._theta + step) - self._terms)

        for i in reversed(range(k)):  # xi is last in `free`, so its steps reuse a cached filter
            down[i], up[i] = change(-steps[i]), change(steps[i])
            hessian[i, i] = np.sum(up[i] + down[i])
            for j in reversed(range(i + 1, k)):
                hessian[i, j] = hessian[j, i] = np.sum(change(steps[i] + steps[j]) - up[i] - up[j])
        return back @ (up - down) / (2 * STEP), back @ hessian @ back.T / STEP**2

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        scores, hessian = self.slopes()
        return scores.sum(axis=1), hessian


def second_moments(
    values: np.ndarray, rows: Residuals, estimator: Any = None
) -> tuple[np.ndarray, float]:
    """Return the uncentred mean of the outer products, and by how much it was shrunk.

    `values` are 0 where `rows` are missing. `estimator` is a scikit-learn covariance estimator.
    """
    counts = rows.shared_rows
    scale = np.sqrt(np.einsum("it,it->i", values, values) / counts.diagonal())
    products, shrinkage = values @ values.T, 0.0
    squares = values**2 @ rows.seen.T if rows.has_gaps else products.diagonal()[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):  # each pair on the dates that it shares
        matrix = products / np.sqrt(squares * squares.T)
    apart = ~np.eye(len(matrix), dtype=bool)
    known = np.isfinite(matrix) & (counts > 2)
    typical = max(float(matrix[apart & known].mean()), 0.0) if (apart & known).any() else 0.0
    matrix = np.where(apart, np.where(known, matrix, typical), 1.0)
    if np.median(counts) < _CROWDED * len(matrix):
        # Schäfer and Strimmer's (2005) weight, toward equal correlations: toward none, it would
        # understate the risk of every long portfolio.
        noise = np.sum((1 - matrix[apart] ** 2) ** 2 / np.maximum(counts[apart], 1))
        spread = max(np.sum((matrix[apart] - typical) ** 2), 1e-300)
        shrinkage = float(np.clip(noise / spread, _LEAST_SHRINKAGE, 1.0))
        matrix = (1 - shrinkage) * matrix + shrinkage * np.where(apart, typical, 1.0)
    if rows.has_gaps or estimator is not None:
        matrix = _regular(matrix)
    moments = matrix * np.outer(scale, scale)
    if estimator is None:
        return moments, shrinkage
    fitted = clone(estimator).fit(rows.fill(values, moments)[0].T)
    theirs = np.array(fitted.covariance_, float)
    if rows.has_gaps:  # imputed values vary less than real ones
        theirs = unit_diagonal(theirs) * np.outer(scale, scale)
    return theirs, float(getattr(fitted, "shrinkage_", np.nan))


def is_singular(moments: np.ndarray) -> bool:
    return not np.linalg.eigvalsh(unit_diagonal(moments))[0] > _SINGULAR


def _regular(matrix: np.ndarray) -> np.ndarray:
    """Make a matrix of pairwise correlations positive definite.

    The most negative eigenvalue measures the noise, so all are raised to at least its size.
    """
    sizes, vectors = np.linalg.eigh(matrix)
    if sizes[0] > _SINGULAR:
        return matrix
    return unit_diagonal((vectors * np.maximum(sizes, max(-sizes[0], 100 * _SINGULAR))) @ vectors.T)
