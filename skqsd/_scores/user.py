"""A user's recursion: a plain function from one row's states to the next row's.

Its jumps, and the kinks in a user's loss, are marked for a search to round off.
"""

import inspect
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._densities.base import override
from .._recursions.base import Effect, Origin, Path, Recursion, Row, Rows
from .._recursions.capabilities import LongRun, Numbers, SearchHints, Start
from .._recursions.target import VARIANCE, Target
from .._trace.calculus import Formulas, diff, substitute
from .._trace.functions import SMOOTHING, indicator, sqrt, where
from .._trace.graph import ZERO, Expr, Value, constant, intern, leaves, lift, node, walk
from .._trace.parameters import Names, Param
from .._trace.userland import Snapshot, keyword_parameters
from .._utils.lazy import cached_property
from .moving import Moving, confine, limits

SPREAD = constant("first:spread:")
"""The series' standard deviation, in which the widths of smoothed jumps and kinks are given."""

_PROBES = 32  # random points at which the two sides of a comparison are made to meet
_NEWTON_STEPS = 30
_MET = 1e-11  # the sides have met if they are this close
_JUMP = 1e-4  # a smaller change is a root's or a logarithm's answer to that gap


def symbol(name: str) -> Expr:
    """Return what stands for an argument of a user's function while its jumps are found."""
    return intern("dummy", label=("step", name))


def required(function: Snapshot) -> list[str]:
    arguments = inspect.signature(function).parameters.values()
    return [a.name for a in arguments if a.default is a.empty]


def estimated(function: Snapshot) -> dict[str, Param]:
    """Return the arguments that have a default, as parameters in the user's units."""
    declared = keyword_parameters(function, len(required(function)))
    return {name: replace(param, power=0, shifts=False) for name, param in declared.items()}


class Step(Recursion):
    """`function` returns the next states by name. It works in the user's units.

    The states in `dynamic` are those by which a row is scored. `given` holds the first states
    that the user has named.
    """

    function: Snapshot
    dynamic: tuple[str, ...]
    inputs: tuple[str, ...] = ()  # type: ignore[misc]
    given: tuple[tuple[str, float], ...] = ()

    def found_firsts(self, y: np.ndarray) -> dict[str, float]:
        """Return the first values of the states in `dynamic` that the rows suggest."""
        raise NotImplementedError

    @cached_property
    def states(self) -> list[str]:
        """The names of all states, in the order of `transform`."""
        return [*self.dynamic, *(n for n in self.function.keys or () if n not in self.dynamic)]

    def parameters(self) -> dict[str, Param]:
        return estimated(self.function)

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        known = {name: constant(f"first:{name}") for name in (*self.dynamic, *dict(self.given))}
        return {name: known.get(name, 0.0) for name in self.states} | {self.dynamic[0]: first}

    def _named(self, firsts: Numbers, spread: float) -> dict[str, float]:
        others = {f"first:{n}": v for n, v in firsts.items() if n != self.dynamic[0]}
        return {"first": firsts[self.dynamic[0]], SPREAD.label: spread} | others

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        given = dict(self.given)
        found = {} if given.keys() >= {*self.dynamic} else self.found_firsts(y)
        return self._named(found | given, float(y.std()))

    def input_rows(self, rows: Rows) -> dict[str, np.ndarray]:
        """Shift each column by a row, since row t's step makes the states of row t + 1."""
        columns = () if rows.inputs is None else rows.inputs
        return {str(j): np.append(values[1:], values[-1]) for j, values in enumerate(columns)}

    @cached_property
    def _marked(self) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """Symbols for the function's arguments, and its results with their jumps `_blended`."""
        symbols = {name: symbol(name) for name in (*required(self.function), *self.parameters())}
        results, y = self.function(**symbols), symbol("y")
        roots, data = list(results.values()), [y, *map(symbol, self.inputs)]
        jumps = {e for e in _moving(roots, data) if _is_jump(e, roots)}
        return symbols, dict(zip(results, _blended(roots, jumps, y, SPREAD), strict=True))

    def known(self, s: Names, row: Row, p: Names) -> Names:
        """Return every value that the function may take as an argument, except y."""
        columns = {name: row.input(str(j)) for j, name in enumerate(self.inputs)}
        return override(p, x=row.x, **columns, **{name: s[name] for name in self.states})

    def after(self, y: Value, known: Names) -> dict[str, Value]:
        """Return the states that follow an observation."""
        symbols, results = self._marked
        swap = {dummy: y if name == "y" else known[name] for name, dummy in symbols.items()}
        return dict(zip(results, substitute(results.values(), swap), strict=True))

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {name: s[name] for name in self.dynamic}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {name: Path(s[name]) for name in self.states}

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect(None)}

    def search(self) -> SearchHints:
        return SearchHints(takes_named_states=True)


class UserStep(Step, Moving):
    predicts_variance: bool = False

    @property
    def target(self) -> Target:  # type: ignore[override]
        return VARIANCE if self.predicts_variance else super().target

    def moment(self, s: Names, row: Row, p: Names) -> tuple[Value, Value] | None:
        if not self.predicts_variance:
            return None
        law = override(p, **self.observe(s, row, p))
        return (row.y - self.density.mean(law)) ** 2, self.density.variance(law)

    def _confined(self, states: dict[str, Value]) -> dict[str, Value]:
        parameters = self.density.parameters()
        return {n: confine(states[n], *limits(parameters.get(n, Param()))) for n in self.states}

    def found_firsts(self, y: np.ndarray) -> dict[str, float]:
        return {name: self.constant_fit(y).early[name] for name in self.dynamic}

    def without_data(self, p: Numbers) -> dict[str, float]:
        starts = {name: self.density.parameters()[name].start for name in self.dynamic}
        return self._named(starts | {self.dynamic[0]: 0.5} | dict(self.given), 1.0)

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return self._confined(super().initial(first, p, origin))

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        """On a missing row, average the step at the mean plus and minus a standard deviation.

        That makes an error 0, its square the variance and its sign's indicator 1/2. Where those
        points may lie outside the support, the mean alone stands in.
        """
        known = self.known(s, row, p)
        centre, spread = self.density.standardiser(known)
        spread = spread if math.isinf(self.density.support.low) else 0.0
        seen = self.after(row.y, known)
        below, above = self.after(centre - spread, known), self.after(centre + spread, known)
        missing = {n: (below[n] + above[n]) / 2 for n in seen}
        return self._confined({n: where(row.seen, seen[n], missing[n]) for n in seen})

    def _starts(self, y: np.ndarray) -> list[Start]:
        fitted = self.constant_fit(y).overall
        return [Start({name: fitted[name] for name in self.static(fitted)}), Start({})]

    def search(self) -> SearchHints:
        return replace(super().search(), starts=self._starts)

    def long_run(self) -> LongRun:
        return replace(Moving.long_run(self), state_range=lambda p: limits(self.lead))


def _gap(comparison: Expr) -> Expr:
    """Return what is positive where a comparison holds."""
    return comparison.args[1] - comparison.args[0]


def _meeting_points(gap: Expr, symbols: Sequence[Expr]) -> Iterator[dict[str, np.ndarray]]:
    """Yield values of the symbols at which `gap` is 0, solving for each of its own in turn."""
    draws = np.random.default_rng(0).uniform(0.1, 0.9, (len(symbols), _PROBES))
    for by in leaves([gap], "dummy"):
        values = {symbol.label: draw for symbol, draw in zip(symbols, draws, strict=True)}
        newton = Formulas([gap, diff(gap, by)])
        for _ in range(_NEWTON_STEPS):
            size, slope = newton(values)
            values[by.label] = values[by.label] - size / slope
        met = np.broadcast_to(np.abs(newton(values)[0]) < _MET, _PROBES)
        yield {name: value[met] for name, value in values.items()}


@np.errstate(all="ignore")
def _is_jump(comparison: Expr, roots: Sequence[Expr]) -> bool:
    """Whether the results differ on the two sides of a comparison. At a kink they do not."""
    sides = [Formulas(substitute(roots, {comparison: answer})) for answer in (0.0, 1.0)]
    for values in _meeting_points(_gap(comparison), leaves(roots, "dummy")):
        pairs = zip(sides[0](values), sides[1](values), strict=True)
        if any(np.any(np.abs(a - b) > _JUMP) for a, b in pairs):
            return True
    return False


def _scaled_gap(comparison: Expr, y: Expr, spread: Value) -> Value:
    """Return the comparison's gap, in widths of `spread` in y, or else of its own size."""
    gap, (a, b) = _gap(comparison), comparison.args
    slope = diff(gap, y)
    square = a * a + b * b if slope is ZERO else (slope * spread) ** 2
    return gap / sqrt(square + 1e-100)


def rounded(loss: Value, y: Expr, spread: Value) -> list[Expr]:
    """Return a loss with a blend across each kink or jump, and then the scaled gap to each."""
    roots = [lift(loss)]
    while sizes := leaves(roots, "abs"):  # write each as a comparison; they may be nested
        roots = substitute(roots, {e: where(e.args[0] < 0, -e.args[0], e.args[0]) for e in sizes})
    kinks = _moving(roots, [y])
    gaps = [lift(_scaled_gap(e, y, spread)) for e in kinks]
    return _blended(roots, set(kinks), y, spread) + gaps


def _moving(roots: Sequence[Expr], data: Sequence[Expr]) -> list[Expr]:
    """Return the comparisons whose answer can change with the parameters: not of `data` alone."""
    return [e for e in walk(roots) if e.op in ("lt", "le") and {*leaves([e], "dummy")} - {*data}]


def _blended(roots: Sequence[Expr], jumps: set[Expr], y: Expr, spread: Value) -> list[Expr]:
    """Return expressions with a blend across each jump while a search smooths, and only then."""
    new: dict[Expr, Expr] = {}
    soft: dict[Expr, Value] = {}  # the weight of each condition that has a jump in it
    for e in walk(roots):
        args = [new[a] for a in e.args]
        new[e] = node(e.op, *args, label=e.label) if args else e
        if e in jumps:
            soft[e] = indicator(_scaled_gap(new[e], y, spread))
        elif e.op == "not" and e.args[0] in soft:
            soft[e] = 1 - soft[e.args[0]]
        elif e.op in ("and", "or") and soft.keys() & e.args:
            a, b = (soft[own] if own in soft else where(new[own], 1.0, 0.0) for own in e.args)
            soft[e] = a * b if e.op == "and" else a + b - a * b
        elif e.op == "select" and e.args[0] in soft:
            blend = args[2] + soft[e.args[0]] * (args[1] - args[2])
            usable = (SMOOTHING > 0) & (abs(blend) < np.inf)  # the other side may be NaN
            new[e] = lift(where(usable, blend, new[e]))
    return [new[root] for root in roots]
