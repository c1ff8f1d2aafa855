"""Filtering and forecasting members of one cohort as one array."""

from collections.abc import Sequence

import numpy as np

from .._checks.halts import SHORTEST, Stillness
from .._checks.values import Extent
from .._densities.support import COUNT
from .._fitting.cohort import Member
from .._fitting.samples import series_on
from .._laws.density import PredictiveDistribution
from .._laws.paths import Sampling
from .._model.forecast import ModelPaths
from .._model.process import Position, Process, Run
from .._model.sample import Segment
from .._rows.store import Rows, Span
from .runaway import RangeGuard


def guarded_paths(
    process: Process, position: Position, guard: RangeGuard, sampling: Sampling
) -> ModelPaths:
    """Return the law of the rows that a guard watches."""
    residuals = guard.fit.residual_pool(sampling.bootstrap)
    law = ModelPaths(process, position, guard.future, sampling, residuals)
    law.guard = guard
    if guard.fit.support == COUNT and law.horizon > 1:
        law.ceiling = guard.ceiling(law.expected.law.mean())
    return law


class Together:
    """Some members of a cohort. Each result has a column for each, as its last axis."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._first, self._cohort = members[0], members[0].cohort
        self._places = np.array([member.place for member in members])

    def _guard(self, past: Run, rows: Segment) -> RangeGuard:
        return RangeGuard(self._first, Extent(np.fmin.reduce(past.y), np.fmax.reduce(past.y)), rows)

    def ahead(self, future: Rows, sampling: Sampling) -> ModelPaths:
        """Return the law of the rows after the training rows."""
        if not (run := self._cohort.run(self._places)).usable.all():
            raise ValueError("A series with gaps may never be observed on some of these rows.")
        ahead = Segment.of(np.full((future.n, len(self._places)), np.nan))
        return guarded_paths(run.process, run.end, self._guard(run, ahead), sampling)

    def following(
        self, rows: Rows, n: int
    ) -> tuple[PredictiveDistribution, np.ndarray, np.ndarray]:
        """Filter the n rows of a store that follow each member's span.

        Return their laws and values, and mark the members for which that is all there is to do:
        those rows are observed, start no halt, and no law is far from the data.
        """
        samples, support = self._cohort.samples, self._first.support
        ends = (samples.spans[k] for k in self._places.tolist())
        spans = [Span(max(stop - SHORTEST, start), stop + n, own) for start, stop, own in ends]
        y, past = series_on(rows, spans, samples.column(spans[0])), self._cohort.run(self._places)
        law = past.process.run(past.end, later := Segment.of(y[:, -n:].T)).law
        moments = np.stack([law.mean(), law.var()], axis=-1)
        moments = self._guard(past, later).checked(moments, [1, 2])
        is_plain = (support.contains(y) & (y == y)).all(axis=1) & ~np.isnan(moments[0, :, 0])
        if self._first.setup.is_of_returns:
            is_plain &= Stillness.of(y).longest < SHORTEST
        return law, later.y, is_plain
