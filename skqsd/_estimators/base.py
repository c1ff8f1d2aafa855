"""The estimator that every model shares."""

from __future__ import annotations

import copy
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, is_classifier, is_regressor
from sklearn.exceptions import DataConversionWarning, NotFittedError
from sklearn.utils import Tags

from .._data.design import Block
from .._densities.base import Density
from .._fit import plain
from .._fit.fit import Fit, Sample, train
from .._fit.outputs import (
    DEFAULT_PATHS,
    Outputs,
    as_levels,
    checked,
    forecast_frame,
    future_rows,
    with_errors,
)
from .._fit.placement import place
from .._fit.runaway import Guard
from .._fit.screening import read_weights
from .._fit.setup import ORIGINS, Setup
from .._fit.summary import Summary
from .._fit.timeline import OVERLAPS, Timeline
from .._fit.uncertainty import covariance_frame
from .._fit.unsure import over_drawn_parameters
from .._model.law import MAX_DRAWS, PredictiveDistribution
from .._model.observation import Observation
from .._model.regression import with_mean_effect
from .._model.sample import Segment
from .._model.simulation import simulate
from .._model.traced import trace
from .._recursions.base import Recursion
from .._utils import checks, notices
from .._utils.statistics.samples import as_generator
from .._utils.typing import Array

_COLUMN_CHOICES = (
    "series",
    "time",
    "exog",
    "exog_lag",
    "mean_exog",
    "offset",
    "measure",
    "covariate",
    "period",
)
_swapping = threading.Lock()  # held only while a model's timeline is compared and replaced
_PLAIN = frozenset({str, int, float, bool, type(None)})
_EAGER_ROWS = 200_000  # from here on, `fit` finds the last state, so that no `update` has to


@dataclass(eq=False, repr=False)
class ObservationDriven(TransformerMixin, BaseEstimator):
    """The base of every model: these hyperparameters, attributes and methods are common to all.

    Parameters
    ----------
    method : str, default="mle"
        The estimator: "mle", "qmle" or "qle", and for volatility models "ngqmle", "lse", "lse0",
        "lseq" or "lad".
    series : str or int, optional
        The column of X that is the series. Then y is never read.
    time : str or int, optional
        The column of X, or the index level, that holds the dates, typed or as text. Without it only
        a time index places rows and labels forecasts; other dates just guard the order.
    exog : list of str or int, optional
        The columns that enter the recursion. In ``fit(X, y)`` the default is all of them.
    mean_exog : list of str or int, optional
        The columns that act on their own row's mean, while the recursion sees the series without
        their effect. That effect adds to a real series, multiplies a count or a duration by its
        exponential, and adds to an event's index. A volatility model has it in its ARMAX mean.
    exog_lag : int or dict, default=0
        Row t is explained by the covariates of row t - `exog_lag`. A dict sets it by column.
    fixed : dict, optional
        ``{"zeta": 0}`` holds a parameter, in the data's units, ``{"zeta": "xi"}`` ties two,
        and ``{"beta": "1 - alpha"}`` ties one to any linear combination of others.
    bounds : dict, optional
        ``{"xi": (None, 0.25), "alpha + beta": (0, 0.99)}`` limits parameters, or linear
        combinations of them, in the data's units. The model's own limits stay.
    stationary : bool, default=False
        Whether to estimate inside the model's condition for finite forecasts that settle.
    initial_state : "auto", "presample" or float, default="auto"
        The first value of the first column of `transform`. "presample" is for volatility models.
    burn : int, default=0
        How many first rows are filtered but left out of the criterion.
    invertible : bool, default=False
        Whether to estimate inside the empirical invertibility region.
    variance_function : str, float or callable, default="optimal"
        The working variance of ``method="qle"``: "optimal" (estimated in a first step),
        "constant", "linear", "quadratic", "cubic", "negbin", "binary", a power of the mean, or a
        function of it. That function's further arguments name columns of X, lagged by `exog_lag`.
    innovations : {"density", "empirical"}, default="density"
        Whether quantiles and draws come from `dist` or from the training residuals.
    origin : {"auto", "restart", "continue"}, default="auto"
        Whether rows given to a fitted model are filtered from the start or from the last row seen.
    warm_start : bool, default=False
        Whether `fit` starts from the previous estimate.
    max_iter : int, default=200
        The most Newton steps from one start.
    tol : float, default=1e-7
        The search stops when a step promises less log-likelihood than this.
    random_state : int or Generator, optional
        The default seed of `forecast`, `simulate` and randomised residuals. Fits are not random.
    """

    _: KW_ONLY
    method: str = "mle"
    series: Any = None
    time: Any = None
    exog: Any = None
    mean_exog: Any = None
    exog_lag: int | Mapping[Any, int] = 0
    fixed: Mapping[str, float | str] | None = None
    bounds: Mapping[str, Sequence[float | None]] | None = None
    stationary: bool = False
    initial_state: str | float = "auto"
    burn: int = 0
    invertible: bool = False
    variance_function: str | float | Callable[..., Any] = "optimal"
    innovations: str = "density"
    origin: str = "auto"
    warm_start: bool = False
    max_iter: int = 200
    tol: float = 1e-7
    random_state: Any = None

    _categorical: ClassVar[bool] = False  # whether the series holds two class labels
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"sample_weight": False}

    def _parts(self) -> tuple[Recursion, Density | Observation]:
        """Check the model's own hyperparameters, and return its recursion and what scores it."""
        raise NotImplementedError

    def _settings(self) -> dict[str, Any]:
        return {
            name: copy.copy(value)
            if isinstance(value, dict | list | pd.Series | np.ndarray)
            else value
            for name, value in vars(self).items()
            if name[0] != "_" and name[-1] != "_"
        } | {f.name: f.default for f in fields(self) if not f.init}

    @classmethod
    def _setup(cls, settings: Mapping[str, Any]) -> Setup:
        if _PLAIN.issuperset(map(type, settings.values())):
            return _plain_setup(cast(Any, cls), **settings)
        return cls._new_setup(settings)

    @classmethod
    def _new_setup(cls, settings: Mapping[str, Any]) -> Setup:
        blank = cls.__new__(cls)
        blank.__dict__.update(settings)
        recursion, observation = blank._parts()
        if settings["mean_exog"] is not None:
            recursion = with_mean_effect(recursion, observation)
        model = trace(recursion, observation)
        return Setup(cls.__name__, settings, model, cls._setup, cls._categorical)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {f.name: f.default for f in fields(cls) if f.default is not MISSING}

    def _holding(self, fit: Fit, later: Block | None = None) -> Self:
        """Make this the estimator of a fit that was made from its settings, and of later rows."""
        self._timeline = Timeline(fit, [fit.block] if later is None else [fit.block, later])
        return self

    @property
    def _fitted(self) -> Timeline:
        if (timeline := vars(self).get("_timeline")) is None:
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call `fit` first.")
        return timeline

    @property
    def _fit(self) -> Fit:
        return self._fitted.fit

    def __sklearn_is_fitted__(self) -> bool:
        return "_timeline" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        named = any(
            getattr(self, name, None) is not None
            for name in ("exog", "mean_exog", "offset", "measure")
        )
        tags.input_tags.allow_nan = self.series is not None and not named
        tags.target_tags.required = False
        for kind in (tags.regressor_tags, tags.classifier_tags):
            if kind is not None:
                kind.poor_score = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        timeline = attributes.pop("_timeline", None)
        return {
            "format": plain.FORMAT,
            "attributes": attributes,
            "fit": timeline and plain.to_plain(timeline),
        }

    def __setstate__(self, saved: dict[str, Any]) -> None:
        plain.check_format(saved.get("format"))
        saved = self._upgraded(saved)
        defaults = self._defaults()  # for hyperparameters that are newer than the saved model
        self.__dict__.update(defaults | saved["attributes"])
        if saved["fit"] is not None:
            self._timeline = plain.from_plain(saved["fit"], saved["format"], defaults, self._setup)

    def _upgraded(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Return a saved model with whatever its own class has gained since it was saved."""
        return saved

    def __copy__(self) -> Self:
        twin = type(self).__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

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

        Returns
        -------
        self
        """
        setup = self._setup(self._settings())
        design, reading = setup.learn(X, y)
        if y is not None and (is_regressor(self) or is_classifier(self)):
            _check_target(y, reading.block.n)
        weights = read_weights(sample_weight, reading.block.n, reading.labels)
        warm = self._fit.warm_starts if self.warm_start and self.__sklearn_is_fitted__() else []
        timeline = Timeline(
            train(setup, Sample(design, reading.block, reading.calendar, weights), warm)
        )
        if reading.block.n >= _EAGER_ROWS:
            _ = timeline.end
        self._timeline = self._vetted(timeline)
        return self

    def _vetted(self, timeline: Timeline) -> Timeline:
        """Warn of what is amiss with a new timeline, before it replaces the old one."""
        return timeline

    def update(self, X: Any, y: Any = None, *, overlap: str = "raise") -> Self:
        """Take in new rows without refitting. For most models the history's length costs no time.

        Parameters
        ----------
        X, y
            As in `fit`.
        overlap : {"raise", "skip", "replace"}, default="raise"
            What to do with rows that are dated no later than the last one seen: refuse them, ignore
            them, or take their values, insert those that are late, and filter again.

        Returns
        -------
        self
        """
        reading, overlap = self._fitted.read(X, y), checks.one_of("overlap", overlap, OVERLAPS)
        return self._change(lambda timeline: timeline.updated(reading, overlap))

    def refit(self, window: int | None = None) -> Self:
        """Estimate again on `history_`, or on its last `window` rows, which keeps the older ones.

        A row that had no `sample_weight` takes that of the last training row before it.

        Returns
        -------
        self
        """
        fit, setup = self._fit, self._setup(self._settings())
        for name in _COLUMN_CHOICES:
            if repr(setup.settings.get(name)) != repr(fit.settings.get(name)):
                raise ValueError(
                    f"`{name}` has changed since the fit, so its rows no longer serve. Call `fit`."
                )
        warm = fit.warm_starts if self.warm_start else []
        return self._change(lambda timeline: timeline.refitted(setup, window, warm))

    def _change(self, change: Callable[[Timeline], Timeline]) -> Self:
        """Replace the timeline. If another thread has done so meanwhile, start from its result."""
        while True:
            before = self._fitted
            after = self._vetted(change(before))
            with _swapping:
                if self._timeline is before:
                    self._timeline = after
                    return self

    @property
    def history_(self) -> pd.DataFrame:
        """All the rows seen: the series and the columns used, by date where that is known."""
        return self._fitted.as_frame()

    @property
    def last_time_(self) -> Any:
        """The date of the last row seen, or else its position."""
        return self._fitted.last_time

    @property
    def params_(self) -> pd.Series:
        """The parameters in the data's units, held and tied ones included."""
        return pd.Series(self._fit.params, dtype=float)

    @property
    def loglik_(self) -> float:
        """The log-likelihood of the criterion's rows, constants included."""
        return self._fit.loglik

    @property
    def aic_(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self._fit.free) - 2 * self.loglik_

    @property
    def bic_(self) -> float:
        """The Bayesian information criterion."""
        return len(self._fit.free) * math.log(self.n_obs_) - 2 * self.loglik_

    @property
    def n_obs_(self) -> int:
        """The number of observed rows in the criterion."""
        return self._fit.n_obs

    @property
    def converged_(self) -> bool:
        """Whether the fit reached a proper optimum."""
        return self._fit.converged

    @property
    def n_iter_(self) -> int:
        """The number of Newton steps that led to the estimate."""
        return self._fit.n_iter

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X at `fit`."""
        return self._fit.design.width

    @property
    def feature_names_in_(self) -> Array:
        """The column names of X at `fit`, if they were all strings."""
        labels = self._fit.design.labels
        if labels is None or not all(isinstance(label, str) for label in labels):
            raise AttributeError("feature_names_in_ exists only after a fit on named columns.")
        return np.array(labels, object)

    def _outputs(self, X: Any, y: Any, origin: str | None = None) -> Outputs:
        timeline = self._fitted
        origin = origin or checks.one_of("origin", self.origin, ORIGINS)
        return Outputs(timeline, place(timeline, timeline.read(X, y), origin), self.random_state)

    def predict(self, X: Any, y: Any = None) -> Array:
        """Return each row's conditional variance (volatility models) or mean (the others).

        Row t uses the series before t only. A model fitted as ``fit(X, y)`` and asked without y
        uses the stored series on the training rows, and forecasts the later ones.

        Returns
        -------
        ndarray of shape (n,)
        """
        return self._outputs(X, y).prediction()

    def transform(self, X: Any, y: Any = None) -> Array:
        """Return the filtered paths, named by `get_feature_names_out`.

        Returns
        -------
        ndarray of shape (n, paths)
        """
        return self._outputs(X, y).paths()

    def fit_transform(self, X: Any, y: Any = None, *, sample_weight: Any = None) -> Array:
        """Fit, and return the filtered paths of the training rows."""
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        if self.fit(X, y, **weights)._fit.design.series is None:
            notices.warn(
                "This step takes y as its series, but at predict time a pipeline has no y to hand "
                "it, and its output becomes a multi-step forecast. Put the series in X and name it "
                "with series=."
            )
        return self._outputs(X, y, "restart").paths()

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of `transform`."""
        names = np.array(list(self._fit.model.paths), object)
        if input_features is not None:
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to the {self.n_features_in_} columns "
                    f"at fit; got {len(input_features)}."
                )
            if not np.array_equal(
                getattr(self, "feature_names_in_", input_features), input_features
            ):
                raise ValueError("input_features is not equal to feature_names_in_.")
        return names

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return each row's one-step log predictive density, NaN where it has none."""
        return self._outputs(X, y).run.terms()

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log predictive density of the observed rows. Higher is better."""
        self._require_series(y)
        run = self._outputs(X, y).run
        return mean_score(run.terms(), run.usable, sample_weight)

    def _require_series(self, y: Any) -> None:
        if y is None and self._fit.design.series is None and self._fit.design.width:
            raise ValueError("This model was fitted as fit(X, y), so `score` needs y too.")

    def predict_dist(self, X: Any, y: Any = None) -> PredictiveDistribution:
        """Return each row's one-step predictive law; its ``ppf(0.01)`` is the 1% value at risk."""
        _ = self._fit.model.density  # this refuses a model that has none
        return self._outputs(X, y).law()

    def residuals(
        self, X: Any, y: Any = None, *, kind: str = "standardised", random_state: Any = None
    ) -> Array:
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
        checks.one_of("kind", kind, ("standardised", "standardized", "raw", "pit"))
        run = self._outputs(X, y).run
        if kind == "pit":
            return run.pit(as_generator(self._seed(random_state, 0)))
        return run.scored - run.law.mean() if kind == "raw" else run.residuals()

    def _seed(self, given: Any, default: int | None = None) -> Any:
        return next((seed for seed in (given, self.random_state) if seed is not None), default)

    def forecast(
        self,
        horizon: Any = 1,
        X: Any = None,
        *,
        quantiles: Sequence[float] | float = (),
        cumulative: bool = False,
        n_paths: int = DEFAULT_PATHS,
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
        n_paths : int, default=10000
            The number of simulated paths.
        bootstrap : bool, optional
            Whether to resample the training residuals. The default follows `innovations`.
        random_state : int or Generator, optional
            The default is the model's, or else 0.
        mc_error : bool, default=False
            Whether to add each column's simulation error, as `q0.01_se` and so on. It is the
            standard deviation over 20 further forecasts, and so takes 20 times as long.
        parameter_uncertainty : bool, default=False
            Whether to pool the forecasts of 200 draws of the parameters, from their sandwich
            covariance. Every column is then simulated, on step 1 too.

        Returns
        -------
        DataFrame
            Columns `mean`, `variance`, and `q0.01`, `es0.01` for each level. It is indexed by date
            where the frequency is known, and else by step.
        """
        levels, cumulative = as_levels(quantiles), checks.flag("cumulative", cumulative)
        unsure = checks.flag("parameter_uncertainty", parameter_uncertainty)

        def once(seed: Any) -> pd.DataFrame:
            view, index = self._look_ahead(horizon, X, n_paths, bootstrap, seed, unsure)
            return forecast_frame(view, self._guard(view.future), index, levels, cumulative)

        seed = self._seed(random_state, 0)
        return with_errors(once, seed) if checks.flag("mc_error", mc_error) else once(seed)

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

        Returns
        -------
        DataFrame
            A row for each step and a column for each count, holding its probability.
        """
        self._require_discrete()
        view, index = self._look_ahead(horizon, X, n_paths, False, random_state)
        return pmf_frame(view, self._guard(view.future), index, cumulative)

    def _require_discrete(self) -> None:
        if not self._fit.model.density.support.discrete:
            raise ValueError("A continuous series has no pmf. Use forecast(quantiles=...).")

    def _look_ahead(
        self,
        horizon: Any,
        X: Any,
        n_paths: int,
        bootstrap: bool | None,
        random_state: Any,
        unsure: bool = False,
    ) -> Any:
        """Return the laws of the rows ahead and their labels. If `unsure`, draw parameters too."""
        timeline, seed = self._fitted, self._seed(random_state)
        future, labels = future_rows(timeline, X, horizon, checks.MAX_HORIZON)
        if unsure:
            view = over_drawn_parameters(timeline, future, n_paths, as_generator(seed), bootstrap)
            return view, labels
        return timeline.fit.forecast(
            timeline.end.position, future, n_paths, seed, bootstrap
        ), labels

    def _guard(self, future: Segment) -> Guard:
        end = self._fitted.end
        return Guard(self._fit, end.extent, future, end.silence)

    def simulate(
        self,
        n: int,
        X: Any = None,
        *,
        n_paths: int | None = None,
        bootstrap: bool | None = None,
        random_state: Any = None,
        paths: bool = False,
    ) -> Any:
        """Simulate the series onward from the last row seen. See `forecast` for the arguments.

        Returns
        -------
        series : ndarray of shape (n,), or (n, n_paths) if `n_paths` is given
        states : dict of ndarray
            Only with ``paths=True``: the columns of `transform` by name, each shaped like `series`.
        """
        timeline, n = self._fitted, checks.whole("n", n, 1, MAX_DRAWS)
        count, fit = (
            checks.whole("n_paths", 1 if n_paths is None else n_paths, 1),
            timeline.fit,
        )
        future, generator = (
            future_rows(timeline, X, n, MAX_DRAWS, "n")[0],
            as_generator(self._seed(random_state)),
        )
        options = generator, fit.residual_pool(bootstrap), checks.flag("paths", paths)
        drawn = simulate(fit.process, timeline.end.position, future, count, *options)

        def shaped(values: Array) -> Array:
            return values[0] if n_paths is None else values.T

        series = as_series(shaped(self._guard(future).without_overflow(drawn.y)), fit.model.density)
        return (series, {k: shaped(v) for k, v in drawn.paths.items()}) if paths else series

    def covariance(
        self, kind: str = "sandwich", *, lags: int | None = None, scale: str = "variance"
    ) -> pd.DataFrame:
        """Return the covariance of the free parameters' estimates.

        Parameters
        ----------
        kind : {"sandwich", "hessian", "opg", "hac"}, default="sandwich"
            "sandwich" and "hac" hold for every method, and include the error of its earlier steps.
        lags : int, optional
            For "hac"; the default is floor(4 (n/100)^(2/9)).
        scale : {"variance", "median"}, default="variance"
            "median" gives the covariance of `median_params`.

        Returns
        -------
        DataFrame
            NaN, with a warning, for parameters that have no valid standard error.
        """
        return covariance_frame(self._fit, kind, lags, scale)

    def summary(self, kind: str = "sandwich", *, level: float = 0.95) -> Summary:
        """Return the estimates with standard errors of the given kind, and residual diagnostics."""
        return Summary(self._fit, " ".join(repr(self).split()), kind, level)


def mean_score(scores: Array, usable: Array, sample_weight: Any) -> float:
    """Return the weighted mean of the usable rows' scores."""
    weights = np.ones(len(scores)) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != scores.shape or not (np.isfinite(weights) & (weights >= 0)).all():
        raise ValueError(f"sample_weight must hold {len(scores)} finite weights of 0 or more.")
    if not (counted := usable & (weights > 0)).any():
        raise ValueError("There is nothing to score: no row has both an observation and a weight.")
    return float(np.average(checked(scores[counted]), weights=weights[counted]))


def pmf_frame(view: Any, guard: Guard, index: pd.Index, cumulative: bool) -> pd.DataFrame:
    """Return what `forecast_pmf` does."""
    guard.checked(view.mean()[:, None], [1])
    low, high = view.count_range(checks.flag("cumulative", cumulative))
    low = 0 if 0 < low < 1000 else low
    checks.whole("The number of probabilities", (high - low + 1) * view.horizon, 1, MAX_DRAWS)
    counts = np.arange(low, high + 1)
    table = [view.density(step, counts.astype(float), cumulative) for step in range(view.horizon)]
    return pd.DataFrame(table, index, pd.Index(counts, name="count"))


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


def as_series(values: Array, density: Density) -> Array:
    """Return simulated values as integers if the density's are."""
    whole = density.support.discrete and (np.abs(values) < 2.0**62).all()
    return np.ascontiguousarray(values, np.int64 if whole else float)


@lru_cache(maxsize=128, typed=True)
def _plain_setup(cls: type[ObservationDriven], /, **settings: Any) -> Setup:
    """Return the setup of hyperparameters that cannot change in place, which fits can share."""
    return cls._new_setup(settings)
