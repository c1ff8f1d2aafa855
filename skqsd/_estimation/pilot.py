"""A pilot regression that removes the effect of `mean_exog` from the series.

Units, first states and starting values are all taken from the adjusted series.
"""

import numpy as np

from .._model.sample import Segment, Units, is_centred
from .._model.specification import Specification
from .._recursions.capabilities import MeanEffect
from .._recursions.effects import regress
from .._utils.codes import Code
from .._utils.notices import Finding, finding

_NEGLIGIBLE = 1e-6  # a smaller coefficient has no measurable effect on the first state
_FAR = 20.0  # a log factor or an index beyond this nears the limits that keep states finite


class Pilot:
    """A regression of the training rows, per unit of exposure, on the mean's covariates."""

    def __init__(self, spec: Specification, segment: Segment, effect: MeanEffect) -> None:
        self._spec, self._segment, self._effect = spec, segment, effect
        self._at = [j for j, term in enumerate(spec.terms) if term.predictor == "mean_x"]
        self._x, self.coefficients = segment.terms[self._at], np.zeros(len(self._at))
        if self._at and is_centred(spec, "mean_x"):
            self._x = self._x - self._x.mean(axis=1, keepdims=True)
        self._y = segment.y if segment.offset is None else segment.y / segment.offset
        if self._at and (z := self._effect.form.linear(self._y)) is not None:
            self.coefficients = regress(z, self._x, self._effect.others(len(z)))

    def _without(self, k: int) -> np.ndarray:
        if not self.coefficients[:k].any():
            return self._y
        return np.asarray(self._effect.form.apply(self._y, -self.coefficients[:k] @ self._x[:k]))

    @property
    def observed(self) -> np.ndarray:
        return self._without(len(self._at))[~np.isnan(self._y)]

    def doubts(self) -> list[Finding]:
        """Return a finding if covariates far from 0 put the recursion's level out of range."""
        sizes = self.coefficients * self._x.mean(axis=1)
        if self._effect.form.power or abs(sizes.sum()) < _FAR:
            return []
        name = self._spec.terms[self._at[int(np.abs(sizes).argmax())]].name
        return [finding(Code.FAR_COVARIATE, name=name, size=sizes.sum())]

    def series(self, units: Units, k: int | None = None) -> np.ndarray:
        """Return the standardised series less the effect of k covariates, by default all."""
        y = (self._without(len(self._at) if k is None else k) - units.location) / units.scale
        return y if self._effect.keeps_gaps else y[~np.isnan(y)]

    def starts(self, units: Units) -> dict[str, float]:
        """Return the standardised coefficients."""
        sizes = self.coefficients * units.spreads[self._at] / units.scale**self._effect.form.power
        return {self._spec.terms[j].name: float(b) for j, b in zip(self._at, sizes, strict=True)}

    def constants(self, units: Units, given: bool) -> dict[str, float]:
        """Return the constants that make the first state linear in the covariates' coefficients.

        `pilot` is the origin and `early` the slope. A `given` first state includes row 0's effect.
        """
        starts = np.array(list(self.starts(units).values()))
        x = self._x / units.spreads[self._at, None]
        early = x[:, 0] if given else self._early(units, starts, x)
        pairs = ("pilot", starts * (not given)), ("early", early)
        return {
            f"first:{stem}:{j}": float(value)
            for stem, values in pairs
            for j, value in zip(self._at, values, strict=True)
        }

    def _early(self, units: Units, starts: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each covariate's value on the rows that the first state is taken from.

        It is read off the change in that state when the covariate's effect is removed. So with
        coefficients of 0, the model starts about where it would without covariates.
        """
        if not (self._effect.in_first and starts.any()):
            return x.mean(axis=1)
        first_values = self._spec.model.recursion.first_values
        series = (self.series(units, k) for k in range(len(starts) + 1))
        firsts = np.array([first_values(y, self._segment)["first"] for y in series])
        clear = np.abs(starts) > _NEGLIGIBLE
        changes = np.diff(np.asarray(self._effect.form.linear(firsts)))
        slopes = -changes / np.where(clear, starts, 1.0)
        return np.where(clear, slopes, x.mean(axis=1)).clip(x.min(axis=1), x.max(axis=1))
