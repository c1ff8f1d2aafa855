"""`Layout`: the data-free plan of one optimisation, with its programs and its constraints."""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from .._engine.components import Criterion
from .._engine.fused import Fused
from .._engine.objective import ComposedSum, Composition, KernelSum
from .._engine.plan import Plan, before_of, start_of
from .._engine.script import sum_node
from .._engine.sweeps import Equations
from .._model.specification import Specification
from .._model.traced import FIRST
from .._optimize.newton import Region
from .._recursions.base import SEEN
from .._trace.calculus import Formulas, linear_form, substitute, substitute_each
from .._trace.graph import ZERO, Expr, Value, constant, leaves, names_in, parameter, row
from .._trace.parameters import Param
from .._utils.columns import each

Values = dict[str, float]
"""Standardised parameters and constants, by name. For a cohort, some are arrays."""

_N_USED = constant("rows:used")
# Links between states, times pairs of parameters. So many take a second to compile.
_LARGEST_FUSED = 800


class RowSum(NamedTuple):
    """The plan of a sum over the rows, and the expression of each scalar that it reads."""

    plan: Plan
    scalars: list[Expr]


class Layout:
    """Everything about maximising a sum of `term` over `free` that does not depend on the data.

    Each definition of the specification is either a constant here, or a *link*: an expression of
    the free parameters and of averages over the rows. `plan` is the sum of `term`, and has the
    averages' sums within its scalars. It reads the values in `names`, the free parameters first.
    `box` has their own lower bounds, then their upper ones.
    """

    def __init__(
        self,
        spec: Specification,
        term: Expr,
        free: tuple[str, ...],
        data: tuple[str, ...],
        gaps: bool,
    ) -> None:
        self.spec, self.term, self.free, self._data = spec, term, free, data
        model, moving = spec.model, {*free, *spec.averages}
        constants = {n: e for n, e in spec.definitions.items() if not names_in([e]) & moving}
        self._constant_names, self._constants = list(constants), Formulas(list(constants.values()))
        definitions = {n: e for n, e in spec.definitions.items() if n not in constants}
        self._link_names, self._links = list(definitions), Formulas(list(definitions.values()))
        averages = self._averages(definitions, gaps)
        linked = substitute_each(definitions, {parameter(n): e for n, e in averages.items()})
        links = averages | linked
        assert not links.keys() & set(free)
        self.outer = self._sum(model.criterion(term, gaps), links, free)
        scalars = [*self.outer.scalars, *averages.values()]  # `settle` reads the averages
        read = [e.label for e in leaves(scalars, "parameter", "constant") if e is not _N_USED]
        self.names, self._composition = list(dict.fromkeys([*free, *read])), None
        if any(e.args for e in scalars):  # a link that equals one parameter only shares its slot
            names = [*self.names, _N_USED.label]
            self._composition = Composition(self.outer.plan, scalars, names, len(free))
        params = [spec.parameters.get(name, Param()) for name in free]
        self.box = np.array([[p.low for p in params], [p.high for p in params]])
        self._arrange_constraints()
        # Whether the second sum of `fused` is that of the model's `fourth_power`.
        self.gives_kurtosis = term is model.term and model.target.is_variance and not model.static
        self._definitions, self.fused = definitions, cache(self._fused)

    def _fused(self, on_lanes: bool) -> Fused | None:
        """Return the objective as one compiled function, if it has that form and it pays.

        For one series it must serve many fits, so no covariate or restriction may shape it.
        """
        spec, system = self.spec, (criterion := self.outer.plan.criterion).system
        term, updates = substitute([self.term], {SEEN: 1.0})[0], system.updates
        roots = [criterion.term, *updates.values(), *self._definitions.values()]
        if spec.averages or leaves(roots, "lag_dot", "total", "peak"):
            return None
        is_plain = len(updates) == 1 and not (system.depth or spec.terms or spec.held or spec.ties)
        is_small = (1 + len(system.edges)) * len(self.free) ** 2 <= _LARGEST_FUSED
        if not (is_small and (on_lanes or is_plain)):
            return None
        links: dict[Expr, Value] = {parameter(n): e for n, e in self._definitions.items()}
        for name in system.predictors:
            pairs = spec.effects.get(name, ())
            links[row(name)] = sum(links.get(parameter(c), parameter(c)) * row(x) for c, x in pairs)
        extra = spec.model.fourth_power if self.gives_kurtosis else ZERO
        extra = substitute([extra], {SEEN: 1.0})[0]
        equations = Equations(term, updates, extra, links, self.free, on_lanes)
        return Fused(equations, self._data, self.names) if equations.is_complete else None

    def _averages(self, definitions: dict[str, Expr], gaps: bool) -> dict[str, Expr]:
        """Return each of the specification's averages as a node that sums over the rows."""
        averages = self.spec.averages
        # No average reads the variance's states, so values that depend on one get a placeholder.
        known = {n: FIRST if names_in([e]) & averages.keys() else e for n, e in definitions.items()}
        means: dict[Expr, Expr] = {}
        for name, term in averages.items():
            if term not in means:
                # Keep one parameter free, so that the same compiled loops serve any `fixed`.
                found = self._sum(self.spec.model.averaging(term, gaps), known, self.free[:1])
                means[term] = sum_node(*found) / _N_USED
            known[name] = means[term]
        return {name: known[name] for name in averages}

    def _sum(
        self, criterion: Criterion, links: Mapping[str, Expr], leading: tuple[str, ...]
    ) -> RowSum:
        """Plan a sum, and list its scalars. The varying ones come first, headed by `leading`."""
        system = criterion.system
        effects = {k: pairs for k, pairs in self.spec.effects.items() if k in system.predictors}
        roots = [criterion.term, *system.updates.values()]
        names = [*leading, *(e.label for e in leaves(roots, "parameter", "constant"))]
        names += [name(state) for state in system.updates for name in (start_of, before_of)]
        names += [coefficient for pairs in effects.values() for coefficient, _ in pairs]
        values = {name: links.get(name, parameter(name)) for name in names}
        moving = dict.fromkeys(e for e in values.values() if names_in([e]) & set(self.free))
        positions = {e: i for i, e in enumerate(dict.fromkeys([*moving, *values.values()]))}
        slots = {name: positions[e] for name, e in values.items()}
        return RowSum(Plan(criterion, self._data, effects, slots, len(moving)), list(positions))

    def _arrange_constraints(self) -> None:
        spec = self.spec

        def linear(e: Expr) -> list[Expr] | None:
            return None if names_in([e]) & spec.averages.keys() else linear_form(e, self.free)

        forms = filter(None, map(linear, spec.constraints))
        rows = [r for r in forms if any(slope is not ZERO for slope in r[:-1])]
        self._constraints = Formulas([e for r in rows for e in r])
        self.sensible = Formulas([e for c in spec.sensible for e in linear(c) or ()])
        read = leaves([*spec.constraints, *spec.sensible, *spec.limits], "constant")
        self.region_reads = [e.label for e in read]
        effect = spec.model.effects.get("x")
        names = [t.name for t in spec.terms if t.predictor == "x"]
        self._floor = None
        if names and effect and effect.intercept and effect.floor is not None:
            names.insert(0, effect.intercept)
            parts = [linear(spec.definitions.get(name, parameter(name))) for name in names]
            if all(parts):
                self._floor = effect.floor, Formulas([e for r in parts if r for e in r])
        self.is_constrained = bool(rows or spec.sensible or spec.limits or self._floor)
        self.whole_box = Region(self.box, np.empty((0, len(self.free) + 1)))

    def complete(self, values: Mapping[str, float]) -> dict[str, float]:
        return {**values, **dict(zip(self._constant_names, self._constants(values), strict=True))}

    def constraints(self, values: Mapping[str, float], corners: np.ndarray) -> np.ndarray:
        """Return the linear constraints. `corners` are the extreme rows of the covariates."""
        width = len(self.free) + 1
        constraints = np.array(self._constraints(values), float).reshape(-1, width)
        if self._floor:
            floor, parts = self._floor
            table = np.array(parts(values), float).reshape(-1, width)
            extra = table[0] + corners @ table[1:]
            extra[:, -1] -= floor
            constraints = np.concatenate([constraints, extra])
        return constraints[constraints[:, :-1].any(axis=1)] if len(constraints) else constraints

    def bind(self, data: np.ndarray, values: Mapping[str, float], n_used: int) -> KernelSum:
        """Return the objective on some data. `values` must be complete."""
        scalars = [0.0] * len(self.free) + [values[name] for name in self.names[len(self.free) :]]
        if self._composition is None:
            return KernelSum(self.outer.plan, data, np.array(scalars))
        return ComposedSum(self._composition, data, np.array([*scalars, n_used], float))

    def linked(self, values: Values) -> Values:
        """Add the links, as `complete` computes them, so that a loaded model gets the same bits."""
        if self._link_names:
            values |= zip(self._link_names, map(each, self._links(values)), strict=True)
        return values


arrange = lru_cache(maxsize=1024)(Layout)
