"""Keeping a model within the range of its data: its covariates, and its forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._checks.information import CLEAR, fixed_blends, shows_in
from .._checks.values import Extent
from .._densities.base import COUNT
from .._fitting.fit import Fit
from .._fitting.uncertainty import standard_errors
from .._laws.paths import Guard, Sampling
from .._model.forecast import ModelPaths
from .._model.process import Position, Process
from .._model.sample import Segment
from .._trace.parameters import Role
from .._utils.columns import down
from .._utils.notices import Code, Collected, Finding, finding, report

_MEAN_REACH = 2.0  # how far a mean may lie outside the data's range, in widths of that range
_SPREAD_REACH = 5.0  # the largest standard deviation, in the same widths
_SILENT_REACH = 0.25  # the largest standard deviation after `SILENCE` missing rows
_COUNT_REACH = 3.0  # the highest mean of a simulated count, in records
_OVERFLOW = 1e6  # counts as overflow, in the same widths; recursions are clipped only beyond this
SILENCE = 20  # this many missing rows at the end are blamed for a runaway forecast


def within_reach(fit: Fit, segment: Segment) -> tuple[Segment, list[Finding]]:
    """Replace covariates whose effect is not known by the nearest whose effect is.

    Those in the variance of returns stay, as a crisis takes them far out and is no time for less
    risk.
    """
    terms, found = segment.terms, list[Finding]()
    if not len(terms):
        return segment, found
    counts = np.ones(len(segment.y), bool) if np.isnan(segment.y).all() else ~np.isnan(segment.y)
    for k, (name, predictor, column, _) in enumerate(fit.design.covariates):
        if name not in fit.free or (fit.setup.is_of_returns and predictor != "mean_x"):
            continue
        near = terms[k].clip(*fit.reaches[k])
        far = (near != terms[k]) & (counts | (predictor != "mean_x"))
        if far.any() and not _is_clear(fit, k):
            about = {"column": fit.design.label(column), "value": terms[k][far][0], "name": name}
            found.append(finding(Code.UNKNOWN_EFFECT, taken=near[far][0], **about))
            terms = np.vstack([terms[:k], near, terms[k + 1 :]])
    lost = fit.unidentified if len(terms) > 1 else ()
    if len(at := [k for k, own in enumerate(fit.design.covariates) if own.name in lost]) > 1:
        training = fit.segment.terms[at]
        blends, units = fixed_blends(training)
        off = blends @ ((terms[at] - training.mean(axis=1, keepdims=True)) / units[:, None])
        if np.abs(off[:, counts]).max(initial=0.0) > 1e-4:
            found.append(finding(Code.COVARIATES_PART, names=sorted(fit.unidentified)))
            terms = terms.copy()
            terms[at] -= (blends.T @ off) * np.where(np.isinf(units), 0.0, units)[:, None]
    return segment._replace(terms=terms) if found else segment, found


def _is_clear(fit: Fit, k: int) -> bool:
    """Whether covariate k has an effect beyond doubt.

    A weakly identified model can understate its errors, so a narrow verdict needs the rows too.
    """
    name, (y, terms, *_) = fit.design.covariates[k].name, fit.segment
    with Collected():
        error = standard_errors(fit, "hessian" if fit.is_likelihood else "sandwich")[name]
    z = CLEAR if name in fit.unidentified else abs(fit.params[name]) / (error or np.nan)
    return bool(z > 3 * CLEAR or (z >= CLEAR and shows_in(y[y == y], terms[k][y == y])))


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

        Only the first column of each of the `powers` counts as a runaway. A cohort's table is
        (steps, series, columns), and gets NaN for a series in place of a warning.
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
            doubtful = (np.expand_dims(far, 2) | overflows).any((0, 2), keepdims=True)
            return np.where(doubtful, np.nan, table)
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

    def law(self, process: Process, position: Position, sampling: Sampling) -> ModelPaths:
        """Return the law of the rows that this watches, with a ceiling on a simulated count's mean.

        It is a multiple of the record. New values of covariates, or a level that was not estimated
        on this series, may take the expected means past that, and it then follows them.
        """
        residuals = self.fit.residual_pool(sampling.bootstrap)
        law = ModelPaths(process, position, self.future, sampling, residuals)
        law.guard = self
        if self.fit.support != COUNT or law.horizon == 1:
            return law
        expected = law.expected.law.mean()
        fit, pairs = self.fit, zip(self.fit.segment.terms, self.future.terms, strict=True)
        is_new = any(Extent.of(past).excess(ahead).max() > 0 for past, ahead in pairs)
        is_held = any(fit.roles[name] is Role.INTERCEPT for name in fit.spec.held)
        record = self.extent.high * down(self._size(len(expected), False), expected)
        level = np.fmax(record, expected if is_new or is_held else expected[0])
        law.ceiling = np.ceil(_COUNT_REACH * (1 + level))
        return law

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
        terms = zip(fit.design.covariates, fit.segment.terms, self.future.terms, strict=True)
        for covariate, past, ahead in terms:
            if np.ptp(past) and Extent.of(past).excess(ahead).max() > _MEAN_REACH:
                name = fit.design.label(covariate.column)
                return f"The covariate {name!r} is far outside its training range. Check its units."
        if fit.model.long_run.settles and not fit.setup.controls.stationary and not is_count:
            return (
                "The fitted recursion is explosive, or nearly so, as after a spike. Fit it with "
                "stationary=True, or choose a simpler model."
            )
        return "The recursion explodes or drifts. Shorten the horizon, or simplify the model."
