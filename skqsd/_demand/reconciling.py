"""Forecasts that add up: minimum trace (Wickramasuriya, Athanasopoulos and Hyndman 2019).

The errors' covariance is shrunk toward its diagonal, so it is a diagonal plus a matrix whose rank
is at most the number of rows. Woodbury's identity then avoids any dense matrix of series by series.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_LEAST_SHRINKAGE = 1e-6


def shrinkage(errors: np.ndarray) -> float:
    """Return Schäfer and Strimmer's (2005) weight of the diagonal, for centred (series, rows)."""
    n, spreads = errors.shape[1], errors.std(axis=1, keepdims=True)
    z = errors / np.where(spreads > 0, spreads, 1.0)
    squares = z * z
    # Sums over the pairs of different series, through the products of the rows.
    products = np.sum((z.T @ z) ** 2) - np.sum(squares.sum(axis=1) ** 2)
    fourth = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
    if n < 3 or products <= 0:
        return 1.0
    return float(np.clip((n * fourth - products) / ((n - 1) * products), _LEAST_SHRINKAGE, 1.0))


def reconciled(sums: sparse.csr_array, means: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return the items' reconciled means.

    `sums` marks each total's items. `means`, by step, and the past `errors`, by row, are of the
    items and then the totals.
    """
    errors = errors - errors.mean(axis=1, keepdims=True)
    variances, weight = errors.var(axis=1), shrinkage(errors)
    diagonal = sparse.diags_array(weight * variances + 1e-12 * (variances.max() or 1.0))
    low_rank = errors * np.sqrt((1 - weight) / errors.shape[1])
    gaps = sparse.hstack([-sums, sparse.eye_array(sums.shape[0])], "csr")  # a total less its items
    solve, u = splu((gaps @ diagonal @ gaps.T).tocsc()).solve, gaps @ low_rank
    plain, turned = solve(gaps @ means), solve(u)
    prices = plain - turned @ np.linalg.solve(np.eye(u.shape[1]) + u.T @ turned, u.T @ plain)
    return (means - diagonal @ (gaps.T @ prices) - low_rank @ (u.T @ prices))[: sums.shape[1]]
