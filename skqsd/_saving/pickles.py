"""Pickles that still load after classes move between modules.

A new pickle names no module but `skqsd`: each built-in object is made by `skqsd._restore`, from its
name in a table.
"""

import copyreg
from typing import Any

from .._estimators.panel.timeline import PanelTimeline
from .._fitted.timeline import Timeline
from .._trace.parameters import Role
from .classes import CLASSES
from .plain import packed, unpacked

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
    name = _NAMES[type(thing)]
    if isinstance(thing, Role):
        return _restore, (name, thing.value)
    arguments = thing if isinstance(thing, tuple) else getattr(thing, "args", ())
    return _restore, (name, *arguments), thing.__getstate__()


def _reduce_fit(timeline: Any) -> tuple[Any, ...]:
    return _restore, ("fit", packed(timeline))


def _reduce_error(error: BaseException) -> str | tuple[Any, ...]:
    return _reduce(error) if type(error) in _NAMES else BaseException.__reduce__(error)


def install() -> None:
    """Register the reducers that make new pickles refer to no module but `skqsd`."""
    copyreg.pickle(Timeline, _reduce_fit)
    copyreg.pickle(PanelTimeline, _reduce_fit)
    for cls in _NAMES:
        if issubclass(cls, BaseException):
            # tblib, which Dask imports, takes over every exception's entry in copyreg.
            # Its reducer calls this method.
            cls.__reduce__ = _reduce_error  # type: ignore[method-assign]
        else:
            copyreg.pickle(cls, _reduce)
