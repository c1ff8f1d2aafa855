"""What a time step is scored by: a density, a density with further columns, or a loss."""

from typing import ClassVar

import numpy as np

from .._densities.base import Density
from .._densities.normal import Normal
from .._densities.support import REAL, Support
from .._recursions.base import Row
from .._trace.functions import log, ramp, where
from .._trace.graph import Reals, Value
from .._trace.parameters import Names, Param
from .._utils.frozen import Frozen


class NoDensityError(ValueError, AttributeError):
    """A model without a density was asked for what needs one. `hasattr` takes it for a no."""


class Observation(Frozen):
    """The term that one row adds to the criterion.

    Every method reads from `p` both the constant parameters and what the recursion's `observe`
    gives.
    """

    columns: ClassVar[tuple[str, ...]] = ()
    """The hyperparameters that name further observed columns; `Row.measure` reads their logs."""

    @property
    def law(self) -> Density | None:
        """The density of the series. None: there is no pdf, draw or PIT."""
        return None

    @property
    def support(self) -> Support:
        return REAL if self.law is None else self.law.support

    def refusal(self) -> NoDensityError:
        """Return the error for a request that needs a density, if there is none."""
        raise NotImplementedError

    def parameters(self) -> dict[str, Param]:
        """Return the parameters, whether the recursion moves them or not."""
        return {} if self.law is None else self.law.parameters()

    def term(self, row: Row, p: Names) -> Value:
        """Return the row's log density, or minus its loss."""
        raise NotImplementedError

    def measures_term(self, row: Row, p: Names) -> Value:
        """Return the part of `term` that scores the further columns, given the series."""
        return 0.0

    def draw_measures(self, row: Row, p: Names) -> list[Value]:
        """Return a draw of each further column, given the series."""
        return []


class Likelihood(Observation):
    density: Density

    @property
    def law(self) -> Density:
        return self.density

    def term(self, row: Row, p: Names) -> Value:
        return self.density.logpdf(row.y, p) + self.measures_term(row, p)


class Realised(Likelihood):
    """The series' log density, plus the normal one of a log measure (Hansen, Huang and Shek).

    The recursion gives `measure_centre`, the log measure's mean given the series.
    """

    columns: ClassVar[tuple[str, ...]] = ("measure",)

    def measures_term(self, row: Row, p: Names) -> Value:
        value, seen = row.measure()
        v = (value - p.measure_centre) / p.measure_sd
        return where(seen, Normal().logpdf(v, p) - log(p.measure_sd), 0.0)

    def draw_measures(self, row: Row, p: Names) -> list[Value]:
        return [p.measure_centre + p.measure_sd * Normal().draw(p)]


class Loss(Observation):
    """A loss of what the recursion's `observe` gives. It has no density."""

    title: ClassVar[str]
    has_any_size: ClassVar[bool] = False  # and not about 1 on a standardised row

    def described(self, total: float) -> str:
        return f"Summed {self.title} {total:.6g}"

    def kink(self, row: Row, p: Names) -> Value | None:
        """Return the row's signed distance from the loss's kink, if there is one."""
        return None

    def curvatures(self, p: Names, at_kink: Value) -> list[tuple[Value, Value]]:
        """Return each forecast with the loss's expected curvature in it, if they are known.

        `at_kink` stands for the series' density at the kink.
        """
        return []

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        raise NotImplementedError


class TailLoss(Loss):
    """A loss of the forecasts of one tail.

    The recursion's `observe` gives `quantile`, and `shortfall` if the loss needs it.
    """

    level: float

    def described(self, total: float) -> str:
        return f"Summed {self.title} {total:.3f} at level {self.level:g}"

    def kink(self, row: Row, p: Names) -> Value:
        return p.quantile - row.y

    def refusal(self) -> NoDensityError:
        return NoDensityError(
            f"This model minimises the {self.title} at level={self.level:g} and has no density, so "
            "it has no likelihood, moments, residuals, draws, other quantiles or forecasts beyond "
            "one step. Use `predict`, `loss_` and forecast(1), or a model with a density, such as "
            "GARCH."
        )


class Pinball(TailLoss):
    """The loss whose minimum is the quantile at `level`."""

    title: ClassVar[str] = "pinball loss"

    def term(self, row: Row, p: Names) -> Value:
        return -(self.level * (row.y - p.quantile) + ramp(p.quantile - row.y))

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total * scale


class FisslerZiegel(TailLoss):
    """The FZ0 loss, whose minimum is the quantile at `level` together with its shortfall."""

    title: ClassVar[str] = "FZ0 loss"

    @property
    def _tail(self) -> tuple[float, float]:
        return (-1.0, self.level) if self.level <= 0.5 else (1.0, 1 - self.level)

    def term(self, row: Row, p: Names) -> Value:
        side, tail = self._tail
        beyond = ramp(side * (row.y - p.quantile)) / tail
        return 1 - (beyond + side * p.quantile) / (side * p.shortfall) - log(side * p.shortfall)

    def curvatures(self, p: Names, at_kink: Value) -> list[tuple[Value, Value]]:
        """Return those of Patton, Ziegel and Chen (2019), as the observed ones are erratic."""
        side, tail = self._tail
        return [(p.quantile, at_kink / (tail * side * p.shortfall)), (p.shortfall, p.shortfall**-2)]

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total + weight * np.log(scale)
