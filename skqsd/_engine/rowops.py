from functools import cache
from itertools import combinations_with_replacement

from .._trace.graph import constant, row
from .compiler import Loop

TILE = 6
"""The most rows that one sum of products takes; its running totals must fit in registers."""


class RowOps:
    """The loops, all compiled together so that no later plan has to compile one."""

    def __init__(self) -> None:
        out, w, a, b, c, scalar = *map(row, ("out", "w", "a", "b", "c")), constant("scalar")
        columns = {n: [row(f"b{j}") for j in range(n)] for n in range(1, TILE + 1)}
        pairs = {n: list(combinations_with_replacement(rows, 2)) for n, rows in columns.items()}
        self.multiply_add = Loop({out: a * b + c})
        self.scale_add = Loop({out: scalar * a + c})
        self.fill = Loop({out: scalar}, vectorise=False)
        self.copy = Loop({out: a}, vectorise=False)  # from left to right
        # The sums of w * a * b_j, and those of w * b_j * b_k for j <= k.
        self.fan = {n: Loop({}, [w * a * x for x in rows]) for n, rows in columns.items()}
        self.gram = {n: Loop({}, [w * x * y for x, y in pairs[n]]) for n in columns}


row_ops = cache(RowOps)
