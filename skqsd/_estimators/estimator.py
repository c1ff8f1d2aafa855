"""`Estimator`: the public methods that every model and composite shares."""

import copy
import math
import numbers
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone, is_classifier, is_regressor
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.utils import Tags

from .._fitted.base import Failure, Fitted, attempt
from .._fitted.filtered import RESIDUALS
from .._fitted.timeline import Request, Timeline
from .._laws.base import MAX_DRAWS, as_series
from .._laws.paths import DEFAULT_PATHS
from .._laws.several import SeriesPaths
from .._laws.tables import as_levels, forecast_frame, pmf_frame, where_known, with_errors
from .._rows.history import ORIGINS, OVERLAPS, TO_SCORE
from .._rows.reading import Reader, read_weights
from .._rows.store import Rows, Span, Y
from .._utils import checks, notices, saved
from .._utils.several import Announced, by_label
from .._utils.statistics import as_generator

_swapping = threading.Lock()  # held only while an estimator's timeline is compared and replaced
_UNSAVED = ("_timeline", "_checked")
_EAGER_ROWS = 200_000  # from here on, `fit` finds the last state, so that no `update` has to


class Estimator(TransformerMixin, BaseEstimator):
    """The methods and attributes that every model, ensemble, panel and portfolio has.

    A subclass writes `fit_one`, or to be faster `fit_many`. With several series, an output by row
    has a column for each or follows a long frame's rows, and a forecast's index starts with them.
    """

    default_paths: ClassVar[int] = DEFAULT_PATHS
    batch_size: ClassVar[int] = 32  # the most spans that are worth handing to `fit_many` at once
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        """Yield each span's fit or failure, with its findings. Change nothing, and give no warning.

        Every fit in the library is made here: one span for a plain fit, or the series of a panel,
        or the windows of a backtest. `warm_start` may start from the `previous` result. A `stride`
        above 1 says that the windows differ by a few rows each, and only so many apart need a full
        search.
        """
        template = self.unfitted()
        return (attempt(template.fit_one, rows.cut(span)) for span in spans)

    def fit_one(self, rows: Rows) -> Fitted | Failure:
        """Fit one span. `self` is an unfitted copy, which the result may keep."""
        raise NotImplementedError

    def column_namers(self) -> list[Any]:
        """Return the estimators within this one whose hyperparameters name columns of X."""
        if "time" in self.__dict__:
            return [self]
        inner = _estimators_in(self.get_params(deep=False).values())
        return [namer for own in inner for namer in own.column_namers()]

    def reader(self) -> Reader:
        return Reader.of_all([namer.reader() for namer in self.column_namers()])

    def unfitted(self) -> Self:
        """Return an unfitted copy, which later changes to this estimator do not reach."""
        if "_checked" in vars(self):  # it is such a copy already
            return self
        vars(twin := clone(self))["_checked"] = True
        return twin

    def _learn(self, X: Any, y: Any, sample_weight: Any) -> Any:
        template = self.unfitted()
        if (reader := template.reader()).owner != type(self).__name__:
            reader = reader._replace(owner=type(self).__name__)
        with notices.Collected() as remarks:
            rows = reader.read(X, y)
        if y is not None and (is_regressor(self) or is_classifier(self)):
            _check_target(y, rows.n if rows.given is None else len(rows.given))
        if sample_weight is not None:
            rows = rows._replace(weights=read_weights(sample_weight, rows))
        previous = self._fitted.start if self.__sklearn_is_fitted__() else None
        outcome = next(template.fit_many(rows, [rows.whole], previous))
        timeline = Timeline.of(outcome, rows, reader, remarks)
        if rows.n >= _EAGER_ROWS:
            _ = timeline.end
        return timeline

    # The fitted state.

    @property
    def _fitted(self) -> Any:
        if (timeline := vars(self).get("_timeline")) is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call `fit` first.")
        return timeline

    def __sklearn_is_fitted__(self) -> bool:
        return "_timeline" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name not in _UNSAVED}
        timeline = vars(self).get("_timeline")
        return {"format": saved.FORMAT, "attributes": attributes, "fit": timeline}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saved.current(self, state)
        self.__dict__.update(state["attributes"])
        if state["fit"] is not None:
            self._timeline = state["fit"]

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(vars(self))
        twin.__dict__.pop("_checked", None)
        return twin

    def _change(self, change: Callable[[Any], Any]) -> Self:
        """Replace the timeline, once its warnings have been given and none has been raised.

        If another thread has replaced it meanwhile, start again from that thread's result.
        """
        while True:
            before = vars(self).get("_timeline")
            with Announced():
                after = change(self._fitted)
            with _swapping:
                if self._timeline is before:
                    self._timeline = after
                    return self

    # Fitting.

    def fit(self, X: Any, y: Any = None, *, sample_weight: Any = None) -> Self:
        """Estimate the parameters.

        Parameters
        ----------
        X : array-like of shape (n,) or (n, columns)
            The series; or a frame that holds it in the column `series`; or, with y, covariates.
            Rows run oldest first, and NaN in the series is a missing observation.
        y : array-like of shape (n,), optional
            The series, if it is not in X.
        sample_weight : array-like of shape (n,), optional
            Weights on the rows' terms in the criterion. The filter still sees every row.
        """
        with Announced():
            timeline = self._learn(X, y, sample_weight)
            notices.report(*timeline.news)
        self._timeline = timeline
        return self

    def update(self, X: Any, y: Any = None, *, overlap: str = "raise") -> Self:
        """Take in new rows without refitting. The history's length costs no time.

        Parameters
        ----------
        X, y
            As in `fit`.
        overlap : {"raise", "skip", "replace"}, default="raise"
            What to do with rows that are dated no later than the last one seen: refuse them, ignore
            them, or take their values, insert those that are late, and filter again.
        """
        checks.one_of("overlap", overlap, OVERLAPS)
        return self._change(lambda timeline: timeline.updated(X, y, overlap))

    def refit(self, window: int | None = None) -> Self:
        """Estimate again on `history_`, or on its last `window` rows, which keeps the older ones.

        A row that had no `sample_weight` takes the last positive weight before it.
        """
        window = None if window is None else checks.whole("window", window, 2)

        def refitted(timeline: Any) -> Any:
            notices.report(*(new := timeline.refitted(self, window)).news)
            return new

        return self._change(refitted)

    # Attributes.

    @property
    def history_(self) -> pd.DataFrame:
        """All the rows seen: the series and the columns used, by date where that is known."""
        return self._fitted.history.as_frame()

    @property
    def last_time_(self) -> Any:
        """The date of the last row seen, or else its position."""
        return self._fitted.history.last_time

    @property
    def findings_(self) -> pd.DataFrame:
        """All that the checks found since the last fit: `code`, `series`, `time` and `message`."""
        rows = [(f.code.name.lower(), f.series, f.time, f.message) for f in self._fitted.findings]
        return pd.DataFrame(rows, columns=["code", "series", "time", "message"], dtype=object)

    @property
    def params_(self) -> pd.Series:
        """The parameters in the data's units, held and tied ones included."""
        return pd.Series(self._fitted.start.params, dtype=float)

    @property
    def loglik_(self) -> float:
        """The log-likelihood of the criterion's rows, constants included."""
        return self._fitted.start.loglik(self._fitted.training)

    @property
    def n_obs_(self) -> int:
        """The number of observed rows in the criterion."""
        return self._fitted.start.n_obs(self._fitted.training)

    @property
    def converged_(self) -> bool:
        """Whether the fit, and every one within it, reached a proper optimum."""
        return self._fitted.start.converged

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X at `fit`."""
        layout = self._fitted.columns
        return 0 if layout is None else layout.shape[1]

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The column names of X at `fit`, if they were all strings."""
        labels = (layout := self._fitted.columns) and layout.labels
        if labels is None or not all(isinstance(label, str) for label in labels):
            raise AttributeError("feature_names_in_ exists only after a fit on named columns.")
        return np.array(labels, object)

    # Outputs by row.

    def _by_row(
        self, X: Any, y: Any, output: Callable[[Any], Any], origin: Any = None, added: bool = False
    ) -> Any:
        timeline, origin = self._fitted, origin or origin_of(self)
        seed = whole_seed(seed_of(self, None, 0))
        with Announced(timeline.name):
            return output(timeline.filter(X, y, origin, seed, added))

    def predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Return each row's conditional variance (volatility models) or mean (the others), as (n,).

        Row t uses the series before t only. A model fitted as ``fit(X, y)`` and asked without y
        uses the stored series on the training rows, and forecasts the later ones.
        """
        return self._by_row(X, y, lambda rows: rows.prediction())

    def transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Return the filtered paths as an (n, paths) array, named by `get_feature_names_out`."""
        return self._by_row(X, y, lambda rows: rows.table())

    def fit_transform(self, X: Any, y: Any = None, *, sample_weight: Any = None) -> np.ndarray:
        """Fit, and return the filtered paths of the training rows."""
        timeline = self.fit(X, y, sample_weight=sample_weight)._fitted
        if isinstance(timeline, Timeline) and Y in timeline.history.inputs.series:
            notices.warn(
                "This step takes y as its series, but at predict time a pipeline has no y to hand "
                "it, and its output becomes a multi-step forecast. Put the series in X and name it "
                "with series=."
            )
        return self._by_row(X, y, lambda rows: rows.table(), "restart")

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns of `transform`."""
        names = np.array(self._fitted.outputs, object)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to the {self.n_features_in_} columns "
                    f"at fit; got {len(input_features)}."
                )
            known = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(known, input_features):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return names

    def score_samples(self, X: Any, y: Any = None) -> np.ndarray:
        """Return each row's one-step log predictive density, NaN where it has none."""
        return self._by_row(X, y, lambda rows: rows.terms())

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log predictive density of the observed rows. Higher is better.

        The zeros that ``absent="zero"`` adds count too, unless `sample_weight` weighs the rows.
        With several series it is minus infinity if the model has failed on one of them.
        """
        timeline = self._fitted
        if y is None and isinstance(timeline, Timeline) and timeline.training.X is not None:
            if Y in timeline.history.inputs.series:
                raise ValueError("This model was fitted as fit(X, y), so `score` needs y too.")
        index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
        weights = by_label(sample_weight, index, "sample_weight")
        weights = None if weights is None else np.asarray(weights, float)

        def mean(rows: Any) -> float:
            return -math.inf if timeline.fails_on(X, rows.by_series()) else rows.score(weights)

        return self._by_row(X, y, mean, origin_of(self, to_score=True), weights is None)

    def predict_dist(self, X: Any, y: Any = None) -> Any:
        """Return each row's one-step predictive law; its ``ppf(0.01)`` is the 1% value at risk."""
        return self._by_row(X, y, lambda rows: rows.one_step_law())

    def residuals(
        self, X: Any, y: Any = None, *, kind: str = "standardised", random_state: Any = None
    ) -> np.ndarray:
        """Return each row's residual, NaN where it has none.

        Parameters
        ----------
        X, y
            As in `predict`.
        kind : {"standardised", "raw", "pit"}, default="standardised"
            The error over the conditional standard deviation, the error itself, or the probability
            integral transform, which is randomised for a discrete series. "standardized" works too.
        random_state : int or Generator, optional
            Seeds that randomisation. The default is the model's, or else 0.
        """
        checks.one_of("kind", kind, RESIDUALS)
        generator = as_generator(seed_of(self, random_state, 0))
        return self._by_row(X, y, lambda rows: rows.residuals(kind, generator))

    # The rows ahead.

    def _ahead(
        self,
        horizon: Any,
        X: Any,
        cumulative: bool = False,
        n_paths: int | None = None,
        bootstrap: bool | None = None,
        random_state: Any = None,
        parameter_uncertainty: bool = False,
        limit: int = checks.MAX_HORIZON,
    ) -> Any:
        request = Request(
            horizon,
            None if n_paths is None else checks.whole("n_paths", n_paths, 1, MAX_DRAWS),
            whole_seed(seed_of(self, random_state, 0)),
            None if bootstrap is None else checks.flag("bootstrap", bootstrap),
            checks.flag("parameter_uncertainty", parameter_uncertainty),
            limit,
        )
        law = self._forecast_of(request, X)
        return law.cumulative() if checks.flag("cumulative", cumulative) else law

    def _forecast_of(self, request: Request, X: Any) -> Any:
        return self._fitted.ahead(request, X)

    def forecast(
        self,
        horizon: Any = 1,
        X: Any = None,
        *,
        quantiles: Sequence[float] | float = (),
        cumulative: bool = False,
        n_paths: int | None = None,
        bootstrap: bool | None = None,
        random_state: Any = None,
        mc_error: bool = False,
        parameter_uncertainty: bool = False,
    ) -> pd.DataFrame:
        """Forecast the rows after the last one seen.

        Step 1 is exact, and so are means and variances that have a closed form. The rest is
        simulated from the multi-step law.

        Parameters
        ----------
        horizon : int or dates, default=1
            The number of steps, or the dates of the next rows, which then label them.
        X : array-like of shape (horizon, columns), optional
            The covariates on those rows, if the model needs them. A longer X is matched by date.
        quantiles : sequence of float
            Levels for which to give the quantile and the expected shortfall.
        cumulative : bool, default=False
            Whether to describe the sum up to each step.
        n_paths : int, optional
            The number of simulated paths: by default 10,000, and for `AutoStructural` 2,000.
        bootstrap : bool, optional
            Whether to resample the training residuals. The default follows `innovations`.
        random_state : int or Generator, optional
            The default is the model's, or else 0.
        mc_error : bool, default=False
            Whether to add each column's simulation error, as `q0.01_se` and so on. It is the
            standard deviation over 20 further forecasts, and so takes 20 times as long.
        parameter_uncertainty : bool, default=False
            Whether to mix the forecasts of 200 draws of the parameters, from their sandwich
            covariance. Every column is then simulated, on step 1 too.

        Returns
        -------
        DataFrame
            Columns `mean`, `variance`, and `q0.01`, `es0.01` for each level. It is indexed by date
            where the frequency is known, and else by step.
        """
        levels = as_levels(quantiles)

        def once(seed: Any) -> pd.DataFrame:
            options = cumulative, n_paths, bootstrap, seed, parameter_uncertainty
            if isinstance(law := self._ahead(horizon, X, *options), SeriesPaths):
                return law.forecast(levels)
            return law.frames(partial(where_known, partial(forecast_frame, levels=levels)))

        seed = seed_of(self, random_state, 0)
        with Announced(self._fitted.name):
            return with_errors(once, seed) if checks.flag("mc_error", mc_error) else once(seed)

    def forecast_dist(
        self,
        horizon: Any = 1,
        X: Any = None,
        *,
        cumulative: bool = False,
        n_paths: int | None = None,
        bootstrap: bool | None = None,
        random_state: Any = None,
        parameter_uncertainty: bool = False,
    ) -> Any:
        """Return the `PathLaw` behind `forecast`, whose arguments these are.

        It has a row for each step, and the methods of the result of `predict_dist`.
        ``paths(n)`` draws whole paths, and ``cumulative()`` gives the law of their sums.
        """
        seed = whole_seed(seed_of(self, random_state, 0))
        options: dict = {"cumulative": cumulative, "n_paths": n_paths, "bootstrap": bootstrap}
        options |= {"random_state": seed, "parameter_uncertainty": parameter_uncertainty}
        with Announced(self._fitted.name):
            law = self._ahead(horizon, X, **options)
            law.frames(partial(forecast_frame, levels=np.empty(0)))  # for its warnings
        again = methodcaller("forecast_dist", horizon, copy.copy(X), **options)
        law.made_by = again, (copy.copy(self),)
        return law

    def forecast_pmf(
        self,
        horizon: Any = 1,
        X: Any = None,
        *,
        cumulative: bool = False,
        n_paths: int = DEFAULT_PATHS,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Forecast the whole law of a discrete series. The arguments are those of `forecast`.

        The frame has a row for each step and a column for each count, holding its probability.
        """
        with Announced(self._fitted.name):
            law = self._ahead(horizon, X, cumulative, n_paths, False, random_state)
            frame = law.frames(partial(where_known, pmf_frame)).sort_index(axis=1)
            table = frame.to_numpy()  # a frame's own methods are slow on so many columns
            table = np.where(
                np.isnan(table).all(axis=1, keepdims=True), np.nan, np.nan_to_num(table)
            )
            return pd.DataFrame(table, frame.index, frame.columns)

    def simulate(
        self,
        n: Any,
        X: Any = None,
        *,
        n_paths: int | None = None,
        bootstrap: bool | None = None,
        random_state: Any = None,
        paths: bool = False,
    ) -> Any:
        """Simulate the series on the next n rows, or on some dates. See `forecast` for the rest.

        Returns
        -------
        series : ndarray of shape (n,), or (n, n_paths) if `n_paths` is given
            With N series, the shape is (n, N) or (n, N, n_paths).
        states : dict of ndarray
            Only for one model, with ``paths=True``: the columns of `transform` by name.
        """
        n = n if np.ndim(n) else checks.whole("n", n, 1, MAX_DRAWS)
        count = 1 if n_paths is None else n_paths
        generator = as_generator(seed_of(self, random_state))

        def shaped(values: np.ndarray) -> np.ndarray:
            return values[0] if n_paths is None else np.moveaxis(values, 0, -1)

        with Announced(self._fitted.name):
            law = self._ahead(n, X, bootstrap=bootstrap, random_state=0, limit=MAX_DRAWS)
            if not checks.flag("paths", paths):
                return np.ascontiguousarray(shaped(law.paths(count, generator)))
            series, states = law.draw_with_states(checks.whole("n_paths", count, 1), generator)
            series = as_series(shaped(law.guard.checked_paths(series)), law.discrete)
        return series, {name: shaped(values) for name, values in states.items()}


class InformationCriteria(Estimator):
    """Adds `aic_` and `bic_` to an estimator whose log-likelihood is what its fit maximised."""

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return 2 * self._fitted.start.n_parameters - 2 * self.loglik_

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion."""
        return self._fitted.start.n_parameters * math.log(self.n_obs_) - 2 * self.loglik_


def timeline_of(estimator: Estimator) -> Any:
    return estimator._fitted


def holding(timeline: Any, estimator: Any = None) -> Any:
    if estimator is None:
        estimator, training = clone(timeline.start.estimator), timeline.training
        if training.picked and training.table.shape[1] > 1:
            name_series(estimator, training.name_of(0))
    estimator._timeline = timeline
    return estimator


def name_series(estimator: Estimator, name: Hashable) -> None:
    """Make every model within an estimator take one column as its series, in place."""
    for namer in estimator.column_namers():
        namer.series = name


def seed_of(estimator: Estimator, given: Any, default: int | None = None) -> Any:
    """Return the seed that is given, or else the estimator's `random_state`, or else a default."""
    if given is None:
        given = getattr(estimator.column_namers()[0], "random_state", None)
    return default if given is None else given


def origin_of(estimator: Estimator, to_score: bool = False) -> str:
    origin = getattr(estimator.column_namers()[0], "origin", "auto")
    return TO_SCORE if checks.one_of("origin", origin, ORIGINS) == "auto" and to_score else origin


def whole_seed(seed: Any) -> int:
    if isinstance(seed, numbers.Integral) and int(seed) >= 0:
        return int(seed)
    return int(as_generator(seed).integers(2**62))


def _estimators_in(values: Any) -> Iterator[Estimator]:
    for value in values:
        if isinstance(value, Estimator):
            yield value
        elif isinstance(value, list | tuple | Mapping):
            yield from _estimators_in(value.values() if isinstance(value, Mapping) else value)


def _check_target(y: Any, n: int) -> None:
    """Hold y to the shape that scikit-learn expects of a supervised estimator, read or not."""
    shape = y.shape if hasattr(y, "shape") else np.asarray(y, object).shape
    if shape[:1] != (n,):
        raise ValueError(f"X and y have inconsistent numbers of samples: {n} and {shape[:1]}.")
    if shape[1:] == (1,):
        notices.warn(
            "A column-vector y was passed when a 1d array was expected. Pass y.ravel().",
            DataConversionWarning,
        )
