"""The quasi score-driven location filter, and what the location models share."""

import math

import numpy as np

from .._losses.robust import Loss
from .._trace.functions import absolute, maximum, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._utils.columns import anywhere, dot, down, larger, median, median_above_0, median_of_first
from .base import Origin, Path, Recursion, Row, Rows
from .capabilities import Bound, ClosedForm, LongRun, Numbers, SearchHints, Start, beyond_the_tails

SIGNED_BETA = Param(0.0, -1.0, 1.0, role=Role.MEMORY)
_CORNERS = (0.03, 0.95), (-0.02, 0.97), (0.01, -0.98), (-0.05, -0.7)
"""Values of alpha and beta. On noise, each can lead to an optimum of its own."""


def error_scale(y: np.ndarray) -> float:
    """Return the typical size of a one-step error, from the changes between rows.

    Unlike the standard deviation, it grows neither with a trend nor with an outlier.
    """
    changes = np.abs(y[1:] - y[:-1])
    if anywhere((counts := np.count_nonzero(changes, axis=0)) == 0):
        raise ValueError("The series has no variation from row to row. There is nothing to fit.")
    return larger(median_above_0(changes), 1e-6 * changes.sum(axis=0) / counts)


def autocorrelation(y: np.ndarray) -> float:
    """Return the first autocorrelation of a standardised series, with its outliers clipped."""
    limit = 4 * median(np.abs(y[:: 1 + len(y) // 1000]))
    limit = np.where(limit > 0, limit, math.inf)
    clipped = np.minimum(np.maximum(y, -limit), limit)
    return dot(clipped[1:], clipped[:-1]) / larger(dot(clipped, clipped), 1e-300)


def first_level(y: np.ndarray) -> float:
    """Return the median of the first rows: three if the level moves fast, all if it stays put."""
    rho = larger(autocorrelation(y), 1e-6)
    counts = np.minimum(3 + 3 * (1 - rho) / rho**2, len(y)).astype(int)
    first = np.where(down(np.arange(counts.max()), y) < counts, y[: counts.max()], math.inf)
    return median_of_first(np.sort(first, axis=0), counts)


def level_range(omega: Value, beta: Value, news: Value, p: Names) -> tuple[Value, Value]:
    """Return the range of a level that no row moves by more than `news`."""
    swing = 0.5 * (p.highest_x - p.lowest_x) + news
    centre = (omega + 0.5 * (p.highest_x + p.lowest_x)) / maximum(1 - beta, 1e-300)
    radius = where(absolute(beta) < 1, swing / (1 - absolute(beta)), math.inf)
    return centre - radius, centre + radius


class Level(Recursion):
    """A recursion whose first path is the level of a series on the real line."""

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": first_level(y)}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return median(y), error_scale(y)


class Location(Level):
    """f' = omega + alpha psi(y - f) + beta f. `symmetric` says whether the density is."""

    driver: Loss
    symmetric: bool = True

    def parameters(self) -> dict[str, Param]:
        omega, alpha = Param(power=1, role=Role.INTERCEPT), Param(role=Role.NEWS)
        return {"omega": omega, "alpha": alpha, "beta": SIGNED_BETA} | self.driver.parameters()

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        """Start one row early, so that alpha = beta = 0 is the constant model on every row."""
        return {"f": p.omega + p.beta * first if origin == "auto" else first}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        news = where(row.seen, p.alpha * self.driver.psi(row.y - s.f, p), 0.0)
        return {"f": p.omega + row.x + p.beta * s.f + news}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": s.f}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"mean": Path(s.f, power=1, shifts=True)}

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        return {"omega": scale * p.omega + location * (1 - p.beta)}

    def constraints(self, p: Names) -> list[Value]:
        """Keep the filter from amplifying small errors.

        Beyond these limits the likelihood has narrow spikes, which overfit the sample.
        """
        if self.driver.slope is None:
            return []
        memory = p.beta - self.driver.slope * p.alpha
        return [1 - memory, 1 + memory]

    def implied(self) -> dict[str, float | str]:
        return self.driver.implied()

    def _starts(self, y: np.ndarray) -> list[Start]:
        rho, slope = autocorrelation(y), self.driver.slope or 1.0

        def at(alpha: float, beta: float) -> dict[str, float | str]:
            return {"alpha": alpha / slope, "beta": beta}

        guess = at(rho, max(rho, 0.9) if rho > 0.2 else 0.5)
        return [
            Start(guess),
            Start(at(0.0, 0.0), ["alpha", "beta", *self.driver.parameters()]),
            *(Start(guess | values) for values in self.driver.alternatives()),
            *(Start(at(*pair)) for pair in _CORNERS),
        ]

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        """Doubt an alpha near 0, where beta is poorly identified and has several optima."""
        return beyond_the_tails(p, bound) or abs(p["alpha"]) * (self.driver.slope or 0.0) < 0.03

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        news = where(p.alpha == 0, 0.0, absolute(p.alpha) * self.driver.bound(p))
        return level_range(p.omega, p.beta, news, p)

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, doubt=self._in_doubt, spikes=True)

    def long_run(self) -> LongRun:
        form: ClosedForm = "mean" if self.driver.is_odd and self.symmetric else "none"
        form = "variance" if self.driver.is_linear else form
        return LongRun(closed_form=form, state_range=self._state_range)
