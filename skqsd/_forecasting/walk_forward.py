"""Filtered paths as features that were never fitted on their own future."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._engine.graph import Array
from .._estimators.base import ObservationDriven
from .._estimators.columns import learn
from .._estimators.notices import Collected, warn
from .._estimators.options import real
from .._estimators.table import as_sliceable, take
from .._estimators.timeline import Timeline
from .._parallel import in_batches, run_tasks
from .schedule import Schedule


class WalkForward(TransformerMixin, BaseEstimator):
    """Give later pipeline steps a model's filtered paths, each row's from an earlier fit.

    A model's own `fit_transform` uses parameters estimated on all the training rows, so a later
    step trains on better features than it will ever be given again. Here each training row's
    features come from a fit that ended before it, and new rows' from the last fit.

    Parameters
    ----------
    estimator : skqsd model
        It takes its series from X; y belongs to the later steps.
    window : int
        The number of rows in the first fit, and in every one unless `expanding`.
    expanding : bool, default=True
    refit_every : int, default=50
        The number of rows between fits.
    fill_value : float, default=nan
        The features of the first `window` rows, which no fit precedes.
    n_jobs : int, optional

    Attributes
    ----------
    estimator_ : estimator
        The fit on the last window, which serves new rows.
    features_ : ndarray of shape (n, paths)
        The training rows' features.

    Examples
    --------
    >>> from skqsd import GARCH, WalkForward, datasets
    >>> features = WalkForward(GARCH(), window=1000, refit_every=500)
    >>> features.fit_transform(datasets.load_sp500()).shape
    (5030, 1)
    """

    def __init__(
        self,
        estimator: Any,
        window: int,
        *,
        expanding: bool = True,
        refit_every: int = 50,
        fill_value: float = np.nan,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.window = window
        self.expanding = expanding
        self.refit_every = refit_every
        self.fill_value = fill_value
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model on each window; y is ignored."""
        if not isinstance(self.estimator, ObservationDriven):
            raise TypeError(
                f"estimator must be a skqsd model; got {type(self.estimator).__name__}."
            )
        model, X = clone(self.estimator), as_sliceable(X)
        setup = model._setup(model._settings())
        reading = learn(setup.settings, X, None, setup.model.density.support, model._categorical)[1]
        schedule = Schedule.checked(len(X), self.window, self.expanding, self.refit_every)
        fill = np.nan if self.fill_value != self.fill_value else real("fill_value", self.fill_value)
        features = np.full((len(X), len(setup.model.paths)), fill)
        batches = in_batches(list(range(schedule.n_refits)), self.n_jobs)
        tasks = [(model, X, schedule, batch) for batch in batches]
        done = run_tasks(_fit, tasks, self.n_jobs, None, "Windows", [len(b) for b in batches])
        fits = [fit for batch in done for fit in batch]
        good = None
        for k, (fitted, failure) in enumerate(fits):
            good = good if failure else (fitted, schedule.rows(k)[0])
            if good is not None:
                origins = schedule.origins(k)
                paths = (
                    good[0]._outputs(take(X, slice(good[1], origins.stop)), None, "restart").paths()
                )
                features[origins.start : origins.stop] = paths[-len(origins) :]
        start = 0 if self.expanding else len(X) - self.window
        fits += _fit(model, take(X, slice(start, None)), Schedule(0, len(X) - start, True, 1), [0])
        last, failure = fits[-1]
        if failure and good is not None:
            last = good[0].update(take(X, slice(good[1] + good[0]._training.block.n, None)))
        if last is None:
            raise ValueError(f"No window could be fitted. The last failed with: {failure}")
        if failures := [failure for _, failure in fits if failure]:
            warn(
                f"{len(failures)} of {len(fits)} windows failed; the last good parameters, or else "
                f"fill_value, carry them. The first: {failures[0]}"
            )
        self.estimator_, self.features_, self._rows = last, features, reading.block._asdict()
        return self

    def transform(self, X: Any) -> Array:
        """Return the stored features of training rows, and the last fit's paths on later ones."""
        check_is_fitted(self, "estimator_")
        model, X = self.estimator_, as_sliceable(X)
        whole = copy.copy(model._training)  # a timeline of all the rows tells where these sit
        whole.block = whole.block._replace(**self._rows)
        reading, n = whole.read(X, None), len(self.features_)
        start = {"restart": 0, "continue": None}.get(model.origin, -1)
        start = Timeline(whole).find(reading) if start == -1 else start
        stored = self.features_[n if start is None else start :][: len(X)]
        known, given = whole.block.rows(n if start is None else start), reading.block
        pairs = zip(known.rows(0, len(stored))[:2], given.rows(0, len(stored))[:2], strict=True)
        if not all(np.allclose(a, b, rtol=1e-6, atol=0, equal_nan=True) for a, b in pairs):
            raise ValueError(
                "These rows fall within the training period, but are not the training rows. Pass "
                "those, or later ones, or fit again."
            )
        if len(stored) == len(X):
            return stored.copy()
        later = model._outputs(take(X, slice(len(stored), None)), None, "continue").paths()
        return np.concatenate([stored, later])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`."""
        check_is_fitted(self, "estimator_")
        return self.estimator_.get_feature_names_out(input_features)

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X at `fit`."""
        return int(self.estimator_.n_features_in_)


def _fit(model: Any, X: Any, schedule: Schedule, ks: list[int]) -> list[tuple[Any, str | None]]:
    fits: list[tuple[Any, str | None]] = []
    for k in ks:
        with Collected() as messages:
            try:
                fitted = clone(model).fit(take(X, slice(*schedule.rows(k))))
                fits.append((fitted, None if fitted.converged_ else messages[-1]))
            except (ValueError, ArithmeticError) as error:
                fits.append((None, str(error)))
    return fits
