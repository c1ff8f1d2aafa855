"""The members of `AutoStructural`, and which of them suit a series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._utils.columns import median

_LONG = 200  # rows; with fewer, equal weights forecast better than learnt ones, unless it is noisy
_NOISY, _SKEWED = 0.12, 0.4  # mean distances from what is typical, as shares of the mean
_SHORT = 48  # below this, held tails and more trends forecast better
_FEWEST = 6  # with fewer observed rows, no member has a slope
_SMALL_COUNT = 20  # above this median, a continuous law serves counts as well
_MANY_ZEROS = 0.1  # of the rows; more are part of the law, and no outliers
_TREND = 1.5  # a ratio of the two halves of a series that earns counts a slope
_PATIENCE = 3  # rows; a day or a week of hourly or daily rows, where far errors come in runs
_BOUNDS: dict[str, dict[str, Any]] = {
    "normal": {},
    "t": {"xi": (0.02, 0.2)},  # normal tails would let a later outlier drag a member
    # A level that has died away takes a sale for a vast dispersion, which then outlives it.
    "negbin": {"dispersion": (None, 40.0)},
    "zinb": {"dispersion": (None, 1.0)},
}


class Member(NamedTuple):
    """The hyperparameters that set one member apart, in a form that can be a key."""

    trend: str
    scale: str  # on which its parts add up: "identity", "root" or "log"
    held: tuple[tuple[str, Any], ...] = ()  # "seasons" is the sum of the seasons' gains
    dist: str = "t"
    driver: str | None = None
    seasons: tuple[tuple[float, int | None], ...] = ()
    burn: int = 0
    zeros: float = 0.0  # the most that the law may add

    def settings(self) -> dict[str, Any]:
        held, shortest = dict(self.held), min(dict(self.seasons), default=0)
        if (gain := held.pop("seasons", None)) is not None:
            held |= {f"alpha_season{p:g}": gain / len(self.seasons) for p, _ in self.seasons}
        bounds = {name: ends for name, ends in _BOUNDS[self.dist].items() if name not in held}
        bounds |= {"inflation": (None, self.zeros)} if self.zeros else {}
        return {
            "trend": self.trend,
            "seasons": dict(self.seasons),
            "dist": self.dist,
            "driver": self.driver,
            "link": "log" if self.scale == "log" else "identity",
            "patience": round(shortest) if shortest in (7, 24) else _PATIENCE,
            "fixed": held or None,
            "bounds": bounds or None,
            "burn": self.burn,
        }


def _member(trend: str, scale: str, dist: str = "t", driver: Any = None, **held: Any) -> Member:
    return Member(trend, scale, tuple(held.items()), dist, driver)


_USUAL = {
    "fading": _member("damped", "log", damping=0.8),
    "roots": _member("damped", "root", damping=0.8, xi=0.15),
    "steady": _member("drift", "root", alpha=0.2, seasons=0.25, xi=0.15),
}
_OF_SHORT = {
    "level": _member("level", "log", xi=0.2),
    "fading": _member("damped", "log", damping=0.8, xi=0.2),
    "drift": _member("drift", "identity", xi=0.1),
    "local": _member("local", "identity", alpha_slope="0.2*alpha", xi=0.1),
    "steady": _member("drift", "root", alpha=0.2, seasons=0.25, xi=0.2),
}
_OF_LONG = {
    "fading": _USUAL["fading"],
    "drift": _OF_SHORT["drift"],
    "steady": _USUAL["steady"],
    "slow": _member("level", "root", alpha=0.01, xi=0.15),
    "habit": _member("level", "root", driver="squared", alpha=0.01, seasons=0.4, xi=0.15),
}
_OF_NOISY = {
    "level": _member("level", "log"),
    "steady": _USUAL["steady"],
    "slow": _member("level", "log", alpha=0.0),
}
_FLAT = _member("level", "root", alpha=0.2, xi=0.15)
_OF_COUNTS = {
    "level": _member("level", "log", "negbin"),
    "steady": _member("level", "log", "negbin", alpha=0.1),
    "slow": _member("level", "log", "negbin", alpha=0.02),
}
_FADING = _member("damped", "log", "negbin", damping=0.9)
_LUMPY = _member("level", "log", "zinb", "poisson", alpha=0.02)
_STILL = _member("level", "log", "negbin", alpha=0.0)


def look_like_counts(y: np.ndarray, pack: float, has_covariates: bool, swing: float) -> bool:
    """Whether some values that are never negative have many zeros, or noise that nears 0.

    A covariate may explain zeros, as a closed day does, and only a law of counts lets it. One
    that swings the series widely, as a promotion does, leaves peaks that it does not explain.
    """
    zeros, spells = np.mean(y == 0), np.sum(np.diff(1 * (y == 0)) > 0)
    zeros *= zeros > 0.5 or spells > 2 or y[-1] == 0 or has_covariates  # or else it was shut
    if zeros >= _MANY_ZEROS or swing > _SKEWED or (has_covariates and (zeros or swing > _NOISY)):
        return True
    is_small = median(y) < _SMALL_COUNT * pack
    return bool(is_small and np.diff(y).var() / 2 > 0.25 * pack * y.mean())


def for_counts(y: np.ndarray, seasons: Mapping[float, int | None]) -> dict[str, Member]:
    """Return the members with laws of counts for some observed values."""
    members, zeros = dict(_OF_COUNTS), np.mean(y == 0)
    earlier, later = (half.mean() for half in np.array_split(y, 2))
    if zeros > 0.5 and not seasons:
        members["slow"] = _LUMPY._replace(zeros=round(float(zeros), 3))
    elif zeros < _MANY_ZEROS:  # a product that sells on most rows fades less readily
        has_trend = len(y) >= _SHORT and max(earlier, later) > _TREND * min(earlier, later)
        members["steady"] = _FADING if has_trend else _STILL
    return {name: own._replace(seasons=tuple(seasons.items())) for name, own in members.items()}


def for_others(
    y: np.ndarray, seasons: Mapping[float, int | None], has_covariates: bool, swing: float
) -> dict[str, Member]:
    """Return the members with t errors for some observed values."""
    n, lowest, longest = len(y), y.min(), max(seasons, default=0)
    members = _OF_SHORT if n < _SHORT else _USUAL if n < _LONG else _OF_LONG
    if members is _USUAL and swing > _NOISY and not seasons:
        members = _OF_NOISY
    if members is _OF_SHORT and seasons:
        members = _USUAL | members
    members = members if n >= _FEWEST else {"level": _OF_SHORT["level"]}
    members = {name: own._replace(seasons=tuple(seasons.items())) for name, own in members.items()}
    if longest > 12 and n < 3 * longest:  # so few cycles leave that season in doubt
        members.pop("roots", None)
        members["flat"] = _FLAT._replace(seasons=tuple(seasons.items())[:-1])

    def scale(wanted: str) -> str:
        if lowest > 0 and has_covariates:  # so that their effects multiply
            return "log"
        return wanted if lowest > 0 or (lowest == 0 and wanted == "root") else "identity"

    return {name: own._replace(scale=scale(own.scale)) for name, own in members.items()}


def for_too_little(y: np.ndarray, are_counts: bool) -> dict[str, Member]:
    """Return a member with nothing to estimate, for values that are very few or all equal.

    Its noise is theirs, and a third of the level for one row, which falls as rows come.
    """
    n, size = len(y), float(np.abs(y).mean()) or 1.0
    noise, gain = float(y.var() / size**2 + 0.1 / n), 2 / (n + 9) * y.any()
    if are_counts:
        return {"level": _member("level", "log", "negbin", alpha=gain, dispersion=noise)}
    return {"level": _member("level", "identity", "normal", alpha=gain, sigma=size * noise**0.5)}
