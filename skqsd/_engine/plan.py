"""The chain rule between components, as programs for the kernel. Nothing here compiles.

A criterion's value takes one sweep. Its derivatives take two more. The first runs backward and
finds the adjoints: the criterion's total derivative by each state. The second carries the states'
tangents (their derivatives by the free parameters) forward. With J the tangents of all inputs of
a row and W the curvature of `term + adjoint * step`, the exact Hessian is the sum of J'WJ, so no
second derivative of a state is ever carried.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

from .._trace.graph import ONE, Expr
from .._utils.lazy import cached_property
from .components import Criterion, LocalDerivatives, adjoint
from .kernel import BACKWARD, FORWARD, ONCE, SCRATCH, TAPE
from .program import BLOCK, Assembler, Place, Program, Rows
from .rowops import TILE, row_ops
from .tables import correlator, extent, fill_tables, table_name

Effects = Mapping[str, Sequence[tuple[str, str]]]
"""For each predictor, its (coefficient, data row) pairs."""

Column = tuple[int, Place]
"""A free parameter's position, and the row that holds some variable's derivative by it."""

Products = dict[tuple[Place, Place], list[tuple[Place, list[int]]]]
"""Sums of products of three rows: by the first two, each third row and the results it adds to."""


class RowJob(NamedTuple):
    """A program, the tape rows in which it leaves its results, and the workspace that it needs."""

    program: Program
    outputs: list[Place]
    rows: Rows


_NOTHING = Assembler({}).finish()


def start_of(state: str) -> str:
    return f"start:{state}"


def before_of(state: str) -> str:
    return f"before:{state}"


class Plan:
    """The programs for one criterion, one set of covariates and one choice of free parameters.

    `data` names the data rows, and `effects` the covariates of each predictor. `slots` gives each
    scalar's position among the values, of which the first `n_free` are free; tied parameters share
    one. The results are the gradient followed by the Hessian.
    """

    def __init__(
        self,
        criterion: Criterion,
        data: Sequence[str],
        effects: Effects,
        slots: Mapping[str, int],
        n_free: int,
    ) -> None:
        self.system = system = criterion.system
        self.criterion, self.effects = criterion, effects
        self.data, self.slots, self.n_free = data, slots, n_free
        # A window's correlation reads a whole block, even past the last row.
        self.rows = rows = Rows(data, max(system.depth, BLOCK if system.window else 0) + 1)
        self.named = rows.named
        edges = [f"edge:{i}" for i in range(len(system.edges))]
        for name in (*system.updates, *map(adjoint, system.active), *edges):
            self.named[name] = rows.new(TAPE)
        for name in system.predictors:
            self.named[name] = rows.new(SCRATCH) if effects.get(name) else rows.zero

    @cached_property
    def fitting(self) -> tuple[Program, Program, Rows]:
        """The programs for the value and for the derivatives, and the workspace that they share."""
        twin = self._twin()
        code = twin._filter(0)
        code.call(self.criterion.value, twin.named, sums=[[0]])
        return code.finish(1), twin._derivatives() if self.n_free else _NOTHING, twin.rows

    def job(self, derivatives: bool) -> tuple[Program, Rows]:
        """Return one of the `fitting` programs, and their workspace."""
        first, second, rows = self.fitting
        return second if derivatives else first, rows

    def _fill_tables(self, code: Assembler, degree: int) -> None:
        if self.system.window:
            self.named |= fill_tables(code, self.rows, self.system.window.weights, degree)

    def _filter(self, degree: int) -> Assembler:
        """Assemble the recursion, with a window's weights differentiated up to some degree."""
        code, depth = Assembler(self.slots), self.system.depth
        code.sweep(ONCE)
        self._fill_tables(code, degree)
        for state in self.system.updates:
            place = self.named[state]
            code.call(row_ops().fill, {"out": place}, scalar=start_of(state), count=1)
            if depth:
                past = {"out": place.moved(-depth)}
                code.call(row_ops().fill, past, scalar=before_of(state), count=depth)
        code.sweep(FORWARD)
        self._predict(code)
        if self.system.updates:
            code.call(self.system.advance, self.named)
        return code

    def _derivatives(self) -> Program:
        """Assemble the gradient and the Hessian, which read what `value` left on the tape."""
        code = Assembler(self.slots)
        if self.system.window:
            code.sweep(ONCE)
            self._fill_tables(code, 2)
        if self.system.edges or self.system.active_window:
            code.sweep(BACKWARD)
            self._predict(code)
            if self.system.edges:
                code.call(self.system.transition, self.named)
            code.call(self.system.adjoint_scan, self.named)
        step, term = self._differentiate(code)
        products: Products = defaultdict(list)
        for (_, by), slope in self.criterion.local.slopes.items():
            for k, column in self._columns(by):
                self._add_product(products, self._find(slope, term), self.rows.one, column, [k])
        for (a, b), weight in self._curvature(code, step, term).items():
            self._add_block(code, products, weight, self._columns(a), self._columns(b), a is b)
        for (weight, left), entries in products.items():
            for first in range(0, len(entries), TILE):
                tile = entries[first : first + TILE]
                rows = {"w": weight, "a": left} | {f"b{j}": e[0] for j, e in enumerate(tile)}
                code.call(row_ops().fan[len(tile)], rows, sums=[e[1] for e in tile])
        self._carry_tangents(code)
        self._add_weights_curvature(code)
        return code.finish(self.n_free * (1 + self.n_free))

    def _add_weights_curvature(self, code: Assembler) -> None:
        """Add a window's second derivatives, times the adjoint's correlation with its past.

        That takes one pass over the lags, where a sum on each row would take one for each pair.
        """
        if (window := self.system.window) is None:
            return
        n, size, scalars = self.n_free, extent(window.weights), window.weights.scalars
        zero, one, out = (
            p.moved(-size) for p in (self.rows.zero, self.rows.one, self.rows.new(SCRATCH))
        )
        code.sweep(ONCE)
        code.call(row_ops().copy, {"out": out, "a": zero}, count=size)
        code.sweep(FORWARD)
        later, past = self.named[adjoint(window.state)].moved(1), self.named[window.source]
        code.call(correlator(), {"out": out, "a": later, "b": past.moved(1 - size)}, count=size)
        code.sweep(ONCE)
        moving = [(i, e) for i, e in enumerate(scalars) if e.op == "parameter"]
        columns = [(i, k) for i, e in moving for k, _ in self._columns(e)]
        for (a, j), (b, k) in combinations_with_replacement(columns, 2):
            rows = {"w": one, "a": out, "b0": self.named[table_name((a, b), False)]}
            targets = [n + j * n + k, n + k * n + j][: 1 if a == b else 2]
            code.call(row_ops().fan[1], rows, count=size, sums=[targets])

    def _twin(self) -> "Plan":
        """Return a fresh plan, so that each job's workspace has only the rows that it needs."""
        return Plan(self.criterion, self.data, self.effects, self.slots, self.n_free)

    @cached_property
    def terms(self) -> RowJob:
        """Each row's term."""
        twin = self._twin()
        code, out = twin._filter(0), twin.rows.new(TAPE)
        code.call(self.criterion.terms, twin.named | {"term": out})
        return RowJob(code.finish(), [out], twin.rows)

    @cached_property
    def scores(self) -> RowJob:
        return self._twin()._scores()

    def _scores(self) -> RowJob:
        code = self._filter(2)
        if self.system.edges:
            code.call(self.system.transition, self.named)
        _, term = self._differentiate(code)
        outputs = [self.rows.new(TAPE) for _ in range(self.n_free)]
        factors: list[list[tuple[Place, Place]]] = [[] for _ in outputs]
        for (_, by), slope in self.criterion.local.slopes.items():
            for k, column in self._columns(by):
                factors[k].append((self._find(slope, term), column))
        for out, pairs in zip(outputs, factors, strict=True):
            self._sum_products(code, out, pairs or [(self.rows.zero, self.rows.zero)])
        self._carry_tangents(code)
        return RowJob(code.finish(), outputs, self.rows)

    def _predict(self, code: Assembler) -> None:
        for name, pairs in self.effects.items():
            out = self.named[name]
            for i, (coefficient, covariate) in enumerate(pairs):
                rows = {"out": out, "a": self.named[covariate], "c": out if i else self.rows.zero}
                code.call(row_ops().scale_add, rows, scalar=coefficient)

    def _differentiate(self, code: Assembler) -> tuple[dict[str, Place], dict[str, Place]]:
        """Start the forward sweep. Return the rows of the step's and the term's derivatives."""
        depth, one, zero = self.system.depth, self.rows.one, self.rows.zero
        code.sweep(ONCE)
        for (state, k), place in self._tangents.items():
            first = one if self.slots[start_of(state)] == k else zero
            code.call(row_ops().copy, {"out": place, "a": first}, count=1)
            if depth:
                past = one if self.slots[before_of(state)] == k else zero
                rows = {"out": place.moved(-depth), "a": past.moved(-depth)}
                code.call(row_ops().copy, rows, count=depth)
        code.sweep(FORWARD)
        self._predict(code)
        step = self._run_local(code, self.system.local)
        self._scan(code, step)
        return step, self._run_local(code, self.criterion.local)

    def _run_local(self, code: Assembler, local: LocalDerivatives) -> dict[str, Place]:
        rows = self.named | {name: self.rows.new(SCRATCH) for name in local.written}
        for loop in local.loops:
            code.call(loop, rows)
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
            shift = variable.label[1]
            columns = [
                (k, self._tangents[name, k].moved(shift)) for k in sorted(self._reached[name])
            ]
        return [(k, place) for k, place in columns if k < self.n_free]

    def _scan(self, code: Assembler, step: Mapping[str, Place]) -> None:
        factors: dict[tuple[str, int | None], list[tuple[Place, Place]]] = defaultdict(list)
        for (state, by), slope in self.system.local.slopes.items():
            for j, column in self._columns(by):
                factors[state, j].append((self._find(slope, step), column))
        moving: list[int | None] = list(dict.fromkeys(k for _, k in self._tangents))
        window = self.system.active_window
        summed = self._reached[window.source] if window else set()
        moving.sort(key=lambda k: k not in summed)
        while moving:
            alone = moving[0] in summed
            width, rows = 1 if alone else self.system.width, dict(self.named)
            batch, moving = (moving + [None] * width)[:width], moving[width:]
            for lane, k in enumerate(batch):
                for state in self.system.active:
                    pairs = factors[state, k]
                    if len(pairs) == 1 and pairs[0][1] == self.rows.one:
                        forcing = pairs[0][0]
                    elif pairs:
                        forcing = self._sum_products(code, self.rows.new(SCRATCH), pairs)
                    else:
                        forcing = self.rows.zero
                    rows[f"forcing:{lane}:{state}"] = forcing
                    tangent = self.rows.idle if k is None else self._tangents[state, k]
                    rows[f"tangent:{lane}:{state}"] = tangent
            code.call(self.system.window_scan if alone else self.system.tangent_scan, rows)

    def _sum_products(
        self, code: Assembler, out: Place, pairs: Sequence[tuple[Place, Place]]
    ) -> Place:
        for i, (a, b) in enumerate(pairs):
            rows = {"out": out, "a": a, "b": b, "c": out if i else self.rows.zero}
            code.call(row_ops().multiply_add, rows)
        return out

    def _carry_tangents(self, code: Assembler) -> None:
        """Copy each tangent's last values into its margin, where the next block reads lags."""
        depth = self.system.depth
        for place in self._tangents.values():
            rows = {"out": place.moved(-depth), "a": place.moved(BLOCK - depth)}
            code.call(row_ops().copy, rows, count=depth + 1)

    def _curvature(
        self, code: Assembler, step: Mapping[str, Place], term: Mapping[str, Place]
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
                    code.call(row_ops().multiply_add, operands)
                    place = out
                merged[key] = place
        return merged

    def _add_block(
        self,
        code: Assembler,
        products: Products,
        weight: Place,
        left: list[Column],
        right: list[Column],
        diagonal: bool,
    ) -> None:
        """Add the products for one pair of variables to the Hessian."""

        def targets(a: Column, b: Column) -> list[int]:
            n, (j, _), (k, _) = self.n_free, a, b
            return [n + j * n + k] if diagonal and a == b else [n + j * n + k, n + k * n + j]

        if diagonal and 1 < len(left) <= TILE:
            rows = {"w": weight} | {f"b{j}": place for j, (_, place) in enumerate(left)}
            sums = [targets(a, b) for a, b in combinations_with_replacement(left, 2)]
            code.call(row_ops().gram[len(left)], rows, sums=sums)
            return
        left, right = sorted((left, right), key=len)
        for i, a in enumerate(left):
            for b in right[i:] if diagonal else right:
                self._add_product(products, weight, a[1], b[1], targets(a, b))

    def _add_product(
        self, products: Products, weight: Place, left: Place, right: Place, targets: list[int]
    ) -> None:
        """Queue the sum of a product of three rows. Sums that share the first two run together."""
        if left == right == self.rows.one:
            weight, right = right, weight
        products[weight, left].append((right, targets))
