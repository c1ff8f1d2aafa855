"""Tests whose null puts some parameters on the edge of their range (Andrews, 2001)."""

import math

import numpy as np
from scipy import linalg, optimize, special

_DRAWS = 20_000


def mixture_weights(covariance: np.ndarray) -> np.ndarray:
    """Return chi-bar-squared weights: the chances that 0, 1, ... constrained estimates are > 0."""
    n = len(covariance)
    if n < 2:
        return np.full(n + 1, 1 / (n + 1))
    errors = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(errors, errors)
    if not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < 1e-10:
        correlation = np.eye(n)
    if n == 2:
        both = 0.25 + math.asin(correlation[0, 1]) / (2 * math.pi)
        return np.array([0.5 - both, 0.5, both])
    whiten = np.linalg.inv(np.linalg.cholesky(correlation))
    draws = np.random.default_rng(0).standard_normal((_DRAWS, n))
    positive = [np.count_nonzero(optimize.nnls(whiten, draw)[0]) for draw in draws]
    return np.bincount(positive, minlength=n + 1) / _DRAWS


def mixture_pvalue(statistic: float, df: int, weights: np.ndarray) -> float:
    """Return P(X > statistic), where X mixes chi-squared laws, the last with `df` degrees."""
    degrees = np.arange(df - len(weights) + 1, df + 1)
    return float(weights[degrees > 0] @ special.chdtrc(degrees[degrees > 0], statistic))


def best_gain(score: np.ndarray, information: np.ndarray, sides: np.ndarray) -> float:
    """Return the largest 2 d's - d'Id over steps d that are not negative where `sides` is 1."""
    scale = np.sqrt(information.diagonal())
    root = linalg.cholesky(information / np.outer(scale, scale))
    target = linalg.solve_triangular(root, score / scale, trans="T")
    if not sides.any():
        return float(target @ target)
    bounds = np.where(sides > 0, 0.0, -np.inf), np.inf
    fitted = root @ optimize.lsq_linear(root, target, bounds, method="bvls").x
    return float(fitted @ fitted)
