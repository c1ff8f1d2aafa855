"""The correlations at given parameters: their filter, their density, forecasts and draws."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._densities.student import log_height
from .._trace.functions import LOG_2PI
from .._utils.lazy import cached_property
from .kernels import advance, factor

_BLOCK_CELLS = 65_000  # a block of Q of this size stays in a core's own cache
_BLOCK_ROWS = (16, 512)  # enough rows to vectorise; more would save no interpreter time
_GROUPS_AT_ONCE = 32  # few groups at a time, so that a block can have many rows
_CHUNK_CELLS = 4_000_000  # how many numbers of past shocks are held at once


class Residuals:
    """Standardised residuals, a row for each series and a column for each date.

    `z` has 0 where they are missing, and `seen` has 1 where they are observed. `rank` is a missing
    series' place among those missing on that date, and -1 for an observed one. `layout` says where
    each date's square block starts in what `fill` returns, and gives that block's side.
    """

    def __init__(self, z: np.ndarray) -> None:
        missing = np.isnan(z)
        self.z = np.ascontiguousarray(np.where(missing, 0.0, z))
        self.seen = np.ascontiguousarray(~missing, float)
        self.has_gaps, (self.n_series, self.n_rows) = bool(missing.any()), z.shape
        self.rank, self.layout = np.empty((0, 0), np.int32), np.empty((2, 0), np.int64)
        self._patterns: list[tuple[np.ndarray, np.ndarray]] = []
        if not self.has_gaps:
            return
        self.rank = np.ascontiguousarray(np.where(missing, missing.cumsum(0) - 1, -1), np.int32)
        self.layout, start = np.zeros((2, self.n_rows), np.int64), 0
        dates_of: dict[bytes, list[int]] = {}
        for t in np.flatnonzero(missing.any(axis=0)).tolist():
            dates_of.setdefault(missing[:, t].tobytes(), []).append(t)
        for dates in dates_of.values():
            absent = np.flatnonzero(missing[:, dates[0]])
            self._patterns.append((absent, np.array(dates)))
            self.layout[:, dates] = [[start], [len(absent)]]
            start += len(absent) ** 2

    @cached_property
    def shared_rows(self) -> np.ndarray:
        """For each pair of series, the number of dates on which both are observed."""
        return self.seen @ self.seen.T

    def fill(self, values: np.ndarray, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project the missing values on the observed ones, given their long-run second moments.

        Also return the second moments of the projections' errors, as flat blocks. With them, a
        date's outer product stays positive semi-definite and keeps its mean, however long a gap is.
        """
        if not self.has_gaps:
            return values, np.empty(0)
        precision, filled, blocks = np.linalg.inv(moments), values.copy(), []
        for absent, dates in self._patterns:
            errors = np.linalg.inv(precision[np.ix_(absent, absent)])
            filled[np.ix_(absent, dates)] = -errors @ (precision[absent] @ values[:, dates])
            blocks.append(errors.ravel())
        return filled, np.concatenate(blocks)

    def products(self, filled: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the dates' outer products, from what `fill` returns."""
        scaled = filled * np.sqrt(weights)
        total = scaled @ scaled.T
        for absent, dates in self._patterns:
            block = errors[self.layout[0, dates[0]] :][: len(absent) ** 2]
            total[np.ix_(absent, absent)] += weights[dates].sum() * block.reshape(len(absent), -1)
        return total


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
        everything = np.arange(len(q), dtype=np.int64)[None]
        log_det, distance = self.distances(self.news(rows), everything, q)
        return log_density(log_det[0], distance[0], rows.seen.sum(axis=0).astype(int), self.p.xi)

    def after(self, rows: Residuals, q: np.ndarray) -> np.ndarray:
        """Return Q on the row after some rows, as a discounted sum of their news."""
        news, (alpha, beta, gamma) = self.news(rows), self.p[:3]
        decay = beta ** np.arange(rows.n_rows)[::-1]
        q = beta**rows.n_rows * q + decay.sum() * self.intercept
        q += alpha * rows.products(news.v, news.v_errors, decay)
        return q + gamma * rows.products(news.n, news.n_errors, decay) if gamma else q

    def matrices(
        self, news: News, group: np.ndarray, q: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the Q of some series, as (rows, series, series), in blocks."""
        cells, place = cells_of(group[None]), np.zeros((len(group), len(group)), int)
        place[np.tril_indices(len(group))] = np.arange(cells.shape[1])
        for at, block in self.blocks(news, cells, q[*cells]):
            yield at, block.T[..., np.maximum(place, place.T)]

    def path(self, rows: Residuals, q: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the correlation matrices of all, likewise."""
        for at, block in self.matrices(self.news(rows), np.arange(len(q)), q):
            yield at, unit_diagonal(block)

    def ahead(self, q: np.ndarray, horizon: int) -> Iterator[np.ndarray]:
        """Yield the correlations from the row whose Q is `q` on, by Engle and Sheppard's rule."""
        now, settled = unit_diagonal(q), unit_diagonal(self.qbar)
        for step in range(horizon):
            yield settled + (self.p.alpha + self.p.beta) ** step * (now - settled)


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    scale = np.einsum("...ii->...i", matrices) ** -0.5
    return matrices * scale[..., :, None] * scale[..., None, :]


def power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    """Return symmetric powers, which unlike Cholesky's roots ignore the order of the series."""
    sizes, vectors = np.linalg.eigh(matrices)
    scaled = vectors * np.maximum(sizes, 1e-300)[..., None, :] ** exponent
    return np.asarray(scaled @ np.swapaxes(vectors, -1, -2))


def whitened(recursion: Correlations, rows: Residuals) -> np.ndarray:
    """Return the decorrelated residuals of the dates on which every series is observed."""
    complete, parts = np.asarray(rows.seen.all(axis=0)), []
    for at, matrices in recursion.path(rows, recursion.qbar):
        keep = complete[at]
        parts.append((power(matrices[keep], -0.5) @ rows.z.T[at][keep, :, None])[..., 0])
    return np.concatenate(parts)


def draw(
    recursion: Correlations,
    q: np.ndarray,
    shape: tuple[int, int],
    generator: np.random.Generator,
    pool: np.ndarray | None = None,
) -> np.ndarray:
    """Return residuals as (series, paths, steps), from the law or from the dates in `pool`.

    On a path, Q is a matrix that all paths share plus outer products of that path's past shocks
    (its news). A draw with covariance Q is a draw from the shared matrix plus a random multiple of
    each past shock, so only the shared matrix has to be factorised.
    """
    n_paths, steps = shape
    out = np.empty((len(q), n_paths, steps))
    most = min(2 * steps, 2 * len(q) + 16)  # past shocks kept; more are merged into len(q)
    size = max(_CHUNK_CELLS // (most * len(q)), 1)
    for first in range(0, n_paths, size):
        _fill(out[:, first : first + size], recursion, q, most, generator, pool)
    return out


def _fill(
    out: np.ndarray,
    recursion: Correlations,
    shared: np.ndarray,
    most: int,
    generator: np.random.Generator,
    pool: np.ndarray | None,
) -> None:
    (n_series, n_paths, steps), p, intercept = out.shape, recursion.p, recursion.intercept
    news, weights = np.empty((most + 2, n_paths, n_series)), np.empty(0)
    own = np.zeros((n_paths, n_series))  # the news' part of the diagonal of Q
    for step in range(steps):
        size = np.ones((n_paths, 1))  # each path's common factor on its uncorrelated shocks
        if pool is None:
            if p.xi > 1e-9:
                size = np.sqrt((1 / p.xi - 2) / generator.chisquare(1 / p.xi, size.shape))
            shocks = size * generator.standard_normal((n_paths, n_series))
        else:
            shocks = pool[generator.integers(len(pool), size=n_paths)]
            size = np.sqrt(np.mean(shocks**2, axis=1, keepdims=True))
        root = power(unit_diagonal(shared), 0.5) * np.sqrt(shared.diagonal())
        z, k = shocks @ root, len(weights)
        if k:
            multiples = np.sqrt(weights)[:, None] * generator.standard_normal((k, n_paths))
            z += size * np.einsum("kp,kps->ps", multiples, news[:k])
        z /= np.sqrt(shared.diagonal() + own)
        out[:, :, step] = z.T
        shared, weights = intercept + p.beta * shared, p.beta * weights
        own *= p.beta
        if k > most:
            scaled = np.sqrt(weights)[:, None, None] * news[:k]
            merged = np.asarray(np.linalg.qr(scaled.swapaxes(0, 1), mode="r")).swapaxes(0, 1)
            news[: len(merged)], weights = merged, np.ones(len(merged))
        for weight, piece in ((p.alpha, driven(z, p.zeta)), (p.gamma, np.minimum(z, 0.0))):
            if weight:
                news[len(weights)], weights = piece, np.append(weights, weight)
                own += weight * piece**2
