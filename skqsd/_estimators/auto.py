import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.utils import Tags

from .._fitted import base
from .._fitted.base import Failure, Fitted
from .._fitted.weighing import Rule, mixed
from .._fitting.cohort import Samples
from .._fitting.training import attempt
from .._recursions.decomposition import spread
from .._recursions.seasons import Harmonics, Season
from .._rows.reading import Reader
from .._rows.store import Rows, Span
from .._utils import checks
from .._utils.columns import median
from .._utils.notices import Code, Collected, Finding, finding
from .base import ObservationDriven
from .ensemble import Mixed
from .structural import QSDStructural, read_seasons

_SHARED = ("series", "time", "freq", "absent", "mean_exog", "exog_lag", "origin", "random_state")
_FEW_ROWS = 48  # below this, fixing the tails and the damping gives better forecasts
_TREND_ROWS = 6  # with fewer observed rows, no member has a slope
_LONGEST_PLAIN = 200  # a longer season has too few cycles to learn a value for each row
_HARMONICS = 6
_SMALL_COUNT = 20  # above this median, a continuous law serves counts as well

# By member: its trend, whether it is multiplicative for a positive series, and its `fixed`.
_Members = dict[str, tuple[str, bool, dict[str, float | str]]]
_SHORT: _Members = {
    "level": ("level", True, {"xi": 0.2}),
    "drift": ("drift", False, {"xi": 0.1}),
    "fading": ("damped", True, {"xi": 0.2, "damping": 0.8}),
    "local": ("local", False, {"xi": 0.1, "alpha_slope": "0.2*alpha"}),
}
_LONG: _Members = {"drift": ("drift", False, {}), "fading": ("damped", True, {"damping": 0.8})}
_COUNTS: _Members = {
    "level": ("level", False, {}),
    "steady": ("level", False, {"alpha": 0.1}),
}
_SEASONAL_COUNTS = {"level": _COUNTS["level"], "factors": ("level", True, {})}
_LEAST_XI = 0.02  # normal tails, fitted to clean rows, would let a later outlier drag a member
_EVENTS = 5  # a season of counts is kept only with this many events for each place in it

_LASTING = {"level": "alpha", "damped": "alpha + 4*alpha_slope"}
"""By trend, the share of an error that stays in the level for good, at a damping of 0.8."""
_CREEP = 0.15  # the most by which noise alone may lift a log mean over `_HORIZON` rows
_LEVELS = 8  # of that limit for each doubling: it is rounded, so that many series share a member
_HORIZON = 6  # in rows; 1.5 seasonal periods if that is longer
_RULE = Rule(slack=2.0, left_out=Code.MEMBER_LEFT_OUT)  # an AIC gap a row: errors e times as large


class _Member(NamedTuple):
    """What sets one member of one series apart."""

    name: str
    trend: str
    multiplies: bool
    held: tuple[tuple[str, float | str], ...]
    most_lasting: float
    seasons: tuple[tuple[float, int | None], ...]
    counts: bool
    first: int  # the row of the first observation

    def settings(self) -> dict[str, Any]:
        """Return its hyperparameters."""
        held, most = dict(self.held), self.most_lasting
        bounds: dict[str, Any] = {_LASTING[self.trend]: (None, most)} if most < math.inf else {}
        bounds |= {} if self.counts or "xi" in held else {"xi": (_LEAST_XI, None)}
        return {
            "trend": self.trend,
            "seasons": dict(self.seasons),
            "dist": "negbin" if self.counts else "t",
            "link": "log" if self.multiplies else "identity",
            "fixed": held or None,
            "bounds": bounds or None,
            "burn": self.first + 1,  # that row sets the level, so its error is too small
        }


@dataclass(eq=False, repr=False)
class AutoStructural(Mixed):
    """The equally weighted `Ensemble` of `QSDStructural` models that we recommend.

    It mixes two to four trends with t errors, so that outliers move it little and its intervals
    allow for doubt about the trend. For a positive series, half of them multiply. Small counts get
    two negative binomial members instead. A member that fails, or fits far worse than the best, is
    left out. It has the methods and the attributes of `Ensemble`.

    Parameters
    ----------
    seasons : number, list or dict, default=()
        As in `QSDStructural`; a fractional or very long period gets six harmonics. With fewer than
        two periods of rows a season becomes a few harmonics, and with fewer than one it is left
        out. `seasons_` tells what was used.
    counts : bool, optional
        Whether the series is one of counts. By default it is if its values are whole numbers, 0 or
        more, with a median below 20, and about as noisy as counts are.
    series, time, freq, absent, mean_exog, exog_lag, origin, random_state
        As in `ObservationDriven`.

    Examples
    --------
    >>> import numpy as np
    >>> from skqsd import AutoStructural
    >>> y = np.tile([13, 9, 10, 8], 20) + np.random.default_rng(0).normal(0, 0.3, 80)
    >>> AutoStructural(4).fit(y).forecast(4)["mean"].round().tolist()
    [13.0, 9.0, 10.0, 8.0]
    """

    batch_size: ClassVar[int] = 2048
    default_paths: ClassVar[int] = 2000  # the 5% quantile is then within a twentieth of a deviation

    seasons: float | Sequence[float] | Mapping[float, int | None] = ()
    _: KW_ONLY
    counts: bool | None = None
    series: Any = None
    time: Any = None
    freq: Any = None
    absent: str | None = None
    mean_exog: Any = None
    exog_lag: int | Mapping[Any, int] = 0
    origin: str = "auto"
    random_state: Any = None

    def _member(self, seasons: Any = None, **own: Any) -> QSDStructural:
        shared = {name: getattr(self, name) for name in _SHARED}
        return QSDStructural(seasons=seasons, **shared, **own)  # with None its setup is cached

    def __sklearn_tags__(self) -> Tags:
        return self._tags_of(self._member())

    def reader(self) -> Reader:
        return self._member().reader()

    def takes_counts(self, rows: Rows) -> bool:
        """Whether the series in these rows would be modelled as counts."""
        with Collected():  # discard the warnings, as the members will give them again
            y = np.asarray(self._member().setup().sample(rows).block.y)
        return self._are_counts(y[~np.isnan(y)])

    def _are_counts(self, y: np.ndarray) -> bool:
        return _look_like_counts(y) if self.counts is None else checks.flag("counts", self.counts)

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        """Choose the members that suit each span's length and values, fit them, and mix them."""
        template, samples = self.unfitted(), Samples(self._member().setup(), rows, spans)
        chosen: Any = [attempt(self._suited_to, samples, k) for k in range(len(spans))]
        sharing: dict[_Member, list[int]] = {}  # the spans of each member, which it fits together
        for k, (members, *_) in enumerate(chosen):
            for member in members or ():
                sharing.setdefault(member, []).append(k)
        fitted = {}
        for member, which in sharing.items():
            model = self._member(**member.settings()).unfitted()
            for k, own in zip(which, model.fit_many(rows, [spans[k] for k in which]), strict=True):
                fitted[k, member] = _mended(member.name, model, own, rows, spans[k])
        for k, (members, _, error) in enumerate(chosen):
            outcomes = {member.name: fitted[k, member] for member in members or ()}
            if len(outcomes) > 1:  # they were chosen for this length, so do not warn of it
                outcomes = {name: _without(Code.TOO_FEW_ROWS, x) for name, x in outcomes.items()}
            if error:
                yield Failure(error)
            else:
                yield base.attempt(mixed, template, outcomes, rows.cut(spans[k]), _RULE)

    def _suited_to(self, samples: Samples, k: int) -> list[_Member]:
        seen = ~np.isnan(y := np.asarray(samples[k].block.y))
        observed, first = y[seen], int(seen.argmax())
        seasons = _affordable(
            tuple(read_seasons(self.seasons, _LONGEST_PLAIN, _HARMONICS)), len(y) - first
        )
        counts = self._are_counts(observed)
        if counts:
            seasons = {p: k for p, k in seasons.items() if observed.sum() >= _EVENTS * p}
        table = _SHORT if len(observed) < _FEW_ROWS else _LONG
        table = table if not counts else _SEASONAL_COUNTS if seasons else _COUNTS
        positive = counts or bool((observed > 0).all())
        most = _most_lasting(y, seasons, counts) if positive else math.inf
        members, shared = [], (tuple(seasons.items()), counts, first)
        for name, (trend, factors, held) in table.items():
            if trend == "level" or len(observed) >= _TREND_ROWS:
                own = factors and positive, tuple(held.items()), most if factors else math.inf
                members.append(_Member(name, trend, *own, *shared))
        return members

    @property
    def seasons_(self) -> dict[float, int | None]:
        """Each period that is used, with its number of harmonics or else None."""
        return dict(self._fitted.start.main.estimator.seasons)


def _mended(
    name: str, model: ObservationDriven, outcome: Fitted | Failure, rows: Rows, span: Span
) -> Fitted | Failure:
    """Return a member's fit. If t errors have failed, refit with normal ones or a squared driver.

    A t law's scale shrinks to 0 if most values are equal, and its score ignores a sudden shift.
    """
    found: dict[Code, Finding] = {own.code: own for own in outcome.findings}
    if (cause := found.get(Code.LEFT_BEHIND)) is not None:
        change, words = {"driver": "squared"}, 'driver="squared"'
    elif (cause := found.get(Code.VARIANCE_COLLAPSED)) is not None:
        change = {key: _without_xi(getattr(model, key)) for key in ("fixed", "bounds")}
        change, words = change | {"dist": "normal"}, "normal errors"
    else:
        return outcome
    outcome = next(copy.copy(model).set_params(**change).fit_many(rows, [span]))
    mended = finding(Code.MEMBER_REFITTED, member=name, change=words, why=cause.code.name.lower())
    return outcome if isinstance(outcome, Failure) else outcome.having(mended)


def _without_xi(by_name: Mapping[str, Any] | None) -> Any:
    return {name: value for name, value in (by_name or {}).items() if name != "xi"} or None


def _without(code: Code, outcome: Fitted | Failure) -> Fitted | Failure:
    if isinstance(outcome, Failure) or not outcome.own_findings:
        return outcome
    return replace(
        outcome, own_findings=tuple(f for f in outcome.own_findings if f.code is not code)
    )


def _look_like_counts(y: np.ndarray) -> bool:
    """Whether the values are small whole numbers, and about as noisy as counts are."""
    if len(y) < 2 or y.min() < 0 or (middle := median(y)) >= _SMALL_COUNT or (y % 1).any():
        return False
    return bool(middle < 3 or np.diff(y).var() / 2 > 0.25 * y.mean())


def _most_lasting(y: np.ndarray, seasons: Mapping[float, Any], counts: bool) -> float:
    """Return an upper bound on a multiplicative member's permanent response to an error.

    Where the logarithm is a random walk, the mean creeps up by half of each step's variance. On a
    noisy series, such as an hourly one, a fast level would double the forecast within days.
    """
    period = round(max(seasons, default=0))
    logs = np.log(y + 0.5 * counts)
    changes = np.diff((logs[period:] - logs[:-period]) / math.sqrt(2) if period else logs)
    changes = changes[~np.isnan(changes)]
    if len(changes) < 2:
        return math.inf
    noise = spread(changes - median(changes))
    noise = max(noise, max(float(np.nanmean(y)), 1e-9) ** -0.5 if counts else 1e-9)
    most = math.sqrt(2 * _CREEP / max(_HORIZON, 1.5 * period)) / noise
    return 2 ** (round(_LEVELS * math.log2(most)) / _LEVELS) if most < 5 else math.inf


@lru_cache(maxsize=256)
def _affordable(seasons: tuple[Season, ...], n: int) -> dict[float, int | None]:
    """Return the periods that n rows can estimate, each with its harmonics, or None for all."""
    chosen: dict[float, int | None] = {}
    for season in seasons:
        forms: list[Season] = [season]
        most = season.count if isinstance(season, Harmonics) else _HARMONICS
        forms += [
            Harmonics(season.period, k)
            for k in range(most, 0, -1)
            if 8 * k <= n and 2 * k < season.period
        ]
        if form := next((form for form in forms if form.least_rows <= n), None):
            chosen[season.period] = form.count if isinstance(form, Harmonics) else None
    return chosen
