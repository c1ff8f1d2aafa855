"""Checks of arguments, and the documented limits."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

MAX_LAG = 1000
MAX_ORDER = 52
MAX_PARAMETERS = 300
MAX_HORIZON = 10_000
MAX_SERIES = 1000  # of a DCC, whose work grows as their cube

T = TypeVar("T")


def listing(value: object, valid: Iterable[Any]) -> str:
    """Return the valid choices as text, with the nearest one if `value` looks misspelt."""
    valid = list(valid)
    near = difflib.get_close_matches(str(value), [v for v in valid if isinstance(v, str)], 1)
    shown = ", ".join(map(repr, valid[:40])) + (", ..." if len(valid) > 40 else "")
    return shown + (f" (did you mean {near[0]!r}?)" if near else "")


def one_line(estimator: object) -> str:
    return " ".join(repr(estimator).split())


def one_of(name: str, value: Any, valid: Collection[Any]) -> Any:
    if not isinstance(value, str | numbers.Real | None) or value not in valid:
        raise ValueError(
            f"{name}={value!r} is not valid here. Choose from {listing(value, valid)}."
        )
    return value


def among(argument: str, names: Iterable[Any], valid: Collection[Any], what: str) -> None:
    """Raise if any of `names` is not in `valid`. `what` describes those in the message."""
    if unknown := [name for name in names if name not in valid]:
        raise ValueError(
            f"{argument} names {', '.join(map(repr, unknown[:20]))}, but {what} are "
            f"{listing(unknown[0], valid) or 'none'}."
        )


def by_name(name: str, value: Any, example: str) -> dict[Any, Any]:
    if value is not None and not hasattr(value, "keys"):
        raise ValueError(f"{name} must be a dict such as {example}; got {value!r}.")
    return {} if value is None else dict(value)


def names(value: Any, name: str) -> bool:
    return hasattr(value, "keys") and name in value


def choose(name: str, value: Any, table: Mapping[str, T], kind: type[T] | None = None) -> T:
    """Return the entry that `value` names, or `value` itself if it is of the given `kind`."""
    if kind is not None and isinstance(value, kind):
        return value
    return table[one_of(name, value, table)]


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def whole(name: str, value: Any, low: int, high: float = np.inf) -> int:
    if not isinstance(value, int | np.integer) or isinstance(value, bool) or value < low:
        raise ValueError(f"{name} must be a whole number of {low} or more; got {value!r}.")
    if value > high:
        raise ValueError(
            f"{name}={value:,} is above the limit of {high:,.0f}. Choose a smaller one."
        )
    return int(value)


def real(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` if it is a number strictly inside a range."""
    number = isinstance(value, int | float | np.integer | np.floating)
    if not number or isinstance(value, bool) or not low < value < high:
        limits = [f" above {low:g}"] * (low > -np.inf) + [f" below {high:g}"] * (high < np.inf)
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}; got {value!r}.")
    return float(value)


def lags(name: str, value: Any) -> tuple[int, ...]:
    """Return the lags that an order or a list of lags stands for."""
    if not isinstance(value, list | tuple | range | np.ndarray):
        return tuple(range(1, whole(name, value, 0, MAX_ORDER) + 1))
    whole(f"The number of lags in {name}", len(value), 0, MAX_ORDER)
    listed = [whole(f"Each lag in {name}", lag, 1, MAX_LAG) for lag in value]
    if len(set(listed)) < len(listed):
        raise ValueError(f"{name}={value!r} lists a lag twice. List each lag once.")
    return tuple(sorted(listed))


def orders(model: Any) -> dict[str, Any]:
    """Return the lags that a model's `p` and `q` stand for, as its recursion's fields."""
    return {"news_lags": lags("p", model.p), "state_lags": lags("q", model.q)}
