"""From operations to LLVM instructions, on scalars or on vectors."""

import itertools
import struct
from collections.abc import Sequence

from .._trace.graph import CONDITIONS, OPERATIONS, Expr, lift, node, walk

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


def lower(roots: Sequence[Expr], share_reciprocals: bool) -> list[Expr]:
    """Rewrite expressions in the operations that a `Writer` knows.

    Multiplying by a shared reciprocal saves work in a vector loop, but lengthens a serial one.
    """
    done: dict[Expr, Expr] = {}

    def rewrite(root: Expr) -> Expr:
        for e in walk([root], done.__contains__):
            args = [done[a] for a in e.args]
            new = node(e.op, *args, label=e.label) if args else e
            if new.args and callable(expand := OPERATIONS[new.op].lowering):
                new = rewrite(lift(expand(new, *new.args)))
            elif new.op == "div" and share_reciprocals:
                new = new.args[0] * (1 / new.args[1])
            done[e] = done[new] = new
        return done[root]

    return [rewrite(root) for root in roots]


def kind(width: int, element: str = "double") -> str:
    return element if width == 1 else f"<{width} x {element}>"


def element_of(e: Expr) -> str:
    return "i1" if e.op in CONDITIONS else "double"


def literal(value: float, width: int, element: str = "double") -> str:
    text = f"0x{struct.pack('>d', value).hex()}" if element == "double" else str(int(value))
    return text if width == 1 else f"<{', '.join([f'{element} {text}'] * width)}>"


class Writer:
    def __init__(self) -> None:
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.samplers: set[str] = set()
        self.block = "entry"
        self._numbers = itertools.count()
        self._loops: list[tuple[str, int]] = []  # each open loop's block, and its first line

    def text(self, arguments: str) -> str:
        """Return the finished function, which is called @LOOP."""
        head = f"define void @LOOP({arguments}) nounwind alignstack(64) {{"
        return "\n".join([head, *self.lines, "}", *self.declarations])

    def emit(self, instruction: str) -> str:
        register = f"%v{next(self._numbers)}"
        self.lines.append(f"  {register} = {instruction}")
        return register

    def do(self, instruction: str) -> None:
        self.lines.append(f"  {instruction}")

    def begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def start_loop(self, firsts: Sequence[tuple[str, str]]) -> list[str]:
        """Open a loop, given the type and the first value of each variable. Return their names."""
        entry, block = self.block, f"loop{next(self._numbers)}"
        self.do(f"br label %{block}")
        self.begin(block)
        self._loops.append((block, len(self.lines)))
        return [self.emit(f"phi {type_} [{first}, %{entry}]") for type_, first in firsts]

    def end_loop(self, goes_on: str, following: Sequence[str]) -> None:
        """Close a loop, given the condition for another turn and each variable's next value."""
        block, first = self._loops.pop()
        for line, value in enumerate(following, first):
            self.lines[line] += f", [{value}, %{self.block}]"
        self.do(f"br i1 {goes_on}, label %{block}, label %after_{block}")
        self.begin(f"after_{block}")

    def end_count(self, t: str, step: int, stop: int | str, others: Sequence[str]) -> None:
        """Close a loop whose first variable t counts up to `stop`, or down to 0."""
        following = self.emit(f"add i64 {t}, {step}")
        test = f"sge i64 {following}, 0" if step < 0 else f"slt i64 {following}, {stop}"
        self.end_loop(self.emit(f"icmp {test}"), [following, *others])

    def call(self, result: str, function: str, *args: tuple[str, str]) -> str:
        self.declarations[f"declare {result} @{function}({', '.join(t for t, _ in args)})"] = None
        return self.emit(f"call {result} @{function}({', '.join(' '.join(a) for a in args)})")

    def address(self, base: str, index: int | str, element: str = "double") -> str:
        return self.emit(f"getelementptr {element}, ptr {base}, i64 {index}")

    def load(self, base: str, index: int | str, width: int = 1) -> str:
        return self.emit(f"load {kind(width)}, ptr {self.address(base, index)}, align 8")

    def store(self, value: str, base: str, index: int | str, width: int = 1) -> None:
        self.do(f"store {kind(width)} {value}, ptr {self.address(base, index)}, align 8")

    def broadcast(self, value: str, width: int, element: str = "double") -> str:
        if width == 1:
            return value
        vector = kind(width, element)
        first = self.emit(f"insertelement {vector} poison, {element} {value}, i32 0")
        lanes = f"{kind(width, 'i32')} zeroinitializer"
        return self.emit(f"shufflevector {vector} {first}, {vector} poison, {lanes}")

    def lanes(self, value: str, width: int) -> list[str]:
        return [self.emit(f"extractelement {kind(width)} {value}, i32 {i}") for i in range(width)]

    def operation(self, op: str, args: list[str], width: int) -> str:
        real, flag, a = kind(width), kind(width, "i1"), args[0]
        native = OPERATIONS[op].lowering
        assert not callable(native), "`lower` has rewritten the others"
        if native == "arithmetic":
            return self.emit(f"f{op} contract {real} {a}, {args[1]}")
        if native == "comparison":
            return self.emit(f"fcmp o{op} {real} {a}, {args[1]}")
        if native == "intrinsic":
            suffix = "f64" if width == 1 else f"v{width}f64"
            return self.call(real, f"llvm.{'fabs' if op == 'abs' else op}.{suffix}", (real, a))
        if native == "library":
            return self._lane_by_lane(op, a, width)
        if op in ("and", "or"):
            return self.emit(f"{op} {flag} {a}, {args[1]}")
        if op == "not":
            return self.emit(f"xor {flag} {a}, {literal(1, width, 'i1')}")
        if op == "select":
            return self.emit(f"select {flag} {a}, {real} {args[1]}, {real} {args[2]}")
        if op == "neg":
            return self.emit(f"fneg {real} {a}")
        if op == "recip":
            return self.operation("div", [literal(1.0, width), a], width)
        return self._on_bits(op, a, width)

    def combined(self, op: str, values: Sequence[str], width: int) -> str:
        """Return the sum of some values, or for a peak the largest."""
        a, *others = values
        for b in others:
            if op == "total":
                a = self.operation("add", [a, b], width)
            else:
                a = self.operation("select", [self.operation("lt", [a, b], width), b, a], width)
        return a

    def draw(self, sampler: str, generator: str, args: list[str]) -> str:
        self.samplers.add(sampler)
        typed = [("ptr", generator), *(("double", a) for a in args)]
        if sampler == "random_binomial":
            self.do("store i64 0, ptr %memo")  # its set-up for the previous arguments is stale
            typed[2:] = [("i64", self.emit(f"fptosi double {args[1]} to i64")), ("ptr", "%memo")]
        if sampler in ("random_binomial", "random_poisson"):
            return self.emit(f"sitofp i64 {self.call('i64', sampler, *typed)} to double")
        return self.call("double", sampler, *typed)

    def _lane_by_lane(self, function: str, value: str, width: int) -> str:
        if width == 1:
            return self.call("double", function, ("double", value))
        result = "poison"
        for i, lane in enumerate(self.lanes(value, width)):
            scalar = self.call("double", function, ("double", lane))
            result = self.emit(f"insertelement {kind(width)} {result}, double {scalar}, i32 {i}")
        return result

    def _on_bits(self, op: str, value: str, width: int) -> str:
        """Write `mantissa`, `exponent` or `two_to`, which take a float apart or build one."""
        real, whole = kind(width), kind(width, "i64")

        def integer(instruction: str, a: str, b: int) -> str:
            return self.emit(f"{instruction} {whole} {a}, {literal(b, width, 'i64')}")

        if op == "two_to":  # adding 2^52 leaves an integer in the low bits
            value = self.emit(f"fadd {real} {value}, {literal(2.0**52 + 1023, width)}")
        bits = self.emit(f"bitcast {real} {value} to {whole}")
        if op == "two_to":
            return self.emit(f"bitcast {whole} {integer('shl', bits, 52)} to {real}")
        exponent = integer("ashr", integer("sub", bits, _SQRT_HALF_BITS), 52)
        if op == "exponent":
            short = self.emit(f"trunc {whole} {exponent} to {kind(width, 'i32')}")
            return self.emit(f"sitofp {kind(width, 'i32')} {short} to {real}")
        mantissa = self.emit(f"sub {whole} {bits}, {integer('shl', exponent, 52)}")
        return self.emit(f"bitcast {whole} {mantissa} to {real}")
