"""The bases of the single models, and the checks of their `dist` and `driver`."""

import copy
import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import lru_cache
from typing import Any, ClassVar, Self, cast, dataclass_transform

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from .._densities.base import Density, Support
from .._densities.catalogue import DENSITIES
from .._fitted.base import Failure, Fitted
from .._fitted.model import FittedModel
from .._fitting.cohort import Samples
from .._fitting.fit import Fit
from .._fitting.setup import Setup, Traits
from .._fitting.training import fit_samples
from .._fitting.uncertainty import covariance_frame
from .._losses import LOSSES, LossFunction, as_loss
from .._model.observation import Observation
from .._model.regression import with_mean_effect
from .._model.traced import trace
from .._recursions.base import Recursion
from .._rows.reading import Reader
from .._rows.store import Rows, Span
from .._scores.drivers import Driver, LossDriver, OtherDensity
from .._scores.moving import Moving
from .._summaries import Summary
from .._trace.userland import frozen
from .._utils import checks
from .._utils.checks import one_line
from .estimator import InformationCriteria

_PLAIN = frozenset({str, int, float, bool, type(None)})
_COPIED = dict, list, pd.Series, np.ndarray
_DESCRIBED = "VolatilityModel", "TailModel", "ObservationDriven"
_TAKEN = {"omega", "alpha", "beta", "mean_logit", "mu", "logit", "previous"}


@dataclass_transform(eq_default=False, field_specifiers=(field,))
@dataclass(eq=False, repr=False)
class ObservationDriven(InformationCriteria):
    """The base of every single model. It adds the shared hyperparameters to `Estimator`.

    Parameters
    ----------
    method : str, default="mle"
        The estimator: "mle", "qmle" or "qle", and for volatility models "ngqmle", "lse", "lse0",
        "lseq" or "lad".
    series : str or int, optional
        The column of X that is the series. Then y is never read.
    time : str or int, optional
        The column of X, or the index level, that holds the dates, typed or as text. Without it only
        a time index labels forecasts; other dates just guard the order.
    freq : str or pandas offset, optional
        The step between rows, such as "D", "B" or "MS". By default it is the index's own, or else
        the one that the dates show.
    absent : {"missing", "zero"}, optional
        What a period without a row means. By default it is closed, and is no step, though seasons
        follow the dates.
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

    batch_size: ClassVar[int] = 2048

    _: KW_ONLY
    method: str = "mle"
    series: Any = None
    time: Any = None
    freq: Any = None
    absent: str | None = None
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

    def __init_subclass__(cls, **options: Any) -> None:
        """Make a built-in model a dataclass, and point its docstring to what it inherits."""
        super().__init_subclass__(**options)
        if cls.__module__.startswith("skqsd."):
            dataclass(eq=False, repr=False)(cls)
            heading = "\n\nParameters\n"
            cls.__doc__ = inspect.cleandoc(cls.__doc__ or "").replace(heading, _note(cls) + heading)

    def _parts(self) -> tuple[Recursion, Density | Observation]:
        """Check the model's hyperparameters, and return its recursion and density or loss."""
        raise NotImplementedError

    def _traits(self) -> Traits:
        return Traits()

    def settings(self) -> dict[str, Any]:
        """Return a copy of the hyperparameters, including those that the class fixes."""
        own = {name: x for name, x in vars(self).items() if name.strip("_") == name}
        if not _PLAIN.issuperset(map(type, own.values())):
            own |= {name: copy.copy(x) for name, x in own.items() if isinstance(x, _COPIED)}
        return own | _unsettable(cast(Any, type(self)))

    def setup(self) -> Setup:
        return vars(self).get("_checked") or self.setup_of(self.settings())

    @classmethod
    def setup_of(cls, settings: Mapping[str, Any]) -> Setup:
        """Check the given hyperparameters of this class, and return their `Setup`."""
        is_plain = _PLAIN.issuperset(map(type, settings.values()))
        return (_setup_of if is_plain else _setup_of.__wrapped__)(cast(Any, cls), **settings)

    def unfitted(self) -> Self:
        if (setup := self.setup()).estimator is None:  # cached, and shared by fits: never change it
            unsettable, twin = _unsettable(cast(Any, type(self))), type(self).__new__(type(self))
            own = {name: x for name, x in setup.settings.items() if name not in unsettable}
            twin.__dict__.update(own, _checked=setup)
            setup.estimator = twin
        return setup.estimator

    def reader(self) -> Reader:
        return self.setup().reader

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        model = self.unfitted()
        is_warm = model.warm_start and isinstance(previous, FittedModel)
        setup, warm = model.setup(), previous.fit.warm_starts if is_warm else []
        outcomes = fit_samples(Samples(setup, rows, spans), warm, stride)
        return (FittedModel.of(model, outcome) for outcome in outcomes)

    @property
    def _fit(self) -> Fit:
        return self._fitted.start.fit

    @property
    def n_iter_(self) -> int:
        """The number of Newton steps that led to the estimate."""
        return self._fit.n_iter

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        others = (getattr(self, name, None) for name in ("exog", "mean_exog", "offset", "measure"))
        tags.input_tags.allow_nan = self.series is not None and all(own is None for own in others)
        tags.target_tags.required = False
        for kind in (tags.regressor_tags, tags.classifier_tags):
            if kind is not None:
                kind.poor_score = True
        return tags

    def covariance(
        self, kind: str = "sandwich", *, lags: int | None = None, scale: str = "variance"
    ) -> pd.DataFrame:
        """Return the covariance of the free parameters' estimates.

        It is NaN, with a warning, for parameters that have no valid standard error.

        Parameters
        ----------
        kind : {"sandwich", "hessian", "opg", "hac"}, default="sandwich"
            "sandwich" and "hac" hold for every method, and include the error of its earlier steps.
        lags : int, optional
            For "hac"; the default is floor(4 (n/100)^(2/9)).
        scale : {"variance", "median"}, default="variance"
            "median" gives the covariance of `median_params`.
        """
        return covariance_frame(self._fit, kind, lags, scale)

    def summary(self, kind: str = "sandwich", *, level: float = 0.95) -> Summary:
        """Return the estimates with standard errors of the given kind, and residual diagnostics."""
        return Summary(self._fit, one_line(self), kind, level)


def _note(cls: Any) -> str:
    bases = " and ".join(f"`{c.__name__}`" for c in cls.__mro__[1:] if c.__name__ in _DESCRIBED)
    fixed = ", ".join(f"`{name}`" for name in _unsettable(cls))
    lacks = f"\nIt does not take {fixed}." if fixed else ""
    return f"\n\nFor the other hyperparameters and the methods, see {bases}.{lacks}"


@lru_cache
def _unsettable(cls: Any) -> dict[str, Any]:
    return {field.name: field.default for field in fields(cls) if not field.init}


@lru_cache(maxsize=128, typed=True)  # only for immutable scalars
def _setup_of(cls: type[ObservationDriven], /, **settings: Any) -> Setup:
    blank = cls.__new__(cls)
    blank.__dict__.update(settings)
    recursion, observation = blank._parts()
    if settings["mean_exog"] is not None:
        recursion = with_mean_effect(recursion, observation)
    model = trace(recursion, observation)
    return Setup(cls.__name__, settings, model, cls.setup_of, blank._traits())


def law_with_mean(dist: str | Density, table: Mapping[str, Density]) -> Density:
    """Return the density for `dist`: a name in the table, or a density with the same support."""
    law, support = checks.choose("dist", dist, table, Density), next(iter(table.values())).support
    if law.support[1:] != support[1:] or "mean" not in law.parameters():
        raise ValueError(
            f"dist={dist!r} does not suit this model, which needs a law that has a parameter "
            f"`mean` and whose values are each {support.description}. Choose from "
            f"{checks.listing(None, table)}, or pass such a density."
        )
    if clash := sorted(_TAKEN & law.parameters().keys()):
        raise ValueError(
            f"dist={dist!r} has the parameters {clash}, as the model has. Rename them."
        )
    return law


class Regressor(ObservationDriven, RegressorMixin, BaseEstimator):
    """A regressor whose `score` is the log predictive density, and not R^2."""


class PositiveRegressor(Regressor):
    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.series is None
        tags.input_tags.positive_only = tags.input_tags.allow_nan  # both hold of the series alone
        return tags


class CountRegressor(PositiveRegressor):
    # Residuals of counts cannot be resampled, so `innovations` is fixed.
    innovations: str = field(default="density", init=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # No tag means integers, but this one makes scikit-learn's checks supply them.
        tags.input_tags.categorical = tags.input_tags.positive_only
        return tags


def choose_density(argument: str, value: object) -> Density:
    if callable(value):
        raise ValueError(
            f"{argument} is a bare function. Say where it holds, as in "
            'skqsd.custom.density(function, support="real").'
        )
    return frozen(checks.choose(argument, value, DENSITIES, Density))


def _covers(wide: Support, narrow: Support) -> bool:
    if wide.discrete != narrow.discrete:
        return narrow.discrete and wide.low < narrow.low and wide.high == math.inf
    return wide.low <= narrow.low and narrow.high <= wide.high


def choose_driver(
    driver: str | Density | LossFunction | None,
    dist: str | Density,
    density: Density,
    dynamic: tuple[str, ...],
) -> Driver:
    """Return the score that moves the `dynamic` parameters. `dist` is only for messages."""
    if driver is None:
        return Driver(density)
    if not isinstance(driver, Density) and not callable(driver):
        checks.one_of("driver", driver, [*DENSITIES, *LOSSES])
    if callable(driver) or driver in LOSSES:
        return LossDriver(density, as_loss(driver, False, density.parameters()))
    other = choose_density("driver", driver)
    if missing := [name for name in dynamic if name not in other.parameters()]:
        raise ValueError(
            f"driver={driver!r} has no score for {missing}: its parameters are "
            f"{list(other.parameters())}. Choose a density that has them, or a loss."
        )
    if not _covers(other.support, density.support):
        raise ValueError(
            f"driver={driver!r} needs {other.support.description}, which a value of "
            f"dist={dist!r} need not be. Choose a driver with a wider support, or a loss."
        )
    return OtherDensity(density, other, dynamic)


class MovingModel(Regressor):
    def _recursion(self) -> Moving:
        raise NotImplementedError

    def _parts(self) -> tuple[Recursion, Density]:
        recursion = self._recursion()
        if self.method in ("qmle", "qle") and not recursion.target.is_variance:
            self._check_mean_suffices(recursion)
        return recursion, recursion.density

    def _check_mean_suffices(self, recursion: Moving) -> None:
        model, start = trace(recursion, recursion.density), f"method={self.method!r} fits the"
        level = next(iter(recursion.density.parameters()))
        if recursion.dynamic != (level,) or not model.mean_moves:
            raise ValueError(
                f"{start} conditional mean alone, so it cannot estimate how "
                f"{[name for name in recursion.dynamic if name != level] or [level]} move. Use "
                'method="mle", which with dist="normal" is the Gaussian quasi-likelihood.'
            )
        held = self.fixed.keys() if isinstance(self.fixed, Mapping | pd.Series) else ()
        if read := [n for n in recursion.static(model.reaching([*model.moment])) if n not in held]:
            raise ValueError(
                f"{start} conditional mean alone, but here that depends on the density's {read}, "
                'which it cannot estimate. Use method="mle", hold them with `fixed`, or choose a '
                'step without them, such as GAS(driver="squared", scaling=1).'
            )
