"""The correlations at given parameters: their filter, their density and their forecasts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._densities.student import log_height
from .._trace.functions import LOG_2PI
from .._utils.typing import Array
from .gaps import Residuals
from .kernels import advance, factor
from .targets import unit_diagonal

_BLOCK_CELLS = 65_000  # a block of Q of this size stays in a core's own cache
_BLOCK_ROWS = (16, 512)  # enough to fill vectors; no more than spares the interpreter
_GROUPS_AT_ONCE = 32  # so that blocks of pairs are long ones


class Parameters(NamedTuple):
    """Every form's parameters. A form that lacks one has it at 0."""

    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 0.0
    zeta: float = 0.0
    xi: float = 0.0


def driven(z: Array, zeta: float) -> Array:
    """Return v, the residuals as a t score with 1/zeta degrees of freedom weighs them."""
    if not zeta:
        return z
    return np.asarray(z * np.sqrt((1 + zeta) / np.maximum(1 - 2 * zeta + zeta * z * z, 1e-3)))


def log_density(log_det: Array, distance: Array, counts: Array, xi: float) -> Array:
    """Return the log density of the multivariate t whose covariance is R; xi = 0 is the normal.

    Its constant is the product of those of one series given the ones before.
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


def cells_of(groups: Array) -> Array:
    """Return the two series of each cell in the lower triangles of some groups of series."""
    return np.array([groups[:, at].ravel() for at in np.tril_indices(groups.shape[1])], np.int64)


class News(NamedTuple):
    """What moves Q on some rows: v and n, and the errors of those filled in."""

    rows: Residuals
    v: Array
    v_errors: Array
    n: Array
    n_errors: Array


class Correlations(NamedTuple):
    """The recursion Q' = intercept + alpha v v' + gamma n n' + beta Q, which starts at Qbar."""

    p: Parameters
    qbar: Array
    nbar: Array | None = None

    @property
    def intercept(self) -> Array:
        """The matrix that makes Qbar the mean of Q."""
        constant = (1 - self.p.alpha - self.p.beta) * self.qbar
        return constant if self.nbar is None else constant - self.p.gamma * self.nbar

    @property
    def everything(self) -> Array:
        """All the series, as one group."""
        return np.arange(len(self.qbar), dtype=np.int64)[None]

    def news(self, rows: Residuals) -> News:
        """Return the news of some rows, which depends on no parameter but zeta."""
        v = rows.fill(driven(rows.z, self.p.zeta), self.qbar)
        n = v if self.nbar is None else rows.fill(np.minimum(rows.z, 0.0), self.nbar)
        return News(rows, *v, *n)

    def blocks(self, news: News, cells: Array, state: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some cells of Q, as (cells, rows), in blocks. `state` moves along with them."""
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

    def distances(self, news: News, groups: Array, q: Array) -> tuple[Array, Array]:
        """Return log det R and z' inv(R) z, as (groups, rows), with Q at `q` on the first row."""
        data = news.rows.z, news.rows.seen, news.rows.has_gaps
        log_det, distance = np.empty((2, len(groups), news.rows.n_rows))
        for first in range(0, len(groups), _GROUPS_AT_ONCE):
            part = slice(first, first + _GROUPS_AT_ONCE)
            cells = cells_of(groups[part])
            for at, block in self.blocks(news, cells, q[*cells]):
                factor()(groups[part], *data, at.start, block, log_det[part], distance[part])
        return log_det, distance

    def terms(self, rows: Residuals, q: Array) -> Array:
        """Return each row's log density of the residuals observed on it."""
        log_det, distance = self.distances(self.news(rows), self.everything, q)
        return log_density(log_det[0], distance[0], rows.seen.sum(axis=0).astype(int), self.p.xi)

    def after(self, rows: Residuals, q: Array) -> Array:
        """Return Q on the row after some rows."""
        cells = cells_of(self.everything)
        state = q[*cells]
        for _ in self.blocks(self.news(rows), cells, state):
            pass
        return square(state, len(q))

    def path(self, rows: Residuals, q: Array) -> Iterator[tuple[slice, Array]]:
        """Yield the correlation matrices, as (rows, series, series), in blocks."""
        cells = cells_of(self.everything)
        for at, block in self.blocks(self.news(rows), cells, q[*cells]):
            yield at, unit_diagonal(square(block.T, len(q)))

    def ahead(self, q: Array, horizon: int) -> Iterator[Array]:
        """Yield the correlations from the row whose Q is `q` on, by Engle and Sheppard's rule."""
        now, settled = unit_diagonal(q), unit_diagonal(self.qbar)
        for step in range(horizon):
            yield settled + (self.p.alpha + self.p.beta) ** step * (now - settled)


def square(triangles: Array, size: int) -> Array:
    """Return symmetric matrices from their lower triangles, which lie along the last axis."""
    place = np.zeros((size, size), int)
    place[np.tril_indices(size)] = np.arange(triangles.shape[-1])
    return triangles[..., np.maximum(place, place.T)]
