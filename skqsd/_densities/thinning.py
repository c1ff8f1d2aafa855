import math
from types import EllipsisType

import numpy as np

from .._trace import draws
from .._trace.functions import (
    clip,
    exp,
    floor,
    held,
    lgamma,
    log,
    logistic,
    maximum,
    minimum,
    peak,
    softplus,
    sqrt,
    total,
    where,
)
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import Density, override
from .negative_binomial import NegativeBinomial
from .poisson import Counting, Poisson
from .zero_inflated import ZeroInflated

_CHUNK = 1 << 18  # terms held in memory at once


def _log_binomial(k: Value, n: Value, logit: Value) -> Value:
    return lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1) + (k * logit - n * softplus(logit))


def _reach(k: Value, n: Value) -> Value:
    """Return how far from its mode k a tilted binomial law falls by a factor of e^50."""
    return floor(minimum(5 * sqrt(n), 10 * sqrt(minimum(k, n - k)) + 25)) + 2


def _log_convolution(y: Value, n: Value, logit: Value, arrivals: Density, p: Names) -> Value:
    """Return the log of the sum, over the k survivors, of Binomial(k) arrivals(y - k).

    Under Poisson or negative binomial arrivals the terms form one bell, whose mode solves a
    quadratic. Only the bell is summed. If it is wide and whole, every h-th term times h gives the
    same sum to rounding error, so that a row costs little more for large counts than for small.
    """

    def term(k: Value) -> Value:
        return _log_binomial(k, n, logit) + arrivals.logpdf(y - k, p)

    most = minimum(y, n)
    if type(arrivals) not in (Poisson, NegativeBinomial):
        top = peak(term, most)
        return top + log(total(lambda k: exp(term(k) - top), most))
    d = p.dispersion if type(arrivals) is NegativeBinomial else 0.0
    e = minimum(d, 1.0)  # beyond 1, the geometric law of the same tail is near enough
    odds = exp(logit) * (1 / p.mean + d) / maximum(d, 1.0)
    a, b, c = odds + e, odds * (n + y) + (1 - e) + e * y, odds * n * y
    mode = minimum(floor(2 * c / (b + sqrt(maximum(b * b - 4 * a * c, 1e-200))) + 0.5), most)
    reach, new = _reach(mode, n), y - mode
    curvature = 1 / mode + 1 / (n - mode) + (1 - e) / (new * (1 - e + e * new))
    whole = (mode > reach) & (most - mode > reach)
    stride = where(whole, maximum(floor(0.5 / sqrt(curvature)), 1.0), 1.0)
    first = maximum(mode - reach, 0.0)
    last = floor((minimum(mode + reach, most) - first) / stride)
    last = where(last < 1e9, last, 0.0)  # an overflowed state must not start an endless loop
    top = held(term(mode))
    return top + log(stride * total(lambda i: exp(term(first + stride * i) - top), last))


class Thinned(Counting):
    """Binomial(`previous`, logistic(`logit`)) plus a draw from `arrivals`, whose mean is `mu`.

    After a missing row `previous` is a conditional mean. The moments take it as it is, and the
    probabilities round it.
    """

    arrivals: Density

    def parameters(self) -> dict[str, Param]:
        own = {"mu" if k == "mean" else k: v for k, v in self.arrivals.parameters().items()}
        return {"logit": Param(), "previous": Param(1.0, 0.0)} | own

    def _parts(self, p: Names) -> tuple[Value, Value, Names]:
        return floor(p.previous + 0.5), p.logit, override(p, mean=p.mu)

    def logpdf(self, y: Value, p: Names) -> Value:
        (n, logit, p), arrivals = self._parts(p), self.arrivals
        if type(arrivals) is not ZeroInflated:
            return _log_convolution(y, n, logit, arrivals, p)
        some = _log_convolution(y, n, logit, arrivals.base, arrivals.inner(p))
        none = where(y <= n, _log_binomial(minimum(y, n), n, logit), -math.inf)
        top = held(maximum(some, none + log(p.inflation)))
        mixed = p.inflation * exp(clip(none - top, -700.0, 100.0))
        return top + log(mixed + (1 - p.inflation) * exp(some - top))

    def mean(self, p: Names) -> Value:
        return p.previous * logistic(p.logit) + self.arrivals.mean(self._parts(p)[2])

    def variance(self, p: Names) -> Value:
        kept = p.previous * logistic(p.logit) * logistic(-p.logit)
        return kept + self.arrivals.variance(self._parts(p)[2])

    def draw(self, p: Names) -> Value:
        n, logit, p = self._parts(p)
        new = self.arrivals.draw(p)
        return draws.binomial(n, logistic(logit)) + new

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.minimum(self._over_survivors(y, p, partial=False), 1.0)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return self._over_survivors(y, p, partial=True)

    def _over_survivors(self, y: np.ndarray, p: Names, partial: bool) -> np.ndarray:
        n, logit, p = self._parts(p)
        shape = np.broadcast_shapes(*map(np.shape, (y, n, logit, p.mu)))
        y, n, logit, mu = (
            np.broadcast_to(v, shape).reshape(-1, 1) for v in (np.floor(y), n, logit, p.mu)
        )
        mode = np.rint(n * logistic(logit))
        reach = _reach(mode, n)
        first, last = np.maximum(mode - reach, 0.0), np.minimum(mode + reach, n)
        result, widths = np.full(len(y), np.nan), (last - first)[:, 0] + 1
        order = np.flatnonzero(np.isfinite(widths) & ~np.isnan(y[:, 0]))
        order = order[np.argsort(-widths[order])]
        while len(order):
            rows, order = np.split(order, [1 + int(_CHUNK // widths[order[0]])])
            k = first[rows] + np.arange(widths[rows[0]])
            weights = np.exp(_log_binomial(np.minimum(k, last[rows]), n[rows], logit[rows]))
            weights *= k <= last[rows]
            at: np.ndarray | EllipsisType = ...
            room, law = y[rows] - k, override(p, mean=mu[rows])
            if not np.ndim(p.mu):  # the rows then share the arrivals' law
                (room, at), law = np.unique(room, return_inverse=True), p
            below = self.arrivals.cdf(room, law)[at]
            given_k = k * below + self.arrivals.partial_mean(room, law)[at] if partial else below
            result[rows] = (weights * given_k).sum(axis=1) / weights.sum(axis=1)
        return result.reshape(shape)
