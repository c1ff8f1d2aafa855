import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


class _Content(NamedTuple):
    data: bytes
    dtype: Any
    shape: tuple[int, ...]


def _frozen(value: Any) -> Any:
    is_numpy = isinstance(value, np.ndarray | np.datetime64)  # equal dates may differ in their unit
    return _Content(value.tobytes(), value.dtype, value.shape) if is_numpy else value


def _thawed(key: Any) -> Any:
    is_numpy = isinstance(key, _Content)
    return np.frombuffer(key.data, key.dtype).reshape(key.shape)[()] if is_numpy else key


def cached_by_content(maxsize: int) -> Callable[[F], F]:
    """Return an LRU cache that keys arrays by content. Arguments must be positional."""

    def decorate(function: F) -> F:
        cached = lru_cache(maxsize)(lambda *keys: function(*map(_thawed, keys)))
        return cast(F, wraps(function, updated=())(lambda *values: cached(*map(_frozen, values))))

    return decorate


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector, whose passes over many new objects take as long as making them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
