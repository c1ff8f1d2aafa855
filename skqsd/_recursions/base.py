"""What every recursion provides, and the row that it is given."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Protocol, dataclass_transform

import numpy as np
from scipy import ndimage

from .._densities.base import override
from .._trace.functions import where
from .._trace.graph import Expr, Value, constant, lift, row
from .._trace.parameters import Names, Param, Role, with_role
from .._utils.lazy import cached_property
from .capabilities import LongRun, Numbers, Screen, SearchHints
from .target import LEVEL, Target

Y, SEEN, OFFSET = row("y"), row("seen"), row("offset")
STATE = "state:"
INPUT = "input:"
FIRST = constant("first")
"""The first value of the first column of `transform`."""

ALPHA = Param(0.0, 0.0, role=Role.NEWS)
GAMMA = Param(role=Role.NEWS)
BETA = Param(0.0, 0.0, 1.0, role=Role.MEMORY)

Origin = Literal["auto", "number", "level"]
"""Where `FIRST` comes from: the data, the user, or a level at which the states are at rest."""


class Rows(Protocol):
    """Consecutive rows of data, in the user's units. A `Segment` is one, and describes these."""

    @property
    def y(self) -> np.ndarray: ...
    @property
    def inputs(self) -> np.ndarray | None: ...
    @property
    def periods(self) -> np.ndarray | None: ...


class Row:
    """One row of data, as symbols.

    On a missing row `y` holds a harmless value, so pass anything that reads it through `fill`.
    """

    y: Value = Y
    offset: Value = OFFSET  # this row's exposure, or 1
    seen = SEEN > 0
    x = row("x")  # the covariates' combined effect on the next row's state
    mean_x = row("mean_x")  # and on this row's mean

    def __init__(self, conditional_mean: Callable[[], Value]) -> None:
        self._conditional_mean = conditional_mean
        self.fills: dict[Expr, tuple[Expr, Expr]] = {}
        self.lagged: dict[Expr, tuple[Expr, Value | None]] = {}

    @staticmethod
    def measure(j: int = 0) -> tuple[Value, Value]:
        """Return a further observed column of the `Observation`, and whether it was observed."""
        return row(f"measure:{j}"), row(f"seen:{j}") > 0

    @staticmethod
    def input(name: str) -> Value:
        return row(f"{INPUT}{name}")

    @property
    def filled(self) -> Value:
        """The observation, or its conditional mean where it is missing."""
        return where(self.seen, self.y, self._conditional_mean())

    def fill(self, value: Value, plug_in: Value) -> Value:
        """Return `value`, or `plug_in` on a missing row.

        A closed-form forecast rescales the plug-in to the expectation of `value`.
        """
        pair = lift(value), lift(plug_in)
        for filled, (known, known_plug_in) in self.fills.items():
            if known is pair[0] and known_plug_in is pair[1]:
                return filled
        filled = where(self.seen, value, constant(f"fill:{len(self.fills)}") * plug_in)
        self.fills[filled] = pair
        return filled

    def lag(self, value: Value, by: int, before: Value | None = None) -> Value:
        """Return what `value` was `by` rows ago. For use in `step` only.

        Before the first row it is `before`. By default, that is what `value` would be on a missing
        row at the first states.
        """
        value = lift(value)
        if by == 0:
            return value
        if value.op == "row" and value.label[0].startswith(STATE):
            return row(value.label[0], value.label[1] - by)
        memory, _ = self.lagged.setdefault(value, (row(f"lag:{len(self.lagged)}"), before))
        return row(memory.label[0], 1 - by)


class Path(NamedTuple):
    """A column of `transform`. `power` and `shifts` give its units, as for a `Param`."""

    value: Value
    power: float = 0.0
    shifts: bool = False


class Effect(NamedTuple):
    intercept: str | None  # the parameter to which their effect is added
    floor: float | None = None  # the least value that this sum may take
    # Whether a constant covariate would only shift the intercept. If not, none is centred.
    exact: bool = True
    # Given the parameters and a factor on the series, returns the factor on the coefficients. By
    # default they scale as the intercept's `Param.power` says.
    unit: Callable[[Names, Value], Value] | None = None
    # Whether a first state takes on the effect at the covariates' means, so that they are centred.
    # The constant `CENTRE` then holds that effect.
    absorbed: bool = False


CENTRE = "effect at the centre"


def in_series_units(p: Names, scale: Value) -> Value:
    """Return the `Effect.unit` of covariates whose effect has the units of the series."""
    return scale


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, kw_only=True)
class Recursion:
    """A model's equation, as plain arithmetic on states `s`, a `Row` and parameters `p`.

    A model must define the five methods of the equation. All the others have defaults.

    Everything here refers to the standardised series. Besides the parameters of the recursion and
    of the density, `p` has `unit_scale` and `unit_location`, which give the user's units, and
    `y_mean`. Every subclass becomes a frozen dataclass, so that equal ones share compiled code.
    """

    target: ClassVar[Target] = LEVEL

    conditions_on: ClassVar[int] = 0
    """How many directly preceding rows must be observed for a row to have a density."""

    inputs: ClassVar[tuple[str, ...]] = ()
    """The columns of `exog` that go to `input_rows`, instead of into `Row.x`."""

    start_rules: ClassVar[tuple[str, ...]] = ("auto",)
    """The words that `initial_state` takes."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True)(cls)

    # The equation

    def parameters(self) -> dict[str, Param]:
        """Return the recursion's own parameters. One named like the density's replaces it."""
        raise NotImplementedError

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        raise NotImplementedError

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        """Return every state's value on the next row."""
        raise NotImplementedError

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        """Return those parameters of the observation that the states decide.

        Only one that describes a further observed column, given the series, may read `row.y`.
        """
        raise NotImplementedError

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        raise NotImplementedError

    takes_cohorts: ClassVar[bool] = False
    """Whether `units`, `first_values`, its starts and its `Screen` take a cohort as they take y."""

    # The rows that it reads

    def input_rows(self, rows: Rows) -> dict[str, np.ndarray]:
        return {}

    def has_density(self, rows: Rows, states: Numbers) -> np.ndarray:
        """Mark the rows that are scored. `states` holds at the first, or is empty in training."""
        seen = ~np.isnan(rows.y)
        scored = seen.copy()
        for lag in range(1, self.conditions_on + 1):
            scored[lag:] &= seen[:-lag]
        scored[: self.conditions_on] = False
        return scored

    def effects(self) -> dict[str, Effect]:
        """Describe `Row.x` and, if the model reads it, `Row.mean_x`.

        By default the effect adds to the intercept, and the sum keeps the intercept's lower bound.
        """
        own = self.parameters()
        for name in with_role(own, Role.INTERCEPT):
            return {"x": Effect(name, own[name].low if own[name].low > -math.inf else None)}
        return {"x": Effect(None)}

    # Where it starts

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        """Return the constants that the training data set: "first", and any named "first:...".

        Those are saved with a model. One with another name is worked out again on loading.

        "first" is the first path's first value for `initial_state="auto"`. `y` is the standardised
        series without its gaps, and `rows` is what it was made from.
        """
        return {"first": float(y.mean())}

    def without_data(self, p: Numbers) -> dict[str, float]:
        """Return the constants of `first_values` for a simulation that has no training data."""
        return {"first": 0.5}

    def first_limits(self) -> tuple[float, float]:
        low = -math.inf if self.target.is_additive else 0.0
        return low, 1.0 if self.target.is_probability else math.inf

    # Its parameters

    def constraints(self, p: Names) -> list[Value]:
        """Return expressions, linear in the parameters, that must not be negative."""
        return []

    def sensible(self, p: Names) -> list[Value]:
        """Return further such expressions, which keep an estimate where the model makes sense.

        They hold with the covariates at their means. Held values and saved models may break them,
        and they are dropped, from the first on, until `fixed` and `bounds` can be met too.
        """
        return []

    def derived(self, p: Names) -> dict[str, Value]:
        """Return the parameters that follow from the others, unless the user holds or ties them."""
        return {}

    def implied(self) -> dict[str, float | str]:
        """Return the values that a more general model's parameters have in this one.

        Parameters left out are at their `neutral` value.
        """
        return {}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        """Return the location and the scale that standardise `y`, which has no gaps."""
        return 0.0, 1.0

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        """Return the parameters for `location + scale * y` that do not follow `Param.power`.

        Each must be linear in its own standardised value.
        """
        return {}

    # What the estimation and the forecasts may use

    def moment(self, s: Names, row: Row, p: Names) -> tuple[Value, Value] | None:
        """Return z and E[z] for the quasi-likelihoods, if they are not y and the density's mean."""
        if not self.target.is_variance:
            return None
        law = override(p, **self.observe(s, row, p))
        return (row.y - law.mean) ** 2, law.variance

    def search(self) -> SearchHints:
        return SearchHints()

    def long_run(self) -> LongRun:
        return LongRun(settles=False)

    def screen(self) -> Screen:
        return Screen()


class Lags(Recursion):
    """A recursion that has a coefficient for each of some lags of its news and of its state."""

    news_lags: tuple[int, ...] = (1,)
    state_lags: tuple[int, ...] = (1,)
    leverage: bool = False  # whether each lag of the news has a second coefficient, for its sign

    @cached_property
    def alphas(self) -> dict[int, str]:
        return lag_names("alpha", self.news_lags)

    @cached_property
    def betas(self) -> dict[int, str]:
        return lag_names("beta", self.state_lags)

    @cached_property
    def gammas(self) -> dict[int, str]:
        return lag_names("gamma", self.news_lags if self.leverage else ())

    def each_lag(self, alpha: Param, beta: Param, gamma: Param = GAMMA) -> dict[str, Param]:
        groups = (self.alphas, alpha), (self.gammas, gamma), (self.betas, beta)
        return {name: param for names, param in groups for name in names.values()}

    def shared(self, alpha: float, gamma: float, beta: float) -> dict[str, float | str]:
        return spread(self.alphas, alpha) | spread(self.gammas, gamma) | spread(self.betas, beta)


def lag_names(stem: str, lags: Sequence[int]) -> dict[int, str]:
    return {lag: stem if lag == 1 else f"{stem}{lag}" for lag in lags}


def sum_of(names: Mapping[int, str], p: Names | Numbers) -> Value:
    return sum(p[name] for name in names.values())


def lagged_sum(row: Row, p: Names, names: Mapping[int, str], value: Value) -> Value:
    """Return the sum of coefficients times lags of `value`, as seen from the next row.

    The latest lag is added last, so that the rest of the sum does not wait for the previous step.
    """
    return sum(p[name] * row.lag(value, lag - 1) for lag, name in reversed(list(names.items())))


def spread(names: Mapping[int, str], total: float) -> dict[str, float | str]:
    """Share a starting value among lags, most of it to the first."""
    if len(names) == 1:  # the usual case, which a short fit spends much time on
        return dict.fromkeys(names.values(), total)
    first = total / (0.9 + 0.1 * len(names))
    return {name: 0.1 * first if i else first for i, name in enumerate(names.values())}


HEAPING = constant("heap:degree")
"""0 if no value repeats, rising to 1 where one row in twenty has the same one, as 0 in returns."""

FINEST = constant("heap:variance")
"""The least variance that the series can show. A narrower law would fit the heap alone."""


def measure_heap(y: np.ndarray) -> dict[str, float]:
    """Return the constants `HEAPING` and `FINEST`.

    The heap spans a tick, which is the smallest step off it nearby, as ticks change over the years.
    It also spans as many other rows as it holds, but half a standard deviation at most.
    """
    values, counts = np.unique(y, return_counts=True)
    share, gaps = (counts.max() - 1) / len(y), np.abs(y - values[counts.argmax()])
    ticks = ndimage.minimum_filter1d(np.where(gaps > 0, gaps, y.std()), 21)[gaps == 0]
    tick = np.median(ticks) if share > 0.01 else 0.0
    least = max(tick, np.quantile(gaps, min(2 * share, 1.0)), 0.25 * np.median(np.abs(y)))
    return {HEAPING.label: min(20 * share, 1.0), FINEST.label: min(least, 0.5 * y.std()) ** 2}
