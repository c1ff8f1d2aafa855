from functools import reduce

import numpy as np

from .._trace import draws
from .._trace.functions import exp, held, log, maximum, sqrt, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .affine import LocationScale
from .base import Density

_MOST_STEPS = 100  # of the search for a quantile; halving alone would need about 50
_ACCURACY = 1e-13  # of a quantile, as a share of the first bracket's distance from the mean


class Mixture(Density):
    """With `probability_k`, y is `mean` plus sqrt(`variance_k`) times a draw of `base`.

    `base` has mean 0 and variance 1, and its parameters carry the suffix _k too. k starts at 1.
    """

    base: Density
    size: int

    @property
    def labels(self) -> range:
        return range(1, self.size + 1)

    @property
    def _component(self) -> LocationScale:
        return LocationScale(self.base)

    def parameters(self) -> dict[str, Param]:
        own = self._component.parameters() | {"probability": Param(1 / self.size, 0.0, 1.0)}
        mean = own.pop("mean")
        return {"mean": mean} | {f"{name}_{k}": own[name] for k in self.labels for name in own}

    def _parts(self, p: Names) -> list[tuple[Value, Names]]:
        def of(k: int) -> Names:
            return Names(lambda name: p[name if name == "mean" else f"{name}_{k}"])

        return [(p[f"probability_{k}"], of(k)) for k in self.labels]

    def _joint(self, y: Value, p: Names) -> tuple[list[Value], Value]:
        """Return each component's joint density with y, over exp(shift), and that shift."""
        parts = self._parts(p)
        errors = [(y - p.mean) / sqrt(q.variance) for _, q in parts]
        logs = [self.base.logpdf(e, q) for e, (_, q) in zip(errors, parts, strict=True)]
        shift = held(reduce(maximum, logs))  # so that no outlier makes every density 0
        pairs = zip(parts, logs, strict=True)
        return [w * (exp(value - shift) / sqrt(q.variance)) for (w, q), value in pairs], shift

    def posterior(self, y: Value, p: Names) -> list[Value]:
        joint = self._joint(y, p)[0]
        return [value / sum(joint) for value in joint]

    def logpdf(self, y: Value, p: Names) -> Value:
        joint, shift = self._joint(y, p)
        return shift + log(sum(joint))

    def variance(self, p: Names) -> Value:
        return sum(weight * q.variance for weight, q in self._parts(p))

    def tail_index(self, p: Names) -> float:
        return min(self.base.tail_index(q) for _, q in self._parts(p))

    def draw(self, p: Names) -> Value:
        parts, u = self._parts(p), draws.uniform()

        def chosen(name: str) -> Value:
            value, below = parts[0][1][name], parts[0][0]
            for weight, q in parts[1:]:
                value, below = where(u < below, value, q[name]), below + weight
            return value

        return self._component.draw(Names(chosen))

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.asarray(sum(w * self._component.cdf(y, q) for w, q in self._parts(p)))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.asarray(sum(w * self._component.partial_mean(y, q) for w, q in self._parts(p)))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        """Take Newton's steps between the components' quantiles, or halve that bracket."""
        parts = self._parts(p)
        ends = np.broadcast_arrays(*(self._component.ppf(q, own) for _, own in parts))
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        y = np.asarray(sum(weight * end for (weight, _), end in zip(parts, ends, strict=True)))
        close = _ACCURACY * (np.abs(low - p.mean) + np.abs(high - p.mean))
        for _ in range(_MOST_STEPS):
            excess = self.cdf(y, p) - q
            low, high = np.where(excess < 0, y, low), np.where(excess < 0, high, y)
            newton = y - excess * np.exp(-self.logpdf(y, p))
            before, y = y, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if not np.any(np.abs(y - before) > close):
                break
        return np.where((q > 0) & (q < 1), y, ends[0])
