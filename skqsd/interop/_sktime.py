import copy
from functools import partialmethod
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster

from .._estimators import steps
from .._estimators.estimator import timeline_of
from .._estimators.location import QSDLocation
from .._estimators.piped import as_estimator
from .._estimators.structural import QSDStructural
from .._estimators.wrappers import unwrap
from .._laws.paths import PathLaw


class SktimeForecaster(BaseForecaster):
    """A model, an ensemble, or a pipeline or a search that ends in one, as an sktime forecaster.

    `predict` is the mean of the series, also for a volatility model, whose variance is
    `predict_var`. Quantiles and intervals are those of `forecast`, and `predict_proba` is the law
    behind them. ``update(update_params=False)`` filters the new rows, and otherwise the estimator
    is fitted again on all rows.

    Parameters
    ----------
    estimator : estimator
        With a density. It is fitted as ``fit(X, y)``, or if it names its `series`, to a frame that
        has y in that column.

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone.

    Examples
    --------
    >>> from skqsd import AutoStructural, datasets
    >>> from skqsd.interop import SktimeForecaster
    >>> y = datasets.load_electrical()["turnover"].to_period()
    >>> SktimeForecaster(AutoStructural(12)).fit(y).predict_interval([1, 2, 3]).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "skqsd",
        "maintainers": "skqsd",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:non_contiguous_X": False,
        "capability:categorical_in_X": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:missing_values": True,
        "capability:update": True,
    }

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator
        super().__init__()

    def _arguments(self, y: pd.Series, X: pd.DataFrame | None) -> tuple[Any, Any]:
        if (series := as_estimator(self.estimator).reader().series) is None:
            return (y, None) if X is None else (X.reindex(y.index), y)
        column = y.to_frame(series)
        return column if X is None else column.join(X), None

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        self.estimator_ = self._trained = clone(self.estimator).fit(*self._arguments(y, X))
        self._series, self._covariates, self._n_trained = y, X, len(y)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        """Take in rows that may overlap those seen. The last of them is the new origin."""
        old = self._series
        y = pd.concat([old[old.index < y.index[0]], y]).rename(old.name)
        if self._covariates is not None and X is not None:
            X = pd.concat([self._covariates[~self._covariates.index.isin(X.index)], X]).sort_index()
        X = None if self._covariates is None else self._covariates if X is None else X
        starts = [n for n in (len(old), self._n_trained) if self._begins_alike(y, X, n)]
        if update_params or not starts:  # revised training rows need new parameters
            return self._fit(y, X, None)
        fitted = copy.deepcopy(self.estimator_ if starts[0] == len(old) else self._trained)
        if len(new := y.iloc[starts[0] :]):
            steps.update(fitted, *self._arguments(new, X))
        self.estimator_, self._series, self._covariates = fitted, y, X
        return self

    def _begins_alike(self, y: pd.Series, X: pd.DataFrame | None, n: int) -> bool:
        old = self._series.iloc[:n]
        if not (y.index[:n].equals(old.index) and np.array_equal(y.iloc[:n], old, equal_nan=True)):
            return False
        before = self._covariates
        return X is None or before is None or X.reindex(old.index).equals(before.reindex(old.index))

    def _predict_proba(self, fh: Any, X: pd.DataFrame | None, marginal: bool = True) -> Any:
        """Return the law of the rows ahead. sktime reads variances and quantiles from it."""
        places = fh.to_relative(self.cutoff).to_numpy() - 1
        model, horizon = unwrap(self.estimator_)[1], int(places.max()) + 1
        future = None
        if X is not None and timeline_of(model).history.inputs.lags:
            future = X[X.index > self._series.index[-1]].iloc[:horizon]
            unknown = pd.Series(np.nan, future.index)
            future = steps.future_covariates(self.estimator_, self._arguments(unknown, future)[0])
        labels = fh.to_absolute_index(self.cutoff), self._get_columns("predict_var")
        law = model.forecast_dist(horizon, future)
        return SktimeDistribution(law, pd.DataFrame(places, *labels))

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.Series:
        return self._predict_proba(fh, X).mean().iloc[:, 0].rename(self._series.name)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return the settings with which sktime's own checks run."""
        return [
            {"estimator": QSDStructural("level", dist="normal")},
            {"estimator": QSDLocation("squared", "normal")},
        ]


class SktimeDistribution(BaseObject):
    """What `predict_proba` returns: a law with skpro's methods, which take and give frames.

    The one column of `places` holds each row's position among the steps of `law`.
    """

    ndim = 2

    def __init__(self, law: PathLaw, places: pd.DataFrame) -> None:
        self.law, self.places, self._steps = law, places, places.to_numpy().ravel()
        self.index, self.columns, self.shape = places.index, places.columns, places.shape
        self.loc, self.iloc = _Indexer(law, places.loc), _Indexer(law, places.iloc)
        super().__init__()
        measure = "discrete" if law.discrete else "continuous"
        self.set_tags(**{"object_type": "distribution", "distr:measuretype": measure})

    def _frame(self, values: Any) -> pd.DataFrame:
        return pd.DataFrame(np.reshape(values, self.shape), self.index, self.columns, float)

    def _moment(self, method: str) -> pd.DataFrame:
        return self._frame(getattr(self.law.taken(self._steps), method)())

    def _by_row(self, method: str, x: Any) -> pd.DataFrame:
        """Call a method of each row's law on that row's x. A frame is matched by its labels."""
        own = self.loc[x.index] if isinstance(x, pd.DataFrame | pd.Series) else self
        values = np.broadcast_to(np.ravel(x).astype(float), len(own.index))[:, None]
        laws = map(self.law.taken, own._steps)
        return own._frame([getattr(law, method)(v) for law, v in zip(laws, values, strict=True)])

    mean = partialmethod(_moment, "mean")
    var = partialmethod(_moment, "var")
    pdf = pmf = partialmethod(_by_row, "pdf")
    log_pdf = log_pmf = partialmethod(_by_row, "logpdf")
    cdf = partialmethod(_by_row, "cdf")

    def ppf(self, p: Any) -> pd.DataFrame:
        return self._by_row("ppf", p)

    def quantile(self, alpha: Any) -> pd.DataFrame:
        quantiles = self.law.ppf(np.reshape(alpha, (-1, 1))).T[self._steps]
        columns = pd.MultiIndex.from_product([self.columns, np.ravel(alpha)])
        return pd.DataFrame(quantiles, self.index, columns, float)

    def energy(self, x: Any = None) -> pd.DataFrame:
        """Return E|Y - x|, or without x the mean distance E|Y - Y'| between two draws."""
        # CRPS(x) = E|Y - x| - E|Y - Y'|/2, and at the median the two shortfalls give E|Y - x|.
        quantiles, (below, above) = self.law.tails(np.array([0.5, 0.5 + 1e-12]))
        from_median = self._frame((above - below)[self._steps] / 2)
        half = from_median - self._by_row("crps", quantiles[0, self._steps])
        other = half if x is None else self._by_row("crps", x)
        return (other + half.loc[other.index]).set_axis(["energy"], axis=1)

    def pdfnorm(self, a: float = 2) -> pd.DataFrame:
        """Return the integral of the density to the power a, as a mean over 500 quantiles."""
        densities = self.law.pdf(self.law.ppf((np.arange(500)[:, None] + 0.5) / 500))
        return self._frame(np.mean(densities ** (a - 1), axis=0)[self._steps])

    def sample(self, n_samples: int | None = None, random_state: Any = None) -> pd.DataFrame:
        """Draw one whole path, or several under a further index level."""
        paths = self.law.rvs(n_samples, random_state)[..., self._steps]
        if n_samples is None:
            return self._frame(paths)
        index = pd.MultiIndex.from_product([range(n_samples), self.index])
        return pd.DataFrame(paths.ravel(), index, self.columns, float)


class _Indexer:
    """Selects rows of a distribution, as `loc` or `iloc` does of its `places`."""

    def __init__(self, law: PathLaw, select: Any) -> None:
        self.law, self.select = law, select

    def __getitem__(self, key: Any) -> SktimeDistribution:
        rows = key[0] if isinstance(key, tuple) else key  # there is only one column
        rows = slice(None) if rows is None else [rows] if pd.api.types.is_scalar(rows) else rows
        return SktimeDistribution(self.law, self.select[rows])
