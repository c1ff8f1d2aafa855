"""Signs that a series is not the kind that a model takes. A cohort has those of any series."""

from .._utils.codes import Code
from .._utils.columns import anywhere, dot
from .._utils.notices import Finding, finding
from .._utils.typing import Array


def as_returns(y: Array, still_mean: bool) -> list[Finding]:
    """Return findings about a series that should be returns."""
    if len(y) < 30:
        return []
    sample = y[:20_000]
    centred = sample - (mean := sample.sum(axis=0) / len(sample))
    spread = dot(centred, centred)
    if still_mean and anywhere(dot(centred[1:], centred[:-1]) > 0.8 * spread):
        return [finding(Code.LOOKS_LIKE_PRICES)]
    if anywhere((sample.min(axis=0) >= 0) & (mean**2 < 9 * spread / len(sample))):
        return [finding(Code.LOOKS_LIKE_SQUARES)]
    return []


def as_durations(y: Array) -> list[Finding]:
    """Return findings about a series that should be the gaps between events."""
    if len(y) < 30 or (y[1:] < y[:-1]).any(axis=0).all():
        return []
    return [finding(Code.LOOKS_LIKE_TIMES)]
