"""The factors by which holidays, and the days beside them, multiply a series."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._rows.store import Rows
from .patterns import typical

_YEARS_AHEAD = 20  # of a country's holidays, which a fit keeps
_FEWEST, _BY_CHANCE = 8, 1e-3  # ordinary rows to measure against; the chance of a false effect
_WINDOW = 29  # rows in the running median, of which holidays may blank many in a row
_CLOSED = 1e-9  # the least factor; a law that is scaled by 0 has no density


class Holidays(NamedTuple):
    """Some days in order, with their factors. A row spans so many days, from its date on."""

    days: np.ndarray
    factors: np.ndarray
    span: int

    def on(self, rows: Rows) -> np.ndarray:
        """Return each row's factor, which is 1 if it has no holiday or no date."""
        if rows.clock is None:
            return np.ones(rows.n)
        at = _first_within(self.days, _days_of(rows), self.span)
        return np.where(at < 0, 1.0, self.factors[at])

    @classmethod
    def of(
        cls, holidays: Any, rows: Rows, y: np.ndarray, periods: Iterable[float], columns: np.ndarray
    ) -> "Holidays | None":
        """Measure each holiday against what is typical, and keep those with a clear effect."""
        if rows.clock is None or rows.clock[1].kind == "numbers":
            raise ValueError("holidays= needs dated rows. Pass a time index, or name it by time=.")
        if np.nanmin(y) < 0:
            raise ValueError(
                "holidays= multiply a series that is never negative, and this one is. Give each "
                "holiday a dummy in mean_exog."
            )
        days = _days_of(rows)
        span = max(int(np.median(np.diff(days).astype(int))), 1) if len(days) > 1 else 1
        by_name, kept = _by_name(holidays, days), dict[Any, float]()
        events = [dates + k * span for k in (0, -1, 1) for dates in by_name]
        is_ordinary = np.all([_first_within(own, days, span) < 0 for own in events], axis=0)
        if np.count_nonzero(is_ordinary & ~np.isnan(y)) < _FEWEST:
            return None
        usual = _usual(np.where(is_ordinary, y, np.nan), [*periods], columns)
        by_day = pd.DataFrame({"y": y, "usual": usual, "ordinary": is_ordinary}, days).dropna()
        by_day = by_day.groupby(level=0).sum()
        days, (y, usual, ordinary) = by_day.index.values.astype("M8[D]"), by_day.to_numpy(float).T
        errors, is_free = np.sqrt(y) - np.sqrt(usual), np.ones(len(days), bool)
        for dates in events:
            at = _first_within(dates, days, span)
            own = is_free & (at >= 0)
            if own.any() and _is_clear(errors[own], errors[ordinary > 0]):
                factor = max(y[own].sum() / usual[own].sum(), _CLOSED)
                kept, is_free = dict.fromkeys(dates, factor) | kept, is_free & ~own
        days, factors = np.array(sorted(kept), "M8[D]"), np.array([kept[k] for k in sorted(kept)])
        return cls(days, factors, span) if kept else None


def _usual(y: np.ndarray, periods: Sequence[float], columns: np.ndarray) -> np.ndarray:
    """Return each row's mean if it were no holiday, roughly, given its covariates."""
    roots, seen = np.sqrt(typical(y, periods, _WINDOW)), ~np.isnan(y)
    table = np.column_stack([np.ones(len(y)), *np.nan_to_num(columns)]) * roots[:, None]
    effects = np.linalg.lstsq(table[seen], np.sqrt(y[seen]))[0]
    usual = np.maximum(table @ effects, 0.0) ** 2 + 1e-3 * (np.nanmean(y) or 1.0)
    return usual * (np.nansum(y) / usual[seen].sum() or 1.0)


def _is_clear(errors: np.ndarray, ordinary: np.ndarray) -> bool:
    """Whether a holiday's middle error is far from the ordinary ones, and rare among them."""
    n, gaps = len(errors), ordinary - ordinary.mean()
    middle = np.median(errors) - ordinary.mean()
    chance = np.mean(gaps * np.sign(middle) >= abs(middle)) ** max(n / 2, 1)
    return bool(abs(middle) * n**0.5 > (2.5 + 2 / n) * gaps.std() and chance < _BY_CHANCE)


def _days_of(rows: Rows) -> np.ndarray:
    assert rows.clock is not None
    return rows.clock[1].on_the_wall(rows.clock[0]).astype("M8[D]")


def _first_within(dates: np.ndarray, starts: np.ndarray, span: int) -> np.ndarray:
    """Return the position of the first of some dates in the span from each start, or else -1."""
    at = dates.searchsorted(starts)
    return np.where(at < dates.searchsorted(starts + span), at, -1)


def _by_name(holidays: Any, days: np.ndarray) -> list[np.ndarray]:
    """Return the dates of each holiday, in order."""
    if isinstance(holidays, str):
        first, last = pd.DatetimeIndex(days).year[[0, -1]]
        return _of_a_country(holidays, int(first), int(last) + _YEARS_AHEAD)
    if not isinstance(holidays, Mapping):
        raise ValueError(
            'holidays must be a country code, such as "US", or dates by name, such as '
            f'{{"fair": ["2025-05-03", "2026-05-02"]}}; got {type(holidays).__name__}.'
        )
    each = (pd.to_datetime(np.atleast_1d(own), format="ISO8601") for own in holidays.values())
    return [np.unique(own.dropna().tz_localize(None).values.astype("M8[D]")) for own in each]


@lru_cache(maxsize=64)
def _of_a_country(code: str, first: int, last: int) -> list[np.ndarray]:
    try:
        import holidays as package
    except ImportError as error:
        raise ImportError("A country's holidays need `pip install skqsd[holidays]`.") from error
    if code not in package.list_supported_countries():
        raise ValueError(f'holidays={code!r} is no known country. Pass a code such as "US".')
    calendar, dates = package.country_holidays(code, years=range(first, last + 1)), dict[str, Any]()
    for day in sorted(calendar):
        dates.setdefault(calendar.get_list(day)[0], []).append(day)
    return [np.array(own, "M8[D]") for own in dates.values()]
