"""What a backtest is asked for, and what it notes of each window."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._engine.graph import Array


class Request(NamedTuple):
    """What to forecast at each origin."""

    horizons: tuple[int, ...]
    cumulative: bool
    levels: Array
    n_paths: int
    seed: int


class Refit(NamedTuple):
    """The outcome of one window."""

    k: int
    model: Any  # None if the fit raised
    params: dict[str, float]
    failure: str | None
    warnings: list[str]
    states: dict[str, float] | None = None  # on the row after the window, if the fit left them
