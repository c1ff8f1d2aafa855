"""The three sweeps of docs/engine.md as programs for the kernel, chained from components."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from .._trace.graph import ONE, Expr
from .._utils.lazy import cached_property
from .components import Criterion, LocalDerivatives, adjoint
from .kernel import BACKWARD, FORWARD, ONCE, SCRATCH, TAPE
from .program import BLOCK, TILE, Assembler, Place, Program, Rows, row_ops
from .tables import correlator, extent, fill_tables, table_name

Column = tuple[int, Place]
"""A free parameter's position, and the row that holds some variable's derivative by it."""

_Factors = dict[tuple[str, int | None], list[tuple[Place, Place]]]
"""For an output and a free parameter, the pairs of rows whose products add up to the slope."""


def start_of(state: str) -> str:
    return f"start:{state}"


def before_of(state: str) -> str:
    return f"before:{state}"


@dataclass(eq=False)
class Plan:
    """The programs for one criterion, one set of covariates and one choice of free parameters.

    It is a `Summation`. `terms` and `scores` leave their results on the last rows of the tape.
    """

    criterion: Criterion
    data: Sequence[str]  # the names of the data rows
    effects: Mapping[str, Sequence[tuple[str, str]]]  # each predictor's (coefficient, data row)s
    slots: Mapping[str, int]  # each scalar's position among the values; tied parameters share one
    n_free: int  # so many values, at the front, are free

    @cached_property
    def fitting(self) -> tuple[Program, Program, Rows]:
        """The programs for the value and for the derivatives, and the workspace that they share."""
        code = _Planner(self)
        return code.value(), code.derivatives() if self.n_free else code.finish(), code.rows

    def job(self, derivatives: bool) -> Program:
        return self.fitting[1] if derivatives else self.fitting[0]

    @cached_property
    def terms(self) -> Program:
        return _Planner(self).terms()

    @cached_property
    def scores(self) -> Program:
        return _Planner(self).scores()


class _Planner(Assembler):
    def __init__(self, plan: Plan) -> None:
        self.system = system = plan.criterion.system
        self.criterion, self.effects, self.n_free = plan.criterion, plan.effects, plan.n_free
        # A window's correlation reads a whole block, even past the last row.
        rows = Rows(plan.data, max(system.depth, BLOCK if system.window else 0) + 1)
        super().__init__(plan.slots, rows)
        self.named = rows.named
        edges = [f"edge:{i}" for i in range(len(system.edges))]
        rows.add(TAPE, [*system.updates, *map(adjoint, system.active), *edges])
        for name in system.predictors:
            self.named[name] = rows.new(SCRATCH) if self.effects.get(name) else rows.zero
        # Sums of products of three rows: by the first two, each third and the results it adds to.
        self._products: dict[tuple[Place, Place], list[tuple[Place, list[int]]]] = defaultdict(list)

    def value(self) -> Program:
        self._filter(0)
        self.call(self.criterion.value, self.named, sums=[[0]])
        return self.finish(1)

    def terms(self) -> Program:
        self._filter(0)
        self.call(self.criterion.terms, self.named | {"term": self.rows.new(TAPE)})
        return self.finish()

    def scores(self) -> Program:
        self._filter(2)
        if self.system.edges:
            self.call(self.system.transition, self.named)
        slopes = self._slopes(self.criterion.local, self._differentiate()[1])
        for k in range(self.n_free):
            pairs = slopes["term", k] or [(self.rows.zero, self.rows.zero)]
            self._sum_products(self.rows.new(TAPE), pairs)
        self._carry_tangents()
        return self.finish()

    def derivatives(self) -> Program:
        """Assemble the gradient and the Hessian, which read what `value` left on the tape."""
        if self.system.window:
            self.sweep(ONCE)
            fill_tables(self, self.system.window.weights, 2)
        if self.system.edges or self.system.active_window:
            self._sweep_with_predictors(BACKWARD)
            if self.system.edges:
                self.call(self.system.transition, self.named)
            self.call(self.system.adjoint_scan, self.named)
        step, term = self._differentiate()
        for (_, by), slope in self.criterion.local.slopes.items():
            for k, column in self._columns(by):
                self._add_product(self._find(slope, term), self.rows.one, column, [k])
        for (a, b), weight in self._curvature(step, term).items():
            self._add_block(weight, a, b)
        for (weight, left), entries in self._products.items():
            for first in range(0, len(entries), TILE):
                tile = entries[first : first + TILE]
                rows = {"w": weight, "a": left} | {f"b{j}": e[0] for j, e in enumerate(tile)}
                self.call(row_ops().fan[len(tile)], rows, sums=[e[1] for e in tile])
        self._carry_tangents()
        self._add_weights_curvature()
        return self.finish(self.n_free * (1 + self.n_free))

    def _filter(self, degree: int) -> None:
        """Assemble the recursion, with a window's weights differentiated up to some degree."""
        self.sweep(ONCE)
        if self.system.window:
            fill_tables(self, self.system.window.weights, degree)
        for state in self.system.updates:
            for name, shift, count in self._first_rows(state):
                out = self.named[state].moved(shift)
                self.call(row_ops().fill, {"out": out}, scalar=name, count=count)
        self._sweep_with_predictors(FORWARD)
        if self.system.updates:
            self.call(self.system.advance, self.named)

    def _first_rows(self, state: str) -> list[tuple[str, int, int]]:
        """Return each scalar that a state starts from, with the first row and the rows it fills."""
        depth = self.system.depth
        return [(start_of(state), 0, 1), (before_of(state), -depth, depth)][: 2 if depth else 1]

    def _add_weights_curvature(self) -> None:
        """Add a window's second derivatives, times the adjoint's correlation with its past.

        That takes one pass over the lags, where a sum on each row would take one for each pair.
        """
        if (window := self.system.window) is None:
            return
        n, size, scalars = self.n_free, extent(window.weights), window.weights.scalars
        one, out = self.rows.one.moved(-size), self.rows.new(SCRATCH).moved(-size)
        self.sweep(ONCE)
        self.copy(out, self.rows.zero.moved(-size), size)
        self.sweep(FORWARD)
        later, past = self.named[adjoint(window.state)].moved(1), self.named[window.source]
        self.call(correlator(), {"out": out, "a": later, "b": past.moved(1 - size)}, count=size)
        self.sweep(ONCE)
        moving = [(i, e) for i, e in enumerate(scalars) if e.op == "parameter"]
        columns = [(i, k) for i, e in moving for k, _ in self._columns(e)]
        for (a, j), (b, k) in combinations_with_replacement(columns, 2):
            rows = {"w": one, "a": out, "b0": self.named[table_name((a, b), False)]}
            targets = [n + j * n + k, n + k * n + j][: 1 if a == b else 2]
            self.call(row_ops().fan[1], rows, count=size, sums=[targets])

    def _sweep_with_predictors(self, order: int) -> None:
        self.sweep(order)
        for name, pairs in self.effects.items():
            out = self.named[name]
            for i, (coefficient, covariate) in enumerate(pairs):
                rows = {"out": out, "a": self.named[covariate], "c": out if i else self.rows.zero}
                self.call(row_ops().scale_add, rows, scalar=coefficient)

    def _differentiate(self) -> tuple[dict[str, Place], dict[str, Place]]:
        """Start the forward sweep. Return the rows of the step's and the term's derivatives."""
        self.sweep(ONCE)
        for (state, k), place in self._tangents.items():
            for name, shift, count in self._first_rows(state):
                seed = self.rows.one if self.slots[name] == k else self.rows.zero
                self.copy(place.moved(shift), seed.moved(shift), count)
        self._sweep_with_predictors(FORWARD)
        step = self._run_local(self.system.local)
        self._scan(self._slopes(self.system.local, step))
        return step, self._run_local(self.criterion.local)

    def _run_local(self, local: LocalDerivatives) -> dict[str, Place]:
        rows = self.named | {name: self.rows.new(SCRATCH) for name in local.written}
        for loop in local.loops:
            self.call(loop, rows)
        return rows

    def _find(self, e: Expr, rows: Mapping[str, Place]) -> Place:
        return self.rows.one if e is ONE else rows[e.label[0]].moved(e.label[1])

    @cached_property
    def _reached(self) -> dict[str, set[int]]:
        """For each state, the free parameters that can move it."""
        system = self.system
        reached = {s: {self.slots[start_of(s)], self.slots[before_of(s)]} for s in system.active}
        for state, by in system.local.slopes:
            reached[state] |= {k for k, _ in self._columns(by)}
        for _ in system.active:
            for state, by in system.edges:
                reached[state] |= reached[by.label[0]]
            if window := system.active_window:
                reached[window.state] |= reached[window.source]
        return {state: {k for k in ks if k < self.n_free} for state, ks in reached.items()}

    @cached_property
    def _tangents(self) -> dict[tuple[str, int], Place]:
        moving = sorted(set().union(*self._reached.values()))
        return {(s, k): self.rows.new(SCRATCH) for k in moving for s in self.system.active}

    def _columns(self, variable: Expr) -> list[Column]:
        if variable.op == "parameter":
            columns = [(self.slots[variable.label], self.rows.one)]
        elif (name := variable.label[0]) in self.system.predictors:
            columns = [(self.slots[c], self.named[x]) for c, x in self.effects.get(name, ())]
        else:
            moving, shift = sorted(self._reached[name]), variable.label[1]
            columns = [(k, self._tangents[name, k].moved(shift)) for k in moving]
        return [(k, place) for k, place in columns if k < self.n_free]

    def _slopes(self, local: LocalDerivatives, rows: Mapping[str, Place]) -> _Factors:
        factors: _Factors = defaultdict(list)
        for (output, by), slope in local.slopes.items():
            for k, column in self._columns(by):
                factors[output, k].append((self._find(slope, rows), column))
        return factors

    def _scan(self, factors: _Factors) -> None:
        moving: list[int | None] = list(dict.fromkeys(k for _, k in self._tangents))
        window = self.system.active_window
        summed = self._reached[window.source] if window else set()
        moving.sort(key=lambda k: k not in summed)
        while moving:
            # Independent chains hide each other's latency. One that the window sums goes alone.
            through, rows = window if moving[0] in summed else None, dict(self.named)
            width = 1 if through else max(6 // len(self.system.active), 2)
            batch, moving = (moving + [None] * width)[:width], moving[width:]
            for lane, k in enumerate(batch):
                for state in self.system.active:
                    pairs = factors[state, k]
                    if len(pairs) == 1 and pairs[0][1] == self.rows.one:
                        forcing = pairs[0][0]
                    elif pairs:
                        forcing = self._sum_products(self.rows.new(SCRATCH), pairs)
                    else:
                        forcing = self.rows.zero
                    rows[f"forcing:{lane}:{state}"] = forcing
                    tangent = self.rows.idle if k is None else self._tangents[state, k]
                    rows[f"tangent:{lane}:{state}"] = tangent
            self.call(self.system.tangent_scan(width, through), rows)

    def _sum_products(self, out: Place, pairs: Sequence[tuple[Place, Place]]) -> Place:
        for i, (a, b) in enumerate(pairs):
            rows = {"out": out, "a": a, "b": b, "c": out if i else self.rows.zero}
            self.call(row_ops().multiply_add, rows)
        return out

    def _carry_tangents(self) -> None:
        """Copy each tangent's last values into its margin, where the next block reads lags."""
        depth = self.system.depth
        for place in self._tangents.values():
            self.copy(place.moved(-depth), place.moved(BLOCK - depth), depth + 1)

    def _curvature(
        self, step: Mapping[str, Place], term: Mapping[str, Place]
    ) -> dict[tuple[Expr, Expr], Place]:
        """Add the step's curvature to the criterion's, so that each pair is summed once."""
        merged: dict[tuple[Expr, Expr], Place] = {}
        for local, rows in ((self.system.local, step), (self.criterion.local, term)):
            for (a, b), e in local.curvature.items():
                key, place = (a, b) if a.rank <= b.rank else (b, a), self._find(e, rows)
                if not (self._columns(a) and self._columns(b)):
                    continue
                if key in merged:
                    out = self.rows.new(SCRATCH)
                    operands = {"out": out, "a": place, "b": self.rows.one, "c": merged[key]}
                    self.call(row_ops().multiply_add, operands)
                    place = out
                merged[key] = place
        return merged

    def _add_block(self, weight: Place, first: Expr, second: Expr) -> None:
        left, right, diagonal = self._columns(first), self._columns(second), first is second

        def targets(a: Column, b: Column) -> list[int]:
            n, (j, _), (k, _) = self.n_free, a, b
            return [n + j * n + k] if diagonal and a == b else [n + j * n + k, n + k * n + j]

        if diagonal and 1 < len(left) <= TILE:
            rows = {"w": weight} | {f"b{j}": place for j, (_, place) in enumerate(left)}
            sums = [targets(a, b) for a, b in combinations_with_replacement(left, 2)]
            self.call(row_ops().gram[len(left)], rows, sums=sums)
            return
        left, right = sorted((left, right), key=len)
        for i, a in enumerate(left):
            for b in right[i:] if diagonal else right:
                self._add_product(weight, a[1], b[1], targets(a, b))

    def _add_product(self, weight: Place, left: Place, right: Place, targets: list[int]) -> None:
        """Queue the sum of a product of three rows. Sums that share the first two run together."""
        if left == right == self.rows.one:
            weight, right = right, weight
        self._products[weight, left].append((right, targets))
