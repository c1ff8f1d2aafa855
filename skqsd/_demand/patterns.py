"""Rough, quick looks at a series: its seasons, and whether it has peaks that recur."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

from .._recursions.decomposition import bridged
from .._recursions.seasons import Harmonics, Season
from .._rows.spacing import spacing_of
from .._rows.store import Rows
from .._utils.columns import median

LONGEST_PLAIN = 200  # a longer season has too few cycles to learn a value for each row
HARMONICS = 6
_WINDOW = 9  # rows in a running median, at least
_OUTLIERS = 0.04  # of the rows, whose peaks count for no more than the next
_PEAKS, _CLEAR = 0.08, 2.0  # their least share of the demand, and its least t statistic


def seasons_by_date(rows: Rows, y: np.ndarray) -> list[float]:
    """Return those periods that the dates' step suggests which the series shows twice or more."""
    if not rows.clock or rows.clock[1].kind == "numbers" or rows.n < 8:
        return []
    times, spacing = rows.clock[0], spacing_of(*rows.clock)
    step = np.median(np.diff(times) / np.timedelta64(1, "D"))
    if not spacing.regular:
        return []
    if step < 6:
        suggested = [spacing.day, 7 * spacing.day] if spacing.is_intraday else [7 * spacing.day]
        suggested += [365.25] * (spacing.day == 1)
    else:
        suggested = [round(365.25 / step)]
    places = spacing.places(times[~np.isnan(y)])  # so that a closed day keeps its place
    z = np.interp(np.arange(places[0], places[-1] + 1), places, np.cbrt(y[~np.isnan(y)]))
    found, shorter = [], 1
    for period in (round(own, 2) for own in suggested if own >= 2):
        if recurrence(z, period) > max(2 * math.sqrt(shorter), 0.8 * math.log(period)):
            found.append(period)
        z, shorter = ndimage.uniform_filter1d(z, round(period)), round(period)
    return found


def recurrence(z: np.ndarray, period: float) -> float:
    """Return the correlation with the rows a period before, in standard errors."""
    if len(z) < 2 * (lag := round(period)):
        return 0.0
    z = z - ndimage.uniform_filter1d(z, lag)
    now, before = z[lag:], z[:-lag]
    return float(now @ before * math.sqrt(len(now) / ((now @ now) * (before @ before) + 1e-30)))


@lru_cache(maxsize=256)
def affordable(seasons: tuple[Season, ...], n: int) -> dict[float, int | None]:
    """Return the periods that n rows can estimate, each with its harmonics, or None for all."""
    chosen: dict[float, int | None] = {}
    for season in seasons:
        forms: list[Season] = [season]
        most = season.count if isinstance(season, Harmonics) else HARMONICS
        forms += [
            Harmonics(season.period, k)
            for k in range(most, 0, -1)
            if 8 * k <= n and 2 * k < season.period
        ]
        if form := next((form for form in forms if form.least_rows <= n), None):
            chosen[season.period] = form.count if isinstance(form, Harmonics) else None
    return chosen


def typical(y: np.ndarray, periods: Sequence[float], window: int = _WINDOW) -> np.ndarray:
    """Return what is typical of each row of a series that is never negative, by medians."""
    z, seen = np.sqrt(y), ~np.isnan(y)
    plain = (p for p in periods if not p % 1 and p <= min(LONGEST_PLAIN, len(y) / 2))
    season = Season(max(plain, default=1))
    z = bridged(z, seen)
    level = ndimage.median_filter(z, max(window, season.size | 1))
    cycles = (z - level)[: len(z) // season.size * season.size].reshape(-1, season.size)
    return np.maximum(level + season.pattern(median(cycles), len(z)), 0.0) ** 2


def swing_and_peaks(y: np.ndarray, periods: Sequence[float]) -> tuple[float, bool]:
    """Return the mean distance from what is typical, over the mean, and whether peaks recur.

    They do if a robust filter would miss a share of the demand, and not by a few outliers.
    """
    excess, total = np.nan_to_num(y - typical(y, periods)), np.nansum(y)
    capped = np.minimum(excess, np.sort(excess)[-1 - max(int(_OUTLIERS * len(y)), 1)])
    recur = capped.sum() > max(_PEAKS * total, _CLEAR * math.sqrt(capped @ capped))
    return float(np.abs(capped).sum() / total), bool(recur)
