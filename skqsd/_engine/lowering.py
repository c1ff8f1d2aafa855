"""Rewriting a graph in the few operations that the code generator knows."""

from __future__ import annotations

from collections.abc import Sequence

from .._trace.graph import OPERATIONS, Expr, lift, node, walk


def lower(roots: Sequence[Expr], share_reciprocals: bool) -> list[Expr]:
    """Rewrite expressions in the operations that `codegen` knows.

    Multiplying by a shared reciprocal saves work in a vector loop, but lengthens a serial one.
    """
    done: dict[Expr, Expr] = {}

    def rewrite(root: Expr) -> Expr:
        for e in walk([root], done.__contains__):
            args = [done[a] for a in e.args]
            new = node(e.op, *args, label=e.label) if args else e
            if new.args and callable(expand := OPERATIONS[new.op].lowering):
                new = rewrite(lift(expand(new)))
            elif new.op == "div" and share_reciprocals:
                new = new.args[0] * (1 / new.args[1])
            done[e] = done[new] = new
        return done[root]

    return [rewrite(root) for root in roots]
