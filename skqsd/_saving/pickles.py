"""The classes that saved files may name, and pickles that still load after those move.

A new pickle names no module but `skqsd`: each built-in object is made by `skqsd._restore`, from its
name in `CLASSES`. A name that has been released stays for good.
"""

import copyreg
from typing import Any

from .. import plot
from .._densities.base import Density
from .._estimators.estimator import Estimator
from .._estimators.panel.timeline import PanelTimeline
from .._estimators.user import Model
from .._evaluation.result import BacktestResult
from .._evaluation.splits import DateSplit
from .._fitted.timeline import Timeline
from .._laws.density import EmpiricalDistribution, PredictiveDistribution
from .._laws.mixture import MixtureDistribution
from .._laws.several import SeriesLaws
from .._stability.stationarity import Stationarity
from .._summaries import Report, Summary
from .._trace.graph import TraceError
from .._trace.parameters import Param, Role
from .._utils.several import Arrangement
from .._utils.statistics import TestResult
from ..inference._table import Comparison
from ..metrics._scorers import Scorer
from .plain import packed, unpacked


def _built_in(base: Any) -> dict[str, Any]:
    own = [cls for cls in base.__subclasses__() if cls.__module__.startswith("skqsd.")]
    return {n: sub for cls in own for n, sub in ({cls.__name__: cls} | _built_in(cls)).items()}


MODELS = {name: cls for name, cls in _built_in(Estimator).items() if cls is not Model}
"""The estimators that can be saved as JSON, by name."""

_LAWS = EmpiricalDistribution, MixtureDistribution, PredictiveDistribution, SeriesLaws
_RESULTS = BacktestResult, Comparison, Report, Stationarity, Summary, TestResult, Arrangement
_OTHERS = DateSplit, Model, Param, Role, Scorer, TraceError
CLASSES = (
    MODELS
    | {cls.__name__: cls for cls in (*_LAWS, *_RESULTS, *_OTHERS)}
    | {name: getattr(plot, name) for name in plot.__all__}
    | {f"density:{name}": cls for name, cls in _built_in(Density).items()}
)
"""The classes that a pickle refers to by these keys, and not by their modules."""

_NAMES = {cls: name for name, cls in CLASSES.items()}


def _restore(name: str, *arguments: Any) -> Any:
    """Return a blank object of a built-in class, for a pickle to fill."""
    if name == "fit":
        return unpacked(*arguments)
    if name not in CLASSES:
        raise ValueError(f"This pickle holds a {name}, from a newer skqsd. Upgrade skqsd.")
    cls: Any = CLASSES[name]
    return cls(*arguments) if arguments else cls.__new__(cls)


_restore.__module__ = "skqsd"


def _reduce(thing: Any) -> tuple[Any, ...]:
    if isinstance(thing, Timeline | PanelTimeline):
        return _restore, ("fit", packed(thing))
    name = _NAMES[type(thing)]
    if isinstance(thing, Role):
        return _restore, (name, thing.value)
    arguments = thing if isinstance(thing, tuple) else getattr(thing, "args", ())
    return _restore, (name, *arguments), thing.__getstate__()


def _reduce_error(error: BaseException) -> str | tuple[Any, ...]:
    return _reduce(error) if type(error) in _NAMES else BaseException.__reduce__(error)


def install() -> None:
    for cls in (*_NAMES, Timeline, PanelTimeline):
        if issubclass(cls, BaseException):
            # tblib, which Dask imports, takes over every exception's entry in copyreg.
            # Its reducer calls this method.
            cls.__reduce__ = _reduce_error  # type: ignore[method-assign]
        else:
            copyreg.pickle(cls, _reduce)
