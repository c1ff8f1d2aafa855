"""A model with its covariates, restrictions and rule for the first state, before any data."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from .._engine.plan import before_of, start_of
from .._recursions.base import FINEST, HEAPING, STATE
from .._recursions.volatility import MEAN_STATES
from .._trace.calculus import Derivatives, Formulas, diff, linear_form, substitute, substitute_each
from .._trace.functions import exp, where
from .._trace.graph import ZERO, Expr, Value, constant, leaves, lift, names_in, parameter, row
from .._trace.parameters import Param, Role, with_role
from .._utils.lazy import cached_property
from .traced import FIRST, MEAN_SQUARE, SYMBOLS, TracedModel

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_Scalar = TypeVar("_Scalar", float, Expr)


class Linear(NamedTuple):
    """A constant plus a weighted sum of parameters, such as "1 - alpha - 0.5*gamma"."""

    weights: dict[str, float]
    constant: float = 0.0

    def __call__(self, values: Mapping[str, _Scalar]) -> _Scalar | float:
        return self.constant + sum(weight * values[name] for name, weight in self.weights.items())

    def plus(self, other: "Linear", factor: float = 1.0) -> "Linear":
        """Return this plus a multiple of another, without the parameters that cancel."""
        weights = dict(self.weights)
        for name, weight in other.weights.items():
            weights[name] = weights.get(name, 0.0) + factor * weight
        kept = {name: weight for name, weight in weights.items() if abs(weight) > 1e-14}
        return Linear(kept, self.constant + factor * other.constant)

    def replacing(self, forms: "Mapping[str, Linear]") -> "Linear":
        result = Linear({}, self.constant)
        for name, weight in self.weights.items():
            result = result.plus(forms.get(name, Linear({name: 1.0})), weight)
        return result


def parse(target: str | float, names: Collection[str]) -> Linear:
    """Read a number, a parameter's name, or a sum of multiples of names and numbers."""
    if not isinstance(target, str):
        return Linear({}, float(target))
    if target in names:
        return Linear({target: 1.0})
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*(?:(?:(?P<factor>{_NUMBER})\s*\*?\s*)?(?P<name>{known})"
        rf"|(?P<number>{_NUMBER}))(?:\s*(?P<op>[*/])\s*(?P<by>{_NUMBER}))?\s*(?=[-+]|$)"
    )
    form, at = Linear({}), 0
    while at < len(target) or not at:
        match = term.match(target, at)
        if match is None or (match["op"] == "/" and not float(match["by"])):
            raise ValueError(
                f"Cannot read {target[at:].strip()!r} as a parameter or a linear term such as "
                f"0.5*{next(iter(names))}. The parameters are {', '.join(map(repr, names))}."
            )
        size = float(match["sign"] + (match["factor"] or match["number"] or "1"))
        size *= float(match["by"] or 1) ** (-1 if match["op"] == "/" else 1)
        if not math.isfinite(size):
            raise ValueError(
                f"A number in {target!r} is too large to be finite. Use a smaller one."
            )
        part = Linear({match["name"]: 1.0}) if match["name"] else Linear({}, 1.0)
        form, at = form.plus(part, size), match.end()
    return form


class Term(NamedTuple):
    name: str
    predictor: str


def given(name: str) -> str:
    """Name the constant that holds a parameter's value in the user's units."""
    return f"given:{name}"


class Specification:
    """Which parameters are free, and how all other scalars follow from them.

    Estimation runs on standardised data, so a parameter that is held in the user's units may move
    in standardised ones. Such parameters, tied ones and the first states are all `definitions`:
    expressions of the free parameters. Get an instance from `specify`, which caches them.

    `ties` pairs each tied parameter with the combination of others that it equals. `bounded` pairs
    each combination that the user limits with 1 for a lower limit, or else -1.
    """

    def __init__(
        self,
        model: TracedModel,
        terms: tuple[Term, ...],
        held: tuple[str, ...],
        ties: tuple[tuple[str, str], ...],
        start: str,
        bounded: tuple[tuple[str, int], ...] = (),
    ) -> None:
        self.bounded, self._tie_texts = bounded, ties
        self.model, self.terms, self.held, self.start = model, terms, held, start
        self.parameters = ordered_parameters(model, terms)
        self.roles = {name: param.role for name, param in self.parameters.items()}
        self.ties = {name: parse(text, self.parameters) for name, text in ties}
        unsettled = [n for n in self.parameters if n not in held and n not in self.ties]
        derived = {n: self._derive(n, e) for n, e in model.derived.items() if n in unsettled}
        self.derived = tuple(derived)
        self.free = tuple(n for n in unsettled if n not in derived)
        self.in_user_units = self._in_user_units()
        targets = {name: constant(given(name)) for name in held}
        targets |= {name: lift(form(self.in_user_units)) for name, form in self.ties.items()}
        self.definitions = self._solve(targets, derived)
        self.averages: dict[str, Expr] = {}
        if MEAN_SQUARE.label in names_in(derived.values()):
            self.averages[MEAN_SQUARE.label] = model.moment[0]
        starts = self._presample() if start == "presample" else self._first()
        self.definitions |= zip(starts, self._resolved(starts.values()), strict=True)
        self.reads_heaping = not {HEAPING, FINEST}.isdisjoint(leaves(self.sensible, "constant"))
        self.effects = {
            name: [(t.name, f"term:{j}") for j, t in enumerate(terms) if t.predictor == name]
            for name in model.predictors
        }

    def for_model(self, model: TracedModel) -> "Specification":
        return specify(model, self.terms, self.held, self._tie_texts, self.start, self.bounded)

    def _effect_at(self, stem: str) -> Value:
        """Return the effect of the recursion's covariates at their "mean" or "first" values."""
        own = [(j, t.name) for j, t in enumerate(self.terms) if t.predictor == "x"]
        return sum(parameter(name) * constant(f"{stem}_term:{j}") for j, name in own)

    def _derive(self, name: str, value: Expr) -> Expr:
        """Return a derived parameter. If no linear constraint can keep it positive, NaN does."""
        effect, shift = self.model.effects.get("x"), lift(self._effect_at("mean"))
        if effect and effect.intercept == name and shift is not ZERO:
            return value - shift
        if linear_form(value, names_in([value])) or self.parameters[name].low < 0:
            return value
        return where(value >= 0, value, np.nan)

    def _in_user_units(self) -> dict[str, Expr]:
        recursion, location, scale = self.model.recursion, SYMBOLS.unit_location, SYMBOLS.unit_scale
        raw: dict[Expr, Value] = {}  # standardised series, but covariates in their own units
        for j, (name, predictor) in enumerate(self.terms):
            raw[parameter(name)] = parameter(name) / constant(f"spread:{j}")
            effect = self.model.effects[predictor]
            if predictor == "mean_x" and self.model.hints.mean_effect and effect.intercept:
                if effect.exact:  # the recursion's scale has absorbed the factor at the centre
                    scale = scale * exp(-parameter(name) * constant(f"centre:{j}"))
            elif effect.intercept:
                own = parameter(effect.intercept)
                raw[own] = raw.get(own, own) - raw[parameter(name)] * constant(f"centre:{j}")
        user: dict[str, Value] = {
            name: parameter(name) * scale**param.power + (location if param.shifts else 0.0)
            for name, param in self.parameters.items()
        }
        user |= recursion.rescale(SYMBOLS, location, scale)
        for name, predictor in self.terms:
            effect = self.model.effects[predictor]  # by default, it has its intercept's units
            power = self.parameters[effect.intercept].power if effect.intercept else 0.0
            unit = scale**power if effect.unit is None else effect.unit(SYMBOLS, scale)
            user[name] = parameter(name) * unit
        return substitute_each(user, raw)

    def _solve(self, targets: Mapping[str, Expr], derived: Mapping[str, Expr]) -> dict[str, Expr]:
        """Find the standardised values at which some parameters meet targets in user units."""
        solved = dict(derived)
        for name, target in targets.items():
            own = parameter(name)
            other = next(iter(self.ties[name].weights), None) if name in self.ties else None
            user = self.in_user_units[name]
            if other and substitute([user], {own: parameter(other)})[0] is target:
                solution = parameter(other)
            else:
                known = {parameter(n): e for n, e in solved.items()}
                gap = substitute([user - target], known)[0]
                solution = -substitute([gap], {own: 0.0})[0] / diff(gap, own)
            solved = substitute_each(solved, {own: solution}) | {name: solution}
        return solved

    def _resolved(self, expressions: Iterable[Value]) -> list[Expr]:
        return substitute(expressions, {parameter(n): e for n, e in self.definitions.items()})

    def _at_mean_covariates(self) -> dict[Expr, Value]:
        """Return the substitution that adds the covariates' mean effect to each intercept."""
        swap: dict[Expr, Value] = {}
        for j, (name, predictor) in enumerate(self.terms):
            effect = self.model.effects[predictor]
            if predictor != "mean_x" and effect.intercept and effect.exact:
                own = parameter(effect.intercept)
                swap[own] = swap.get(own, own) + parameter(name) * constant(f"mean_term:{j}")
        return swap

    def _first(self) -> dict[str, Expr]:
        states = self.model.initial | (self.model.automatic if self.start == "auto" else {})
        states = substitute_each(states, self._at_mean_covariates())
        if self.start == "number":
            states |= self.model.given
        states |= self.model.presample_lags(states, {})
        states = substitute_each(states, self._bare_first())
        return {name(s): e for s, e in states.items() for name in (start_of, before_of)}

    def _bare_first(self) -> dict[Expr, Value]:
        """Take the effect of the mean's covariates out of the first path's first value."""
        effect = self.model.hints.mean_effect
        parts = [
            (parameter(t.name) - constant(f"first:pilot:{j}")) * constant(f"first:early:{j}")
            for j, t in enumerate(self.terms)
            if t.predictor == "mean_x" and effect and effect.in_first
        ]
        return {FIRST: effect.form.apply(FIRST, -sum(parts))} if effect and parts else {}

    def _presample(self) -> dict[str, Expr]:
        """Start one row early, from the mean of u^2 and of each shock at the current parameters."""
        model, level = self.model, MEAN_SQUARE
        before = substitute_each(model.initial, {FIRST: level})
        resting = [STATE + name for name in MEAN_STATES]
        moving = [state for state in before if state not in resting]
        no_premium = {parameter(name): 0.0 for name in with_role(self.parameters, Role.PREMIUM)}
        at_level = {row(state): before[state] for state in moving}
        self.averages[level.label] = substitute(model.moment[:1], no_premium)[0]
        fills = {}
        for filled, (value, _) in model.row.fills.items():
            name = f"average:{len(self.averages)}"
            self.averages[name] = substitute([value], at_level | no_premium)[0]
            fills[filled] = parameter(name)
        before |= model.presample_lags(before, fills)
        x = self._effect_at("first")
        first = before | {s: model.before_start(model.updates[s], before, fills, x) for s in moving}
        past = before if model.depth else first  # without lags nothing reads it
        return {before_of(s): past[s] for s in past} | {start_of(s): first[s] for s in first}

    @cached_property
    def to_user(self) -> Formulas:
        return Formulas(list(self.in_user_units.values()))

    @cached_property
    def from_user(self) -> Formulas:
        twin = specify(self.model, self.terms, tuple(self.parameters), (), "number")
        return Formulas([twin.definitions[name] for name in self.parameters])

    @cached_property
    def _user_slopes(self) -> Formulas:
        slope, user = Derivatives(), self._resolved(self.in_user_units[n] for n in self.free)
        return Formulas([slope(e, parameter(name)) for e in user for name in self.free])

    def jacobian(self, values: Mapping[str, float]) -> np.ndarray:
        return np.array(self._user_slopes(values), float).reshape(len(self.free), len(self.free))

    @cached_property
    def constraints(self) -> list[Expr]:
        """What must not be negative, beyond the free parameters' own bounds and the covariates'."""
        limits = [lift(c) for c in self.model.recursion.constraints(SYMBOLS)]
        for name in (*self.held, *self.ties, *self.derived):
            low, high = self.parameters[name].low, self.parameters[name].high
            limits += [parameter(name) - low] * (low > -1e300)
            limits += [high - parameter(name)] * (high < 1e300)
        return [c for c in self._resolved(limits) if names_in([c])]

    @cached_property
    def sensible(self) -> list[Expr]:
        """What an estimate keeps from being negative, unless `fixed` or `bounds` rule that out."""
        peaks = [parameter(name) - HEAPING for name in with_role(self.parameters, Role.PEAK)]
        own = substitute(self.model.recursion.sensible(SYMBOLS), self._at_mean_covariates())
        return self._resolved([*own, *peaks])

    @cached_property
    def limits(self) -> list[Expr]:
        """What the user's `bounds` keep from being negative, each in the user's units."""
        limits = []
        for i, (text, side) in enumerate(self.bounded):
            value = parse(text, self.parameters)(self.in_user_units)
            limits.append(side * (value - constant(f"limit:{i}")))
        return self._resolved(limits)

    @cached_property
    def linearised_limits(self) -> Formulas:
        slope, free = Derivatives(), [parameter(name) for name in self.free]
        return Formulas([e for c in self.limits for e in (*(slope(c, by) for by in free), c)])

    @cached_property
    def limit_is_linear(self) -> np.ndarray:
        slope, free = Derivatives(), [parameter(name) for name in self.free]
        return np.array([not names_in(slope(c, by) for by in free) for c in self.limits], bool)

    @cached_property
    def started(self) -> set[str]:
        """The parameters that each start sets afresh. Others go on from the best fit so far."""
        own = {name for name in self.model.own if self.roles[name] is not Role.MEAN}
        return own | {*with_role(self.parameters, Role.COVARIATE)}

    @cached_property
    def mean_parameters(self) -> tuple[str, ...]:
        """The parameters of the mean around a variance; none if the model tracks anything else."""
        if not self.model.target.is_variance:
            return ()
        own = with_role(self.parameters, Role.MEAN, Role.PREMIUM, Role.AR, Role.MA)
        return (*own, *(t.name for t in self.terms if t.predictor == "mean_x"))

    def range_of(self, name: str) -> tuple[float, float]:
        """Return a parameter's bounds in the user's units. If it has any, only a sign holds."""
        own = self.parameters[name]
        if own.power or own.shifts:
            return 0.0 if own.low >= 0 else -np.inf, np.inf
        return own.low, own.high

    def depending_on(self, roots: list[Expr]) -> tuple[str, ...]:
        """Return the free parameters that some expressions of the states depend on."""
        found = self.model.reaching(roots)
        found |= {t.name for t in self.terms if t.predictor in found}
        found |= names_in([e for name, e in self.definitions.items() if name in found])
        return tuple(name for name in self.free if name in found)


def ordered_parameters(model: TracedModel, terms: tuple[Term, ...]) -> dict[str, Param]:
    """Return all parameters in the order shown: mean, recursion, covariates, density."""
    own = model.recursion.parameters()
    names = list(own)
    first = min((names.index(name) for name in with_role(own, Role.INTERCEPT)), default=len(own))
    for predictor, at in (("x", len(own)), ("mean_x", first)):
        names[at:at] = [t.name for t in terms if t.predictor.partition(":")[0] == predictor]
    return {name: own.get(name, Param(role=Role.COVARIATE)) for name in names} | model.parameters


specify = lru_cache(maxsize=512)(Specification)
