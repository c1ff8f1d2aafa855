"""The kinds of series that models take, and signs that a series is not of its model's kind."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._utils.notices import Code, Finding, finding

MEAN_METHODS = ("mle", "qmle", "qle")
VARIANCE_METHODS = (*MEAN_METHODS, "ngqmle", "lse", "lse0", "lseq", "lad")

SUSPECTED_ROWS = 20_000  # the first so many are enough to tell


@dataclass(frozen=True)
class Target:
    """The quantity f that a recursion tracks, and how the observation z scatters around it."""

    description: str  # what to call such a model in a message
    # For `predict`: the "mean", the "variance", or as "quantile" or "state" the first path.
    predicts: Literal["mean", "variance", "quantile", "state"] = "mean"
    methods: tuple[str, ...] = MEAN_METHODS  # the valid values of `method`
    # The quasi-likelihood takes the variance of z as f to this power, or if None as f (1 - f).
    variance_power: float | None = 0.0
    # A further `variance_function` that this target alone allows.
    variance_function: str | None = None
    # Whether rows come when something happens, and not at regular times.
    rows_are_events: bool = False
    tracks_variance: bool = False  # whether f is a variance, though something else is predicted

    @property
    def is_variance(self) -> bool:
        return self.predicts == "variance" or self.tracks_variance

    @property
    def is_additive(self) -> bool:
        """Whether errors add to f, so that f may have any sign and says nothing of their size."""
        return self.variance_power == 0

    @property
    def is_probability(self) -> bool:
        return self.variance_power is None


VARIANCE = Target("volatility model", "variance", VARIANCE_METHODS, 2.0)
LEVEL = Target("location model")
RATE = Target("count model", variance_power=1.0, variance_function="negbin")
DURATION = Target("duration model", variance_power=2.0, rows_are_events=True)
PROBABILITY = Target("binary model", variance_power=None, variance_function="binary")
QUANTILE = Target("quantile model", "quantile", ("mle",))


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
