"""A structural model's first states, from a classical decomposition that outliers do not move."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from .._utils.memo import cached_by_content
from .._utils.typing import Array
from .location import first_level, median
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
_MOST_PAIRS = 60  # rows, evenly spread, whose pairs give a slope


class Decomposition(NamedTuple):
    """A series' parts on the link's scale."""

    level: float  # on the first row, without the seasons
    slope: float  # over the first rows
    drift: float  # over all rows
    seasons: list[Array]  # the coefficients of each
    noise: float  # a guess at the size of a one-step error


@cached_by_content(maxsize=8)  # a fit asks several times, and so do the members of an ensemble
def decompose(y: Array, seasons: tuple[Season, ...], scale: Scale) -> Decomposition:
    """Take a series apart. It may have gaps, and must have each season's `least_rows`."""
    seen, rows = ~np.isnan(y), np.arange(len(y))
    y = np.interp(rows, rows[seen], y[seen])
    if scale == "log of counts":
        return _of_counts(y, seen, seasons)
    if scale == "counts":
        return _as_sums(_of_counts(y, seen, seasons), seasons, y)
    z = np.log(y) if scale == "log" else y
    coefficients: list[Array] = []
    pattern, clean = np.zeros(len(z)), z
    if seasons:
        pattern = _rough_pattern(z, seen, seasons)
        for _ in range(_CLEANINGS):
            clean = _cleaned(z - pattern, seen) + pattern
            trend, inside = _trend(clean, seasons)
            coefficients, pattern = _patterns(clean - trend, 1.0 * (seen & inside), seasons)
    rest = (z - pattern)[seen]
    slope, drift = _slope(rows[seen][:_EARLY], rest[:_EARLY]), _slope(rows[seen], rest)
    # The level is a median of three rows or of many. So noisy a slope serves only the three.
    level = _first_level(rest - drift * rows[seen] - (slope - drift) * np.minimum(rows[seen], 2))
    return Decomposition(
        level, slope, drift, coefficients, spread(np.diff(rest) - drift) / math.sqrt(2)
    )


def _of_counts(y: Array, seen: Array, seasons: Sequence[Season]) -> Decomposition:
    """Fit the pattern as in a Poisson regression, since a count of 0 has no logarithm.

    Each place in the season gets a few prior events, so that one sale does not make a peak.
    """
    n, floor = len(y), 0.05 * y[seen].mean()
    coefficients: list[Array] = []
    pattern = np.zeros(n)
    if seasons:
        padded = y + _PRIOR_COUNT * max(season.period for season in seasons) / n
        z = np.log(padded)
        trend, inside = _trend(z, seasons)
        pattern = _patterns(z - trend, 1.0 * (seen & inside), seasons)[1]
        for _ in range(_SCORING_STEPS):
            rest = np.interp(np.arange(n), np.flatnonzero(seen), (padded * np.exp(-pattern))[seen])
            mean = np.maximum(_trend(rest, seasons)[0], floor) * np.exp(pattern)
            working = pattern + np.minimum(padded / mean, _LARGEST_RATIO) - 1
            coefficients, pattern = _patterns(working, mean * (seen & inside), seasons)
    early = np.flatnonzero(seen)[:_EARLY]
    exposure = np.exp(pattern[early]).sum() + _PRIOR_COUNT / y[seen].mean()
    level = math.log((y[early].sum() + _PRIOR_COUNT) / exposure)
    halves = [
        max(y[r].sum() / np.exp(pattern[r]).sum(), floor)
        for r in np.array_split(np.flatnonzero(seen), 2)
    ]
    drift = math.log(halves[1] / halves[0]) / (0.5 * n)
    return Decomposition(level - drift * early.mean(), drift, drift, coefficients, 1.0)


def _as_sums(parts: Decomposition, seasons: Sequence[Season], y: Array) -> Decomposition:
    """Turn factors into terms. The medians that serve other series would make sparse counts 0."""
    level, n = math.exp(parts.level), len(y)
    terms = [
        season.fit(level * np.expm1(season.pattern(own, n)), np.ones(n))
        for season, own in zip(seasons, parts.seasons, strict=True)
    ]
    return Decomposition(level, level * parts.slope, level * parts.drift, terms, parts.noise)


def spread(errors: Array) -> float:
    """Return a standard deviation from the median size of the errors, or if that is 0 the mean."""
    sizes = np.abs(errors)
    return median(sizes) / _NORMAL_MAD or float(sizes.mean())


def _trend(z: Array, seasons: Sequence[Season]) -> tuple[Array, Array]:
    """Return the centred mean over the longest period, and mark the rows that have a whole one.

    With fewer than two periods, that would leave some of the season unseen, so it is a line.
    """
    n, period = len(z), max(season.period for season in seasons)
    reach = math.ceil(0.5 * (period - 1))
    if n - 2 * reach < period:
        table = np.vstack([np.ones(n), np.arange(n) / n, *(s.basis(n) for s in seasons)])
        return np.linalg.lstsq(table.T, z, rcond=1e-10)[0][:2] @ table[:2], np.ones(n, bool)
    window = np.ones(2 * reach + 1)
    window[[0, -1]] = 1 - 0.5 * (len(window) - period)
    means, rows = np.convolve(z, window / period, "valid"), np.arange(n)
    return means[(rows - reach).clip(0, len(means) - 1)], (rows >= reach) & (rows < n - reach)


def _rough_pattern(z: Array, seen: Array, seasons: Sequence[Season]) -> Array:
    """Return a pattern from medians, by which outliers can be told from seasonal peaks."""
    trend, inside = _trend(z, seasons)
    rest, weights = z - trend, 1.0 * seen
    for season in seasons:
        if isinstance(season, Harmonics):
            coefficients = season.fit(rest, weights * inside)
        else:
            table = np.full(math.ceil(len(z) / season.size) * season.size, np.nan)
            table[: len(z)] = np.where(seen, rest, np.nan)
            table = np.sort(table.reshape(-1, season.size), axis=0)  # NaN goes last
            counts, columns = (~np.isnan(table)).sum(axis=0), np.arange(season.size)
            middles = table[(counts - 1) // 2, columns] + table[counts // 2, columns]
            coefficients = 0.5 * np.nan_to_num(middles)
        rest = rest - season.pattern(coefficients, len(z))
    return z - trend - rest


def _cleaned(z: Array, seen: Array) -> Array:
    """Replace the gaps and the outliers of a series without seasons by their neighbours' median."""
    rows = np.arange(len(z))
    z = np.interp(rows, rows[seen], z[seen])
    local = ndimage.median_filter(z, _NEIGHBOURS, mode="mirror")
    limit = _OUTLYING * spread(np.diff(z[seen])) / math.sqrt(2)
    return np.where(np.abs(z - local) > limit, local, z)


def _patterns(z: Array, weights: Array, seasons: Sequence[Season]) -> tuple[list[Array], Array]:
    """Return each season's coefficients and their joint pattern, shortest period first.

    Each is shrunk as by James and Stein: not at all if it is clear, and to 0 if it may be noise.
    """
    n, rest, fits = len(z), z, []
    for season in seasons:
        fits.append(season.fit(rest, weights))
        rest = rest - season.pattern(fits[-1], n)
    rest = rest - weights @ rest / max(weights.sum(), 1e-300)
    spare = np.count_nonzero(weights) - sum(season.size for season in seasons)
    noise, pattern = weights @ rest**2 / max(spare, 1), np.zeros(n)
    for season, coefficients in zip(seasons, fits, strict=True):
        own = season.pattern(coefficients, n)
        kept = max(1 - (season.size - 1) * noise / max(weights @ own**2, 1e-300), 0.0)
        coefficients *= kept
        pattern += kept * own
    return fits, pattern


def _slope(rows: Array, z: Array) -> float:
    """Return the median of the slopes between pairs of rows (Theil and Sen)."""
    step = 1 + len(z) // _MOST_PAIRS
    rises, runs = (v[::step, None] - v[::step] for v in (z, rows))
    return median(rises[runs > 0] / runs[runs > 0])


def _first_level(z: Array) -> float:
    middle = median(z)
    return middle + first_level(z - middle)
