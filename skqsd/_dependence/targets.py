"""The long-run second moments toward which the correlations revert."""

from typing import Any

import numpy as np
from sklearn.base import clone

from .gaps import Residuals

_CROWDED = 3  # rows for each series; with fewer, a sample matrix's small eigenvalues are noise
_SINGULAR = 1e-8  # the least eigenvalue of a correlation matrix that can be factored reliably
_LEAST_SHRINKAGE = 0.01  # keeps the matrix regular where there are more series than rows


def unit_diagonal(matrices: np.ndarray) -> np.ndarray:
    scale = np.einsum("...ii->...i", matrices) ** -0.5
    return matrices * scale[..., :, None] * scale[..., None, :]


def pairwise_correlations(values: np.ndarray, rows: Residuals) -> np.ndarray:
    """Return uncentred correlations, each pair's on the dates that it shares; NaN without any."""
    products = values @ values.T
    squares = values**2 @ rows.seen.T if rows.has_gaps else products.diagonal()[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(products / np.sqrt(squares * squares.T))


def second_moments(
    values: np.ndarray, rows: Residuals, estimator: Any = None
) -> tuple[np.ndarray, float]:
    """Return the uncentred mean of the outer products, and by how much it was shrunk.

    `values` are 0 where `rows` are missing. `estimator` is a scikit-learn covariance estimator.
    """
    counts = rows.shared_rows
    scale = np.sqrt(np.einsum("it,it->i", values, values) / counts.diagonal())
    matrix, shrinkage = pairwise_correlations(values, rows), 0.0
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
