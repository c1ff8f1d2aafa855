"""The two parts of a fit, a recursion and a criterion, each with its own local derivatives."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

from .._trace.calculus import Derivatives, substitute
from .._trace.functions import where
from .._trace.graph import ONE, ZERO, Expr, leaves, lift, row
from .._trace.windows import Weights, lag_dot, windows_in
from .._utils.lazy import cached_property
from .compiler import Loop
from .tables import extent, window_loops

USED = "used"
"""The data row of each row's weight in the criterion: 0 leaves it out."""


def adjoint(state: str) -> str:
    """Name the row that holds the criterion's total derivative by a state."""
    return f"adjoint:{state}"


def _variables(roots: Sequence[Expr], series: Collection[str]) -> list[Expr]:
    found = leaves(roots, "parameter", "row")
    return [e for e in found if e.op == "parameter" or e.label[0] in series]


class LocalDerivatives:
    """A loop for the slopes of some outputs and for the curvature of their weighted sum.

    `slopes` and `curvature` give the expression that stands for each non-zero derivative: 1, or a
    row. The loops write the rows named in `written`. `further` holds slopes of the sum that its
    expression does not show, because they pass through a window.
    """

    def __init__(
        self,
        slopes: Mapping[tuple[str, Expr], Expr],
        total: Expr,
        variables: Sequence[Expr],
        further: Mapping[Expr, Expr] | None = None,
    ) -> None:
        diff, further = Derivatives(), further or {}

        def second(a: Expr, b: Expr) -> Expr:
            own = [diff(further[x], by) for x, by in ((a, b), (b, a)) if x in further]
            e = lift(diff(diff(total, a), b) + sum(own))
            bends = {w: 0.0 for w in windows_in([e]) if len(w.label.order) == 2}
            return substitute([e], bends)[0] if bends else e  # the plan adds those, all at once

        rows: dict[Expr, Expr] = {}

        def place(e: Expr) -> Expr:
            if e is ONE or e.op == "row":
                return e
            return rows.setdefault(e, row(f"local:{len(rows)}"))

        self.slopes = {key: place(e) for key, e in slopes.items() if e is not ZERO}
        self.curvature = {
            (a, b): place(e)
            for a, b in combinations_with_replacement(variables, 2)
            if (e := second(a, b)) is not ZERO
        }
        windows = sorted(windows_in(rows), key=lambda e: e.args[0].label)
        sums = {e: row(f"window:{i}") for i, e in enumerate(windows)}
        self.written = [place.label[0] for place in (*sums.values(), *rows.values())]
        self.loops = window_loops({place: e for e, place in sums.items()})
        if rows:
            stores = zip(rows.values(), substitute(rows, sums) if sums else rows, strict=True)
            self.loops.append(Loop(dict(stores)))


class Windowed(NamedTuple):
    """A state whose next value adds a weighted sum of another state's past."""

    state: str
    source: str
    weights: Weights

    def pulled_back(self) -> Expr:
        """Return the part of the source's adjoint that comes through later rows' windows."""
        return lag_dot(self.weights, row(adjoint(self.state), 1), ahead=True)


def _window_of(updates: Mapping[str, Expr]) -> Windowed | None:
    found = [(state, e) for state, update in updates.items() for e in windows_in([update])]
    if not found:
        return None
    (state, e), symbol = found[0], row("window")
    source, shift = e.args[0].label
    is_added = Derivatives()(substitute([updates[state]], {e: symbol})[0], symbol) is ONE
    if len(found) > 1 or shift or source not in updates or not is_added:
        raise ValueError("A step may hold one lag_dot, of a state, as a term of one state's sum.")
    return Windowed(state, source, e.label.weights)


class System:
    """A recursion: each state's next value, given states, data, predictors and parameters.

    `updates` gives each state on row t + 1, and may read states at any lag. `predictors` are the
    rows that are linear in covariates. No parameter can reach a `passive` state, such as a lag of
    the data.

    One update may add a `lag_dot` of a state. Its slope in that state's past is the window's table,
    and no edge.
    """

    def __init__(
        self, updates: Mapping[str, Expr], predictors: Collection[str], passive: Collection[str]
    ) -> None:
        self.updates, self.predictors = dict(updates), tuple(predictors)
        self.active = [state for state in updates if state not in passive]
        self.varying = (*self.active, *predictors)
        shifts = [e.label[1] for e in leaves(updates.values(), "row") if e.label[0] in updates]
        self.window = window = _window_of(self.updates)
        self.longest_lag = -min([0, *shifts])  # outside a window
        self.depth = max(self.longest_lag, extent(self.window.weights) if self.window else 0)
        # The window, if parameters move the state that it sums.
        self.active_window = window if window and window.source in self.active else None
        self.tangent_scan = cache(self._tangent_scan)

    @cached_property
    def advance(self) -> Loop:
        return Loop({row(state, 1): e for state, e in self.updates.items()})

    @cached_property
    def _slopes(self) -> dict[tuple[str, Expr], Expr]:
        diff = Derivatives()
        return {
            (state, by): slope
            for state in self.active
            for by in _variables([self.updates[state]], self.varying)
            if (slope := diff(self.updates[state], by)) is not ZERO
        }

    @cached_property
    def edges(self) -> dict[tuple[str, Expr], Expr]:
        """The slope of each state's next value in each state that it reads."""
        return {
            (state, by): slope
            for (state, by), slope in self._slopes.items()
            if by.op == "row" and by.label[0] in self.updates
        }

    @cached_property
    def transition(self) -> Loop:
        return Loop({row(f"edge:{i}"): e for i, e in enumerate(self.edges.values())})

    @cached_property
    def local(self) -> LocalDerivatives:
        """The other slopes, and the curvature weighted by the next row's adjoint."""
        outputs = [self.updates[state] for state in self.active]
        total = sum(row(adjoint(state), 1) * self.updates[state] for state in self.active)
        slopes = {key: e for key, e in self._slopes.items() if key not in self.edges}
        window = self.active_window
        further = {row(window.source): window.pulled_back()} if window else {}
        return LocalDerivatives(slopes, lift(total), _variables(outputs, self.varying), further)

    def _tangent_scan(self, width: int, window: Windowed | None) -> Loop:
        """Carry `width` tangents forward in time: tangent' = slopes @ tangent + forcing."""
        stores: dict[Expr, Expr] = {}
        for lane in range(width):
            following = {state: row(f"forcing:{lane}:{state}") for state in self.active}
            if window:
                past = row(f"tangent:{lane}:{window.source}")
                following[window.state] += lag_dot(window.weights, past)
            for i, (state, by) in enumerate(self.edges):
                source = row(f"tangent:{lane}:{by.label[0]}", by.label[1])
                following[state] += row(f"edge:{i}") * source
            stores |= {row(f"tangent:{lane}:{state}", 1): e for state, e in following.items()}
        return Loop(stores)

    @cached_property
    def adjoint_scan(self) -> Loop:
        """The chain rule backward in time, in place on the criterion's slopes."""
        totals = {state: row(adjoint(state)) for state in self.active}
        if window := self.active_window:
            totals[window.source] += window.pulled_back()
        for i, (state, by) in enumerate(self.edges):
            lag = -by.label[1]
            totals[by.label[0]] += row(f"edge:{i}", lag) * row(adjoint(state), lag + 1)
        return Loop({row(adjoint(state)): e for state, e in totals.items()}, backward=True)


class Criterion:
    """One row's term of a sum to maximise, given that row's states."""

    def __init__(self, term: Expr, system: System) -> None:
        self._plain, self.system = where(row(USED) > 0, term, 0.0), system
        self.term = where(row(USED) > 0, row(USED) * term, 0.0)

    @cached_property
    def value(self) -> Loop:
        """The loop that adds up the terms, and sets each state's adjoint to the term's slope."""
        diff = Derivatives()
        slopes = {row(adjoint(s)): diff(self.term, row(s)) for s in self.system.active}
        return Loop(slopes, [self.term])

    @cached_property
    def terms(self) -> Loop:
        """The loop that writes each term, without its weight."""
        return Loop({row("term"): self._plain})

    @cached_property
    def local(self) -> LocalDerivatives:
        diff, variables = Derivatives(), _variables([self.term], self.system.varying)
        slopes = {("term", by): diff(self.term, by) for by in variables}
        return LocalDerivatives(slopes, self.term, variables)
