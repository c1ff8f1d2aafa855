"""A recursion and an observation, traced together once, with any intercept that targeting sets."""

import math
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from .._densities.affine import LocationScale
from .._densities.base import Density, follows_units, override, sample_points
from .._densities.user import UserDensity
from .._engine.components import Criterion, System
from .._engine.runs import Filter, RowMap
from .._recursions.base import FIRST, INPUT, OFFSET, SEEN, STATE, Origin, Recursion, Row, Rows, Y
from .._recursions.volatility import MEAN_STATES, Volatility
from .._trace.calculus import Formulas, diff, rows_read, substitute, substitute_each, upstream
from .._trace.functions import SMOOTHING, clip, exp, held, sqrt, where
from .._trace.graph import ZERO, Expr, Value, constant, leaves, lift, names_in, parameter, row
from .._trace.parameters import Names, Param, Role, nearby, with_role
from .._trace.userland import components, frozen
from .._trace.windows import Weights, lag_dot
from .._utils.lazy import cached_property
from .observation import Likelihood, Observation

PREDICTORS = ("x", "mean_x")
_CONSTANTS = ("unit_scale", "unit_location", "y_mean", "lowest_x", "highest_x")

SYMBOLS = Names(lambda name: constant(name) if name in _CONSTANTS else parameter(name))
STATES = Names(lambda name: row(STATE + name))

MEAN_SQUARE = parameter("average:0")
"""The mean of u^2 at the current parameters."""

# The double-exponential rule on each half line, from 1e-9 to 1e6.
_LOWEST, _STEP, _NODES = -3.25, 1 / 32, 196
_FAR = 1e4  # where a shock's ratio to e^2 is read off
_SAME = 1e-6  # an expectation this close to its plug-in at several parameters equals it


class TracedModel:
    """Every expression that the rest of the package needs of a model. Get one from `trace`.

    `term` is what a row adds to the criterion: a log density, or minus a loss. `law` has the
    observation's parameters, of which those in `dynamic` are expressions of the states. `initial`
    has the first states when they rest at the level `FIRST`, and `automatic` and `given` those that
    differ when `FIRST` comes from the data, or from the user. `measures` names two data rows for
    each further observed column: its values, and whether they were seen.
    """

    def __init__(self, recursion: Recursion, observation: Observation) -> None:
        self.recursion, self.observation = recursion, observation
        self.target, self.support = recursion.target, observation.support
        self.hints, self.screen = recursion.search(), recursion.screen()
        self.long_run = recursion.long_run()
        self.closed_form = self.long_run.closed_form
        self.targeting = recursion.targeting if isinstance(recursion, Volatility) else None
        self.has_density = observation.law is not None
        self.user_densities = [c for c in components(observation) if isinstance(c, UserDensity)]
        self.measures = [(f"measure:{j}", f"seen:{j}") for j in range(len(observation.columns))]
        self._check_user_parts()
        self.row = now = Row(lambda: self.density.mean(self.law))
        observed = {k: lift(v) for k, v in recursion.observe(STATES, now, SYMBOLS).items()}
        self.dynamic = {k: e for k, e in observed.items() if Y not in set(leaves([e], "row"))}
        self.law = override(SYMBOLS, **observed)
        own, theirs = recursion.parameters(), observation.parameters()
        self.static = [name for name in theirs if name not in self.dynamic]
        self.parameters: dict[str, Param] = own | {
            name: theirs[name] for name in self.static if name not in own
        }
        self.own = frozenset(own)
        self.initial = _as_states(recursion.initial(FIRST, SYMBOLS, "level"))
        self.automatic, self.given = self._changed_by("auto"), self._changed_by("number")
        following = _as_states(recursion.step(STATES, now, SYMBOLS))
        if following.keys() != self.initial.keys():
            raise ValueError(
                f"{type(recursion).__name__}.step must return the same states as its `initial`."
            )
        lags = {memory.label[0]: value for value, (memory, _) in now.lagged.items()}
        self.updates = {state: following[state] for state in self.initial} | lags
        self.paths = recursion.paths(STATES, now, SYMBOLS)
        self.output_values = [*self.dynamic.values(), *(lift(p.value) for p in self.paths.values())]
        self.term = lift(observation.term(now, self.law))
        self.measures_term = lift(observation.measures_term(now, self.law))
        self.effects = recursion.effects()
        self.all_predictors = tuple(dict.fromkeys([*PREDICTORS, *self.effects]))
        self.neutral_fills = {f"fill:{i}": 1.0 for i in range(len(now.fills))}
        self._check_names()
        # The engine's parts, each built once, for a series with or without `gaps`.
        self.system, self.criterion = cache(self._system), cache(self._criterion)
        self.averaging = cache(self._averaging)
        self.filter = cache(lambda gaps: Filter(self.system(gaps)))

    @property
    def density(self) -> Density:
        if (law := self.observation.law) is None:
            raise self.observation.refusal()
        return law

    @cached_property
    def roughness(self) -> Literal["smooth", "kinks", "jumps"]:
        """Whether the criterion has kinks, from a `ramp` in its term, or jumps too."""
        if SMOOTHING in set(leaves(self.updates.values(), "constant")):
            return "jumps"
        return "kinks" if SMOOTHING in set(leaves([self.term], "constant")) else "smooth"

    @cached_property
    def derived(self) -> dict[str, Expr]:
        """The parameters that follow from the others, unless the user holds or ties them."""
        own = {name: lift(e) for name, e in self.recursion.derived(SYMBOLS).items()}
        return own | (_targeted(self, SYMBOLS) if self.targeting else {})

    def seen(self, value: float) -> dict[Expr, Value]:
        """Return the substitution that makes every column of a row observed (1) or missing (0)."""
        return dict.fromkeys([SEEN, *(row(flag) for _, flag in self.measures)], value)

    def input_rows(self, rows: Rows) -> dict[str, np.ndarray]:
        return {INPUT + name: values for name, values in self.recursion.input_rows(rows).items()}

    def _changed_by(self, origin: Origin) -> dict[str, Expr]:
        states = _as_states(self.recursion.initial(FIRST, SYMBOLS, origin))
        return {state: e for state, e in states.items() if e is not self.initial[state]}

    def _check_user_parts(self) -> None:
        """Refuse a user's parameter that would be taken for another of the same name."""
        names = list(self.recursion.parameters())
        for own in self.user_densities:
            names += own.parameters()
        if self.user_densities:
            wrappers = [c for c in components(self.observation) if isinstance(c, LocationScale)]
            names += [name for c in wrappers for name in (c.location, c.spread)]
            if wrappers and "sigma" in self.recursion.parameters():
                names.remove("sigma")  # a location model declares the wrapper's again
        reserved = [n for n in names if n in (*_CONSTANTS, "first") or "exog_" in n]
        if clashes := sorted({*reserved, *(n for n in names if names.count(n) > 1)}):
            raise ValueError(
                f"The arguments {clashes} are names that the model itself uses. Rename them."
            )
        for part in dict.fromkeys([*self.user_densities, *components(self.recursion)]):
            if isinstance(part, UserDensity):
                part.check()
        law, y = self.observation.law, sample_points(self.support)
        if isinstance(law, UserDensity) and self.recursion.units(y) != (0.0, 1.0):
            if not any(follows_units(law, 0.0, 1.7, level) for level in ("", "mean")):
                raise ValueError(
                    f"This model rescales the series, and {law!r} does not rescale with its mean "
                    "alone. Declare the units of its other parameters: Param(1.0, low=0, power=1) "
                    "is multiplied by c when the series is. Or use GAS, which needs none."
                )

    def _check_names(self) -> None:
        roots = [*self.updates.values(), *self.initial.values(), self.term]
        if unknown := names_in(roots) - self.parameters.keys():
            raise ValueError(
                f"The model reads the parameters {sorted(unknown)}, which neither its recursion "
                f"nor its density declares. They declare {list(self.parameters)}."
            )
        read = rows_read(roots)
        if unknown := {name for name in read if name.startswith(STATE)} - self.updates.keys():
            names = sorted(name.removeprefix(STATE) for name in unknown)
            raise ValueError(f"The model reads the states {names}, which have no first value.")
        self.predictors = [name for name in self.all_predictors if name in read]
        self.input_names = sorted(name for name in read if name.startswith(INPUT))
        self.reads_offset = OFFSET.label[0] in read

    def presample_lags(
        self, states: Mapping[str, Value], fills: Mapping[Expr, Value]
    ) -> dict[str, Expr]:
        """Return what each lagged expression was before the first row, given the states then."""
        known = dict(states)
        for value, (memory, before) in self.row.lagged.items():
            past = self.before_start(value, known, fills) if before is None else before
            known[memory.label[0]] = past
        return {name: lift(value) for name, value in known.items() if name not in states}

    def before_start(
        self, e: Expr, states: Mapping[str, Value], fills: Mapping[Expr, Value], x: Value = 0.0
    ) -> Expr:
        """Evaluate an expression on a missing row, with every lag of each state as given."""
        swap: dict[Expr, Value] = self.seen(0.0) | {Y: SYMBOLS.y_mean, OFFSET: 1.0, Row.mean_x: 0.0}
        swap |= {Row.x: x, **fills, **{constant(name): 1.0 for name in self.neutral_fills}}
        swap |= {r: states[r.label[0]] for r in leaves([e], "row") if r.label[0] in states}
        return substitute([e], swap)[0]

    def _system(self, gaps: bool) -> System:
        """Return the step for the engine. Without gaps, it has no branch for missing rows."""
        updates = substitute_each(self.updates, {} if gaps else {SEEN: 1.0})
        return System(updates, self.all_predictors, self._passive(updates))

    def _passive(self, updates: Mapping[str, Expr]) -> set[str]:
        """Return the states that no parameter reaches, which need no derivatives."""
        starts = [self.initial, self.automatic, self.presample_lags(self.initial, {})]
        starts.append(self.presample_lags(self.initial | self.automatic, {}))
        formulas = {state: upstream([row(state)], updates, *starts) for state in updates}
        return {state for state, own in formulas.items() if not self._movers(own)}

    def _movers(self, roots: list[Expr]) -> set[str]:
        return names_in(roots) | (rows_read(roots) & {*self.all_predictors})

    def _criterion(self, term: Expr, gaps: bool) -> Criterion:
        return Criterion(substitute([term], {SEEN: 1.0})[0], self.system(gaps))

    def _averaging(self, term: Expr, gaps: bool) -> Criterion:
        """Return a `Criterion` that sums `term`, and filters only the states that it needs."""
        term, whole = substitute([term], {SEEN: 1.0})[0], self.system(gaps)
        read = rows_read(upstream([term], whole.updates))
        updates = {state: e for state, e in whole.updates.items() if state in read}
        predictors = [name for name in whole.predictors if name in read]
        return Criterion(term, System(updates, predictors, updates.keys() - whole.active))

    @cached_property
    def depth(self) -> int:
        return self.system(True).depth

    @cached_property
    def outputs(self) -> RowMap:
        return RowMap(self.output_values)

    @cached_property
    def first_is_exposed(self) -> bool:
        """Whether the first path includes the exposure, while its state is per unit of that."""
        return OFFSET in set(leaves([lift(next(iter(self.paths.values())).value)], "row"))

    @cached_property
    def mean_moves(self) -> bool:
        return bool(rows_read([lift(self.density.mean(self.law))]) & self.updates.keys())

    @cached_property
    def moment(self) -> tuple[Expr, Expr]:
        """A function z of the observation and its conditional mean."""
        own = self.recursion.moment(STATES, self.row, SYMBOLS)
        z, mean = own or (Y, self.density.mean(self.law))
        return lift(z), lift(mean)

    @cached_property
    def fourth_power(self) -> Expr:
        return (self.moment[0] / self.moment[1]) ** 2

    def reaching(self, roots: list[Expr]) -> set[str]:
        """Return the parameters and predictors that some expressions depend on, at any lag."""
        updates = self.system(False).updates
        return self._movers(upstream(roots, updates, self.initial, self.automatic))


def _as_states(values: Mapping[str, Value]) -> dict[str, Expr]:
    return {STATE + name: lift(value) for name, value in values.items()}


def trace(recursion: Recursion, observation: Observation | Density) -> TracedModel:
    """Return the model of a recursion and an observation, with users' functions as they are now."""
    if isinstance(observation, Density):
        observation = Likelihood(observation)
    return _trace(frozen(recursion), frozen(observation))


_trace = lru_cache(maxsize=256)(TracedModel)


def _expectation(model: TracedModel, p: Names, shock: Expr, e: Expr) -> Expr:
    """Return the mean of an expression of the innovation e.

    Only what a multiple of e^2 leaves of it is integrated, as heavy tails reach beyond any rule.
    """
    law, density = override(p, mean=0.0, variance=1.0), model.density

    def at(point: Value) -> Expr:
        return substitute([shock], {e: point})[0]

    ratio = held(clip((at(_FAR) + at(-_FAR)) / (2 * _FAR**2), 0.0, 2.0))

    def term(j: Value) -> Value:
        t = _LOWEST + _STEP * j
        size, total = exp(0.5 * math.pi * np.sinh(t)), ZERO
        for point in (-size, size):
            height = exp(density.logpdf(lift(point), law))
            total += where(height > 0, height * (at(point) - ratio * size * size), 0.0)
        return total * size * 0.5 * math.pi * np.cosh(t) * _STEP

    square = density.variance(law) + density.mean(law) ** 2
    return lift(lag_dot(Weights.of(_NODES, term), 1.0) + ratio * square)


def _simplest(model: TracedModel, expected: Expr, plug_in: Expr) -> Expr:
    """Return the plug-in if it is the expectation, which keeps GARCH's intercept linear."""
    both = Formulas([expected, plug_in])
    for share in (0.1, 0.25):
        values = {name: nearby(param, share) for name, param in model.parameters.items()}
        if not abs(np.subtract(*both(values | {MEAN_SQUARE.label: 1.0}))) < _SAME:
            return expected
    return plug_in


def _targeted(model: TracedModel, p: Names) -> dict[str, Expr]:
    """Return, by name, the intercept at which the expected step rests at the sample's variance."""
    if model.user_densities:
        raise ValueError("targeting=True needs a built-in dist, whose moments are known.")
    name = model.effects["x"].intercept
    assert name is not None
    roles = Role.MEAN, Role.PREMIUM
    no_mean: dict[Expr, Value] = {parameter(n): 0.0 for n in with_role(model.parameters, *roles)}
    resting = [STATE + state for state in MEAN_STATES]
    # The standardised series has variance 1, which is that of u unless the mean moves.
    variance = MEAN_SQUARE if model.targeting == "errors" else 1.0
    level = variance / model.density.variance(override(p, mean=0.0, variance=1.0))
    states = substitute_each(model.initial, {FIRST: level})
    states |= {state: lift(0.0) for state in resting if state in states}
    e, fills = row("innovation"), {}
    swap = no_mean | {row(s): v for s, v in states.items()} | {Row.mean_x: 0.0, Y: sqrt(level) * e}
    for filled, pair in model.row.fills.items():
        shock, plug_in = substitute(pair, swap)
        fills[filled] = _simplest(model, _expectation(model, p, shock, e), plug_in)
    for value, (memory, _) in model.row.lagged.items():
        states[memory.label[0]] = model.before_start(value, states, fills)
    main, own = next(iter(states)), parameter(name)
    gap = model.before_start(model.updates[main], states, fills) - states[main]
    assert not leaves([gap], "row")
    # The step is linear in the intercept, but for a floor at 0.
    at_zero, slope = substitute([gap], {own: 0.0})[0], substitute([diff(gap, own)], {own: 1.0})[0]
    return {name: -at_zero / slope}
