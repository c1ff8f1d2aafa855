"""Several series that are fitted side by side, and the same with a dependence that joins them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from .._dependence.dynamic import Dependence
from .._dependence.estimation import FirstStep
from .._dependence.laws import JointLaws, JointPaths, Moments
from .._dependence.recursion import Residuals
from .._fitting.pooling import SharedEstimate
from .._laws.paths import Sampling
from .._laws.several import SeriesPaths
from .._recursions.base import Y
from .._rows.spacing import Opening
from .._rows.store import Inputs, Rows, Span
from .._trace.graph import lift
from .._utils.lazy import cached_property
from .._utils.notices import Finding
from .._utils.several import Arrangement
from .base import Composite, Fitted, Outcomes
from .filtered import Filtered, SeveralFiltered, mean_score


class SideBySide(Composite):
    """Separate fits of the series in a wide frame."""

    # Each series' `Span.columns`. A series that could not be fitted has them too, but no part.
    columns: Mapping[Hashable, Any]
    errors: Mapping[Hashable, str]  # why it could not
    shared: SharedEstimate | None = None  # the pooled parameters

    @property
    def series(self) -> pd.Index:
        return pd.Index(list(self.columns))

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        return rows.cut(Span(0, rows.n, self.columns[name]))

    def _arrangement(self, rows: Rows) -> Arrangement:
        index = pd.RangeIndex(rows.n) if rows.table.index is None else rows.table.index
        return Arrangement(index, dict.fromkeys(self.parts, slice(None)), self.series)

    def _filtered(self, rows: Rows) -> dict[Hashable, Filtered]:
        return {name: part.filter(self.rows_of(name, rows)) for name, part in self.parts.items()}

    def filter(self, rows: Rows) -> SeveralFiltered:
        return SeveralFiltered(self._filtered(rows), self._arrangement(rows))

    def _one_ahead(self, name: Hashable, future: Rows, sampling: Sampling) -> Any:
        rows = self.rows_of(name, future)._replace(given=future.given, guessed=future.guessed)
        return self.parts[name].ahead(rows, sampling)

    def ahead(self, future: Rows, sampling: Sampling) -> SeriesPaths:
        makers = {name: partial(self._one_ahead, name, future, sampling) for name in self.parts}
        return SeriesPaths(makers, list(self.columns))

    @property
    def findings(self) -> tuple[Finding, ...]:
        theirs = (f.about(name) for name, part in self.parts.items() for f in part.findings)
        return (*theirs, *self.own_findings)

    @cached_property
    def inputs(self) -> Inputs:
        return self._inputs_of_parts()

    def _inputs_of_parts(self) -> Inputs:
        moved = [part.inputs.moved(self.columns[name]) for name, part in self.parts.items()]
        read = Inputs.of_all(moved)
        return read._replace(spare=tuple(self.columns[name][0] for name in self.errors))

    @property
    def outputs(self) -> list[str]:
        return [name if isinstance(name, str) else f"x{name}" for name in self.columns]

    @property
    def params(self) -> Mapping[str, float]:
        parts = self.parts.items()
        return {f"{name}:{key}": x for name, part in parts for key, x in part.params.items()}

    def used(self, training: Rows) -> np.ndarray:
        parts = self.parts.items()
        return np.logical_or.reduce([own.used(self.rows_of(n, training)) for n, own in parts])

    def loglik(self, training: Rows) -> float:
        return sum(own.loglik(self.rows_of(name, training)) for name, own in self.parts.items())

    def seen(self, rows: Rows) -> np.ndarray:
        return ~np.isnan([rows.numbers(self.columns[name][0]) for name in self.parts])

    def moments(self, rows: Rows) -> Moments:
        """Return the fitted series on the next rows, with their one-step means and deviations."""
        moments = Moments(*np.empty((3, len(self.parts), rows.n)))
        for i, (name, own) in enumerate(self._filtered(rows).items()):
            moments.y[i] = own.scored
            moments.mean[i] = own.law.mean()
            moments.std[i] = own.law.std()
            if not np.isfinite(moments.std[i]).all():
                raise ValueError(
                    f"The variance of {name!r} is not finite: its filter overflows, or its law has "
                    "none. Check that column, or choose another margin for it."
                )
        return moments


class Joint(SideBySide):
    """Margins, and the dependence that turns their standardised residuals into a joint law."""

    dependence: Dependence
    opening: Opening | None = None

    def is_open(self, rows: Rows) -> np.ndarray:
        """Mark the rows on which each fitted series usually trades, as (series, rows)."""
        if self.opening is None or rows.times is None:
            return np.ones((len(self.parts), rows.n), bool)
        return self.opening.on(rows.times, self.seen(rows))

    @cached_property
    def inputs(self) -> Inputs:
        inputs = self._inputs_of_parts()
        return inputs._replace(dated=inputs.dated or self.opening is not None)

    def filter(self, rows: Rows) -> "JointFiltered":
        arrangement = self._arrangement(rows)
        laws = JointLaws(self.moments(rows), self.dependence, arrangement, np.arange(rows.n))
        return JointFiltered(laws, arrangement, self.outputs)

    def after(self, rows: Rows, moments: Moments | None = None) -> Self:
        dependence = self.dependence.after(Residuals((moments or self.moments(rows)).z))
        if (opening := self.opening) is not None and rows.times is not None:
            opening = opening.after(rows.times, self.seen(rows))
        return replace(super().after(rows), dependence=dependence, opening=opening)

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        """Return each series' returns. A day on which it is closed adds 0 to a sum."""
        if not summed:
            return observed
        pairs = zip(observed.items(), self.is_open(rows) | self.seen(rows), strict=True)
        return {name: np.where(is_open, y, 0.0).cumsum() for (name, y), is_open in pairs}

    def ahead(self, future: Rows, sampling: Sampling) -> JointPaths:
        margins = {name: self._one_ahead(name, future, Sampling()) for name in self.parts}
        trades = self.is_open(future)
        return JointPaths(margins, self.dependence, list(self.columns), sampling, trades)

    def next_covariance(self, future: Rows) -> np.ndarray:
        """Return the fitted series' covariances on the first row ahead, as if all were open."""
        first = future.between(0, 1)._replace(given=None, guessed=future.guessed)
        std = np.array([self._one_ahead(name, first, Sampling()).std()[0] for name in self.parts])
        return next(self.dependence.ahead(1)) * np.outer(std, std)

    def with_drawn_parameters(self, n: int, generator: np.random.Generator) -> Fitted:
        raise ValueError(
            "parameter_uncertainty=True cannot draw the parameters of a DCC's correlations. Leave "
            "it out."
        )

    @property
    def outputs(self) -> list[str]:
        names = super().outputs
        return [f"{a}:{b}" for i, a in enumerate(names) for b in names[i + 1 :]]

    @property
    def params(self) -> Mapping[str, float]:
        return self.dependence.params

    @property
    def n_parameters(self) -> float:
        n = len(self.parts)
        return super().n_parameters + n * (n - 1) // 2 + len(self.dependence.form.free)

    @property
    def converged(self) -> bool:
        return self.dependence.estimate.converged

    def used(self, training: Rows) -> np.ndarray:
        return np.asarray(np.isfinite(self.dependence.training.z).any(axis=0))

    loglik = Fitted.loglik  # of the joint law, and not the sum of the margins'

    @cached_property
    def covariance(self) -> pd.DataFrame:
        return self.dependence.covariance(self._first_steps)

    def _first_steps(self) -> list[FirstStep]:
        """Return the derivatives of each margin's residuals, and each row's influence on its fit.

        The residual of an ensemble is taken to move as the weighted mean of its members' do.
        """
        steps, n = [], self.dependence.training.z.shape[1]
        for part in self.parts.values():
            slopes, influences = zip(
                *(_first_step(w, own.fit, n) for w, own in part.models), strict=True
            )
            steps.append(FirstStep(np.hstack(slopes), np.hstack(influences)))
        return steps

    def trained_on(self, training: Rows) -> Self:
        joint, (names, form, estimate, *_) = super().trained_on(training), self.dependence
        dependence = Dependence.of(names, form, estimate, lambda: joint.moments(training).z)
        return replace(
            joint, dependence=dependence, opening=Opening.of(joint.seen(training), training.clock)
        )

    @classmethod
    def of(
        cls, margins: SideBySide, dependence: Dependence, rows: Rows | None, *findings: Finding
    ) -> Self:
        """Return some margins joined by a dependence, both fitted to `rows` if known."""
        return cls(
            estimator=margins.estimator,
            own_findings=(*margins.own_findings, *findings),
            parts=margins.parts,
            columns=margins.columns,
            errors=margins.errors,
            dependence=dependence,
            opening=rows and Opening.of(margins.seen(rows), rows.clock),
        )


def _first_step(weight: float, fit: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    influence, places = fit.influence, fit.sample.places
    names = tuple(name for name in fit.free if name in influence.rows)
    slopes, influences = np.zeros((2, n, len(names)))
    if names:
        centre, spread = fit.model.density.standardiser(fit.model.law)
        used = fit.used if places is None else fit.used[places]
        rows = n - len(used) + np.flatnonzero(used)
        slopes[rows] = weight * fit.scores(lift((Y - centre) / spread), names)
        influences[rows] = np.column_stack([influence.rows[name] for name in names])
    return slopes, influences


class JointFiltered(SeveralFiltered):
    """Several series on some rows, under their joint law."""

    def __init__(self, laws: JointLaws, arrangement: Arrangement, pairs: list[str]) -> None:
        self.laws, self.arrangement, self._pairs = laws, arrangement, pairs

    @cached_property
    def parts(self) -> Mapping[Hashable, Filtered]:  # type: ignore[override]
        laws = self.laws
        series = zip(laws.dependence.names, laws.moments.y[:, laws.shown], strict=True)
        return {name: Filtered(laws[name], y, y, "variance") for name, y in series}

    def taken(self, rows: slice | np.ndarray) -> "JointFiltered":
        laws, arrangement = self.laws, self.arrangement._replace(index=self.arrangement.index[rows])
        shown = JointLaws(laws.moments, laws.dependence, arrangement, laws.shown[rows])
        return JointFiltered(shown, arrangement, self._pairs)

    def prediction(self) -> np.ndarray:
        return self.laws.covariance()

    def table(self, path: str | None = None) -> pd.DataFrame:
        return pd.DataFrame(
            self.laws.correlations(), self.arrangement.index, self._pairs, copy=False
        )

    def one_step_law(self) -> JointLaws:
        return self.laws

    def terms(self) -> np.ndarray:
        return self.laws.joint_logpdf()

    def score(self, weights: np.ndarray | None) -> float:
        return mean_score(terms := self.terms(), ~np.isnan(terms), weights)
