import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from .._densities.affine import LocationScale
from .._densities.base import COUNT, POSITIVE, REAL, follows_units, level_parameters, override
from .._densities.normal import Normal
from .._densities.student import OrdinaryT, StudentT
from .._densities.user import UserDensity
from .._recursions.base import Effect, Origin, Path, Row, Rows, lag_names, lagged_sum, sum_of
from .._recursions.capabilities import Bound, ClosedForm, LongRun, Numbers, Screen, SearchHints
from .._recursions.linear import CEILING, no_real_root, no_swings, settling
from .._recursions.location import (
    SIGNED_BETA,
    autocorrelation,
    error_scale,
    first_level,
    level_range,
    next_gain,
    signed_gain,
)
from .._recursions.target import VARIANCE, Target, as_durations, as_returns
from .._trace.calculus import derivative
from .._trace.functions import absolute, clip, exp, log, maximum, power, sqrt, where
from .._trace.graph import Value, constant, parameter
from .._trace.graph import row as data_row
from .._trace.parameters import Names, Param, Role
from .._utils.columns import median
from .._utils.lazy import cached_property
from .._utils.notices import Finding
from .drivers import Driver, ScaledScores, scaled_scores
from .moving import ConstantFit, Link, Moving, confine
from .starts import starts, sure

MAX_STEP = 10.0
"""Under a log or logit link, the most by which one observation moves the state.

Without it, a wild row throws the filter from one end of its range to the other for ever.
"""

_FINITE = 1e100
_MAX_GAIN = 20.0
_TINY = 1e-12
_AT_ZERO = Names(lambda _: 0.0)
_MOVING_VARIANCE = replace(VARIANCE, predicts="mean", tracks_variance=True)


class ScoreDriven(Moving):
    """f' = omega + alpha s + beta f for each dynamic parameter, where s is its scaled score."""

    driver: Driver
    links: tuple[Link, ...]
    scalings: tuple[float, ...]
    accelerate: bool = False
    negative_gain: bool = False
    news_lags: tuple[int, ...] = (1,)  # the lags of s, each with its own alpha
    state_lags: tuple[int, ...] = (1,)  # those of f, each with its own beta
    # Whether the row's exposure multiplies the series' level, or an event's odds.
    exposed: bool = False
    # The dynamic parameters that each have covariates. Otherwise `Row.x` is the first one's.
    own_covariates: tuple[str, ...] = ()
    # Whether the lone moving variance is estimated as a volatility model's is.
    as_variance: bool = False

    @property
    def target(self) -> Target:  # type: ignore[override]
        """What is predicted is the mean, whatever moves."""
        return _MOVING_VARIANCE if self.as_variance else super().target

    def scaling_of(self, name: str) -> float:
        return self.scalings[self.dynamic.index(name)]

    def alphas(self, name: str) -> dict[int, str]:
        return {k: f"{stem}_{name}" for k, stem in lag_names("alpha", self.news_lags).items()}

    def betas(self, name: str) -> dict[int, str]:
        return {k: f"{stem}_{name}" for k, stem in lag_names("beta", self.state_lags).items()}

    @cached_property
    def _exposed(self) -> dict[str, float]:
        return level_parameters(self.density) if self.exposed else {}

    @property
    def proportional_to(self) -> str | None:
        """The parameter that absorbs a constant factor on the mean, if there is one."""
        name, support = self.dynamic[0], self.density.support
        lone = [*level_parameters(self.density)] == [name] and self.links[0].name == "log"
        scales = self.exposed if support.discrete else self._follows(0.0, 1.7)
        return f"omega_{name}" if lone and scales and support in (COUNT, POSITIVE) else None

    def _with_exposure(self, name: str, value: Value, row: Row) -> Value:
        if name not in self._exposed:
            return value
        factor = power(row.offset, self._exposed[name])
        return value * factor / (1 + value * (factor - 1) if self.target.is_probability else 1.0)

    @cached_property
    def link_of(self) -> dict[str, Link]:
        return dict(zip(self.dynamic, self.links, strict=True))

    @cached_property
    def scores(self) -> ScaledScores:
        return scaled_scores(self.driver, tuple(self.link_of.items()), self.scalings)

    @cached_property
    def is_level_filter(self) -> bool:
        """Whether only the mean of a normal or t law moves, by its own score.

        The search then runs on alpha times the score's slope at an error of 0. That is the share of
        a small error that the filter takes in, on which stability is a linear constraint.
        """
        law, plain = self.density, type(self.driver) is Driver and not self.accelerate
        smooth = isinstance(law, LocationScale) and law.base in (Normal(), OrdinaryT(), StudentT())
        return plain and smooth and self.dynamic == ("mean",)

    def _slope(self, scores: ScaledScores, p: Names) -> Value:
        return derivative(lambda y: scores("mean", y, _AT_ZERO, p), at=0.0)

    def _score(self, name: str, y: Value, s: Names, p: Names) -> Value:
        """Return what the standardised alpha multiplies."""
        if not self.is_level_filter:
            return self.scores(name, y, s, p)
        scores = scaled_scores(self.driver, tuple(self.link_of.items()), (1.0,))
        return scores(name, y, s, p) * (1 / self._slope(scores, p))

    def _score_on(self, name: str, s: Names, row: Row, p: Names) -> Value:
        """Return the scaled score of a row's own law, which its exposure has changed."""
        if not self.exposed:
            return self._score(name, row.y, s, p)

        law = self.observe(s, row, p)
        moved = {n: link.state(law[n]) for n, link in self.link_of.items() if n in self._exposed}
        score = self._score(name, row.y, override(s, **moved), override(p, **law))
        if name not in self._exposed or self.link_of[name].name != "identity":
            return score
        slope = derivative(lambda f: self._with_exposure(name, f, row), at=s[name])
        return score * power(slope, 1 - 2 * self.scaling_of(name))

    def is_positive(self, name: str) -> bool:
        return self.link_of[name].name == "identity" and self.link_of[name].param.low >= 0

    def _power(self, name: str) -> float:
        return self.link_of[name].param.power if self.link_of[name].name == "identity" else 0.0

    @lru_cache(maxsize=256)  # noqa: B019 (equal recursions are meant to share the result)
    def parameters(self) -> dict[str, Param]:  # type: ignore[override]
        merged = {n: p for name in self.dynamic for n, p in self._coefficients(name).items()}
        own, theirs = self.driver.parameters(), self.density.parameters()
        merged |= {name: own[name] for name in self.driver_parameters()}
        # The exposure makes a constant level move.
        return merged | {name: theirs[name] for name in self.static(self._exposed)}

    def _coefficients(self, name: str) -> dict[str, Param]:
        units, positive = self._power(name), self.is_positive(name)
        signed = name == next(iter(self.density.parameters())) and not positive
        scaling = self.scaling_of(name)
        omega = Param(0.0, _TINY if positive else -math.inf, power=units, role=Role.INTERCEPT)
        own = {f"omega_{name}": omega}
        for i, alpha in enumerate(self.alphas(name).values()):
            low = -math.inf if signed or (i and not positive) else 0.0  # a later lag may take back
            own[alpha] = Param(0.0, low, power=2 * units * (1 - scaling), role=Role.NEWS)
        beta = SIGNED_BETA if len(self.state_lags) == 1 else Param(role=Role.MEMORY)
        beta = replace(SIGNED_BETA, low=0.0, high=2.0) if positive else beta
        own |= dict.fromkeys(self.betas(name).values(), beta)
        if self.accelerate:
            gain = Param(0.0, 0.0, power=2 * units * (1 - 2 * scaling))
            own[f"alpha_gain_{name}"] = signed_gain(gain, self.negative_gain)
            own[f"beta_gain_{name}"] = signed_gain(Param(0.0, 0.0, 1.0), self.negative_gain)
        return own

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        """Start one row early, so that alpha = beta = 0 is the constant model on every row."""
        states = {}
        for i, (name, link) in enumerate(self.link_of.items()):
            f = link.state(constant(f"first:{name}") if i else first)
            early = confine(p[f"omega_{name}"] + sum_of(self.betas(name), p) * f, *link.range)
            states[name] = early if i or origin == "auto" else f
        for name in self.dynamic if self.accelerate else ():
            states |= {f"gain:{name}": 0.0, f"score:{name}": 0.0}
        return states

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        states = {}
        for name, link in self.link_of.items():
            score = where(row.seen, self._score_on(name, s, row, p), 0.0)
            moved: Value = score
            if self.accelerate:
                dynamics = 0.0, p[f"alpha_gain_{name}"], p[f"beta_gain_{name}"]
                g = next_gain(s[f"gain:{name}"], score, s[f"score:{name}"], *dynamics)
                g = states[f"gain:{name}"] = clip(g, -_MAX_GAIN, _MAX_GAIN)
                states[f"score:{name}"], moved = score, exp(0.5 * g) * score
            limit = _FINITE if link.name == "identity" else MAX_STEP
            alphas = self.alphas(name).items()
            news = clip(sum(p[a] * row.lag(moved, k - 1, 0.0) for k, a in alphas), -limit, limit)
            level = p[f"omega_{name}"] + self._effect(name, row)
            level = maximum(level, 0.0) if self.is_positive(name) else level
            past = lagged_sum(row, p, self.betas(name), s[name])
            states[name] = confine(level + past + news, *link.range)
        return states

    def _effect(self, name: str, row: Row) -> Value:
        if self.own_covariates:
            return data_row(f"x:{name}") if name in self.own_covariates else 0.0
        return row.x if name == self.dynamic[0] else 0.0

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        law = {name: link(s[name]) for name, link in self.link_of.items()}
        law |= {name: p[name] for name in self.static(self._exposed)}
        return {name: self._with_exposure(name, value, row) for name, value in law.items()}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        law = self.observe(s, row, p)
        paths = {
            name: Path(law[name], link.param.power, link.param.shifts)
            for name, link in self.link_of.items()
        }
        for name in self.dynamic if self.accelerate else ():
            alpha = self.alphas(name)[self.news_lags[0]]
            gain = p[alpha] * exp(0.5 * s[f"gain:{name}"])
            paths[f"gain_{name}"] = Path(gain, self.parameters()[alpha].power)
        return paths

    @property
    def _level_moves(self) -> bool:
        return any(link.param.shifts for link in self.links)

    def autocorrelation(self, y: np.ndarray) -> float:
        centre = y.mean() if self.density.support.discrete else median(y)
        return max(autocorrelation(y - centre), 0.0)

    def constant_fit(self, y: np.ndarray) -> ConstantFit:
        """Fit to the changes of y if its level is persistent, as they are closer to the errors."""
        persistent = self._level_moves and self.autocorrelation(y) > 0.5
        return super().constant_fit(np.diff(y) if persistent else y)

    def _constants(self, values: Numbers) -> dict[str, float]:
        others = {f"first:{name}": values[name] for name in self.dynamic[1:]}
        return {"first": values[self.dynamic[0]]} | others

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        levels = {name: first_level(y) for name, link in self.link_of.items() if link.param.shifts}
        fitted = {} if len(levels) == len(self.dynamic) else self.constant_fit(y).early
        return self._constants(fitted | levels)

    def without_data(self, p: Numbers) -> dict[str, float]:
        declared = {name: param.start for name, param in self.density.parameters().items()}
        return self._constants(declared) | super().without_data(p)

    def effects(self) -> dict[str, Effect]:
        owners = {"x": self.dynamic[0]} | {f"x:{name}": name for name in self.own_covariates}
        return {
            predictor: Effect(f"omega_{name}", _TINY if self.is_positive(name) else None)
            for predictor, name in owners.items()
        }

    def _follows(self, location: float, scale: float) -> bool:
        ours, theirs = self.density.parameters(), self.driver.law.parameters()
        pairs = [(ours[name], theirs[name]) for name in ours.keys() & theirs.keys()]
        alike = all(a.power == b.power and a.shifts == b.shifts for a, b in pairs)
        laws = (self.density, self.driver.law)
        return alike and all(follows_units(law, location, scale) for law in laws)

    def units(self, y: np.ndarray) -> tuple[float, float]:
        if not self._follows(0.0, 1.7):
            return 0.0, 1.0
        linked = any(link.param.shifts and link.name != "identity" for link in self.links)
        if self._follows(0.6, 1.7) and not linked:
            return median(y), error_scale(y)
        return 0.0, median(np.abs(y)) or error_scale(y)

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        changed = {}
        for name, link in self.link_of.items():
            omega, kept = p[f"omega_{name}"], 1 - sum_of(self.betas(name), p)
            if link.name == "log":
                units = self._exposed.get(name, link.param.power)
                changed[f"omega_{name}"] = omega + kept * units * log(scale)
            elif link.param.shifts:
                changed[f"omega_{name}"] = scale * omega + kept * location
        if self.is_level_filter:
            for alpha in self.alphas("mean").values():
                size = scale ** self.parameters()[alpha].power
                changed[alpha] = p[alpha] * size / self._slope(self.scores, p)
        return changed

    def implied(self) -> dict[str, float | str]:
        """Nest this model in one whose driver has its own shape, by tying the two shapes."""
        names = self.static(self.scores.reads) if type(self.driver) is Driver else []
        return {f"driver_{name}": name for name in names}

    def driver_parameters(self) -> list[str]:
        return [name for name in self.driver.parameters() if name in self.scores.reads]

    # Where the equation is stable, and how it is searched

    def constraints(self, p: Names) -> list[Value]:
        """Keep a level filter from amplifying small errors, and a positive state positive."""
        limits = []
        for name in self.dynamic if len(self.state_lags) > 1 else ():
            limits += [] if self.is_positive(name) else no_real_root(self._carried(name, 0.0, p))
        name = self.dynamic[0]
        if self.is_level_filter:
            return limits + no_real_root(self._carried(name, -1.0, p))
        slope = _floor_slope(self) if self.is_positive(name) else None
        return limits + ([] if slope is None else [*self._carried(name, slope, p).values()])

    def sensible(self, p: Names) -> list[Value]:
        """Keep a count's mean from exploding, also through a negative alpha times its own score."""
        if self.density.support != COUNT or "mean" not in self.dynamic:
            return []
        link, slopes = self.link_of["mean"], self._carried("mean", 0.0, p)
        limits = settling(p.omega_mean, slopes, link.state(CEILING)) + no_swings(slopes)
        steepest = power(CEILING, 1 - self.scaling_of("mean"))  # the score's slope in a log mean
        return [*limits, 1 - sum(self._carried("mean", -steepest, p).values())]

    def _carried(self, name: str, slope: Value, p: Names) -> dict[int, Value]:
        """Return the step's slope in each lag of the state, if the score's own is `slope`."""
        carried = {lag: p[beta] for lag, beta in self.betas(name).items()}
        for lag, alpha in self.alphas(name).items():
            carried[lag] = carried.get(lag, 0.0) + slope * p[alpha]
        return carried

    def _suspicions(self, y: np.ndarray) -> list[Finding]:
        support = self.density.support
        if support == POSITIVE:
            return as_durations(y)
        still = not (self._level_moves or isinstance(self.density, UserDensity))
        return as_returns(y, True) if support == REAL and still else []

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        slow = any(
            sum_of(self.betas(name), p) < 0.5 or p[self.alphas(name)[self.news_lags[0]]] < 0
            for name in self.dynamic
        )
        return slow or bool(set(bound) - set(self.static(bound)))

    @cached_property
    def _closed_form(self) -> ClosedForm:
        plain = self.dynamic == ("mean",) and self.links[0].name == "identity"
        if not plain or self.accelerate or isinstance(self.density, UserDensity):
            return "none"
        if self.links[0].param.low > -math.inf and _floor_slope(self) is None:
            return "none"  # the state may be clipped
        if self.exposed and (self.scalings != (1,) or self.target.is_probability):
            return "none"  # the state may be clipped, by exposures that the floor knows nothing of
        if self.scores.is_linear:
            return "variance"
        return "mean" if type(self.driver) is Driver else "none"

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        name, link = self.dynamic[0], self.links[0]
        low, high = link.range
        first_order = self.news_lags == self.state_lags == (1,)
        if self.accelerate or self.exposed or self.own_covariates or not first_order:
            return low, high
        omega, alpha, beta = (p[f"{stem}_{name}"] for stem in ("omega", "alpha", "beta"))
        if link.param.shifts and (bound := self._t_bound(p)) is not None:
            return level_range(omega, beta, absolute(alpha) * bound, p)
        if link.param.shifts or (floor := self.scores.floor(name, p)) is None:
            return low, high
        memory = beta + alpha * floor[1]
        rest = (omega + p.lowest_x + alpha * floor[0]) / maximum(1 - memory, 1e-12)
        return where((alpha >= 0) & (memory >= 0), confine(rest, low, high), low), high

    def _t_bound(self, p: Names) -> Value | None:
        """Return the largest score of a t location, which is at an error of sigma/sqrt(xi)."""
        law = self.density
        if not (self.is_level_filter and isinstance(law, LocationScale) and law.base != Normal()):
            return None
        sigma = law.parts(p)[2] * (sqrt(1 - 2 * p.xi) if law.base == StudentT() else 1.0)
        error = sigma / sqrt(maximum(p.xi, 1e-16))
        return self._score("mean", error, _AT_ZERO, p)

    def search(self) -> SearchHints:
        return SearchHints(
            starts=partial(starts, self),
            sure=partial(sure, self),
            doubt=self._in_doubt,
            spikes=True,
        )

    def long_run(self) -> LongRun:
        known = super().long_run()
        return replace(known, closed_form=self._closed_form, state_range=self._state_range)

    def screen(self) -> Screen:
        floored = self.links[0].name == "identity"  # so that estimates stay finite
        separable = self.target.is_probability or not floored
        return Screen(suspicions=self._suspicions, separable=separable)


@lru_cache(maxsize=256)
def _floor_slope(recursion: ScoreDriven) -> float | None:
    """Return the slope in f of the least scaled score, if that is a number and passes through 0."""
    floor = recursion.scores.floor(recursion.dynamic[0], Names(parameter))
    if floor is None or recursion.accelerate or any(e.op != "number" for e in floor):
        return None
    return round(floor[1].label, 9) if abs(floor[0].label) < 1e-9 else None
