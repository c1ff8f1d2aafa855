"""Simulated standardised residuals, whose correlations move along each path.

On a path, Q is a matrix that all paths share plus outer products of that path's past shocks (its
news). A draw with covariance Q is a draw from the shared matrix plus a random multiple of each past
shock, so only the shared matrix has to be factorised.
"""

import numpy as np

from .gaps import Residuals
from .recursion import Correlations, driven, unit_diagonal

_CHUNK_CELLS = 4_000_000  # how many numbers of past shocks are held at once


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
    """Return residuals as (series, paths, steps), from the law or from the dates in `pool`."""
    n_paths, steps = shape
    out = np.empty((len(q), n_paths, steps))
    most = min(2 * steps, 2 * len(q) + 16)  # past shocks kept; more are merged into len(q)
    size = max(_CHUNK_CELLS // (most * len(q)), 1)
    for first in range(0, n_paths, size):
        _fill(out[:, first : first + size], recursion, q, most, generator, pool)
    return out


def _shocks(
    shape: tuple[int, int], xi: float, generator: np.random.Generator, pool: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return uncorrelated shocks as (paths, series), and each path's common scale factor."""
    if pool is not None:
        shocks = pool[generator.integers(len(pool), size=shape[0])]
        return shocks, np.sqrt(np.mean(shocks**2, axis=1, keepdims=True))
    size = np.ones((shape[0], 1))
    if xi > 1e-9:
        size = np.sqrt((1 / xi - 2) / generator.chisquare(1 / xi, size.shape))
    return size * generator.standard_normal(shape), size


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
        shocks, size = _shocks((n_paths, n_series), p.xi, generator, pool)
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
