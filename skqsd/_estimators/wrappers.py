"""Finding skqsd's estimator inside a pipeline or a search."""

from collections.abc import Callable, Hashable
from typing import Any

from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.validation import check_is_fitted

from .._fitted.base import Fitted
from .._fitted.joint import SideBySide
from .._fitted.model import FittedModel
from .._fitted.timeline import Timeline
from .._fitting.fit import Fit
from .._rows.store import Rows
from .._utils.several import Announced
from .estimator import Estimator, origin_of, timeline_of


def branches(estimator: Any, fitted: bool = True) -> list[tuple[Any, Any]]:
    """Return a pipeline's, union's or search's children, each with its columns or None."""
    if isinstance(estimator, ColumnTransformer) and fitted:
        return [(step, columns) for _, step, columns in estimator.transformers_]
    if isinstance(estimator, Pipeline | FeatureUnion):
        steps = estimator.steps if isinstance(estimator, Pipeline) else estimator.transformer_list
        return [(step, None) for _, step in steps if step not in (None, "passthrough")]
    if not (hasattr(estimator, "cv") and getattr(estimator, "refit", False)):
        return []
    if fitted:
        check_is_fitted(estimator)
    return [(estimator.best_estimator_ if fitted else estimator.estimator, None)]


def unwrap(estimator: Any, fitted: bool = True) -> tuple[list[Any], Any]:
    """Return the steps that come before skqsd's estimator, and that estimator."""
    steps: list[Any] = []
    while not isinstance(estimator, Estimator):
        inside = [step for step, _ in branches(estimator, fitted)]
        if not inside or isinstance(estimator, ColumnTransformer | FeatureUnion):
            raise TypeError(
                "Expected a skqsd model, a pipeline that ends in one, or a search over either with "
                f"refit=True; got {type(estimator).__name__}."
            )
        steps, estimator = steps + inside[:-1], inside[-1]
    return steps, estimator


def through(steps: list[Any], X: Any) -> Any:
    for step in steps:
        X = step.transform(X)
    return X


def one_series(estimator: Estimator) -> Timeline:
    timeline = timeline_of(estimator)
    if not isinstance(timeline, Timeline) or isinstance(timeline.start, SideBySide):
        raise TypeError(
            f"This needs one series, and a {type(estimator).__name__} has several. Pass one of a "
            "panel's `estimators_`, or a Portfolio."
        )
    return timeline


def fit_of(estimator: Any) -> Fit:
    """Return the `Fit` of a single model, which may be inside a pipeline or a search."""
    model = unwrap(estimator)[1]
    if not isinstance(fitted := getattr(timeline_of(model), "start", None), FittedModel):
        raise TypeError(
            f"This needs one model, and {type(model).__name__} has several. Pass one of its "
            "parts, such as those in `estimators_` or a DCC's `margins_`."
        )
    return fitted.fit


def on_each_series(
    estimator: Any, X: Any, y: Any, call: Callable[[Fitted, Rows], Any], to_score: bool = False
) -> dict[Hashable, Any]:
    """Return `call(fitted, rows)` by series, with each filter at the state just before the rows.

    A panel leaves out series that refuse the rows. Any other estimator has the single key None.
    With `to_score` there is no result at all if the model has failed on a series.
    """
    steps, model = unwrap(estimator)
    timeline, origin = timeline_of(model), origin_of(model, to_score)

    def one(own: Any, X: Any, y: Any) -> Any:
        fitted, rows, n_ahead = own.placed(X, y, origin)
        if n_ahead:
            raise ValueError("This model was fitted as fit(X, y), so these rows need y too.")
        return call(fitted, rows)

    with Announced(timeline.name):
        results = timeline.on_each(X := through(steps, X), y, one)
        return {} if to_score and timeline.fails_on(X, results) else results
