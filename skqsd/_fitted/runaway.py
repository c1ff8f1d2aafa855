from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks.values import Extent
from .._densities.support import COUNT
from .._fitting.fit import Fit
from .._laws.guard import Guard
from .._model.sample import Segment
from .._trace.parameters import Role
from .._utils.columns import down
from .._utils.notices import Code, finding, report

_MEAN_REACH = 2.0  # how far a mean may lie outside the data's range, in widths of that range
_SPREAD_REACH = 5.0  # the largest standard deviation, in the same widths
_SILENT_REACH = 0.25  # the largest standard deviation after `SILENCE` missing rows
_COUNT_REACH = 3.0  # the highest mean of a simulated count, in records
_OVERFLOW = 1e6  # counts as overflow, in the same widths; recursions are clipped only beyond this
SILENCE = 20  # this many missing rows at the end are blamed for a runaway forecast


@dataclass(frozen=True)
class RangeGuard(Guard):
    """Checks a model's forecasts against the range of its data, and warns if far outside."""

    fit: Fit
    extent: Extent  # of the series so far
    future: Segment  # the rows forecast
    silence: int = 0  # how many missing rows precede them

    @np.errstate(all="ignore")
    def checked(
        self, table: np.ndarray, powers: Sequence[int], cumulative: bool = False
    ) -> np.ndarray:
        """Put infinity in place of an overflow, and warn of that or of a forecast that runs away.

        `powers` is 1 for a level, 2 for a variance. Only the first of each counts as a runaway. A
        cohort's table is (steps, series, columns), and gets NaN for a series in place of a warning.
        """
        if table.shape[1:] == (1,) and not cumulative:  # most calls pass, at a tenth of the cost
            calm = (0.0, (_SILENT_REACH * self.extent.width) ** 2)
            low, high = self.extent if powers[0] == 1 else calm
            if low <= table.min() and table.max() <= high:
                return table
        size, extent = down(self._size(len(table), cumulative), table[..., 0]), self.extent
        excess = np.empty(table.shape)
        for j, power in enumerate(powers):
            own = table[..., j] / size**power
            excess[..., j] = extent.excess(own) if power == 1 else np.abs(own) ** 0.5 / extent.width
        is_level, first = np.array(powers) == 1, [powers.index(power) for power in set(powers)]
        silent = self.silence >= SILENCE and not self.fit.support.discrete
        reach = np.where(is_level, _MEAN_REACH, _SILENT_REACH if silent else _SPREAD_REACH)
        far, overflows = ~(excess <= reach)[..., first].all(axis=-1), ~(excess <= _OVERFLOW)
        if not (far.any() or overflows.any()):
            return table
        if table.ndim == 3:
            return np.where(
                (np.expand_dims(far, 2) | overflows).any((0, 2), keepdims=True), np.nan, table
            )
        step = int((far | overflows.any(axis=1)).argmax())
        if overflows.any():
            table = np.where(overflows, np.where(table < 0, -np.inf, np.inf), table)
        code = Code.OVERFLOW if overflows.any() else Code.RUNAWAY
        report(finding(code, step=step + 1, cause=self._cause(), **extent._asdict()))
        return table

    def checked_paths(self, paths: np.ndarray) -> np.ndarray:
        """Return simulated paths, as (paths, steps), with infinity in place of an overflow."""
        reach = _OVERFLOW * self.extent.width * self._size(paths.shape[1], False).max()
        if self.extent.low - reach <= paths.min() and paths.max() <= self.extent.high + reach:
            return paths
        wild = ~((paths >= self.extent.low - reach) & (paths <= self.extent.high + reach))
        count, step = wild.any(axis=1).sum(), wild.any(axis=0).argmax() + 1
        report(finding(Code.PATHS_OVERFLOW, count=count, step=step, cause=self._cause()))
        return np.where(wild, np.where(paths < 0, -np.inf, np.inf), paths)

    def ceiling(self, expected: np.ndarray) -> np.ndarray:
        """Return the highest mean that a simulated count may have on each step.

        It is a multiple of the record. New values of covariates, or a level that was not estimated
        on this series, may take the `expected` means past that, and it then follows them.
        """
        fit, pairs = self.fit, zip(self.fit.segment.terms, self.future.terms, strict=True)
        is_new = any(Extent.of(past).excess(ahead).max() > 0 for past, ahead in pairs)
        is_held = any(fit.roles[name] is Role.INTERCEPT for name in fit.spec.held)
        record = self.extent.high * down(self._size(len(expected), False), expected)
        level = np.fmax(record, expected if is_new or is_held else expected[0])
        return np.ceil(_COUNT_REACH * (1 + level))

    def _size(self, n: int, cumulative: bool) -> np.ndarray:
        """Return each row's scale relative to a past row, from its exposure and any summing."""
        sizes, design = np.ones(n), self.fit.design
        if design.offset is not None and self.future.offset is not None:
            sizes = np.maximum(self.future.offset[-n:] / design.means[design.offset], 1.0)
        return sizes.cumsum() if cumulative else sizes

    def _cause(self) -> str:
        fit, is_count = self.fit, self.fit.support == COUNT
        if self.silence >= SILENCE:
            return (
                f"The last observation was {self.silence:,} rows ago, and the filter has run on "
                "through the missing ones. Drop a series that has ended, or pass its new rows."
            )
        for covariate, past, ahead in zip(
            fit.design.covariates, fit.segment.terms, self.future.terms, strict=True
        ):
            if np.ptp(past) and Extent.of(past).excess(ahead).max() > _MEAN_REACH:
                name = fit.design.label(covariate.column)
                return f"The covariate {name!r} is far outside its training range. Check its units."
        if fit.model.long_run.settles and not fit.setup.controls.stationary and not is_count:
            return (
                "The fitted recursion is explosive, or nearly so, as after a spike. Fit it with "
                "stationary=True, or choose a simpler model."
            )
        return "The recursion explodes or drifts. Shorten the horizon, or simplify the model."
