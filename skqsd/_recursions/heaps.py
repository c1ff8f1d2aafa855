"""How much a series heaps on one value, as returns do on 0 where prices move in ticks."""

import numpy as np
from scipy import ndimage

from .._trace.graph import constant

HEAPING = constant("heap:degree")
"""0 if no value repeats, rising to 1 where one row in twenty has the same one."""

FINEST = constant("heap:variance")
"""The least variance that the series can show. A narrower law would fit the heap alone."""


def measure_heap(y: np.ndarray) -> dict[str, float]:
    """Return both constants.

    The heap spans a tick, which is the smallest step off it nearby, as ticks change over the years.
    It also spans as many other rows as it holds, but half a standard deviation at most.
    """
    values, counts = np.unique(y, return_counts=True)
    share, gaps = (counts.max() - 1) / len(y), np.abs(y - values[counts.argmax()])
    ticks = ndimage.minimum_filter1d(np.where(gaps > 0, gaps, y.std()), 21)[gaps == 0]
    tick = np.median(ticks) if share > 0.01 else 0.0
    least = max(tick, np.quantile(gaps, min(2 * share, 1.0)), 0.25 * np.median(np.abs(y)))
    return {HEAPING.label: min(20 * share, 1.0), FINEST.label: min(least, 0.5 * y.std()) ** 2}
