"""The three sweeps of docs/engine.md as expressions, in full for one choice of free parameters."""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement, count, product
from typing import NamedTuple

from .._trace.calculus import Derivatives, diff, substitute, substitute_each, upstream
from .._trace.functions import log, where
from .._trace.graph import ONE, ZERO, Expr, Value, leaves, lift, node, parameter, row, walk
from .components import USED
from .plan import before_of, start_of

_SERIES_BELOW = 2e-5  # under this c, a sum of log(1 + c x) loses too many digits when divided by c


class Sweep(NamedTuple):
    """One pass over the rows. A pair is a value before the first step, and after each."""

    recurrences: dict[Expr, tuple[Value, Value]]
    sums: dict[Expr, tuple[Value, Value]]  # the last value of each is kept for the results
    stores: dict[Expr, Expr]  # what is written to the tape, on each row
    margins: dict[Expr, Expr]  # what the tape holds on the rows before the sweep's first
    backward: bool = False
    is_linear: bool = True  # whether each recurrence is linear in itself


class Stage(NamedTuple):
    sweeps: list[Sweep]
    results: list[Expr]


def _is_fixed(e: Expr) -> bool:
    return not leaves([e], "row")


def _linear_parts(e: Expr) -> list[Expr]:
    """Return the arguments that vary by row, if a node is linear in them."""
    varying = [a for a in e.args if not _is_fixed(a)]
    is_scaled = len(varying) == 1 and (e.op == "mul" or (e.op == "div" and e.args[0] is varying[0]))
    is_chosen = e.op == "select" and _is_fixed(e.args[0])
    return varying if is_scaled or is_chosen or e.op in ("add", "sub", "neg") else []


def _is_linear(step: Expr, x: Expr) -> bool:
    """Whether a step is x times one thing plus another, of which neither depends on x."""
    reading = [a for a in step.args if x in {*walk([a])}]
    is_scaled = step.op == "mul" and len(reading) == 1
    keeps_it = not reading or is_scaled or step.op in ("add", "sub")
    return keeps_it and all(_is_linear(a, x) for a in reading)


def _adds_logs(e: Expr) -> bool:
    return e.op == "log" or any(map(_adds_logs, _linear_parts(e)))


def _with_plain_logs(e: Expr) -> Expr:
    """Rewrite `log1p_over` around a plain logarithm, where its factor is the same on all rows."""
    swap = {}
    for part in (part for part in leaves([e], "log1p_over") if _is_fixed(part.args[1])):
        (x, c), order = part.args, part.label
        r = x * (1 / (1 + c * x))
        exact = log(1 + c * x) / c
        for k in range(1, order + 1):  # the k-th derivative of c times it is -(-r)^k, up to 2
            exact = (-((-r) ** k) - k * exact) / c
        series = [r + c * r * r * (0.5 + c * r / 3), r * r * (-0.5 - c * r / 3), 2 / 3 * r**3]
        swap[part] = where(c < _SERIES_BELOW, series[order], exact)
    return substitute([e], swap)[0]


class _Sums:
    """Turns sums over the rows into running totals. A sum of logarithms becomes a product."""

    def __init__(self, inside: Expr) -> None:
        self.running: dict[Expr, tuple[Value, Value]] = {}  # those that no sweep has taken yet
        self._inside, self._used, self._numbers = inside, row(USED) > 0, count()
        self._plain, self._logs = cache(self._new_total), cache(self._new_product)

    def take(self) -> dict[Expr, tuple[Value, Value]]:
        """Return the totals that were started since the last call, for one sweep to keep."""
        new, self.running = self.running, {}
        return new

    def of(self, term: Expr, rest: Value = 0.0) -> Expr:
        """Return the sum of `term` over the used rows, and of `rest` over all."""
        if (rest := lift(rest)) is ZERO:
            return self._split(_with_plain_logs(term))
        if _adds_logs(_with_plain_logs(term)):
            return self.of(term) + self._plain(rest, self._inside)
        return self._plain(rest + where(self._used, term, 0.0), self._inside)

    def _split(self, e: Expr) -> Expr:
        if _is_fixed(e):
            return e * self._plain(ONE, self._used)
        if e.op == "log":
            return self._logs(e.args[0])
        if not _adds_logs(e):
            return self._plain(e, self._used)
        factors = e.args if e.op in ("mul", "div") else e.args[: e.op == "select"]
        summed = {*e.args} - {*filter(_is_fixed, factors)}
        return node(e.op, *(self._split(a) if a in summed else a for a in e.args))

    def _new_total(self, e: Expr, mask: Expr) -> Expr:
        total = row(f"sum:{next(self._numbers)}")
        self.running[total] = 0.0, where(mask, total + e, total)
        return total

    def _new_product(self, x: Expr) -> Expr:
        """Keep a product's exponent apart, so that it cannot overflow."""
        digits = row(f"sum:{next(self._numbers)}")
        grown = where(self._used, digits * x, digits)
        self.running[digits] = 1.0, node("mantissa", grown)
        valid = (grown > 1e-300) & (grown < math.inf)
        exponent = self._new_total(where(valid, node("exponent", grown), math.nan), ONE)
        return log(digits) + math.log(2) * exponent


class Equations:
    """A sum over the rows, with its gradient and Hessian, as two `Stage`s.

    `term` is what a row adds to the sum, and `updates` gives each state's next value. The sum of
    `extra` is the value's second result. `links` take the place of predictors, of first states and
    of tied or held parameters. On lanes, `USED` is -1 on rows past the end of a series.
    """

    def __init__(
        self,
        term: Expr,
        updates: Mapping[str, Expr],
        extra: Expr,
        links: Mapping[Expr, Value],
        free: Sequence[str],
        on_lanes: bool,
    ) -> None:
        self._diff, self._free = Derivatives(), [parameter(name) for name in free]
        self._term, self._extra = substitute([term, extra], links)
        self._updates = substitute_each(updates, links)
        self._first = {s: substitute([parameter(start_of(s))], links)[0] for s in updates}
        self._before = {s: substitute([parameter(before_of(s))], links)[0] for s in updates}
        self.on_lanes, self._inside = on_lanes, row(USED) >= 0 if on_lanes else ONE
        self._sums = _Sums(self._inside)
        self._reached: dict[str, set[Expr]] = {}  # the free parameters that can move each state
        for state in updates:
            formulas = upstream([row(state)], self._updates, self._first, self._before)
            self._reached[state] = {*walk(formulas)} & {*self._free}
        read = leaves([self._term, *self._updates.values()], "row")
        self._states = [e for e in read if self._reached.get(e.label[0])]
        self._tape = {row(state): row(state) for state in updates}
        self._is_linear = all(_is_linear(e, row(state)) for state, e in self._updates.items())
        self._backward = self._adjoints()

    @property
    def is_complete(self) -> bool:
        """Whether the sweeps cover this sum. They leave out the curvature of a state's lags."""
        lagged = [self._before[e.label[0]] for e in self._states if e.label[1]]
        slopes = [self._diff(e, by) for e in lagged for by in self._free]
        return not {*leaves(slopes, "parameter")} & {*self._free}

    def _taped(self, e: Expr, mask: Expr) -> Expr:
        """Return a row on which the value's sweep leaves an expression."""
        self._tape[place := row(f"tape:{len(self._tape)}")] = where(mask, e, 0.0)
        return place

    def _adjoints(self) -> Sweep:
        """Return the backward sweep. On row t, `later` is a state's adjoint on row t + 1."""
        later = {s: row(f"later:{s}") for s in self._updates if self._reached[s]}
        totals, stores = dict.fromkeys(later, ZERO), {own: own for own in later.values()}
        self._edges, margins = {}, {}
        for by in self._states:
            name, shift = by.label
            if (seed := self._diff(self._term, by)) is not ZERO:
                totals[name] += self._taped(seed, row(USED) > 0)
            for state, own in later.items():
                edge = self._diff(self._updates[state], by)
                edge = edge if _is_fixed(edge) else self._taped(edge, self._inside)
                self._edges[state, by] = edge
                if (pull := edge * own) is not ZERO and shift:
                    stores[place := row(f"pull:{len(stores)}")], margins[place] = pull, ZERO
                    pull = row(place.label[0], -shift)
                totals[name] += pull
        self._later = later
        return Sweep({later[s]: (0.0, totals[s]) for s in later}, {}, stores, margins, True)

    def stages(self) -> tuple[Stage, Stage]:
        """Return the stage for the value, and then that for the gradient and the Hessian."""
        results = [self._sums.of(self._term), self._sums.of(self._extra)]
        steps: dict = {row(s): (self._first[s], e) for s, e in self._updates.items()}
        margins = {row(state): e for state, e in self._before.items()}
        sweep = Sweep(steps, self._sums.take(), self._tape, margins, is_linear=self._is_linear)
        return Stage([sweep], results), self._derivatives()

    def _tangent(self, state: Expr, by: Expr) -> Expr:
        name, shift = state.label
        return row(f"tangent:{by.label}:{name}", shift) if by in self._reached[name] else ZERO

    def _through(self, slopes: Mapping[Expr, Expr], by: Expr) -> Expr:
        """Return the sum of some slopes in the states, each times that state's tangent."""
        return sum((slope * self._tangent(state, by) for state, slope in slopes.items()), ZERO)

    def _derivatives(self) -> Stage:
        d, term, used, free = self._diff, self._term, row(USED) > 0, self._free
        step = sum((own * self._updates[state] for state, own in self._later.items()), ZERO)

        def bend(state: Expr, by: Expr) -> Expr:
            if by.op == "row" and by.rank < state.rank:  # work a mixed derivative out only once
                state, by = by, state
            return where(used, d(d(term, state), by), 0.0) + d(d(step, state), by)

        seeds = {state: where(used, d(term, state), 0.0) for state in self._states}
        gradient = [self._sums.of(d(term, by), self._through(seeds, by)) for by in free]
        hessian = {}
        for j, k in combinations_with_replacement(free, 2):
            pulls = {
                a: bend(a, k) + self._through({b: bend(a, b) for b in self._states}, k)
                for a in self._states
            }
            rest = self._through(pulls, j) + self._through({a: bend(a, j) for a in self._states}, k)
            first = sum(own * diff(diff(self._first[s], j), k) for s, own in self._later.items())
            total = self._sums.of(d(d(term, j), k), rest + d(d(step, j), k))
            hessian[j, k] = hessian[k, j] = total + first
        results = [*gradient, *(hessian[pair] for pair in product(free, free))]
        return Stage([self._backward, self._tangents()], results)

    def _tangents(self) -> Sweep:
        """Return the sweep that carries the tangents forward, and adds up the derivatives."""
        steps, margins = {}, {}
        for (state, update), by in product(self._updates.items(), self._free):
            if (tangent := self._tangent(row(state), by)) is not ZERO:
                edges = {source: self._edges[state, source] for source in self._states}
                following = self._diff(update, by) + self._through(edges, by)
                steps[tangent] = self._diff(self._first[state], by), following
                if any(e.label[0] == state and e.label[1] for e in self._states):
                    margins[tangent] = self._diff(self._before[state], by)
        return Sweep(steps, self._sums.take(), {own: own for own in margins}, margins)  # type: ignore[arg-type]
