from typing import Any, NamedTuple

import numpy as np

from .._utils.checks import flag, whole
from .store import Span


class Schedule(NamedTuple):
    """The refits and the forecast origins on n rows. An origin is the first row to forecast."""

    n: int
    window: int
    expanding: bool
    refit_every: int
    step: int = 1  # the number of rows between origins

    @classmethod
    def checked(
        cls, n: int, window: Any, expanding: Any, refit_every: Any, step: Any = 1
    ) -> "Schedule":
        if whole("window", window, 2) >= n:
            raise ValueError(f"window={window} leaves none of the {n} rows to forecast. Lower it.")
        counts = whole("refit_every", refit_every, 1), whole("step", step, 1)
        return cls(n, int(window), flag("expanding", expanding), *counts)

    @property
    def stops(self) -> list[int]:
        """The position just after each window. Windows that no origin would use are left out."""
        since = np.arange(0, self.n - self.window, self.step)
        return (self.window + np.unique(since - since % self.refit_every)).tolist()

    def span(self, stop: int) -> Span:
        return Span(0 if self.expanding else stop - self.window, stop)

    def origins(self, stop: int) -> range:
        """Return the origins that use the fit whose window ends just before `stop`."""
        first = stop + (self.window - stop) % self.step
        return range(first, min(stop + self.refit_every, self.n), self.step)
