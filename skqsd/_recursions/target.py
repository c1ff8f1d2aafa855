from dataclasses import dataclass
from typing import Literal

MEAN_METHODS = ("mle", "qmle", "qle")
VARIANCE_METHODS = (*MEAN_METHODS, "ngqmle", "lse", "lse0", "lseq", "lad")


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
