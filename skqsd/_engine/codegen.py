"""From expressions to the LLVM text of one loop over rows.

Every loop is `void(double **rows, double *cells, int64 n)`. Its cells hold its scalars, then the
lanes of its sums, then the values that are the same on every row, which a call with n = 0 works
self. Rows and scalars appear by position only, so no name chosen by a user reaches the code.
"""

from collections.abc import Mapping, Sequence

from .._trace.graph import Expr, as_number, leaves, row, walk
from .instructions import Writer, element_of, kind, literal, lower

GENERATOR = row("generator")
"""Not a series: the pointer to numpy's bit generator, passed among the rows."""

_ONCE, _PER_ROW, _PER_TERM = range(3)  # how often a node has to be computed
_REDUCTIONS = ("total", "peak")

WINDOW_STEP = 32
"""A window's length is a multiple of this, so that its inner loop has no remainder."""

_CHAINS = 4  # running sums that hide the latency of an addition


class LoopSource(Writer):
    """The text of a loop, and the order in which it expects rows and scalars.

    It writes `stores` to the output rows, and adds up `sums` over the rows. It takes `lanes` rows
    at a time, unless one depends on another.
    """

    def __init__(
        self, stores: Mapping[Expr, Expr], sums: Sequence[Expr], lanes: int, backward: bool
    ) -> None:
        super().__init__()
        roots = [as_number(e) for e in (*stores.values(), *sums)]
        written = {place.label[0] for place in stores}
        serial = any(
            e.op in ("draw", "mirrored", *_REDUCTIONS)
            or (e.op == "row" and e.label[0] in written and e not in stores)
            for e in walk(roots)
        )
        roots = lower(roots, share_reciprocals=not serial)
        self._stores = dict(zip(stores, roots[: len(stores)], strict=True))
        self._sums, self._lanes, self._backward = roots[len(stores) :], lanes, backward
        self.width = 1 if serial else lanes
        self._classify(roots)
        draws = [GENERATOR] if any(e.op == "draw" for e in self._level) else []
        self.rows = list(dict.fromkeys([*leaves(roots, "row"), *stores, *draws]))
        self.scalars = leaves(roots, "parameter", "constant")
        self._write(roots)
        self.code = self.text("ptr %rows, ptr %cells, i64 %n")

    def _classify(self, roots: list[Expr]) -> None:
        """Find how often each node changes, and how many inner loops must run before it."""
        self._level: dict[Expr, int] = {}
        self._stage: dict[Expr, int] = {}
        for e in walk(roots):
            own = _PER_TERM if e.op == "index" else int(e.op in ("row", "draw"))
            level = max([own, *(self._level[a] for a in e.args)])
            self._level[e] = _PER_ROW if e.op in _REDUCTIONS else level
            inner = e.op in (*_REDUCTIONS, "window")
            self._stage[e] = max([0, *(self._stage[a] for a in e.args)]) + inner

    def _write(self, roots: list[Expr]) -> None:
        used = [a for e, level in self._level.items() if level > _ONCE for a in e.args] + roots
        hoisted = [e for e in dict.fromkeys(used) if self._level[e] == _ONCE and e.args]
        first = len(self.scalars) + len(self._sums) * self._lanes
        cell = {e: i for i, e in enumerate(self.scalars)}
        self.n_cells = first + len(hoisted)

        self.begin("entry")
        self.do("%memo = alloca [64 x i64]")
        self.do(f"br i1 {self.emit('icmp eq i64 %n, 0')}, label %prepare, label %start")
        self.begin("prepare")
        self._values = {(e, 1): self.load("%cells", i) for e, i in cell.items()}
        for e in walk(hoisted):
            if e.args:
                self._compute(e, 1)
        for i, e in enumerate(hoisted, first):
            value, cell[e] = self._values[e, 1], i
            flag = element_of(e) == "i1"
            self.store(self.emit(f"uitofp i1 {value} to double") if flag else value, "%cells", i)
        self.do("ret void")

        self.begin("start")
        self._values = {}
        for e, i in cell.items():
            value, flag = self.load("%cells", i), element_of(e) == "i1"
            self._values[e, 1] = self.emit(f"fcmp one double {value}, 0.0") if flag else value
            self._get(e, self.width)
        self._pointers = {
            e: self.emit(f"load ptr, ptr {self.address('%rows', i, 'ptr')}")
            for i, e in enumerate(self.rows)
        }
        self._write_rows()

    def _write_rows(self) -> None:
        """Write the loop itself. What one row stores and the next reads stays in a register."""
        width = self.width
        step = -width if self._backward else width
        first = self.emit(f"sub i64 %n, {width}") if self._backward else "0"
        carried = {
            source: value
            for place, value in self._stores.items()
            if width == 1 and (source := row(place.label[0], place.label[1] - step)) in self._level
        }
        cells = [len(self.scalars) + i * self._lanes for i in range(len(self._sums))]
        before = [self.load(self._pointers[e], first) for e in carried]
        before += [self.load("%cells", cell, width) for cell in cells]
        self._t, *current = self.start_loop([("i64", first), *((kind(width), x) for x in before)])
        self._values.update(zip(((e, 1) for e in carried), current, strict=False))
        self._write_body()
        results = {place: self._get(value, width) for place, value in self._stores.items()}
        for place, result in results.items():
            self.store(result, self._pointers[place], self._t, width)
        totals = [
            self.operation("add", [self._get(e, width), running], width)
            for e, running in zip(self._sums, current[len(carried) :], strict=True)
        ]
        after = [self._get(value, 1) for value in carried.values()] + totals
        self.end_count(self._t, step, "%n", after)
        for cell, value in zip(cells, totals, strict=True):
            self.store(value, "%cells", cell, width)
        self.do("ret void")

    def _write_body(self) -> None:
        for stage in range(max(self._stage.values()) + 1):
            due = [e for e, s in self._stage.items() if s == stage and self._level[e] == _PER_ROW]
            groups: dict[Expr, list[Expr]] = {}
            for e in due:
                if e.op in _REDUCTIONS:
                    groups.setdefault(e.args[1], []).append(e)
            for last, group in groups.items():
                self._write_terms(group, last)
            if windows := [e for e in due if e.op == "window"]:
                self._write_windows(windows)
            for e in due:
                if (e, self.width) not in self._values:
                    self._compute(e, self.width)

    def _write_terms(self, group: list[Expr], last: Expr) -> None:
        """Write one inner loop, on vectors of k, for all reductions that share a limit."""
        lanes, outer = max(self._lanes, 2), dict(self._values)
        limit = self._get(last, lanes)
        ramp = f"<{', '.join(f'double {k}.0' for k in range(lanes))}>"
        neutral = [literal(0.0 if e.op == "total" else float("-inf"), lanes) for e in group]
        index, *current = self.start_loop([(kind(lanes), first) for first in (ramp, *neutral)])
        for e in walk((e.args[0] for e in group), lambda e: self._level[e] < _PER_TERM):
            if e.op == "index":
                self._values[e, lanes] = index
            else:
                self._compute(e, lanes)
        inside = self.operation("le", [index, limit], lanes)
        after = []
        for e, running, nothing in zip(group, current, neutral, strict=True):
            term = self.operation("select", [inside, self._get(e.args[0], lanes), nothing], lanes)
            after.append(self.combined(e.op, [running, term], lanes))
        following = self.operation("add", [index, literal(lanes, lanes)], lanes)
        more = self.operation("le", [following, limit], lanes)
        more = self.emit(f"extractelement {kind(lanes, 'i1')} {more}, i32 0")
        self.end_loop(more, [following, *after])
        self._values = outer
        for e, vector in zip(group, after, strict=True):
            self._values[e, 1] = self.combined(e.op, self.lanes(vector, lanes), 1)

    def _write_windows(self, group: list[Expr]) -> None:
        """Write one inner loop for sums of a table times a series, which share their loads.

        A serial loop takes a vector of lags at a time, and a loop on vectors of rows takes one lag.
        """
        serial = self.width == 1
        lanes = max(self._lanes, 4) if serial else self.width
        chains, stride = (_CHAINS, lanes) if serial else (1, 1)
        sums = [(e, chain) for chain in range(chains) for e in group]
        zero = kind(lanes), literal(0.0, lanes)
        index, *current = self.start_loop([("i64", "0"), *[zero] * len(sums)])
        after = []
        for (e, chain), running in zip(sums, current, strict=True):
            lag = self.emit(f"add i64 {index}, {chain * stride}")
            table, series = (self._pointers[a] for a in e.args)
            values = self.load(series, self.emit(f"add i64 {self._t}, {lag}"), lanes)
            weights = self.load(table, lag, lanes if serial else 1)
            weights = weights if serial else self.broadcast(weights, lanes)
            product = self.operation("mul", [weights, values], lanes)
            after.append(self.operation("add", [product, running], lanes))
        self.end_count(index, chains * stride, group[0].label, after)
        for i, e in enumerate(group):
            total = self.combined("total", after[i :: len(group)], lanes)
            if serial:
                total = self.combined("total", self.lanes(total, lanes), 1)
            self._values[e, self.width] = total

    def _compute(self, e: Expr, width: int) -> None:
        args = [self._get(a, width) for a in e.args]
        if e.op == "row":
            value = self.load(self._pointers[e], self._t, width)
        elif e.op == "mirrored":
            value = self.load(self._pointers[e.args[0]], self.emit(f"sub i64 {e.label}, {self._t}"))
        elif e.op == "draw":
            value = self.draw(e.label[0], self._pointers[GENERATOR], args)
        else:
            value = self.operation(e.op, args, width)
        self._values[e, width] = value

    def _get(self, e: Expr, width: int) -> str:
        if e.op == "number":
            return literal(e.label, width)
        if (e, width) not in self._values:
            self._values[e, width] = self.broadcast(self._values[e, 1], width, element_of(e))
        return self._values[e, width]
