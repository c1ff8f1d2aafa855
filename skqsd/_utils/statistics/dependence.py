"""Serial dependence: long-run covariances and the usual residual tests."""

import math

import numpy as np

from .result import TestResult, chi_squared


def newey_west_lags(n: int) -> int:
    """Return Newey and West's (1994) rule-of-thumb number of lags."""
    return math.floor(4 * (n / 100) ** (2 / 9))


def long_run_sum(rows: np.ndarray, lags: int) -> np.ndarray:
    """Return the sum of the rows' outer products, with Bartlett weights on `lags` lags."""
    total = rows.T @ rows
    for lag in range(1, min(lags, len(rows) - 1) + 1):
        cross = rows[lag:].T @ rows[:-lag]
        total = total + (1 - lag / (lags + 1)) * (cross + cross.T)
    return total


def mean_statistic(x: np.ndarray, lags: int) -> float:
    """Return the mean over its HAC standard error. A constant gives infinity, or 0 if zero."""
    mean = float(x.mean())
    error = math.sqrt(max(float(long_run_sum(x - mean, lags)), 0.0)) / len(x)
    if error <= 1e-12 * abs(mean):
        return math.copysign(math.inf, mean) if mean else 0.0
    return mean / error


def autocorrelations(x: np.ndarray, lags: int) -> np.ndarray:
    centred = x - x.mean()
    products = np.array([centred[lag:] @ centred[: len(x) - lag] for lag in range(lags + 1)])
    return products[1:] / (products[0] or math.inf)


def explained(target: np.ndarray, regressors: np.ndarray) -> tuple[float, int]:
    """Return the explained sum of squares of a regression, and the rank of its regressors."""
    norms = np.linalg.norm(regressors, axis=0)
    scaled = regressors / np.where(norms > 0, norms, 1.0)
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, target, rcond=1e-10)
    return float(np.sum((scaled @ coefficients) ** 2)), int(rank)


def lag_matrix(x: np.ndarray, lags: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(x, lags + 1)[:, ::-1][:, 1:]


def _r_squared_test(
    name: str, target: np.ndarray, regressors: np.ndarray, known: np.ndarray | None
) -> TestResult:
    """Test whether `regressors` explain anything beyond a constant and the `known` columns."""
    base = np.ones((len(target), 1))
    if known is not None:
        base = np.column_stack([base, known[len(known) - len(target) :]])
    centred = target - target.mean()
    before, base_rank = explained(centred, base)
    after, rank = explained(centred, np.column_stack([base, regressors]))
    spread = float(centred @ centred) - before
    statistic = len(target) * (after - before) / spread if spread > 0 else 0.0
    return chi_squared(name, statistic, rank - base_rank)


def _check_lags(lags: int, n: int) -> None:
    if not isinstance(lags, int | np.integer) or not 1 <= lags <= n - 2:
        raise ValueError(
            f"lags must be a whole number from 1 to {n - 2} for {n} rows; got {lags!r}."
        )


def ljung_box(x: np.ndarray, lags: int, fitted: int = 0) -> TestResult:
    """Test for autocorrelation; `fitted` parameters are taken off the degrees of freedom."""
    n = len(x)
    _check_lags(lags, n)
    if lags <= fitted:
        raise ValueError(f"lags={lags} must be above the mean's {fitted} fitted lags. Raise it.")
    statistic = n * (n + 2) * np.sum(autocorrelations(x, lags) ** 2 / (n - np.arange(1, lags + 1)))
    return chi_squared("Ljung-Box", statistic, lags - fitted)


def arch_lm(x: np.ndarray, lags: int, gradients: np.ndarray | None = None) -> TestResult:
    """Test for ARCH effects by regressing the squares on their lags (Engle, 1982).

    `gradients`, the log variance's by the parameters, take out the effect of estimating those
    (Lundbergh and Terasvirta, 2002).
    """
    _check_lags(lags, len(x))
    return _r_squared_test("ARCH-LM", x[lags:] ** 2, lag_matrix(x**2, lags), gradients)


def sign_bias(x: np.ndarray, gradients: np.ndarray | None = None) -> TestResult:
    """Test whether the last residual's sign and size predict the next square (Engle-Ng, 1993)."""
    last, fell = x[:-1], x[:-1] < 0
    regressors = np.column_stack([fell, last * fell, last * ~fell])
    return _r_squared_test("Sign bias", x[1:] ** 2, regressors, gradients)
