"""Logarithms, exponentials and gamma functions, rewritten as arithmetic.

A call into the C library would keep a loop from running on vectors, so these are ours. They are
accurate to about 1e-15 (log, exp) and 1e-13 (the gamma functions, for positive arguments).
"""

import math

from .functions import LOG_2PI, clip, exp, floor, log, log1p_ratio, polynomial, where
from .graph import Expr, Value, node

_BERNOULLI = [1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6]
_SHIFT = 10  # the asymptotic series start here
_SMALLEST = 2.2250738585072014e-308


def expand_log(x: Expr) -> Value:
    """Write out `log`."""
    mantissa = node("mantissa", x)  # x = mantissa * 2^exponent, within sqrt(2) of 1
    s = (mantissa - 1) / (mantissa + 1)
    series = polynomial(s * s, [2 / (2 * k + 1) for k in range(10)])
    value = node("exponent", x) * math.log(2) + s * series
    unusual = where(x < 0, math.nan, where(x < 1, -math.inf, x))
    return where((x >= _SMALLEST) & (x < math.inf), value, unusual)


def expand_exp(x: Expr) -> Value:
    """Write out `exp`."""
    k = floor(x * (1 / math.log(2)) + 0.5)
    rest = x - k * 0.6931471803691238 - k * 1.9082149292705877e-10  # log 2 in two parts
    series = polynomial(rest, [1 / math.factorial(n) for n in range(14)])
    value = series * node("two_to", clip(k, -1021.0, 1023.0))  # never subnormal, which is slow
    return where(abs(x) > 708, where(x < 0, 0.0, math.inf), value)


def expand_log1p(x: Expr) -> Value:
    rounded = 1 + x
    return log(rounded) + where(abs(x) < 0.5, (x - (rounded - 1)) / rounded, 0.0)


def expand_log1p_over(e: Expr) -> Value:
    (x, c), order = e.args, e.label
    return x ** (order + 1) * node("unary", c * x, label=(log1p_ratio.__wrapped__, order))  # type: ignore[attr-defined]


def expand_expm1(x: Expr) -> Value:
    series = x * polynomial(x, [1 / math.factorial(n + 1) for n in range(13)])
    return where(abs(x) < 0.3, series, exp(x) - 1)


def expand_lgamma(x: Expr) -> Value:
    """Write out `lgamma`."""
    z = where(x < _SHIFT, x + _SHIFT, x)
    rising = where(x < _SHIFT, math.prod(x + j for j in range(_SHIFT)), 1.0)
    series = [b / ((2 * k + 2) * (2 * k + 1)) for k, b in enumerate(_BERNOULLI)]
    tail = polynomial((1 / z) ** 2, series) * (1 / z)
    return where(x < 0, math.nan, (z - 0.5) * log(z) - z + 0.5 * LOG_2PI + tail - log(rising))


def expand_polygamma(x: Expr, order: Expr) -> Value:
    """Write out `polygamma`."""
    n, r, factorial = int(order.label), 1 / (x + _SHIFT), math.factorial
    series = [b * factorial(2 * k + n + 1) / factorial(2 * k + 2) for k, b in enumerate(_BERNOULLI)]
    leading = factorial(n - 1) * r**n if n else -log(x + _SHIFT)
    tail = leading + r ** (n + 1) * (0.5 * factorial(n) + r * polynomial(r * r, series))
    shifted = factorial(n) * sum((1 / (x + j)) ** (n + 1) for j in range(_SHIFT))
    return where(x < 0, math.nan, (-1) ** (n + 1) * (tail + shifted))
