"""Statistics of plain arrays, which know nothing of models: tests, and the tails of samples."""

import math
import numbers
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import linalg, optimize, special

_DRAWS = 20_000


@dataclass(frozen=True)
class TestResult:
    """The result of a hypothesis test.

    Attributes
    ----------
    name : str
        The test.
    statistic : float
    pvalue : float
    df : int or None
        The degrees of freedom; None for a statistic that is normal under the null.
    details : dict
        What else the test worked out. Each entry is an attribute too.
    """

    __test__: ClassVar[bool] = False  # not a pytest class, whatever its name

    name: str
    statistic: float
    pvalue: float
    df: int | None = None
    details: dict[str, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["details"][name]
        except KeyError:
            raise AttributeError(name) from None

    def __repr__(self) -> str:
        shown = {"statistic": self.statistic, "pvalue": self.pvalue, "df": self.df, **self.details}
        parts = [
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in shown.items()
            if isinstance(value, int | float | str)
        ]
        return f"{self.name}: {', '.join(parts)}"


def chi_squared(name: str, statistic: float, df: int, **details: Any) -> TestResult:
    statistic = max(float(statistic), 0.0)
    pvalue = float(special.chdtrc(df, statistic)) if df > 0 else math.nan
    return TestResult(name, statistic, pvalue, df, details)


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


def mixture_weights(covariance: np.ndarray) -> np.ndarray:
    """Return chi-bar-squared weights: the chances that 0, 1, ... constrained estimates are > 0.

    They serve tests whose null puts some parameters on the edge of their range (Andrews, 2001).
    """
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


def as_generator(random_state: Any) -> np.random.Generator:
    """Return a generator for anything that scikit-learn or numpy takes as a `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    seed = isinstance(random_state, numbers.Integral) and int(random_state) >= 0
    if seed or isinstance(random_state, np.random.Generator | np.random.SeedSequence | None):
        return np.random.default_rng(random_state)
    raise ValueError(
        "random_state must be None, a whole number of 0 or more, a Generator or a RandomState; "
        f"got {random_state!r}."
    )


def check_levels(levels: Any, name: str, closed: bool = False) -> np.ndarray:
    q = np.asarray(levels, float)
    valid = (q >= 0) & (q <= 1) if closed else (q > 0) & (q < 1)
    if not valid.all():
        raise ValueError(
            f"{name} must lie between 0 and 1, such as 0.01 for the 1% tail; got "
            f"{q[~valid].flat[0]}."
        )
    return q


def _ranks(levels: np.ndarray, n: int) -> np.ndarray:
    return np.clip(np.ceil(levels * n - 1e-9).astype(int) - 1, 0, n - 1)


def sort_tails(samples: np.ndarray, levels: np.ndarray) -> None:
    """Reorder each row in place, as far as `tail_statistics` needs for these levels.

    Sorting all the draws would take longer than making them.
    """
    n = samples.shape[1]
    ranks, lower = _ranks(levels, n), levels <= 0.5
    low, high = ranks[lower].max(initial=-1) + 1, ranks[~lower].min(initial=n)
    if low + n - high > n // 8:
        samples.sort(axis=1)
        return
    if low:
        samples.partition(low - 1, axis=1)
        samples[:, :low].sort(axis=1)
    if high < n:
        samples[:, low:].partition(high - low, axis=1)
        samples[:, high:].sort(axis=1)


def tail_statistics(ordered: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles and expected shortfalls of samples sorted along their last axis."""
    n = ordered.shape[-1]
    rank = _ranks(levels, n)
    quantile = ordered[..., rank]
    shortfall = np.empty(quantile.shape)
    for at in np.ndindex(rank.shape):
        k, q, edge = int(rank[at]), float(levels[at]), quantile[(..., *at)]
        tail, share = (ordered[..., :k], q) if q <= 0.5 else (ordered[..., k + 1 :], 1 - q)
        excess = tail.sum(axis=-1) - edge * tail.shape[-1]
        shortfall[(..., *at)] = edge + excess / max(share * n, 1e-300)
    return quantile, shortfall


def weighted_tail_statistics(
    values: np.ndarray, weights: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantiles and expected shortfalls of one sample whose weights sum to 1."""
    quantile, shortfall = np.full((2, len(levels)), np.nan)
    for sign, side in ((1.0, levels <= 0.5), (-1.0, levels > 0.5)):
        if not side.any() or np.isnan(values).any():
            continue
        shares, signed = np.minimum(levels[side], 1 - levels[side]), sign * values
        order = _lowest(signed, weights, shares.max())
        ordered, masses = signed[order], weights[order]
        below, totals = masses.cumsum(), (masses * ordered).cumsum()
        at = np.minimum(below.searchsorted(shares), len(order) - 1)
        quantile[side] = sign * np.interp(shares, below - masses / 2, ordered)
        shortfall[side] = sign * (totals[at] - (below[at] - shares) * ordered[at]) / shares
    return quantile, shortfall


def _lowest(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Return the sorted positions of enough of the lowest values to weigh over `share`."""
    cut = len(values) // 4
    chosen = np.flatnonzero(values <= np.partition(values, cut)[cut])
    if weights[chosen].sum() <= share + weights.max():
        return values.argsort()
    return chosen[values[chosen].argsort()]
