"""A structural model's first states, from a classical decomposition that outliers do not move."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from .._utils.columns import anywhere, dot, down, each, larger, median, median_of_first
from .._utils.memo import cached_by_content
from .location import first_level
from .seasons import Harmonics, Season

Scale = Literal["linear", "log", "counts", "log of counts"]

_EARLY = 10  # the rows that give the first slope
_NEIGHBOURS = 5  # their median withstands two outliers in a row
_OUTLYING = 4.0  # standard deviations from that median
_CLEANINGS = 2
_NORMAL_MAD = 0.6745
_SCORING_STEPS = 3
_LARGEST_RATIO = 4.0  # of a count to its mean; a scoring step would overshoot on a larger one
_PRIOR_COUNT = 2.0  # events at the mean rate, added to the first rows, which may have none
_PRIOR_RATE = 0.1  # of counts that are all 0
_MOST_PAIRS = 60  # rows, evenly spread, whose pairs give a slope
_lower_triangle = cache(np.tril_indices)


class Decomposition(NamedTuple):
    level: float  # on the first row, without the seasons
    slope: float  # over the first rows
    drift: float  # over all rows
    seasons: list[np.ndarray]  # the coefficients of each
    noise: float  # a guess at the size of a one-step error


@cached_by_content(maxsize=8)  # a fit asks several times, and so do the members of an ensemble
def decompose(y: np.ndarray, seasons: tuple[Season, ...], scale: Scale) -> Decomposition:
    """Take a series or a cohort apart. It must have each season's `least_rows`."""
    seen, rows = ~np.isnan(y if y.ndim == 1 else y[:, 0]), np.arange(len(y))
    y = bridged(y, seen)
    if y.ndim == 1 and not np.ptp(y):
        level = math.log(y[0] or _PRIOR_RATE) if "log" in scale else y[0]
        return Decomposition(level, 0.0, 0.0, [np.zeros(own.size) for own in seasons], 1.0)
    if scale == "log of counts":
        return _of_counts(y, seen, seasons)
    if scale == "counts":
        return _as_sums(_of_counts(y, seen, seasons), seasons, y)
    z = np.log(y) if scale == "log" else y
    coefficients: list[np.ndarray] = []
    pattern = np.zeros(z.shape)
    if seasons:
        pattern = _rough_pattern(z, seen, seasons)
        for _ in range(_CLEANINGS):
            clean = _cleaned(z - pattern, seen) + pattern
            trend, inside = _trend(clean, seasons)
            coefficients, pattern = _patterns(
                clean - trend, down(1.0 * (seen & inside), z), seasons
            )
    rest = (z - pattern)[seen]
    slope, drift = _slope(rows[seen][:_EARLY], rest[:_EARLY]), _slope(rows[seen], rest)
    # The level is a median of three rows or of many. So noisy a slope serves only the three.
    times = down(rows[seen], z)
    flat = rest - drift * times - (slope - drift) * np.minimum(times, 2)
    middle = median(flat)
    level = middle + first_level(flat - middle)
    noise = spread(np.diff(rest, axis=0) - drift) / math.sqrt(2)
    return Decomposition(level, slope, drift, coefficients, noise)


def bridged(y: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Replace the rows that were not seen by straight lines."""
    return y if seen.all() else np.interp(np.arange(len(y)), np.flatnonzero(seen), y[seen])


def _of_counts(y: np.ndarray, seen: np.ndarray, seasons: Sequence[Season]) -> Decomposition:
    """Fit the pattern as in a Poisson regression, since a count of 0 has no logarithm.

    Each place in the season gets a few prior events, so that one sale does not make a peak.
    """
    n, usual = len(y), y[seen].mean(axis=0)
    coefficients: list[np.ndarray] = []
    pattern, floor = np.zeros(y.shape), 0.05 * usual
    if seasons:
        padded = y + _PRIOR_COUNT * max(season.period for season in seasons) / n
        z = np.log(padded)
        trend, inside = _trend(z, seasons)
        weights = down(1.0 * (seen & inside), y)
        pattern = _patterns(z - trend, weights, seasons)[1]
        for _ in range(_SCORING_STEPS):
            rest = bridged(padded * np.exp(-pattern), seen)
            mean = np.maximum(_trend(rest, seasons)[0], floor) * np.exp(pattern)
            working = pattern + np.minimum(padded / mean, _LARGEST_RATIO) - 1
            coefficients, pattern = _patterns(working, mean * weights, seasons)
    early, factors = np.flatnonzero(seen)[:_EARLY], np.exp(pattern)
    exposure = factors[early].sum(axis=0) + _PRIOR_COUNT / usual
    level = np.log((y[early].sum(axis=0) + _PRIOR_COUNT) / exposure)
    halves = [
        np.maximum(y[r].sum(axis=0) / factors[r].sum(axis=0), floor)
        for r in np.array_split(np.flatnonzero(seen), 2)
    ]
    drift = each(np.log(halves[1] / halves[0])) / (0.5 * n)
    return Decomposition(each(level - drift * early.mean()), drift, drift, coefficients, 1.0)


def _as_sums(parts: Decomposition, seasons: Sequence[Season], y: np.ndarray) -> Decomposition:
    """Turn factors into terms. The medians that serve other series would make sparse counts 0."""
    level, n = each(np.exp(parts.level)), len(y)
    terms = [
        season.fit(level * np.expm1(season.pattern(own, n)), down(np.ones(n), y))
        for season, own in zip(seasons, parts.seasons, strict=True)
    ]
    return Decomposition(level, level * parts.slope, level * parts.drift, terms, parts.noise)


def spread(errors: np.ndarray) -> float:
    """Return a standard deviation from the median size of the errors, or if that is 0 the mean."""
    sizes = np.abs(errors)
    robust = median(sizes) / _NORMAL_MAD
    lost = robust == 0
    return each(np.where(lost, sizes.mean(axis=0), robust)) if anywhere(lost) else robust


def _trend(z: np.ndarray, seasons: Sequence[Season]) -> tuple[np.ndarray, np.ndarray]:
    """Return the centred mean over the longest period, and mark the rows that have a whole one.

    With fewer than two periods, that would leave some of the season unseen, so it is a line.
    """
    n, period = len(z), max(season.period for season in seasons)
    reach = math.ceil(0.5 * (period - 1))
    if n - 2 * reach < period:
        table = np.vstack([np.ones(n), np.arange(n) / n, *(s.basis(n) for s in seasons)])
        return table[:2].T @ np.linalg.lstsq(table.T, z, rcond=1e-10)[0][:2], np.ones(n, bool)
    window, rows = np.ones(2 * reach + 1), np.arange(n)
    window[[0, -1]] = 1 - 0.5 * (len(window) - period)
    means = ndimage.correlate1d(z, window / period, axis=0)
    return means[rows.clip(reach, n - 1 - reach)], (rows >= reach) & (rows < n - reach)


def _rough_pattern(z: np.ndarray, seen: np.ndarray, seasons: Sequence[Season]) -> np.ndarray:
    """Return a pattern from medians, by which outliers can be told from seasonal peaks."""
    trend, inside = _trend(z, seasons)
    rest = z - trend
    for season in seasons:
        if isinstance(season, Harmonics):
            coefficients = season.fit(rest, down(1.0 * (seen & inside), z))
        else:
            table = season.by_cycle(np.where(down(seen, z), rest, np.nan), np.nan)
            table = np.sort(table.reshape(len(table), -1), axis=0)  # NaN goes last
            middles = median_of_first(table, (~np.isnan(table)).sum(axis=0))
            coefficients = np.nan_to_num(middles).reshape(season.size, *z.shape[1:])
        rest = rest - season.pattern(coefficients, len(z))
    return z - trend - rest


def _cleaned(z: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Replace the gaps and the outliers of a series without seasons by their neighbours' median."""
    z = bridged(z, seen)
    local = ndimage.median_filter(z, _NEIGHBOURS, mode="mirror", axes=0)
    limit = _OUTLYING * spread(np.diff(z[seen], axis=0)) / math.sqrt(2)
    return np.where(np.abs(z - local) > limit, local, z)


def _patterns(
    z: np.ndarray, weights: np.ndarray, seasons: Sequence[Season]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each season's coefficients and their joint pattern, shortest period first.

    Each is shrunk as by James and Stein: not at all if it is clear, and to 0 if it may be noise.
    """
    n, rest, fits = len(z), z, []
    for season in seasons:
        fits.append(season.fit(rest, weights))
        rest = rest - season.pattern(fits[-1], n)
    rest = rest - dot(weights, rest) / larger(weights.sum(axis=0), 1e-300)
    spare = np.count_nonzero(weights, axis=0) - sum(season.size for season in seasons)
    noise, pattern = dot(weights, rest**2) / np.maximum(spare, 1), np.zeros(z.shape)
    for season, coefficients in zip(seasons, fits, strict=True):
        own = season.pattern(coefficients, n)
        kept = larger(1 - (season.size - 1) * noise / larger(dot(weights, own**2), 1e-300), 0.0)
        coefficients *= kept
        pattern += kept * own
    return fits, pattern


def _slope(rows: np.ndarray, z: np.ndarray) -> float:
    """Return the median of the slopes between pairs of rows (Theil and Sen)."""
    step = 1 + len(z) // _MOST_PAIRS
    later, earlier = (step * own for own in _lower_triangle(len(z[::step]), -1))
    return median((z[later] - z[earlier]) / down(rows[later] - rows[earlier], z))
