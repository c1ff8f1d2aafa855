"""The correlations at given parameters: their filter, their density and their forecasts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._densities.student import log_height
from .._trace.functions import LOG_2PI
from .gaps import Residuals
from .kernels import advance, factor

_BLOCK_CELLS = 65_000  # a block of Q of this size stays in a core's own cache
_BLOCK_ROWS = (16, 512)  # enough rows to vectorise; more would save no interpreter time
_GROUPS_AT_ONCE = 32  # few groups at a time, so that a block can have many rows


class Parameters(NamedTuple):
    """The parameters of the correlation model. Those that a variant lacks are 0."""

    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
    zeta: float = 0.0
    xi: float = 0.0


def driven(z: np.ndarray, zeta: float) -> np.ndarray:
    """Return v: the residuals, with large ones damped by a t score of 1/zeta degrees."""
    if not zeta:
        return z
    return np.asarray(z * np.sqrt((1 + zeta) / np.maximum(1 - 2 * zeta + zeta * z * z, 1e-3)))


def log_density(
    log_det: np.ndarray, distance: np.ndarray, counts: np.ndarray, xi: float
) -> np.ndarray:
    """Return the log density of the multivariate t whose covariance is R; xi = 0 is the normal.

    The normalising constant is built up series by series, each conditional on the earlier ones.
    """
    if not xi:
        return np.asarray(-0.5 * (log_det + distance + LOG_2PI * counts))
    earlier = np.arange(counts.max(initial=0))
    with np.errstate(all="ignore"):
        heights = log_height(xi / (1 + earlier * xi))
    heights = heights + 0.5 * (np.log1p(earlier * xi) - np.log1p(-2 * xi))
    constant = np.concatenate([[0.0], np.cumsum(heights)])[counts]
    with np.errstate(invalid="ignore"):
        distance = (1 / xi + counts) * np.log1p(xi / (1 - 2 * xi) * distance)
    return np.asarray(constant - 0.5 * (log_det + distance))


def cells_of(groups: np.ndarray) -> np.ndarray:
    """Return the (row, column) indices of each group's lower triangle, as a (2, cells) array."""
    return np.array([groups[:, at].ravel() for at in np.tril_indices(groups.shape[1])], np.int64)


class News(NamedTuple):
    """The shocks v and n that drive Q, with the second moments of their imputation errors."""

    rows: Residuals
    v: np.ndarray
    v_errors: np.ndarray
    n: np.ndarray
    n_errors: np.ndarray


class Correlations(NamedTuple):
    """The recursion Q' = intercept + alpha v v' + gamma n n' + beta Q, which starts at Qbar."""

    p: Parameters
    qbar: np.ndarray
    nbar: np.ndarray | None = None

    @property
    def intercept(self) -> np.ndarray:
        """The matrix that makes Qbar the mean of Q."""
        constant = (1 - self.p.alpha - self.p.beta) * self.qbar
        return constant if self.nbar is None else constant - self.p.gamma * self.nbar

    @property
    def everything(self) -> np.ndarray:
        return np.arange(len(self.qbar), dtype=np.int64)[None]

    def news(self, rows: Residuals) -> News:
        """Return the shocks that drive Q on the rows. They depend on no parameter but zeta."""
        v = rows.fill(driven(rows.z, self.p.zeta), self.qbar)
        n = v if self.nbar is None else rows.fill(np.minimum(rows.z, 0.0), self.nbar)
        return News(rows, *v, *n)

    def blocks(
        self, news: News, cells: np.ndarray, state: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the given cells of Q, in blocks of (cells, rows). `state` advances in place."""
        rows, (alpha, beta, gamma) = news.rows, map(float, self.p[:3])
        # An odd multiple of 8: at a power of two, the cells would all fight for one cache set.
        size = int(np.clip(_BLOCK_CELLS // len(state), *_BLOCK_ROWS)) // 16 * 16 + 8
        nbar = None if self.nbar is None else self.nbar[*cells]
        intercept = Correlations(self.p, self.qbar[*cells], nbar).intercept
        unseen = alpha * news.v_errors + gamma * news.n_errors
        fixed = cells, intercept, alpha, beta, gamma, news.v, news.n
        for first in range(0, rows.n_rows, size):
            out = np.empty((len(state), min(size, rows.n_rows - first)))
            advance()(*fixed, rows.rank, rows.layout, unseen, first, state, out)
            yield slice(first, first + out.shape[1]), out

    def distances(
        self, news: News, groups: np.ndarray, q: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return log det R and z' inv(R) z, as (groups, rows), with Q at `q` on the first row."""
        data = news.rows.z, news.rows.seen, news.rows.has_gaps
        log_det, distance = np.empty((2, len(groups), news.rows.n_rows))
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            part = slice(first, first + _GROUPS_AT_ONCE)
            cells = cells_of(groups[part])
            for at, block in self.blocks(news, cells, q[*cells]):
                factor()(groups[part], *data, at.start, block, log_det[part], distance[part])
        return log_det, distance

    def terms(self, rows: Residuals, q: np.ndarray) -> np.ndarray:
        """Return each row's log density of the residuals observed on it."""
        log_det, distance = self.distances(self.news(rows), self.everything, q)
        return log_density(log_det[0], distance[0], rows.seen.sum(axis=0).astype(int), self.p.xi)

    def after(self, rows: Residuals, q: np.ndarray) -> np.ndarray:
        """Return Q on the row after some rows, as a discounted sum of their news."""
        news, (alpha, beta, gamma) = self.news(rows), self.p[:3]
        decay = beta ** np.arange(rows.n_rows)[::-1]
        q = beta**rows.n_rows * q + decay.sum() * self.intercept
        q += alpha * rows.products(news.v, news.v_errors, decay)
        return q + gamma * rows.products(news.n, news.n_errors, decay) if gamma else q

    def path(self, rows: Residuals, q: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the correlation matrices, as (rows, series, series), in blocks."""
        cells = cells_of(self.everything)
        for at, block in self.blocks(self.news(rows), cells, q[*cells]):
            yield at, unit_diagonal(square(block.T, len(q)))

    def ahead(self, q: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
        """Yield the correlations from the row whose Q is `q` on, by Engle and Sheppard's rule."""
        now, settled = unit_diagonal(q), unit_diagonal(self.qbar)
        for step in range(horizon):
            yield settled + (self.p.alpha + self.p.beta) ** step * (now - settled)


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    scale = np.einsum("...ii->...i", matrices) ** -0.5
    return matrices * scale[..., :, None] * scale[..., None, :]


def square(triangles: np.ndarray, size: int) -> np.ndarray:
    """Return symmetric matrices from their lower triangles, which lie along the last axis."""
    place = np.zeros((size, size), int)
    place[np.tril_indices(size)] = np.arange(triangles.shape[-1])
    return triangles[..., np.maximum(place, place.T)]
