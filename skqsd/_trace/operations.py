"""One record for each operation: its value, its derivative, and how it is compiled.

Logarithms, exponentials and gamma functions are expanded into arithmetic, as a call into the C
library would keep a loop from running on vectors. They are accurate to about 1e-15 (log, exp) and
1e-13 (the gamma functions, for positive arguments).
"""

import math
import operator
from collections.abc import Callable

import numpy as np
from scipy import special

from .calculus import expand_unary
from .functions import LOG_2PI, clip, exp, floor, log, log1p_ratio, polynomial, where
from .graph import OPERATIONS, Expr, Numeric, Operation, Value, node

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]
_SHIFT = 10  # the asymptotic series start here
_SMALLEST = 2.2250738585072014e-308


def _expand_log(e: Expr, x: Expr) -> Value:
    mantissa = node("mantissa", x)  # x = mantissa * 2^exponent, within sqrt(2) of 1
    s = (mantissa - 1) / (mantissa + 1)
    series = polynomial(s * s, [2 / (2 * k + 1) for k in range(10)])
    value = node("exponent", x) * math.log(2) + s * series
    unusual = where(x < 0, math.nan, where(x < 1, -math.inf, x))
    return where((x >= _SMALLEST) & (x < math.inf), value, unusual)


def _expand_exp(e: Expr, x: Expr) -> Value:
    k = floor(x * (1 / math.log(2)) + 0.5)
    rest = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10  # log 2 in two parts
    series = polynomial(rest, [1 / math.factorial(n) for n in range(14)])
    value = series * node("two_to", clip(k, -1021.0, 1023.0))  # never subnormal, which is slow
    return where(abs(x) > 708, where(x < 0, 0.0, math.inf), value)


def _expand_log1p(e: Expr, x: Expr) -> Value:
    rounded = 1 + x
    return log(rounded) + where(abs(x) < 0.5, (x - (rounded - 1)) / rounded, 0.0)


def _expand_log1p_over(e: Expr, x: Expr, c: Expr) -> Value:
    return x ** (e.label + 1) * node("unary", c * x, label=(log1p_ratio.__wrapped__, e.label))  # type: ignore[attr-defined]


def _expand_expm1(e: Expr, x: Expr) -> Value:
    series = x * polynomial(x, [1 / math.factorial(n + 1) for n in range(13)])
    return where(abs(x) < 0.3, series, exp(x) - 1)


def _expand_lgamma(e: Expr, x: Expr) -> Value:
    z = where(x < _SHIFT, x + _SHIFT, x)
    rising = where(x < _SHIFT, math.prod(x + j for j in range(_SHIFT)), 1.0)
    series = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(_BERNOULLI)]
    tail = polynomial((1 / z) ** 2, series) * (1 / z)
    return where(x < 0, math.nan, (z - 0.5) * log(z) - z + 0.5 * LOG_2PI + tail - log(rising))


def _expand_polygamma(e: Expr, x: Expr, order: Expr) -> Value:
    n, r, factorial = int(order.label), 1 / (x + _SHIFT), math.factorial
    series = [b * factorial(2 * k + n + 1) / factorial(2 * k + 2) for k, b in enumerate(_BERNOULLI)]
    leading = factorial(n - 1) * r**n if n else -log(x + _SHIFT)
    tail = leading + r ** (n + 1) * (0.5 * factorial(n) + r * polynomial(r * r, series))
    shifted = factorial(n) * sum((1 / (x + j)) ** (n + 1) for j in range(_SHIFT))
    return where(x < 0, math.nan, (-1) ** (n + 1) * (tail + shifted))


def _chain(slope: Callable[[Expr, Expr], Value]) -> Callable[..., Value]:
    """Return the derivative rule of a function whose slope depends on its node and its argument."""
    return lambda e, a, *rest: slope(e, a) * rest[len(e.args) - 1]


def _flat(*_: Expr) -> Value:
    """Return the derivative of what is constant wherever it has one."""
    return 0.0


def _log1p_over_slope(e: Expr, x: Expr, c: Expr, dx: Expr, dc: Expr) -> Value:
    ratio, order = 1 / (1 + c * x), e.label
    by_x = (-1) ** order * math.factorial(order) * (x * ratio) ** order * ratio
    return by_x * dx + node("log1p_over", x, c, label=order + 1) * dc


def _select(condition: Numeric, a: Numeric, b: Numeric) -> Numeric:
    if isinstance(condition, bool | np.bool_) and isinstance(a, float) and isinstance(b, float):
        return np.float64(a if condition else b)  # many times faster than the general case
    return np.asarray(np.where(condition, a, b))[()]


OPERATIONS |= {
    "add": Operation(operator.add, lambda e, a, b, da, db: da + db, "arithmetic"),
    "sub": Operation(operator.sub, lambda e, a, b, da, db: da - db, "arithmetic"),
    "mul": Operation(
        operator.mul,
        lambda e, a, b, da, db: 2 * da * a if a is b else da * b + a * db,
        "arithmetic",
    ),
    "div": Operation(np.divide, lambda e, a, b, da, db: (da - e * db) * (1 / b), "arithmetic"),
    "neg": Operation(operator.neg, _chain(lambda e, a: -1.0), "special"),
    "recip": Operation(lambda a: np.divide(1.0, a), _chain(lambda e, a: -(e * e)), "special"),
    "sqrt": Operation(np.sqrt, _chain(lambda e, a: 0.5 * (1 / e)), "intrinsic"),
    "abs": Operation(np.abs, _chain(lambda e, a: node("select", a < 0, -1.0, a > 0)), "intrinsic"),
    "floor": Operation(np.floor, _flat, "intrinsic"),
    "exp": Operation(np.exp, _chain(lambda e, a: e), _expand_exp),
    "expm1": Operation(np.expm1, _chain(lambda e, a: e + 1), _expand_expm1),
    "log": Operation(np.log, _chain(lambda e, a: 1 / a), _expand_log),
    "log1p": Operation(np.log1p, _chain(lambda e, a: 1 / (1 + a)), _expand_log1p),
    "log1p_over": Operation(None, _log1p_over_slope, _expand_log1p_over),
    "lgamma": Operation(
        special.gammaln, _chain(lambda e, a: node("polygamma", a, 0)), _expand_lgamma
    ),
    "polygamma": Operation(
        lambda a, order: special.polygamma(int(order), a),
        _chain(lambda e, a: node("polygamma", a, e.args[1] + 1)),
        _expand_polygamma,
    ),
    "erfc": Operation(
        special.erfc,
        _chain(lambda e, a: -2 / math.sqrt(math.pi) * node("exp", -(a * a))),
        "library",
    ),
    "atan": Operation(np.arctan, _chain(lambda e, a: 1 / (1 + a * a)), "library"),
    "sin": Operation(np.sin, _chain(lambda e, a: node("cos", a)), "library"),
    "cos": Operation(np.cos, _chain(lambda e, a: -node("sin", a)), "library"),
    "lt": Operation(operator.lt, _flat, "comparison"),
    "le": Operation(operator.le, _flat, "comparison"),
    "eq": Operation(operator.eq, _flat, "comparison"),
    "and": Operation(np.logical_and, _flat, "special"),
    "or": Operation(np.logical_or, _flat, "special"),
    "not": Operation(np.logical_not, _flat, "special"),
    "select": Operation(
        _select,
        lambda e, condition, a, b, _, da, db: node("select", condition, da, db),
        "special",
    ),
    "held": Operation(lambda a: a, _flat, lambda e, a: a),
    "unary": Operation(
        None,
        _chain(lambda e, a: node("unary", a, label=(e.label[0], e.label[1] + 1))),
        expand_unary,
    ),
    # Inner loops over k. A peak only shifts a sum of exponentials, and so cancels.
    "total": Operation(None, lambda e, term, last, dterm, _: node("total", dterm, last), "special"),
    "peak": Operation(None, _flat, "special"),
    # What `lag_dot` is lowered to: a table times a row from here on, and a table backward.
    "window": Operation(None, None, "special"),
    "mirrored": Operation(None, None, "special"),
    "draw": Operation(None, None, "special"),
    # The parts of a float, from which `log` and `exp` are built.
    "mantissa": Operation(None, None, "special"),
    "exponent": Operation(None, None, "special"),
    "two_to": Operation(None, None, "special"),
}
