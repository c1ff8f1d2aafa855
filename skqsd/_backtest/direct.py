"""Windows of a plain model: the data are read once, and most fits start from the one before."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._engine.graph import Array
from .._estimators.base import ObservationDriven
from .._estimators.columns import learn
from .._estimators.design import Block, Design, Reading
from .._estimators.notices import Collected
from .._estimators.setup import Setup
from .._estimators.training import Training, train
from .._forecasting.schedule import Schedule
from .._model.sample import Segment
from . import rows
from .chain import Chain
from .records import Refit, Request

_DRIFT = 1 / 20  # the share of a window's rows that may change between two full searches


def refuse_unknown(design: Design, horizon: int, known: Collection[Hashable]) -> None:
    """Refuse covariates that a forecast would read past its origin; `known` holds positions."""
    late = {c.column for c in design.covariates if c.lag < horizon}
    late |= set() if design.offset is None else {design.offset}
    if names := [design.label(j) for j in sorted(late) if design.columns[j] not in known]:
        raise ValueError(
            f"A forecast {horizon} row(s) ahead would read {names} past its origin. Lag them with "
            f"exog_lag={horizon}, or, if their values really are known in advance, pass "
            f"known_ahead={names}."
        )


def padded_segment(training: Training, block: Block, length: int) -> Segment:
    """Return a block's rows as a model reads them, made up to `length` with missing ones."""
    segment = training.design.segment(block, None, training.setup.burn)
    if (extra := length - block.n) <= 0:
        return segment
    last, offset = segment.rows(-1), segment.offset
    offset = None if offset is None else offset[-1:].repeat(extra)
    return segment.then(Segment(np.full(extra, np.nan), last.terms.repeat(extra, axis=1), offset))


class Direct:
    """Fits and forecasts for an estimator that is a skqsd model itself."""

    def __init__(
        self,
        model: ObservationDriven,
        X: Any,
        y: Any,
        schedule: Schedule,
        request: Request,
        warm: bool,
    ) -> None:
        self._class, self._settings = type(model), model._settings()
        self.schedule, self.request = schedule, request
        support = self._setup.model.density.support
        self.design, reading = learn(self._settings, X, y, support, model._categorical)
        self._block = reading.block._replace(times=None)
        self._setup.specification(self.design.terms)  # these two raise now what every window would
        self.design.segment(self._block, None, self._setup.burn)
        self._stride = (
            max(min(int(_DRIFT * schedule.window / schedule.refit_every), 50), 1) if warm else 1
        )
        self.task_size = 10 * self._stride

    @cached_property
    def _setup(self) -> Setup:
        return self._class._setup(self._settings)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_setup"}

    def _fit(self, k: int, previous: Refit | None = None) -> Refit:
        block = self._block.rows(*self.schedule.rows(k))
        warm = [] if previous is None else [previous.params]
        with Collected() as messages:
            try:
                reading = Reading(block, None, None)
                training = train(self._setup, self.design.measured(block), reading, warm)
            except (ValueError, ArithmeticError) as error:
                return Refit(k, None, {}, f"{type(error).__name__}: {error}", messages)
        failure = None if training.record.converged else messages.pop()
        return Refit(k, training, training.params, failure, messages)

    def refits(self, ks: range) -> Iterator[Refit]:
        """Fit some windows.

        Every few get the full search. Those between two such start from the window before, but
        only if both found a lone optimum, and the chain from the first ends at that of the second.
        """
        left = self._fit(ks.start)
        while left.k < ks.stop:
            yield left
            end = min(left.k + self._stride, self.schedule.n_refits - 1)
            if end == left.k or (self._stride == 1 and end == ks.stop):
                return
            right = self._fit(end)
            yield from self._between(left, right)
            left = right

    def _between(self, left: Refit, right: Refit) -> list[Refit]:
        if (chain := self._chain(left, right)) or right.k - left.k < 2:
            return chain
        middle = self._fit((left.k + right.k) // 2)
        return [*self._between(left, middle), middle, *self._between(middle, right)]

    def _chain(self, left: Refit, right: Refit) -> list[Refit]:
        if right.k - left.k < 2 or not (_is_clear(left) and _is_clear(right)):
            return []
        chain, climber = [left], Chain(left.model)
        for k in range(left.k + 1, right.k + 1):
            if found := climber.climb(self._block.rows(*self.schedule.rows(k)), chain[-1].model):
                chain.append(Refit(k, found[0], found[0].params, None, [], found[1]))
            else:
                chain.append(self._fit(k, chain[-1]))
            if not _is_clear(chain[-1]):
                break
        else:
            if abs(chain[-1].model.record.loglik - right.model.record.loglik) < 1e-3:
                return chain[1:-1]
        return []

    def forecast(self, refit: Refit, origins: range) -> rows.Pending | Array:
        """Forecast with a window's fit, whose filter runs on from the start of that window."""
        start, end = self.schedule.rows(refit.k)
        stop = origins.stop + self.request.horizons[-1] - 1
        if refit.states is not None and stop == end + 1 and self._block.y is not None:
            return rows.next_row(refit.model, refit.states, self._block.y[end:stop])
        segment = padded_segment(refit.model, self._block.rows(start, stop), stop - start)
        return rows.forecast(refit.model, segment, origins, start, self.request)

    def restored(self, k: int) -> Refit:
        """Fit one window again, as another task did."""
        return self._fit(k)

    @staticmethod
    def is_discrete(refit: Refit) -> bool:
        """Whether a fit's density is discrete."""
        return bool(refit.model.spec.model.density.support.discrete)


def _is_clear(refit: Refit) -> bool:
    return refit.failure is None and refit.model.firm
