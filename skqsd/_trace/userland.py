"""Calling a user's function on symbols, with errors that point at the line at fault."""

import dataclasses
import inspect
import math
import numbers
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from .._utils.lazy import cached_property
from .calculus import Formulas, substitute
from .graph import Expr, TraceError, Value, as_number, intern, leaves, lift
from .parameters import Param

_PACKAGE = str(Path(__file__).parents[1])
T = TypeVar("T")


def name_of(function: Callable[..., object]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def call_traced(function: Callable[..., Any], /, *args: Value, **kwargs: Value) -> Any:
    """Call a function that returns one value, or a dict of them. On plain numbers, just call it."""
    if not any(isinstance(a, Expr) for a in (*args, *kwargs.values())):
        return function(*args, **kwargs)
    try:
        result = function(*args, **kwargs)
        if result is None:
            raise TraceError("it returns nothing")
        if isinstance(result, dict):
            return {key: as_number(lift(value)) for key, value in result.items()}
        return as_number(lift(result))
    except (TypeError, AttributeError) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(_PACKAGE)]
        place = f" at `{theirs[0].line}`" if theirs and theirs[0].line else ""
        reason = str(error).replace("'Expr' object", "a row's value").replace("'Expr'", "a value")
        raise TraceError(f"Cannot compile {name_of(function)}{place}: {reason}.") from error


def keyword_parameters(function: Callable[..., object], n_leading: int) -> dict[str, Param]:
    """Return the parameters that a function declares after its leading arguments.

    A number as a default is the starting value, and a `Param` gives bounds too.
    """
    parameters = {}
    for name, argument in list(inspect.signature(function).parameters.items())[n_leading:]:
        default = argument.default
        if not isinstance(default, Param | numbers.Real):
            raise ValueError(
                f"The argument {name!r} of {name_of(function)} becomes a parameter, so it needs a "
                f"starting value: write {name}=1.0 or {name}=Param(1.0, low=0)."
            )
        param = default if isinstance(default, Param) else Param(float(default))
        if not (param.low <= param.start <= param.high and math.isfinite(param.start)):
            raise ValueError(
                f"The argument {name!r} of {name_of(function)} starts at {param.start}, but needs "
                f"a finite start from {param.low} to {param.high}. Write Param(start, low, high)."
            )
        parameters[name] = param
    return parameters


class Snapshot:
    """A user's function, traced once, so that later changes to its globals do not affect it.

    It is called like the function. Two are equal if their arithmetic and their signatures are.
    """

    def __init__(self, function: Callable[..., object]) -> None:
        self.__name__, self.__signature__ = name_of(function), inspect.signature(function)
        arguments = self.__signature__.parameters.values()
        if any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
            raise ValueError(f"{self.__name__} takes *args or **kwargs. Name each argument.")
        self._symbols = {a.name: intern("dummy", label=("argument", a.name)) for a in arguments}
        unnamed = [self._symbols[a.name] for a in arguments if a.kind is a.POSITIONAL_ONLY]
        named = dict(list(self._symbols.items())[len(unnamed) :])
        result = call_traced(function, *unnamed, **named)
        self.keys = tuple(result) if isinstance(result, dict) else None
        self._results = list(result.values()) if isinstance(result, dict) else [result]
        read = set(leaves(self._results, "dummy"))
        optional = [a.name for a in arguments if a.default is not a.empty]
        idle = [name for name in optional if self._symbols[name] not in read]
        if idle and self._results:
            raise ValueError(
                f"{self.__name__} never uses its arguments {idle}, so they cannot be estimated. "
                "Remove them."
            )
        defaults = tuple((a.name, repr(a.default)) for a in arguments)
        self._identity = self.__name__, defaults, self.keys, tuple(map(id, self._results))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @cached_property
    def _formulas(self) -> Formulas:
        return Formulas(self._results)

    def __call__(self, /, *args: Value, **kwargs: Value) -> Any:
        given = self.__signature__.bind(*args, **kwargs).arguments
        if any(isinstance(value, Expr) for value in given.values()):
            swap = {self._symbols[n]: v for n, v in given.items()}
            results: Sequence[Value] = substitute(self._results, swap)
        else:
            results = self._formulas({self._symbols[n].label: v for n, v in given.items()})
        return results[0] if self.keys is None else dict(zip(self.keys, results, strict=True))


def _fields(part: object) -> dict[str, object]:
    return {name: getattr(part, name) for name in getattr(part, "__dataclass_fields__", ())}


def components(part: object) -> Iterator[object]:
    yield part
    for value in _fields(part).values():
        if dataclasses.is_dataclass(value):
            yield from components(value)


def frozen(part: T) -> T:
    """Return a part of a model with a `Snapshot` in each field named `function`, at any depth.

    Caches compare parts by equality, so they must be given frozen ones.
    """
    changes: dict[str, object] = {}
    for name, value in _fields(part).items():
        if name == "function" and callable(value) and not isinstance(value, Snapshot):
            changes[name] = Snapshot(value)
        elif dataclasses.is_dataclass(value) and (inner := frozen(value)) is not value:
            changes[name] = inner
    return dataclasses.replace(part, **changes) if changes else part  # type: ignore[type-var]
