"""Pickles that outlive the package's layout.

A new pickle names no module but `skqsd`: each built-in object is made by `skqsd._restore`, from its
name in a table. Those of format 1 name private modules, which aliases keep importable.
"""

from __future__ import annotations

import copyreg
import sys
import types
from collections.abc import Iterator
from typing import Any, Self

from .._densities.base import Density
from .._fit.summary import Summary
from .._meta.backtest.driver import backtest
from .._meta.backtest.result import BacktestResult
from .._meta.panel import Panel
from .._meta.walk_forward import WalkForward
from .._stability.stationarity import Stationarity
from .._trace.graph import TraceError
from .._trace.parameters import Param, Role
from .._utils.statistics.result import TestResult
from ..inference import confidence_intervals
from ..metrics import es_test
from .classes import MODELS, OTHERS


def _densities(base: type[Density] = Density) -> Iterator[type[Density]]:
    """Yield the built-in densities, which a `PredictiveDistribution` holds."""
    for cls in base.__subclasses__():
        if cls.__module__.startswith("skqsd."):
            yield cls
            yield from _densities(cls)


_CLASSES = {f"density:{cls.__name__}": cls for cls in _densities()} | MODELS | OTHERS
_NAMES = {cls: name for name, cls in _CLASSES.items()}


def _restore(name: str, *arguments: Any) -> Any:
    """Return a blank object of a built-in class, for a pickle to fill."""
    if name not in _CLASSES:
        raise ValueError(f"This pickle holds a {name}, from a newer skqsd. Upgrade skqsd.")
    cls: Any = _CLASSES[name]
    return cls(*arguments) if arguments else cls.__new__(cls)


_restore.__module__ = "skqsd"


def _reduce(thing: Any) -> tuple[Any, ...]:
    name = _NAMES[type(thing)]
    if isinstance(thing, Role):
        return _restore, (name, thing.value)
    arguments = thing if isinstance(thing, tuple) else getattr(thing, "args", ())
    return _restore, (name, *arguments), thing.__getstate__()


def _reduce_error(error: BaseException) -> str | tuple[Any, ...]:
    return _reduce(error) if type(error) in _NAMES else BaseException.__reduce__(error)


class _Record(tuple[Any, ...]):
    """The estimate in a `Summary` of format 1."""

    def __new__(cls, *fields: Any) -> Self:
        return super().__new__(cls, fields)


class _Param:
    """A `Param` of format 1, whose pickle gives the fields to `__new__`."""

    def __new__(cls, *fields: Any) -> Any:
        return Param(*fields)


_FORMAT_1: dict[str, dict[str, Any]] = {
    "_backtest": {},
    "_backtest.driver": {"backtest": backtest},
    "_backtest.result": {"BacktestResult": BacktestResult},
    "_engine.graph": {"TraceError": TraceError},
    "_engine.parameters": {"Param": _Param},
    "_estimators.summary": {"Summary": Summary},
    "_estimators.training": {"Record": _Record},
    "_forecasting": {},
    "_forecasting.panel": {"Panel": Panel},
    "_forecasting.walk_forward": {"WalkForward": WalkForward},
    "_model.stationarity": {"Stationarity": Stationarity},
    "_statistics": {},
    "_statistics.result": {"TestResult": TestResult},
    "inference._bootstrap": {"confidence_intervals": confidence_intervals},
    "metrics._coverage": {"es_test": es_test},
}
"""What has moved since, by the module in which a pickle looks for it."""


def install() -> None:
    """Make new pickles name `skqsd` alone, and old ones find their modules."""
    for cls in _NAMES:
        if issubclass(cls, BaseException):
            # tblib, which Dask imports, takes over every exception's entry in copyreg.
            # Its reducer calls this method.
            cls.__reduce__ = _reduce_error  # type: ignore[method-assign]
        else:
            copyreg.pickle(cls, _reduce)
    for name, contents in _FORMAT_1.items():
        module = sys.modules.setdefault(f"skqsd.{name}", types.ModuleType(f"skqsd.{name}"))
        vars(module).update(contents)
