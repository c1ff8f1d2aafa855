"""Engle, Ghysels and Sohn's GARCH, whose level follows a covariate of lower frequency."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .._trace.functions import clip, exp, held, log, maximum, minimum, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .._utils.notices import Code, Finding, finding, report
from .base import ALPHA, BETA, FIRST, GAMMA, Origin, Path, Row, Rows
from .capabilities import Numbers, Screen, SearchHints, Start, every_start, has_a_crash
from .exponential import LIMIT
from .garch import Shock
from .target import Target
from .volatility import Volatility

_MIDAS = Target("mixed-frequency volatility model", "variance", ("mle", "qmle", "qle"), 2.0)
_CENTRE, _SPREAD = constant("first:centre"), constant("first:spread")  # of the covariate
_MARGIN = 1e-4  # of g's persistence below 1; its intercept is what is left
_STEEPEST = 25  # times the lags: the w2 at which the second lag has e^-25 of the first's weight
_FEWEST_PERIODS = 3  # with a density, for a level, a slope and the shape of the lags


def periods_ended(codes: np.ndarray) -> np.ndarray:
    return np.cumsum(np.diff(codes, prepend=codes[0]) != 0)


def _columns(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    assert rows.periods is not None
    return rows.periods[0], rows.periods[1]


def _ends(codes: np.ndarray) -> np.ndarray:
    """Mark the rows whose next row is known to lie in another period."""
    return np.append(np.abs(np.diff(codes)) > 0, False)


def _check_constant_within(values: np.ndarray, codes: np.ndarray) -> None:
    periods, known = periods_ended(codes), np.flatnonzero(values == values)
    a, b = known[:-1], known[1:]
    varies = (periods[a] == periods[b]) & ~np.isclose(values[a], values[b], rtol=1e-9, atol=0)
    for i in np.flatnonzero(varies)[:1]:
        raise ValueError(
            f"The covariate varies within a period: it goes from {values[a[i]]:.10g} to "
            f"{values[b[i]]:.10g} on about row {b[i]}. Give each period one value, such as its "
            "mean, or choose a shorter `period`."
        )


class Midas(Volatility):
    """f = tau g, where log tau is linear in the last `lags` periods' covariate and g is a GJR.

    The states x1, x2, ... hold the covariate of the periods that have ended, and shift when the
    next row is in a new one; x0 holds the latest value seen. `ended` counts those periods. On the
    first row that has a density `fresh` is 1, if the user has `given` that row's variance.
    """

    start_rules = ("auto",)
    is_linear = True

    lags: int
    leverage: bool = True
    hump: bool = False
    shock: Shock

    @property
    def target(self) -> Target:  # type: ignore[override]
        """Leave out the methods that rescale f through omega, as g has no intercept to estimate."""
        return super().target if self.in_mean else _MIDAS

    def variance_parameters(self) -> dict[str, Param]:
        steepest = float(_STEEPEST * self.lags)
        w1, w2 = (Param(start, 1.0, steepest, neutral=1.0) for start in (1.5, 3.0))
        return (
            {"alpha": ALPHA}
            | ({"gamma": GAMMA} if self.leverage else {})
            | {"beta": BETA}
            | self.shock.parameters()
            | {"level": Param(role=Role.INTERCEPT), "theta": Param()}
            | ({"w1": w1} if self.hump else {})
            | ({"w2": w2} if self.lags > 1 else {})
        )

    def _rest(self, p: Names) -> Value:
        return 1 - p.alpha - p.beta - (0.5 * p.gamma if self.leverage else 0.0)

    def constraints(self, p: Names) -> list[Value]:
        return [self._rest(p) - _MARGIN, *([p.alpha + p.gamma] if self.leverage else [])]

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        theta = p.theta / _SPREAD
        return {"level": p.level + 2 * log(scale) - theta * _CENTRE, "theta": theta}

    def input_rows(self, rows: Rows) -> dict[str, np.ndarray]:
        """Return the covariate and three flags, all of which are 0 on a row of no known period.

        The flags say whether the covariate is `known`, whether the row `ends` its period, and
        whether it is `placed` in a period at all, which a row ahead need not be.
        """
        values, codes = _columns(rows)
        _check_constant_within(values, codes)
        known = ~np.isnan(values)
        flags = {"known": known, "ends": _ends(codes), "placed": ~np.isnan(codes)}
        return {"covariate": np.where(known, values, 0.0)} | flags

    def has_density(self, rows: Rows, states: Numbers) -> np.ndarray:
        """Leave out the first `lags` periods, which only fill the lags."""
        ends = _ends(_columns(rows)[1])
        ended = states.get("ended", 0.0) + np.cumsum(ends) - ends
        return super().has_density(rows, states) & (ended >= self.lags)

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        values = _columns(rows)[0]
        units = {_CENTRE.label: float(np.nanmean(values)), _SPREAD.label: float(np.nanstd(values))}
        return super().first_values(y, rows) | units

    def without_data(self, p: Numbers) -> dict[str, float]:
        return {"first": 1.0, _CENTRE.label: 0.0, _SPREAD.label: 1.0}

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        given = float(origin == "number")
        states = {"g": 1.0, "l": p.level, "ended": 0.0, "given": given, "fresh": given}
        return states | {f"x{k}": 0.0 for k in range(self.lags + 1)}

    def _short_run(self, s: Names) -> Value:
        return where(s.fresh > 0, FIRST * exp(-s.l), s.g)

    def variance(self, s: Names, p: Names) -> Value:
        return exp(s.l) * self._short_run(s)

    def _weights(self, p: Names) -> list[Value]:
        """Return the beta weights, up to a factor that keeps the largest from underflowing."""
        if self.lags == 1:
            return [1.0]
        rising, falling = (p.w1 - 1 if self.hump else 0.0), p.w2 - 1
        ends = 1 / (self.lags + 1), self.lags / (self.lags + 1)
        mode = held(clip(rising / maximum(rising + falling, 1e-9), *ends)) if self.hump else ends[0]
        shares = [k / (self.lags + 1) for k in range(1, self.lags + 1)]
        top = rising * log(mode) + falling * log(1 - mode)
        return [exp(rising * math.log(u) + falling * math.log(1 - u) - top) for u in shares]

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        known, ends, placed = (row.input(flag) > 0 for flag in ("known", "ends", "placed"))
        latest = where(known, (row.input("covariate") - _CENTRE) * (1 / _SPREAD), s.x0)
        held_now = [latest, *(s[f"x{k}"] for k in range(1, self.lags + 1))]
        lagged = [where(ends, *pair) for pair in itertools.pairwise(held_now)]
        weights = self._weights(p)
        weighted = sum(w * x for w, x in zip(weights, lagged, strict=True))
        level = p.level + row.x + p.theta / sum(weights) * weighted

        g = self._short_run(s)
        shock = self.shock(u * exp(-0.5 * s.l), g, p)
        news = p.alpha * row.fill(shock, g)
        if self.leverage:
            news += p.gamma * row.fill(where(u <= 0, shock, 0.0), 0.5 * g)
        ready = (s.ended >= self.lags) | ~placed
        return {
            "g": where(ready, self._rest(p) + news + p.beta * g, 1.0),
            "l": clip(level, -LIMIT, LIMIT),
            "ended": minimum(s.ended + ends, self.lags),
            "given": s.given,
            "fresh": where(ready, 0.0, s.given),
            **{f"x{k}": x for k, x in enumerate([latest, *lagged])},
        }

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        parts = {"tau": Path(exp(s.l), power=2), "g": Path(self._short_run(s))}
        return super().paths(s, row, p) | parts

    def _refusal(self, rows: Rows) -> str | None:
        values, codes = _columns(rows)
        ended, least = periods_ended(codes), self.lags + _FEWEST_PERIODS
        if ended[-1] + 1 < least:
            return (
                f"There are too few periods for lags={self.lags}: the observed rows span "
                f"{ended[-1] + 1}, and the first {self.lags} only fill the lags. Pass at least "
                f"{least} periods, or lower lags."
            )
        if len(np.unique(values[~np.isnan(values) & (ended < ended[-1])])) < 2:
            return "The covariate has no variation over the periods that have ended. Use GARCH."
        report(empty_periods(values, codes))
        return None

    def screen(self) -> Screen:
        return replace(super().screen(), refusal=self._refusal)

    def search(self) -> SearchHints:
        """Start once with the persistence in g, and twice with it in the level."""

        def start(alpha: float, beta: float, theta: float, w2: float) -> Start:
            news = {"alpha": alpha / (1 + self.leverage), "gamma": alpha}
            return Start(news | {"beta": beta, "theta": theta, "w2": w2})

        starts = [start(0.04, 0.955, 0.3, 4.0 * self.lags)]
        starts += [start(0.09, 0.86, theta, 1.3) for theta in (0.7, -0.7)]
        more = [*starts, start(0.6, 0.05, 0.3, 4.0 * self.lags)]
        return SearchHints(starts=lambda y: more if has_a_crash(y) else starts, sure=every_start)


def empty_periods(values: np.ndarray, codes: np.ndarray, since: int = 0) -> Finding | None:
    """Find periods without a value, among those that end at or after some row."""
    ended = periods_ended(codes)
    closed = np.arange(ended[max(since - 1, 0)], ended[-1])
    count = len(np.setdiff1d(closed, ended[values == values]))
    return finding(Code.EMPTY_PERIODS, count=count) if count else None
