"""Marking the jumps in a user's step and the kinks in a loss, for a search to round off."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._trace.calculus import Formulas, diff, substitute
from .._trace.functions import SMOOTHING, indicator, sqrt, where
from .._trace.graph import ZERO, Expr, Value, leaves, lift, node, walk

_PROBES = 32  # random points at which the two sides of a comparison are made to meet
_NEWTON_STEPS = 30
_MET = 1e-11  # the sides have met if they are this close
_JUMP = 1e-4  # a smaller change is a root's or a logarithm's answer to that gap
_ORDERINGS = ("lt", "le")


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


def _weight(condition: Expr, soft: dict[Expr, Value]) -> Value:
    if condition in soft:
        return soft[condition]
    if condition.op == "not":
        return 1 - _weight(condition.args[0], soft)
    if condition.op in ("and", "or"):
        a, b = (_weight(part, soft) for part in condition.args)
        return a * b if condition.op == "and" else a + b - a * b
    return where(condition, 1.0, 0.0)


def _parts(condition: Expr) -> list[Expr]:
    if condition.op in ("and", "or", "not"):
        return [part for side in condition.args for part in _parts(side)]
    return [condition]


def marked(roots: Sequence[Expr], data: Sequence[Expr], y: Expr, spread: Value) -> list[Expr]:
    """Return expressions of dummy symbols with a blend across each jump while a search smooths.

    Their values are otherwise as they were. A comparison of `data` alone is the same at any
    parameters, so it stays.
    """
    return _blended(roots, {e for e in _moving(roots, data) if _is_jump(e, roots)}, y, spread)


def rounded(loss: Value, y: Expr, spread: Value) -> list[Expr]:
    """Return a loss with a blend across each kink or jump, and then the scaled gap to each."""
    roots = [lift(loss)]
    while sizes := leaves(roots, "abs"):  # write each as a comparison; they may be nested
        roots = substitute(roots, {e: where(e.args[0] < 0, -e.args[0], e.args[0]) for e in sizes})
    kinks = _moving(roots, [y])
    gaps = [lift(_scaled_gap(e, y, spread)) for e in kinks]
    return _blended(roots, set(kinks), y, spread) + gaps


def _moving(roots: Sequence[Expr], data: Sequence[Expr]) -> list[Expr]:
    """Return the comparisons whose answer can change with the parameters."""
    return [e for e in walk(roots) if e.op in _ORDERINGS and {*leaves([e], "dummy")} - {*data}]


def _blended(roots: Sequence[Expr], jumps: set[Expr], y: Expr, spread: Value) -> list[Expr]:
    new: dict[Expr, Expr] = {}
    soft: dict[Expr, Value] = {}
    for e in walk(roots):
        args = [new[a] for a in e.args]
        new[e] = node(e.op, *args, label=e.label) if args else e
        if e in jumps:
            soft[new[e]] = indicator(_scaled_gap(new[e], y, spread))
        elif e.op == "select" and jumps.intersection(_parts(e.args[0])):
            blend = args[2] + _weight(args[0], soft) * (args[1] - args[2])
            usable = (SMOOTHING > 0) & (abs(blend) < np.inf)  # the other side may be NaN
            new[e] = lift(where(usable, blend, new[e]))
    return [new[root] for root in roots]
