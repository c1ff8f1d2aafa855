"""Calling a user's function on symbols, with errors that point at the line at fault."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .graph import Expr, TraceError, Value, as_number, lift
from .parameters import Param

_PACKAGE = str(Path(__file__).parents[1])


def call_traced(function: Callable[..., Any], *args: Value, **kwargs: Value) -> Value:
    """Call a function that returns one value, or a dict of them. On plain numbers, just call it."""
    if not any(isinstance(a, Expr) for a in (*args, *kwargs.values())):
        return function(*args, **kwargs)
    name = getattr(function, "__name__", type(function).__name__)
    try:
        result = function(*args, **kwargs)
        if isinstance(result, dict):
            return {key: as_number(lift(value)) for key, value in result.items()}
        return as_number(lift(result))
    except (TypeError, AttributeError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
        place = f" at `{theirs[0].line}`" if theirs and theirs[0].line else ""
        raise TraceError(f"Cannot compile {name}{place}: {error}.") from error


def keyword_parameters(function: Callable[..., Any], n_leading: int) -> dict[str, Param]:
    """Return the parameters that a function declares after its leading arguments.

    A number as a default is the starting value, and a `Param` gives bounds too.
    """
    parameters = {}
    for name, argument in list(inspect.signature(function).parameters.items())[n_leading:]:
        default = argument.default
        if not isinstance(default, Param | int | float):
            raise ValueError(
                f"The argument {name!r} of {getattr(function, '__name__', function)} becomes a "
                f"parameter, so it needs a starting value: write {name}=1.0 or "
                f"{name}=Param(1.0, low=0)."
            )
        parameters[name] = default if isinstance(default, Param) else Param(float(default))
    return parameters
