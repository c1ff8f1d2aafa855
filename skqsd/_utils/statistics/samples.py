"""Random generators, probability levels, and the tails of a sample."""

import numbers
from typing import Any

import numpy as np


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
