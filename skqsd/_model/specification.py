"""A model with its covariates, restrictions and rule for the first state, before any data."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple

from .._engine.calculus import Derivatives, Formulas, diff, substitute
from .._engine.graph import Expr, Value, constant, lift, names_in, parameter, row
from .._engine.parameters import Param
from .._engine.plan import before_of, start_of
from .._recursions.base import STATE
from .._recursions.volatility import Volatility
from .linear import parse
from .model import FIRST, SYMBOLS, Model


class Term(NamedTuple):
    """A covariate's coefficient and the predictor that it belongs to."""

    name: str
    predictor: str


def given(name: str) -> str:
    """Name the constant that holds a parameter's value in the user's units."""
    return f"given:{name}"


class Specification:
    """Which parameters are free, and how all other scalars follow from them.

    Estimation runs on standardised data, so a parameter that is held in the user's units may move
    in standardised ones. Such parameters, tied ones and the first states are all `definitions`:
    expressions of the free parameters. Get an instance from `specify`.

    Parameters
    ----------
    model : Model
    terms : tuple of Term
    held : tuple of str
        The parameters that are held at a number.
    ties : tuple of pairs
        Each tied parameter, and the other one, or the linear combination of others, that it equals.
    start : {"auto", "number", "presample"}
    """

    def __init__(
        self,
        model: Model,
        terms: tuple[Term, ...],
        held: tuple[str, ...],
        ties: tuple[tuple[str, str], ...],
        start: str,
    ) -> None:
        self.model, self.terms, self.held, self.start = model, terms, held, start
        self.parameters = ordered_parameters(model, terms)
        self.ties = {name: parse(text, self.parameters) for name, text in ties}
        self.free = tuple(n for n in self.parameters if n not in held and n not in self.ties)
        self.in_user_units = self._in_user_units()
        targets = {name: constant(given(name)) for name in held}
        targets |= {name: form(self.in_user_units) for name, form in self.ties.items()}
        self.definitions = self._solve(targets)
        self.averages: dict[str, Expr] = {}
        self.definitions |= self._resolved(
            self._presample() if start == "presample" else self._first()
        )
        self.effects = {
            predictor: [
                (t.name, f"term:{j}") for j, t in enumerate(terms) if t.predictor == predictor
            ]
            for predictor in model.predictors
        }

    def _in_user_units(self) -> dict[str, Expr]:
        recursion, location, scale = self.model.recursion, SYMBOLS.unit_location, SYMBOLS.unit_scale
        raw: dict[Expr, Value] = {}  # standardised series, but covariates in their own units
        for j, (name, predictor) in enumerate(self.terms):
            raw[parameter(name)] = parameter(name) / constant(f"spread:{j}")
            if intercept := self.model.effects[predictor].intercept:
                shift = raw[parameter(name)] * constant(f"centre:{j}")
                raw[parameter(intercept)] = (
                    raw.get(parameter(intercept), parameter(intercept)) - shift
                )
        user = {
            name: parameter(name) * scale**param.power + (location if param.shifts else 0.0)
            for name, param in self.parameters.items()
        }
        user |= recursion.rescale(SYMBOLS, location, scale)
        for name, predictor in self.terms:
            user[name] = parameter(name) * recursion.effect_scale(predictor, SYMBOLS, scale)
        return dict(zip(user, substitute(user.values(), raw), strict=True))

    def _solve(self, targets: Mapping[str, Expr]) -> dict[str, Expr]:
        """Find the standardised values at which some parameters meet targets in user units."""
        solved: dict[str, Expr] = {}
        for name, target in targets.items():
            own = parameter(name)
            other = next(iter(self.ties[name].weights), None) if name in self.ties else None
            if (
                other
                and substitute([self.in_user_units[name]], {own: parameter(other)})[0] is target
            ):
                solution = parameter(other)
            else:
                known = {parameter(n): e for n, e in solved.items()}
                gap = substitute([self.in_user_units[name] - target], known)[0]
                solution = -substitute([gap], {own: 0.0})[0] / diff(gap, own)
            updated = substitute(solved.values(), {own: solution})
            solved = dict(zip(solved, updated, strict=True)) | {name: solution}
        return solved

    def _resolved(self, expressions: Mapping[str, Value]) -> dict[str, Expr]:
        swap = {parameter(name): e for name, e in self.definitions.items()}
        return dict(zip(expressions, substitute(expressions.values(), swap), strict=True))

    def _first(self) -> dict[str, Expr]:
        states, effect = dict(self.model.initial), self.model.effects.get("x")
        if self.start == "auto":
            swap: dict[Expr, Value] = {}
            if effect and effect.intercept and effect.exact:  # the covariates are at their means
                own = [(j, t.name) for j, t in enumerate(self.terms) if t.predictor == "x"]
                shift = sum(parameter(name) * constant(f"mean_term:{j}") for j, name in own)
                swap[parameter(effect.intercept)] = parameter(effect.intercept) + shift
            automatic = self.model.automatic
            states.update(zip(automatic, substitute(automatic.values(), swap), strict=True))
        if self.start == "number" and isinstance(recursion := self.model.recursion, Volatility):
            states |= {
                STATE + k: lift(v) for k, v in recursion.given_initial(FIRST, SYMBOLS).items()
            }
        states |= self.model.presample_lags(states, {})
        return {name(s): e for s, e in states.items() for name in (start_of, before_of)}

    def _presample(self) -> dict[str, Expr]:
        """Start one row early, from the mean of u^2 and of each shock at the current parameters."""
        model, level = self.model, parameter("average:0")
        values = substitute(model.initial.values(), {FIRST: level})
        before = dict(zip(model.initial, values, strict=True))
        moving = [state for state in before if state != STATE + "arma"]
        at_level = {row(state): before[state] for state in moving}
        self.averages["average:0"] = model.moment[0]
        fills = {}
        for filled, (value, _) in model.row.fills.items():
            name = f"average:{len(self.averages)}"
            self.averages[name], fills[filled] = substitute([value], at_level)[0], parameter(name)
        before |= model.presample_lags(before, fills)
        x = sum(
            parameter(t.name) * constant(f"first_term:{j}")
            for j, t in enumerate(self.terms)
            if t.predictor == "x"
        )
        first = before | {s: model.before_start(model.updates[s], before, fills, x) for s in moving}
        past = before if model.depth else first  # without lags nothing reads it
        return {before_of(s): past[s] for s in past} | {start_of(s): first[s] for s in first}

    @cached_property
    def to_user(self) -> Formulas:
        """Every parameter in the user's units."""
        return Formulas(list(self.in_user_units.values()))

    @cached_property
    def from_user(self) -> Formulas:
        """Every standardised parameter, from the constants named by `given`."""
        twin = specify(self.model, self.terms, tuple(self.parameters), (), "number")
        return Formulas([twin.definitions[name] for name in self.parameters])

    @cached_property
    def user_jacobian(self) -> Formulas:
        """The derivatives of the free parameters in user units by the standardised ones."""
        slope, user = Derivatives(), self._resolved(self.in_user_units)
        return Formulas([slope(user[a], parameter(b)) for a in self.free for b in self.free])

    @cached_property
    def constraints(self) -> list[Expr]:
        """What must not be negative, beyond the free parameters' own bounds and the covariates'."""
        limits = [lift(c) for c in self.model.recursion.constraints(SYMBOLS)]
        for name in (*self.held, *self.ties):
            low, high = self.parameters[name][1:3]
            limits += [parameter(name) - low] * (low > -1e300) + [high - parameter(name)] * (
                high < 1e300
            )
        resolved = self._resolved({str(i): c for i, c in enumerate(limits)})
        return [c for c in resolved.values() if names_in([c])]

    def depending_on(self, roots: list[Expr]) -> tuple[str, ...]:
        """Return the free parameters that some expressions of the states depend on."""
        found = self.model.reaching(roots)
        found |= {t.name for t in self.terms if t.predictor in found}
        found |= names_in([e for name, e in self.definitions.items() if name in found])
        return tuple(name for name in self.free if name in found)


def ordered_parameters(model: Model, terms: tuple[Term, ...]) -> dict[str, Param]:
    """Return all parameters in the order shown: mean, recursion, covariates, density."""
    own = model.recursion.parameters()
    names = list(own)
    for predictor, at in (("x", len(own)), ("mean_x", [*names, "omega"].index("omega"))):
        names[at:at] = [t.name for t in terms if t.predictor == predictor]
    return {name: own.get(name, Param()) for name in names} | model.parameters


@lru_cache(maxsize=512)
def specify(
    model: Model,
    terms: tuple[Term, ...],
    held: tuple[str, ...],
    ties: tuple[tuple[str, str], ...],
    start: str,
) -> Specification:
    """Return the specification; see `Specification`."""
    return Specification(model, terms, held, ties, start)
