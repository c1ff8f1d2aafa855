"""`update`, `refit`, `forecast` and `predict_dist` for pipelines and searches."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._rows.table import as_sliceable
from .estimator import Estimator
from .wrappers import branches, through, unwrap


def _our_steps(estimator: Any) -> list[Any]:
    """Return the skqsd estimators in a pipeline or a search, in the order that rows pass."""
    if isinstance(estimator, Estimator):
        return [estimator]
    return [step for branch, _ in branches(estimator) for step in _our_steps(branch)]


def with_own_steps(estimator: Any) -> Any:
    """Return a copy of a pipeline or a search that can be updated without changing the first."""
    return copy.deepcopy(estimator, {id(step): copy.copy(step) for step in _our_steps(estimator)})


@contextlib.contextmanager
def _restored_on_error(estimator: Any) -> Iterator[None]:
    if not (saved := [(step, dict(vars(step))) for step in _our_steps(estimator)]):
        unwrap(estimator)  # this raises, and says what was expected
    try:
        yield
    except BaseException:
        for step, attributes in saved:
            step.__dict__.update(attributes)
        raise


def _advance(estimator: Any, X: Any, y: Any, overlap: str) -> None:
    """Update each skqsd step with X as the earlier steps transform it. Only the last gets y."""
    if isinstance(estimator, Estimator):
        estimator.update(X, y, overlap=overlap)
    elif isinstance(estimator, Pipeline):
        steps = [step for step, _ in branches(estimator)]
        while steps and not _our_steps(steps[-1]):
            steps.pop()
        for step in steps[:-1]:
            # Transform before updating, or undated rows would be filtered as if they came twice.
            transformed = None if overlap == "replace" else step.transform(X)
            _advance(step, X, None, overlap)
            X = step.transform(X) if transformed is None else transformed
        for step in steps[-1:]:
            _advance(step, X, y if step is estimator.steps[-1][1] else None, overlap)
    else:
        for branch, columns in branches(estimator):
            if _our_steps(branch):
                _advance(branch, X if columns is None else _columns(X, columns), y, overlap)


def _columns(X: Any, columns: Any) -> Any:
    """Select columns as a `ColumnTransformer` does: by name, by position, or by a mask."""
    X = as_sliceable(X)
    if not isinstance(X, pd.DataFrame):
        return X[:, columns]
    ends = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(columns)
    return X.loc[:, columns] if any(isinstance(key, str) for key in ends) else X.iloc[:, columns]


def update(estimator: Any, X: Any, y: Any = None, *, overlap: str = "raise") -> Any:
    """Advance every skqsd step of an estimator by some new rows, without refitting anything.

    It returns the estimator. If one step refuses the rows, all stay as they were.

    Parameters
    ----------
    estimator : fitted estimator
        Any of skqsd's, or a pipeline or a search that holds one.
    X, y
        As in its `fit`.
    overlap : {"raise", "skip", "replace"}, default="raise"
        As in a model's `update`.

    Examples
    --------
    >>> import skqsd
    >>> from sklearn.pipeline import make_pipeline
    >>> returns = skqsd.datasets.load_sp500()
    >>> pipeline = make_pipeline(skqsd.GARCH()).fit(returns[:-5])
    >>> skqsd.update(pipeline, returns[-5:])[-1].last_time_.isoformat()
    '2018-12-31T00:00:00'
    """
    with _restored_on_error(estimator):
        _advance(estimator, X, y, overlap)
    return estimator


def refit(estimator: Any, window: int | None = None) -> Any:
    """Estimate the skqsd steps of an estimator again on their history, and return the estimator.

    Other steps, and a search's choice of hyperparameters, stay as they are.

    Parameters
    ----------
    estimator : fitted estimator
        As in `update`.
    window : int, optional
        How many of the last rows to estimate on; by default all.
    """
    with _restored_on_error(estimator):
        for step in _our_steps(estimator):
            step.refit(window)
    return estimator


def forecast(estimator: Any, horizon: Any = 1, X: Any = None, **options: Any) -> pd.DataFrame:
    """Return the last step's `forecast`, with the future covariates X passed through the others."""
    return unwrap(estimator)[1].forecast(horizon, future_covariates(estimator, X), **options)


def future_covariates(estimator: Any, X: Any) -> Any:
    """Return the covariates of the rows ahead as the last step of a pipeline receives them."""
    for step in unwrap(estimator)[0] if X is not None else ():
        if isinstance(X, pd.DataFrame) and hasattr(step, "feature_names_in_"):
            X = X.reindex(columns=step.feature_names_in_)  # the series is not known yet
        X = step.transform(X)
    return X


def predict_dist(estimator: Any, X: Any, y: Any = None) -> Any:
    """Return the last step's `predict_dist`, with the rows passed through the others."""
    steps, model = unwrap(estimator)
    return model.predict_dist(X if X is None else through(steps, X), y)
