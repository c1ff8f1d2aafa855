"""The translator against the Python that it translates, and what it refuses."""

import functools
import itertools
import math
import sys
import textwrap

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skqsd._engine import native
from skqsd._engine.compiler import load, text_key
from skqsd._engine.native import Matrices, Positions, Vector
from skqsd._engine.translate import (
    ENTRY,
    TranslationError,
    address_of,
    allocated,
    call,
    floats_at,
    integers_at,
    release,
)

LIMIT, HUGE, TEXT = 2.5, 2**63, "a"
FLOATS, INTEGERS = [-2.75, 0.0, 0.5, 3.0, math.inf, math.nan], [-7, -1, 0, 2, 3]
SAME = []


def same(function):
    SAME.append(function)
    return function


def entry(x: float, k: int, flag: bool, out: Vector, m: Matrices, at: Positions) -> None:
    """Every case takes these arguments, and leaves its results in the arrays."""


def compiled(function, monkeypatch):
    function.__annotations__ = entry.__annotations__
    # The cache knows functions by their files' dates, which these share.
    monkeypatch.setattr(native, "load", lambda _, text, **o: load(text_key(text()), text, **o))
    return native.native(function)()


def arrays():
    return np.arange(12.0) / 7, np.arange(24.0).reshape(2, 3, 4), np.array([2, -1, 0, 5])


@same
def arithmetic(x, k, flag, out, m, at):
    out[0], out[1], out[2], out[3] = x + k, k - x * x, -x / 3, k / 2
    at[0], at[1], at[2], at[3] = k * k - 1, -k, k + flag, flag * 3
    out[4] = LIMIT * math.pi + np.e * flag


@same
def integer_division_rounds_down(x, k, flag, out, m, at):
    at[0], at[1], at[2], at[3] = k // 3, k % 3, k // -2, k % -2


@same
def comparisons(x, k, flag, out, m, at):
    out[0], out[1], out[2], out[3], out[4], out[5] = x < k, x <= k, x > k, x >= k, x == k, x != k
    out[6], out[7], out[8], out[9] = x != x, k < flag, not x, not k


@same
def and_and_or_return_an_operand(x, k, flag, out, m, at):
    out[0], out[1], out[2], at[0] = x or k, x and k, flag or x or 4, k and flag
    out[3] = x if flag else k if k > 0 else flag


def bump(out) -> int:
    out[11] += 1
    return int(out[11])


@same
def only_the_needed_side_runs(x, k, flag, out, m, at):
    at[0], at[1] = flag and bump(out), k or bump(out)
    at[2] = bump(out) if x else -bump(out)


@same
def an_index_is_evaluated_once_and_after_the_value(x, k, flag, out, m, at):
    out[bump(out)] += bump(out)
    out[bump(out)] = bump(out)


@same
def builtins(x, k, flag, out, m, at):
    out[0], at[0], at[1], at[2] = abs(x), abs(k), int(k) + int(flag), int(-2.75 * k)
    at[3] = 100 * len(m) + 10 * len(m[0]) + len(m[1, 2])


@same
def indices(x, k, flag, out, m, at):
    out[0], out[1], out[k] = m[1, 2, 3], m[-1][at[1]][-2], m[0, at[0]][1]
    place = 1, at[1], 2
    m[place] *= x


@same
def loops(x, k, flag, out, m, at):
    i = 9
    for i in range(k):
        out[i] += 1
    at[0] = i
    for i in range(k, 5, 2):
        for j in range(4, i, -1):
            if j == 2:
                continue
            if j < -3:
                break
            at[1] += i * j
        i += 10  # the next turn does not see this
        k += 1  # nor do the limits
    for _ in range(flag):
        pass
    at[2] = i


@same
def a_loop_variable_that_turns_negative(x, k, flag, out, m, at):
    for i in range(3):
        out[i] += 1
        if flag:
            i -= 2
        out[i] += x
        for i in range(k):
            at[i] += 1
        out[i] *= 2
    for i in range(k, 2):
        out[i] -= 5


@same
def an_array_rebound_in_an_if(x, k, flag, out, m, at):
    row = out
    if flag:
        row = m[0, 0]
    elif k > 0:
        row = m[1, 1]
    row[1], at[0] = x, len(row)


@same
def arrays_swapped_in_a_loop(x, k, flag, out, m, at):
    old, new = m[0, 0], out
    for _ in range(k):
        new[0] = old[0] + len(old)
        old, new = new, old
    old[1] = x


@same
def a_tuple_and_an_argument_rebound_in_an_if(x, k, flag, out, m, at):
    pair = out, (1.5, k)
    if flag:
        pair = m[1, 0], (k, -k)
        out = m[0, 1]
    row, (a, b) = pair
    row[0], out[2] = a + b, pair[-1][0]


@same
def an_array_first_bound_in_both_branches(x, k, flag, out, m, at):
    if k > 0:
        part = m[0]
        at[0] = 1
    else:
        part = m[1]
    part[1, 1] = x


@same
def a_name_changes_its_type_outside_any_block(x, k, flag, out, m, at):
    value = flag
    value = value + k
    value = at[0] = value * 3
    value = value * x
    out[0] = value
    value = m[0, 0]
    value[0] = k


@same
def a_local_hides_a_global(x, k, flag, out, m, at):
    LIMIT = x
    out[0] = LIMIT


def size(array) -> float:
    return len(array) + 0.5


def twice(value) -> float:
    return 2 * value


def signs(value: float) -> tuple[bool, tuple[int, float], tuple[int]]:
    if value < 0:
        return True, (-1, 0), (7,)
    else:
        return False, (True, value), (8,)


def factorial(n: int) -> int:
    return n * factorial(n - 1) if n > 0 else 1


def fill_until(out, k: int) -> None:
    for i in range(len(out)):
        if i == k:
            return
        out[i] = i


first_twice = twice


def twice(value) -> float:
    return value + value + 1


@same
def calls(x, k, flag, out, m, at):
    fill_until(m[0, 0], k)
    out[0], out[1], out[2] = size(out), size(m), size(at)
    out[3], out[4], out[5] = twice(x), twice(k), first_twice(x)
    at[0], (at[1], out[6]), (at[2],) = signs(k)
    at[3] = factorial(k)


@pytest.mark.parametrize("function", SAME)
def test_compiled_code_does_what_python_does(function, monkeypatch):
    machine = compiled(function, monkeypatch)
    for scalars in itertools.product(FLOATS, INTEGERS, [False, True]):
        ours, theirs = arrays(), arrays()
        machine(*scalars, *ours)
        with np.errstate(all="ignore"):
            function(*scalars, *theirs)
        for a, b in zip(ours, theirs, strict=True):
            assert_array_equal(a, b, err_msg=str(scalars))


def test_a_call_by_address(monkeypatch):
    def forward(x, k, flag, out, m, at):
        call(k, 1, at[3], address_of(out), address_of(m[1]))

    seen, (out, m, at) = [], arrays()
    target = ENTRY(lambda *arguments: seen.append(arguments))
    address = int.from_bytes(bytes(target), sys.byteorder)
    for function in (forward, compiled(forward, monkeypatch)):
        function(0.0, address, False, out, m, at)
    assert seen == [(1, 5, out.ctypes.data, m[1].ctypes.data)] * 2


def test_memory_by_address(monkeypatch):
    def by_address(x, k, flag, out, m, at):
        floats, table = floats_at(address_of(m[1]) + 8, k), integers_at(address_of(at), 2, 2)
        out[0], out[1], out[2], floats[1] = len(floats), floats[0], floats[k - 1], x
        out[3], out[4], table[1, 0] = table[0, 1], len(table[1]), table[1, 1] + k

    for function in (by_address, compiled(by_address, monkeypatch)):
        out, m, at = arrays()
        function(-0.5, 3, False, out, m, at)
        assert out[:5].tolist() == [3, 13, 15, -1, 2]
        assert m[1, 0].tolist() == [12, 13, -0.5, 15] and at.tolist() == [2, -1, 8, 5]


@pytest.mark.parametrize("n", [0, 1, 100_000])
def test_memory_of_its_own(n, monkeypatch):
    def with_room(x, k, flag, out, m, at):
        room, other = allocated(k), allocated(k)
        for i in range(k):
            room[i], other[i] = x * i, 1.0
        again, total = floats_at(address_of(room), k), 0.0
        for i in range(len(room)):
            total += again[i] + other[i]
        out[0], out[1] = total, len(room)
        release(room)
        release(other)

    for function in (with_room, compiled(with_room, monkeypatch)):
        out, m, at = arrays()
        function(2.0, n, False, out, m, at)
        assert out[:2].tolist() == [n * n, n]


def sometimes(k: int) -> int:
    if k:
        return 1


def nothing() -> int:
    return


def narrowed(k: int) -> bool:
    return k


def an_array(out) -> Vector:
    return out


def unannotated(k):
    return k


def with_default(k: int = 1) -> int:
    return k


def starred(*values) -> int:
    return 0


def negated(function):
    @functools.wraps(function)
    def wrapper(k: int) -> int:
        return -function(k)

    return wrapper


decorated = negated(factorial)

REFUSED = [
    ("if flag:\n    out = m", "1-d array cannot become a 3-d array"),
    ("if flag:\n    out = at\nout[0] = 1", "does not fit"),
    ("if flag:\n    x = out\nout[0] = x", "number cannot become"),
    ("for i in range(3):\n    k += 0.5", "does not fit"),
    ("if k:\n    flag = k\nat[0] = flag", "does not fit"),
    ("for i in range(3):\n    if i:\n        out[i] = LIMIT\n    LIMIT = x", "before it is set"),
    ("at[0] = x", "does not fit"),
    ("m[0] = 1.0", "one item at a time"),
    ("m[0, 0] += 1.0", "one item at a time"),
    ("out += 1.0", "a number is needed"),
    ("out[0] = out", "cannot become"),
    ("out[0, 0] = 1.0", "does not take this index"),
    ("out[()] = 1.0", "does not take this index"),
    ("x = k[0]", "does not take this index"),
    ("out[x] = 1.0", "must be an integer"),
    ("out[flag] = 1.0", "must be an integer"),
    ("out[1:] = 1.0", "outside the subset"),
    ("a, b = m", "cannot be assigned"),
    ("a, b = 1, 2, 3", "cannot be assigned"),
    ("a, *b = 1, 2", "cannot be assigned"),
    ("x = (1, 2)[k]", "not a constant"),
    ("x = (1, 2)[2]", "outside the subset"),
    ("row = out if flag else out", "a number is needed"),
    ("if out:\n    pass", "a number is needed"),
    ("x = (x < 1) + (x < 2)", "two conditions"),
    ("x = x ** 2", "the operators are"),
    ("x = x // 2", "the operators are"),
    ("x = x % 2", "the operators are"),
    ("k = k & 1", "the operators are"),
    ("k = ~k", "outside the subset"),
    ("flag = 0 < x < 1", "outside the subset"),
    ("flag = x is x", "outside the subset"),
    ("k = HUGE", "outside the subset"),
    ("x = TEXT", "outside the subset"),
    ("x = None", "outside the subset"),
    ("x = out.size", "not a constant"),
    ("x = math.nothing", "not a constant"),
    ("x = unknown", "not a constant"),
    ("x = [1]", "outside the subset"),
    ("x = min(x, k)", "only plain functions"),
    ("x = math.sqrt(x)", "only plain functions"),
    ("k = len((1, 2))", "only plain functions"),
    ("abs = k\nx = abs(x)", "not a constant"),
    ("k = decorated(k)", "no closures"),
    ("k = factorial(n=k)", "outside the subset"),
    ("k = factorial(x)", "does not fit"),
    ("k = with_default()", "all its arguments"),
    ("k = starred(1)", "all its arguments"),
    ("k = sometimes(k)", "every path"),
    ("k = nothing()", "declared to return"),
    ("k = narrowed(k)", "does not fit"),
    ("out = an_array(out)", "must be annotated"),
    ("k = unannotated(k)", "must be annotated"),
    ("return k", "declared to return"),
    ("for i in range(x):\n    pass", "does not fit"),
    ("for i in range(0, 5, k):\n    pass", "not a constant"),
    ("for i in range(0, 5, 0):\n    pass", "constant step"),
    ("for i in reversed(range(3)):\n    pass", "over a `range`"),
    ("for i in out:\n    pass", "kind of statement"),
    ("for i in range(3):\n    pass\nelse:\n    pass", "kind of statement"),
    ("while k:\n    k -= 1", "kind of statement"),
    ("global LIMIT", "kind of statement"),
    ("if x:\n    k = flag\nx = k", "cannot become a condition"),
    ("assert k", "kind of statement"),
    ("yield k", "outside the subset"),
]


@pytest.mark.parametrize(("body", "reason"), REFUSED)
def test_what_it_cannot_reproduce_is_refused(body, reason, tmp_path, monkeypatch):
    lines = f"{body}\nm[0, 0, 0] = len(out)\n"
    source = "def case(x, k, flag, out, m, at):\n" + textwrap.indent(lines, "    ")
    (file := tmp_path / "case.py").write_text(source)
    exec(compile(source, file, "exec"), scope := dict(globals()))
    with pytest.raises(TranslationError, match=f"Cannot translate `.*` in .*{reason}"):
        compiled(scope["case"], monkeypatch)
