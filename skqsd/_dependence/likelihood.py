"""The second step's criterion: the log densities of groups of series, summed."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from .gaps import Residuals
from .recursion import Correlations, News, Parameters, driven, log_density
from .targets import second_moments

STEP = 1e-5
"""The finite-difference step. Standard errors are 1e-4 or more, and terms accurate to 1e-14."""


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

    def neighbours(self) -> np.ndarray:
        """Pair each series with the next, in an order that is independent of column order.

        They are sorted by an alternating sum of their residuals, which is as good as chance. A
        statistic that means something would pair like with like, and overstate alpha.
        """
        z = self.rows.z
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
