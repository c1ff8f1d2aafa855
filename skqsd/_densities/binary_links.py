"""The Bernoulli law as a function of an index, which stays exact far into the tails."""

from .._trace.functions import (
    LOG_2PI,
    clip,
    exp,
    expm1,
    expm1_ratio,
    log,
    log1p,
    log_normal_cdf,
    logistic,
    minimum,
    normal_cdf,
    softplus,
    sqrt,
    where,
)
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .bernoulli import Bernoulli

_EDGE = 2.0**-53  # the gap below 1; both classes keep a variance above 0
_MOST_LOG_RATE = 100.0  # so that the rate and its square stay finite


class Logit(Bernoulli):
    """1 with probability logistic(`index`)."""

    def probability(self, index: Value) -> Value:
        return clip(logistic(index), _EDGE, 1 - _EDGE)

    def index(self, probability: Value) -> Value:
        return log(probability / (1 - probability))

    def parameters(self) -> dict[str, Param]:
        return {"index": Param()}

    def logpdf(self, y: Value, p: Names) -> Value:
        return -softplus((1 - 2 * y) * p.index)

    def mean(self, p: Names) -> Value:
        return self.probability(p.index)


class Probit(Logit):
    """1 with probability Phi(`index`)."""

    def probability(self, index: Value) -> Value:
        return clip(normal_cdf(index), _EDGE, 1 - _EDGE)

    def index(self, probability: Value) -> Value:
        """Return the normal quantile, by Halley's method, as expressions have no such function."""
        tail = minimum(probability, 1 - probability)
        t = sqrt(-2 * log(tail))
        z = (2.30753 + 0.27061 * t) / (1 + t * (0.99229 + 0.04481 * t)) - t  # A&S 26.2.22
        for _ in range(2):
            step = (normal_cdf(z) - tail) * exp(0.5 * (z * z + LOG_2PI))
            z = z - step / (1 + 0.5 * z * step)
        return where(probability < 0.5, z, -z)

    def logpdf(self, y: Value, p: Names) -> Value:
        return log_normal_cdf((2 * y - 1) * p.index)


class Cloglog(Logit):
    """1 with probability 1 - exp(-exp(`index`)): that of any event, at the rate exp(`index`)."""

    def probability(self, index: Value) -> Value:
        return clip(-expm1(-exp(minimum(index, _MOST_LOG_RATE))), _EDGE, 1 - _EDGE)

    def index(self, probability: Value) -> Value:
        return log(-log1p(-probability))

    def logpdf(self, y: Value, p: Names) -> Value:
        index = minimum(p.index, _MOST_LOG_RATE)
        rate = exp(index)
        event = where(index < 0, index + log(expm1_ratio(-rate)), log1p(-exp(-rate)))
        return where(y > 0, event, -rate)
