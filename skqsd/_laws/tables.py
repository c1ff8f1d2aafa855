"""The frames that `forecast` and `forecast_pmf` return, as functions of a law."""

from collections.abc import Callable, Hashable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._utils.notices import Collected
from .._utils.statistics import as_generator, check_levels
from .base import MAX_DRAWS
from .paths import PathLaw, checked

_REPEATS = 20  # further forecasts from which a simulation's error is measured


def as_levels(quantiles: Any) -> np.ndarray:
    levels = np.atleast_1d(check_levels(quantiles, "quantiles")).ravel()
    return np.array(list(dict.fromkeys(levels.tolist())))


def tail_columns(levels: Sequence[float] | np.ndarray) -> list[str]:
    return [f"{stem}{level:.12g}" for level in levels for stem in ("q", "es")]


@lru_cache(maxsize=64)
def _columns(levels: tuple[float, ...]) -> pd.Index:
    return pd.Index(["mean", "variance", *tail_columns(levels)])


def side_by_side(tails: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    quantiles = tails[0]
    return np.stack(tails, axis=1).reshape(2 * len(quantiles), quantiles.shape[1]).T


@np.errstate(over="ignore", invalid="ignore")  # the guard reports a path that overflows
def forecast_table(law: PathLaw, levels: np.ndarray) -> np.ndarray:
    tails = side_by_side(law.tails(levels))
    table = np.column_stack([law.mean(), law.var(), tails])
    return law.guard.checked(table, [1, 2, *[1] * tails.shape[1]], law.summed)


def forecast_frame(law: PathLaw, levels: np.ndarray) -> pd.DataFrame:
    if not law.has_density:
        return _without_density(law, levels)
    law.report_doubts()
    table = forecast_table(law, levels)
    return pd.DataFrame(table, law.index, _columns(tuple(levels)).view(), copy=False)


@np.errstate(over="ignore", invalid="ignore")
def cohort_frame(law: PathLaw, levels: np.ndarray, names: Sequence[Hashable]) -> pd.DataFrame:
    """Return the forecasts of those series of a cohort that need no look of their own.

    Quantiles must be those of a single step.
    """
    table = np.stack([law.mean(), law.var()], axis=-1)
    if len(levels):
        first: Any = law.first
        table = np.dstack([table, side_by_side(first.flat().tails(levels))[None]])
    table = law.guard.checked(table, [1, 2, *[1] * 2 * len(levels)], law.summed)
    kept = ~np.isnan(table).any(axis=(0, 2))
    index = pd.MultiIndex.from_product([np.flatnonzero(kept), law.index])
    series = pd.Index(names)[index.get_level_values(0)]
    keys = map(series.get_level_values, range(series.nlevels))
    index = pd.MultiIndex.from_arrays([*keys, index.get_level_values(1)])
    index = index.set_names("series", level=0) if series.nlevels == 1 else index
    values = table.swapaxes(0, 1)[kept].reshape(len(index), table.shape[2])
    return pd.DataFrame(values, index, _columns(tuple(levels)).view())


def where_known(make: Callable[[PathLaw], pd.DataFrame], law: PathLaw) -> pd.DataFrame:
    """Return a law's frame, with NaN on the steps of which nothing is known. No sum counts them."""
    if law.known is None:
        return make(law)
    steps, known = law.known
    frame = make(known.cumulative() if law.summed else known)[: len(steps)]
    return frame.set_axis(steps).reindex(range(law.horizon)).set_axis(law.index)


def _without_density(law: PathLaw, levels: np.ndarray) -> pd.DataFrame:
    law.tails(levels)  # this refuses any level but the model's own
    states = law.expected_states()
    table, level = np.column_stack(list(states.values())), getattr(law.first, "level", None)
    if level is None:  # a user's states, in unknown units
        return pd.DataFrame(checked(table), law.index, list(states))
    table = law.guard.checked(table, [1] * len(states))
    return pd.DataFrame(table, law.index, tail_columns([level])[: len(states)])


def pmf_frame(law: PathLaw) -> pd.DataFrame:
    if not law.discrete:
        raise ValueError("A continuous series has no pmf. Use forecast(quantiles=...).")
    law.guard.checked(law.mean()[:, None], [1], law.summed)
    low, high = law.count_range()
    if not high < 2.0**53:
        raise ValueError(
            "The forecast explodes, so its counts cannot be listed. Shorten the horizon, or look "
            "for wild values in the covariates."
        )
    low = 0 if 0 < low < 1000 else low
    if (high - low + 1) * law.horizon > MAX_DRAWS:
        raise ValueError(
            f"The counts range from {low:,.0f} to {high:,.0f}, which is above the limit of "
            f"{MAX_DRAWS:,} probabilities in all. Use forecast(quantiles=...)."
        )
    counts = np.arange(int(low), int(high) + 1)
    table = [law.pdf_at(step, counts.astype(float)) for step in range(law.horizon)]
    return pd.DataFrame(np.array(table), law.index, pd.Index(counts, name="count"))


def with_errors(forecast: Callable[[Any], pd.DataFrame], seed: Any) -> pd.DataFrame:
    """Return a forecast with each column's standard deviation over further seeds."""
    frame, generator = forecast(seed), as_generator(seed)
    with Collected(), np.errstate(invalid="ignore"):  # the first forecast gave the warnings
        others = np.array([forecast(int(k)) for k in generator.integers(2**62, size=_REPEATS)])
        errors = (others - others[0]).std(axis=0, ddof=1)
    return frame.assign(**{f"{name}_se": errors[:, j] for j, name in enumerate(frame.columns)})
