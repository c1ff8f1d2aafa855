"""A level, a slope and seasons, all moved by one scaled score."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from .._densities.affine import Affine
from .._densities.base import override
from .._densities.relative import Relative
from .._densities.student import XI
from .._recursions.base import CENTRE, Effect, Origin, Path, Row, Rows
from .._recursions.capabilities import LongRun, MeanEffect, Numbers, Screen, SearchHints, Start
from .._recursions.decomposition import Decomposition, Scale, decompose
from .._recursions.effects import Additive, Multiplicative
from .._recursions.location import SCALE_DYNAMICS, error_scale, next_log_variance
from .._recursions.seasons import Harmonics, Season
from .._recursions.target import DURATION, Target
from .._trace.calculus import derivative
from .._trace.functions import clip, exp, log, maximum, sqrt, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .._utils.columns import each, larger, median
from .._utils.lazy import cached_property
from . import shifts
from .drivers import Driver, LossDriver, ScaledScores, scaled_scores
from .moving import Link, Moving, confine

TRENDS = ("level", "drift", "local", "damped")

_LEAST, _MOST = 0.01, 3.0  # factors by which a row may change a state; a level may rise further
_CLUMPED = 5.0  # counts with a variance of so many times the mean have runs without any shift
_GAIN = Param(0.0, 0.0, 1.0, role=Role.NEWS)
_DAMPING = Param(0.9, 0.8, 0.98, neutral=1.0, role=Role.MEMORY)
_ANY_DAMPING = replace(_DAMPING, low=0.0, high=1.0)
_STARTS = (0.5, 0.1, 0.05), (0.1, 0.1, 0.1), (0.9, 0.3, 0.0)
"""alpha; alpha_slope as a share of it; and the seasons' gains together."""


class Structural(Moving):
    """link(mean) = level + damping slope + seasons + the covariates' effect.

    `given` holds the first states that the user sets, in the user's units on the link's scale.
    The damping keeps to its customary range, unless `any_damping`.
    """

    takes_cohorts = True

    trend: str
    seasons: tuple[Season, ...]
    driver: Driver
    link: Link
    dynamic_scale: bool = False
    given: tuple[tuple[str, tuple[float, ...]], ...] = ()
    any_damping: bool = False
    patience: int | None = None

    @property
    def target(self) -> Target:  # type: ignore[override]
        return DURATION if isinstance(self.density, Relative) else super().target

    @cached_property
    def scores(self) -> ScaledScores:
        return scaled_scores(self.driver, (("mean", self.link),), (1.0,))

    @property
    def _power(self) -> int:
        return int(self.link.name == "identity")

    @property
    def _slope_moves(self) -> bool:
        return self.trend in ("local", "damped")

    @property
    def _gains(self) -> list[str]:
        return [f"alpha_{season.name}" for season in self.seasons]

    def parameters(self) -> dict[str, Param]:
        parameters = {"alpha": _GAIN}
        if self.trend == "drift" and "slope" not in dict(self.given):
            parameters["drift"] = Param(power=self._power)
        parameters |= {"alpha_slope": _GAIN} if self._slope_moves else {}
        if self.trend == "damped":
            parameters["damping"] = _ANY_DAMPING if self.any_damping else _DAMPING
        parameters |= dict.fromkeys(self._gains, _GAIN)
        parameters |= {n: v for n, v in self.driver.parameters().items() if n in self.scores.reads}
        theirs = self.density.parameters()
        if self.dynamic_scale:  # the power marks the bounds of `mean_scale` as standardised
            parameters["mean_scale"] = Param(0.0, -40.0, 40.0, power=2 * self._power)
            parameters |= SCALE_DYNAMICS
        elif "sigma" in theirs:
            parameters["sigma"] = theirs["sigma"]
        return parameters | ({"xi": XI} if "xi" in theirs else {})  # so that a variance exists

    def constraints(self, p: Names) -> list[Value]:
        """Keep the usual region of exponential smoothing."""
        limits = [1 - p.alpha - sum(p[name] for name in self._gains)] if self.seasons else []
        return limits + ([p.alpha - p.alpha_slope] if self._slope_moves else [])

    def _first(self, name: str, size: int, p: Names) -> list[Value]:
        per_unit = 1 / p.unit_scale if self._power and name in dict(self.given) else 1.0
        return [constant(f"first:{name}:{j}") * per_unit for j in range(size)]

    def _growth(self, s: Names, p: Names) -> Value:
        """Return damping times the slope."""
        if self._slope_moves:
            return p.damping * s.slope if self.trend == "damped" else s.slope
        if self.trend == "level":
            return 0.0
        return self._first("slope", 1, p)[0] if "slope" in dict(self.given) else p.drift

    def _seasonal(self, s: Names) -> Value:
        return sum(season.value(s) for season in self.seasons)

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        states = {"slope": self._first("slope", 1, p)[0]} if self._slope_moves else {}
        for season in self.seasons:
            states |= season.initial(self._first(season.name, season.size, p))
        level = self._on_link(first) - self._seasonal(Names(states))
        level -= 0.0 if self.trend == "level" else self._first("slope", 1, p)[0]
        if "level" in dict(self.given):
            level = self._first("level", 1, p)[0] - self._origin(p)
        if origin == "number":  # meet it exactly; the level above reads no parameter, for speed
            known = Names(states)
            level = self._on_link(first) - self._growth(known, p) - self._seasonal(known)
        states |= {"row": 0.0} if self._counts_rows else {}
        states |= shifts.FIRST if self.patience else {}
        states |= {"lean": 0.0} if self.patience and self.density.support.discrete else {}
        return {"level": level} | states | ({"l": p.mean_scale} if self.dynamic_scale else {})

    def _on_link(self, mean: Value) -> Value:
        """Return link(mean). Without an added effect, even a count's mean may be negative."""
        return mean if self._power else self.link.state(mean)

    @property
    def _counts_rows(self) -> bool:
        return any(not isinstance(season, Harmonics) for season in self.seasons)

    def _origin(self, p: Names) -> Value:
        return p.unit_location / p.unit_scale if self._power else log(p.unit_scale)

    def _index(self, s: Names, row: Row, p: Names) -> Value:
        index = s.level + self._growth(s, p) + self._seasonal(s) + row.mean_x
        return confine(index, *self.link.range)

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        mean = {"mean": self.link(self._index(s, row, p))}
        return mean | ({"sigma": exp(0.5 * s.l)} if self.dynamic_scale else {})

    def _score(self, s: Names, row: Row, p: Names) -> Value:
        """Return s. Under the log link, no row lifts the mean to more than e times itself.

        The score is linear in y there, so one large count would else set off an explosion.
        """
        index, law = self._index(s, row, p), override(p, **self.observe(s, row, p))
        score: Value = self.scores("mean", row.y, Names(lambda _: index), law)
        if not (self._power or self.patience):
            gain = p.alpha + sum(p[name] for name in self._gains)
            reach = 1 + log(maximum(row.y / law.mean, 1.0))
            score = where(gain * score > reach, reach / gain, score)
        return where(row.seen, score, 0.0)

    def _news(self, change: Value, most: float = _MOST) -> Value:
        """Return a change on the link's scale. As a factor 1 + change, it leaves no drift."""
        return change if self._power or not self.patience else log(clip(1 + change, _LEAST, most))

    def _level_news(
        self, s: Names, row: Row, p: Names, score: Value
    ) -> tuple[Value, dict[str, Value]]:
        """Return what a row adds to the level, and the next states of the gate for shifts."""
        if not self.patience:
            return p.alpha * score, {}
        law = override(p, **self.observe(s, row, p))
        y: Value = where(row.seen, row.y, 0.0)
        error = fair = y - law.mean
        if not self.target.is_additive:  # on roots, a fall to 0 is as clear as a fourfold rise
            fair = 2 * (sqrt(maximum(y, 0.0)) * sqrt(law.mean) - law.mean)
        spread = self.density.standardiser(law)[1]
        share, states = shifts.gate(s, fair / spread, row.seen, self.patience)
        if self.density.support.discrete:
            plain = 1 / (1 + (spread**2 / law.mean / _CLUMPED) ** 2)
            states |= shifts.alarm(s, plain * error / spread, row.seen, states["youth"])
        usual = (p.alpha + (1 - p.alpha) * s.youth) * score
        whole = error if self._power else error / law.mean
        return self._news(usual + share * (whole - usual), math.inf), states

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        score, growth = self._score(s, row, p), self._growth(s, p)
        news, states = self._level_news(s, row, p, score)
        states["level"] = s.level + growth + row.x + news
        states |= {"slope": growth + self._news(p.alpha_slope * score)} if self._slope_moves else {}
        for season, gain in zip(self.seasons, self._gains, strict=True):
            first = self._first(season.name, season.size, p)
            states |= season.step(s, row, self._news(p[gain] * score), first)
        states |= {"row": s.row + 1} if self._counts_rows else {}
        return states | ({"l": self._next_log_variance(s, row, p)} if self.dynamic_scale else {})

    def _next_log_variance(self, s: Names, row: Row, p: Names) -> Value:
        law = override(p, **self.observe(s, row, p))
        score = derivative(
            lambda log_sigma: self.density.logpdf(row.y, override(law, sigma=exp(log_sigma))),
            at=0.5 * s.l,
        )
        return next_log_variance(s.l, where(row.seen, score, 0.0), p)

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        law, power = self.observe(s, row, p), self._power
        centre = constant(CENTRE) if self._centres else 0.0
        paths = {"mean": Path(law["mean"], 1, True)}
        paths["level"] = Path(s.level + self._origin(p) - centre, power)
        paths["slope"] = Path(s.slope if self._slope_moves else self._growth(s, p), power)
        paths |= {season.name: Path(season.value(s), power) for season in self.seasons}
        return paths | ({"scale": Path(law["sigma"], power)} if self.dynamic_scale else {})

    @property
    def _centres(self) -> bool:
        """Whether to centre the mean's covariates. A factor such as exp(price) would overflow."""
        return not self._power and "level" not in dict(self.given)

    def effects(self) -> dict[str, Effect]:
        """List `mean_x` first, so that covariates which the user does not name enter the mean."""
        effect = Effect(None, unit=lambda p, scale: scale**self._power)
        return {"mean_x": effect._replace(absorbed=self._centres), "x": effect}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        if self.density.support.discrete:
            return 0.0, 1.0
        if y.ndim == 1 and not np.ptp(y):  # the covariates explain everything
            return 0.0, abs(float(y[0])) or 1.0
        return (median(y), error_scale(y)) if self.target.is_additive else (0.0, median(np.abs(y)))

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        moves = self.dynamic_scale and self._power
        return {"mean_scale": p.mean_scale + 2 * log(scale)} if moves else {}

    def _parts(self, y: np.ndarray) -> Decomposition:
        counts = self.density.support.discrete and not (y < 0).any()  # as a shift may leave them
        scales: tuple[Scale, Scale] = ("log of counts", "counts") if counts else ("log", "linear")
        return decompose(y, self._learnable(len(y)), scales[self._power])

    def _learnable(self, n: int) -> tuple[Season, ...]:
        return tuple(season for season in self.seasons if season.least_rows <= n)

    def _first_components(self, found: Mapping[str, Iterable[float]]) -> dict[str, float]:
        """Name the first slope and seasons: as the user gives them, or as `found`, or else 0."""
        zeros = {season.name: [0.0] * season.size for season in self.seasons} | {"slope": [0.0]}
        return {
            f"first:{name}:{j}": each(value)
            for name, values in {**zeros, **found, **dict(self.given)}.items()
            for j, value in enumerate(values)
        }

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        parts = self._parts(y)
        pairs = list(zip(self._learnable(len(y)), parts.seasons, strict=True))
        index = parts.level + sum(season.pattern(own, 1)[0] for season, own in pairs)
        first = each(index if self._power else self.link(confine(index, *self.link.range)))
        slope = parts.slope if self._slope_moves else parts.drift
        found = {season.name: own for season, own in pairs} | {"slope": [slope]}
        return {"first": first} | self._first_components(found)

    def without_data(self, p: Numbers) -> dict[str, float]:
        return {"first": 0.0 if self.target.is_additive else 1.0} | self._first_components({})

    def first_limits(self) -> tuple[float, float]:
        return -math.inf if self.target.is_additive else 0.0, math.inf

    def implied(self) -> dict[str, float | str]:
        return {"damping": 1.0} if self.trend in ("local", "drift") else {}

    def _starts(self, y: np.ndarray) -> list[Start]:
        parts = self._parts(y)
        relative = noise = larger(parts.noise, 1e-6)
        if self._power and not self.target.is_additive:
            mean = np.abs(np.nanmean(y, axis=0))
            relative = noise / each(np.where(mean > 0, mean, 1.0))
        shared: dict[str, float | str] = {"drift": parts.drift, "sigma": noise, "xi": 0.1}
        shared |= {"mean_scale": 2 * each(np.log(noise)), "shape": relative**-2, "dispersion": 0.1}
        if self.patience:  # too narrow a law would open the gate at every turn
            spread = np.nanvar(y, axis=0) / larger(np.nanmean(y, axis=0) ** 2, 1e-12)
            shared |= {"dispersion": each(spread + 0.1), "inflation": 0.5}
        starts = []
        for alpha, share, seasonal in _STARTS:
            gains = {"alpha": alpha, "alpha_slope": share * alpha}
            gains |= dict.fromkeys(self._gains, seasonal / max(len(self.seasons), 1))
            starts.append(Start(shared | gains))
        return [*starts, Start(shared | {"alpha": 0.0})]

    def _regressors(self, n: int) -> np.ndarray:
        return np.vstack([np.linspace(-1, 1, n), *(season.basis(n) for season in self.seasons)])

    def search(self) -> SearchHints:
        form = Additive() if self._power else Multiplicative()
        in_first = "level" not in dict(self.given)
        return SearchHints(
            starts=self._starts,
            sure=lambda y, n: 2,
            doubt=lambda p, bound: False,  # a gain of 0 is usual
            spikes=not self.scores.is_linear,
            mean_effect=MeanEffect(form, in_first, self._regressors, keeps_gaps=True),
            takes_named_states=True,
        )

    def long_run(self) -> LongRun:
        odd = self.driver.loss.is_odd if isinstance(self.driver, LossDriver) else False
        is_linear = self.scores.is_linear and not (self.dynamic_scale or self.patience)
        if self.target.is_additive and is_linear:
            return LongRun(closed_form="variance", settles=False)
        centred = self.target.is_additive and (odd or type(self.driver) is Driver)
        centred |= bool(self.patience) and self.trend == "level" and not self.seasons
        return LongRun(closed_form="mean" if centred else "none", settles=False)

    def _refusal(self, rows: Rows) -> str | None:
        y = rows.y
        if isinstance(self.density, Affine) and not self._power and (y <= 0).any():
            return (
                f'link="log" needs a series above 0 under a continuous law, but it has the value '
                f'{y[y <= 0][0]:g}. Use link="identity", or for counts dist="negbin".'
            )
        for season in self.seasons:
            if season.name in dict(self.given) or len(y) >= season.least_rows:
                continue
            cure = "Pass more rows, or leave it out of `seasons`."
            if len(y) < season.period:
                return f"The period {season.period:g} is longer than the {len(y)} rows. {cure}"
            fewer = f" Fewer harmonics, as in seasons={{{season.period:g}: 1}}, need fewer rows."
            return (
                f"There are too few rows for a season of period {season.period:g}: its first "
                f"pattern needs {season.least_rows}, and there are {len(y)}. {cure}{fewer}"
            )
        return None

    def _absorbs(self, n: int) -> np.ndarray:
        given = dict(self.given)
        paths = [season.basis(n) for season in self.seasons if season.name not in given]
        paths += [np.linspace(-1, 1, n)] * (self.trend != "level" and "slope" not in given)
        return np.vstack([np.ones((int("level" not in given), n)), *paths])

    def screen(self) -> Screen:
        read = [season for season in self.seasons if season.name not in dict(self.given)]
        size = sum(season.size - (not isinstance(season, Harmonics)) for season in read)
        return Screen(
            refusal=self._refusal, bounded_gain=True, first_pattern=size, absorbs=self._absorbs
        )
