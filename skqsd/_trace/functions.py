"""The functions that models and densities are written in. Each takes numbers or expressions."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import cast, overload

import numpy as np
from scipy import special

from .calculus import Function, unary
from .graph import NUMPY_FUNCTIONS, Expr, Value, apply, constant, intern, node


def _operation(op: str) -> Function:
    return cast(Function, partial(apply, op))


sqrt, exp, expm1 = _operation("sqrt"), _operation("exp"), _operation("expm1")
log, log1p, lgamma = _operation("log"), _operation("log1p"), _operation("lgamma")
erfc, floor = _operation("erfc"), _operation("floor")

held = _operation("held")
"""Its argument, with a derivative of zero."""

LOG_2PI = math.log(2 * math.pi)
INDEX = intern("index")


def absolute(x: Value) -> Value:
    """Return abs(x). Type checkers lose the type of the built-in's result on a `Value`."""
    return x.__abs__()


@overload
def where(condition: Expr, a: Value, b: Value) -> Expr: ...
@overload
def where(condition: Value, a: Value, b: Value) -> Value: ...
def where(condition: Value, a: Value, b: Value) -> Value:
    """Choose between two values. Both are computed; a NaN in the other one does no harm."""
    return apply("select", condition, a, b)


def maximum(a: Value, b: Value) -> Value:
    """Return the larger value; a NaN in `a` carries through."""
    return where(a < b, b, a)


def minimum(a: Value, b: Value) -> Value:
    """Return the smaller value; a NaN in `a` carries through."""
    return where(a > b, b, a)


def clip(x: Value, low: Value, high: Value) -> Value:
    return minimum(maximum(x, low), high)


def sign(x: Value) -> Value:
    return where(x < 0, -1.0, where(x > 0, 1.0, 0.0))


def power(base: Value, exponent: Value) -> Value:
    """Raise to a power. At a base of 0, the derivatives of a fractional power count as 0."""
    if not isinstance(base, Expr) and not isinstance(exponent, Expr):
        return np.power(np.asarray(base, float), exponent)[()]
    if isinstance(exponent, Expr) and exponent.op == "number":
        exponent = exponent.label
    if isinstance(exponent, Expr) or 2 * exponent % 1 or absolute(exponent) > 1024:
        at_zero = where(exponent > 0, 0.0, where(exponent < 0, math.inf, 1.0))
        return where(base == 0, at_zero, exp(exponent * log(base)))
    if exponent < 0:
        return power(1 / base, -exponent)
    if exponent % 1:
        return power(base, exponent - 0.5) * sqrt(base)
    if exponent < 2:
        return base if exponent else 1.0
    half = power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Return c0 + c1 x + c2 x^2 + ..., by Estrin's scheme, whose terms overlap in time."""
    terms: list[Value] = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms, x = [p[0] + p[1] * x if len(p) == 2 else p[0] for p in pairs], x * x
    return terms[0]


def digamma(x: Value) -> Value:
    """Return the derivative of `lgamma`."""
    return apply("polygamma", x, 0)


def trigamma(x: Value) -> Value:
    """Return the second derivative of `lgamma`."""
    return apply("polygamma", x, 1)


@unary
def logistic(x: Value) -> Value:
    """Return 1/(1 + exp(-x)), with finite derivatives everywhere."""
    small = exp(where(x < 0, x, -x))
    return where(x < 0, small, 1.0) / (1 + small)


@unary
def softplus(x: Value) -> Value:
    """Return log(1 + exp(x)) without overflow."""
    return where(x < 0, 0.0, x) + log1p(exp(where(x < 0, x, -x)))


@unary
def tanh(x: Value) -> Value:
    """Return the hyperbolic tangent, with finite derivatives everywhere."""
    side = where(x < 0, -1.0, 1.0)
    shrink = expm1(-2 * side * x)
    return -side * shrink / (2 + shrink)


@unary
def log1p_ratio(x: Value) -> Value:
    """Return log(1 + x)/x, accurate with its derivatives through x = 0."""
    series = polynomial(x, [(-1) ** k / (k + 1) for k in range(8)])
    return where(absolute(x) < 0.01, series, log(1 + x) * (1 / x))


def log1p_over(x: Value, c: Value) -> Value:
    """Return log(1 + c x)/c, which is x at c = 0. Its derivatives in x are plain ratios."""
    if isinstance(x, Expr) or isinstance(c, Expr):
        return node("log1p_over", x, c, label=0)  # the label counts the derivatives in c
    return x * log1p_ratio(c * x)


@unary
def expm1_ratio(x: Value) -> Value:
    """Return (exp(x) - 1)/x, accurate with its derivatives through x = 0."""
    series = polynomial(x, [1 / math.factorial(k + 1) for k in range(10)])
    return where(absolute(x) < 0.1, series, (exp(x) - 1) * (1 / x))


def normal_cdf(x: Value) -> Value:
    return 0.5 * erfc(x * -math.sqrt(0.5))


@unary
def log_normal_cdf(x: Value) -> Value:
    """Return the log of `normal_cdf`, finite far into the lower tail."""
    mills = polynomial(1 / (x * x), [1, -1, 3, -15, 105, -945, 10395, -135135])
    return where(x < -20, log(mills / -x) - 0.5 * (x * x + LOG_2PI), log(normal_cdf(x)))


SMOOTHING = constant("smoothing")
"""The width over which `ramp` and `indicator` are rounded off. It is 0, except in a search."""


def ramp(x: Value) -> Value:
    """Return max(x, 0), marked as a kink that a search may smooth."""
    return where(SMOOTHING > 0, SMOOTHING * softplus(x * (1 / SMOOTHING)), maximum(x, 0.0))


def indicator(x: Value) -> Value:
    """Return 1 if x > 0 and else 0, marked as a jump that a search may smooth."""
    return where(SMOOTHING > 0, logistic(x * (1 / SMOOTHING)), x > 0)


def logaddexp(a: Value, b: Value) -> Value:
    """Return log(exp(a) + exp(b)) without overflow."""
    return where(a < b, b, a) + softplus(where(a < b, a - b, b - a))


def total(term: Callable[[Value], Value], last: Value) -> Value:
    """Sum `term(k)` over k = 0, 1, ..., last. The k of an enclosing sum is not visible inside."""
    return node("total", term(INDEX), last)


def peak(term: Callable[[Value], Value], last: Value) -> Value:
    """Return the largest `term(k)` over k = 0, 1, ..., last, with a derivative of zero."""
    return node("peak", term(INDEX), last)


def _asinh(x: Value) -> Value:
    side = where(x < 0, -1.0, 1.0)
    return side * log1p(side * x + x * x / (1 + sqrt(1 + x * x)))


NUMPY_FUNCTIONS |= {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.absolute: abs,
    np.fabs: abs,
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
    np.logical_and: operator.and_,
    np.logical_or: operator.or_,
    np.logical_not: operator.invert,
    np.reciprocal: lambda x: 1 / x,
    np.square: lambda x: x * x,
    np.power: power,
    np.float_power: power,
    np.sqrt: sqrt,
    np.cbrt: lambda x: sign(x) * power(abs(x), 1 / 3),
    np.hypot: lambda a, b: sqrt(a * a + b * b),
    np.exp: exp,
    np.exp2: lambda x: exp(x * math.log(2)),
    np.expm1: expm1,
    np.log: log,
    np.log2: lambda x: log(x) / math.log(2),
    np.log10: lambda x: log(x) / math.log(10),
    np.log1p: log1p,
    np.logaddexp: logaddexp,
    np.sinh: lambda x: 0.5 * (expm1(x) - expm1(-x)),
    np.cosh: lambda x: 0.5 * (exp(x) + exp(-x)),
    np.tanh: tanh,
    np.arcsinh: _asinh,
    np.arctanh: lambda x: 0.5 * (log1p(x) - log1p(-x)),
    np.sin: partial(apply, "sin"),
    np.cos: partial(apply, "cos"),
    np.tan: lambda x: apply("sin", x) / apply("cos", x),
    np.arctan: partial(apply, "atan"),
    np.floor: floor,
    np.sign: sign,
    np.maximum: maximum,
    np.minimum: minimum,
    np.clip: clip,
    np.where: where,
    special.gammaln: lgamma,
    special.betaln: lambda a, b: lgamma(a) + lgamma(b) - lgamma(a + b),
    special.digamma: digamma,
    special.expit: logistic,
    special.logit: lambda p: log(p / (1 - p)),
    special.erf: lambda x: 1 - erfc(x),
    special.erfc: erfc,
    special.ndtr: normal_cdf,
    special.log_ndtr: log_normal_cdf,
    special.xlogy: lambda x, y: where(x == 0, 0.0, x * log(y)),
}
