"""Signs that a series is not the kind that a model takes."""

import numpy as np

from .._utils.notices import Code, Finding, finding

SUSPECTED_ROWS = 20_000  # the first so many are enough to tell


def as_returns(y: np.ndarray, still_mean: bool) -> list[Finding]:
    if len(y) < 30:
        return []
    sample = y[:SUSPECTED_ROWS]
    centred = sample - sample.sum() / len(sample)
    spread = np.einsum("i,i", centred, centred)
    if np.einsum("i,i", centred[1:], centred[:-1]) > 0.8 * spread and still_mean:
        return [finding(Code.LOOKS_LIKE_PRICES)]
    if sample.min() >= 0 and sample.mean() ** 2 < 9 * spread / len(sample):
        return [finding(Code.LOOKS_LIKE_SQUARES)]
    return []


def as_durations(y: np.ndarray) -> list[Finding]:
    """Return findings about a series that should be the gaps between events, or any of a cohort."""
    if len(y) < 30 or (y[1:] < y[:-1]).any(axis=0).all():
        return []
    return [finding(Code.LOOKS_LIKE_TIMES)]
