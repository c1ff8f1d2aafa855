"""Windows of a pipeline or a search, which is fitted afresh, whole, inside each one."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._engine.graph import Array
from .._estimators.options import Collected
from .._estimators.table import as_sliceable, take
from .._estimators.wrappers import through, unwrap
from .._forecasting.schedule import Schedule
from .._model.sample import Segment
from . import rows
from .direct import padded_segment, refuse_unknown
from .records import Refit, Request


class LookAheadError(ValueError):
    """A forecast would use what is not known at its origin. No window can carry that."""


class Wrapped:
    """Fits and forecasts for an estimator that has a skqsd model inside it."""

    task_size = 4

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        schedule: Schedule,
        request: Request,
        known: Collection[int],
    ) -> None:
        self._estimator, self._X, self._y = estimator, as_sliceable(X), as_sliceable(y)
        self.schedule, self.request, self._known = schedule, request, sorted(known)

    def restored(self, k: int) -> Refit:
        """Fit one window."""
        window = slice(*self.schedule.rows(k))
        with Collected() as messages:
            try:
                fitted = clone(self._estimator).fit(take(self._X, window), take(self._y, window))
            except Exception as error:  # any step may raise anything
                return Refit(k, None, {}, f"{type(error).__name__}: {error}".strip(), messages)
        model = unwrap(fitted)[1]
        reasons = [message for message in messages if message.startswith("The fit ")]
        failure = None if model.converged_ else ["The fit did not converge.", *reasons][-1]
        return Refit(
            k, fitted, model._training.params, failure, [m for m in messages if m != failure]
        )

    def refits(self, ks: range) -> Iterator[Refit]:
        """Fit some windows."""
        return map(self.restored, ks)

    def forecast(self, refit: Refit, origins: range) -> rows.Pending | Array:
        """Forecast with a window's fit. Earlier steps never see what is unknown at the origin."""
        (steps, model), start = unwrap(refit.model), self.schedule.rows(refit.k)[0]
        training, horizon, parts = model._training, self.request.horizons[-1], []

        def read(X: Any, stop: int) -> Segment:
            block = training.read(through(steps, X), take(self._y, slice(start, stop))).block
            return padded_segment(training, block, stop - start)

        if not steps:
            try:
                refuse_unknown(training.design, horizon, self._known)
            except ValueError as error:
                raise LookAheadError(str(error)) from None
            stop = origins.stop + horizon - 1
            segment = read(take(self._X, slice(start, stop)), stop)
            return rows.forecast(training, segment, origins, start, self.request)
        for t in origins:
            real = take(self._X, slice(start, t + horizon))
            told, blind = (read(X, t + horizon) for X in (real, self._masked(real, t - start)))
            _refuse_difference(told.rows(t - start), blind.rows(t - start))
            blind.y[t - start :] = told.y[t - start :]
            parts.append(rows.forecast(training, blind, range(t, t + 1), start, self.request))
        return rows.finish(parts, self.request)

    def _masked(self, X: Any, first: int) -> Any:
        """Return X with the last row before `first` repeated, but for columns known ahead."""
        masked = take(X, np.minimum(np.arange(len(X)), first - 1))
        if isinstance(X, pd.DataFrame | pd.Series):
            masked = masked.set_axis(X.index)
        if X.ndim == 1:
            return X if self._known else masked
        for j in self._known:
            if isinstance(X, pd.DataFrame):
                masked.isetitem(j, X.iloc[:, j].array)
            else:
                masked[:, j] = X[:, j]
        return masked

    @staticmethod
    def is_discrete(refit: Refit) -> bool:
        """Whether a fit's density is discrete."""
        return bool(unwrap(refit.model)[1]._training.spec.model.density.support.discrete)


def _refuse_difference(told: Segment, blind: Segment) -> None:
    offsets = told.offset is None or np.array_equal(told.offset, np.asarray(blind.offset))
    if not (offsets and np.allclose(told.terms, blind.terms, rtol=1e-9, atol=0)):
        raise LookAheadError(
            "The covariates that the pipeline hands the model depend on columns of X past the "
            "forecast's origin. Lag them with exog_lag=, or name the columns of X whose values "
            "really are known in advance in known_ahead=."
        )
