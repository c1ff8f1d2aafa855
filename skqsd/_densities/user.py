import math
import warnings
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .._engine.runs import RowMap
from .._trace import draws
from .._trace.functions import absolute, clip, minimum, sqrt, where
from .._trace.graph import Expr, Value, row
from .._trace.parameters import Names, Param, nearby
from .._trace.userland import call_traced, keyword_parameters, name_of
from .base import BINARY, COUNT, INTEGER, POSITIVE, REAL, UNIT, Density, Support
from .quadrature import MAX_TERMS, TOLERANCE, Lattice, Line, expectation, normalised, rule

SUPPORTS = {
    "real": REAL,
    "positive": POSITIVE,
    "unit": UNIT,
    "count": COUNT,
    "integer": INTEGER,
    "binary": BINARY,
}
_FRAME = ("frame:0", "frame:1", "frame:2")
_LIMITS = (
    "The integration copes with a smooth density of one mode, or of close modes, whose location is "
    f"at most 1e6 times its width, and with a discrete law on up to {MAX_TERMS:,} values."
)


class UserDensity(Density):
    """The law whose log density is ``function(y, **parameters)``."""

    function: Callable[..., Value]
    kind: str

    def __repr__(self) -> str:
        return f"density({name_of(self.function)}, support={self.kind!r})"

    @property
    def support(self) -> Support:  # type: ignore[override]
        return SUPPORTS[self.kind]

    def parameters(self) -> dict[str, Param]:
        return keyword_parameters(self.function, 1)

    def logpdf(self, y: Value, p: Names) -> Value:
        return call_traced(self.function, y, **self._own(p))

    def _own(self, p: Names) -> dict[str, Value]:
        return {name: p[name] for name in self.parameters()}

    def _rule(self, p: Names) -> Line | Lattice:
        return rule(lambda y: self.logpdf(y, p), self.support)

    def _tail(self, p: Names) -> Value:
        """Read the tail index off the log density's slope against log y, far out."""
        index: Value = math.inf
        for side, end in ((-1.0, self.support.low), (1.0, self.support.high)):
            if math.isinf(end) and not self.support.discrete:
                with np.errstate(all="ignore"):
                    near, far = (self.logpdf(np.float64(side * y), p) for y in (1e20, 1e40))
                    found = (near - far) / math.log(1e20) - 1
                    index = minimum(index, where(found < 100, found, math.inf))
        return index

    def _moments(self, law: Line | Lattice, p: Names) -> list[Value]:
        """Return the mean and the variance, then a centre and a spread that always exist."""
        mode, tail = law.point(law.mode), self._tail(p)
        gap = expectation(law, lambda y: y - mode)
        variance = expectation(law, lambda y: (y - mode) ** 2) - gap * gap
        width = law.point(law.mode + law.right) - mode if isinstance(law, Line) else 1.0
        has_mean, has_variance = tail > 1 + 1e-6, tail > 2 + 1e-6
        return [
            where(has_mean, mode + gap, math.nan),
            where(has_variance, variance, math.inf),
            where(has_mean, mode + gap, mode),
            where(has_variance, sqrt(variance), width),
        ]

    def _describe(self, p: Names) -> Sequence[Value]:
        if any(isinstance(value, Expr) for value in self._own(p).values()):
            return self._moments(self._rule(p).located(), p)
        return [value[()] for value in self._run("moments", p)]

    def mean(self, p: Names) -> Value:
        return self._describe(p)[0]

    def variance(self, p: Names) -> Value:
        return self._describe(p)[1]

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        _, _, centre, spread = self._describe(p)
        return centre, spread

    def tail_index(self, p: Names) -> float:
        return round(float(self._tail(p)), 6)

    def draw(self, p: Names) -> Value:
        law = self._rule(p).located()
        value = law.quantile(clip(draws.uniform(), 1e-16, 1.0), 8)
        return where(absolute(law.integral() - 1) < TOLERANCE, value, math.nan)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.clip(self._run("cdf", p, y)[0], 0.0, 1.0)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return self._run("ppf", p, q)[0]

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        infinite = math.isinf(self.support.low) & (self._tail(p) <= 1 + 1e-6)
        return np.where(infinite, np.nan, self._run("partial_mean", p, y)[0])

    def nodes(self, p: Names) -> tuple[np.ndarray, np.ndarray]:
        if self.support != REAL:
            return super().nodes(p)
        (points, widths), (mode, left, right, _) = super().nodes(p), self._locate(p)
        width = np.where(points < 0, left, right)
        return mode + width * points, width * widths

    def _evaluate(self, task: str, rows: dict[str, Value], p: Names) -> list[np.ndarray]:
        rows = rows | {f"law:{name}": value for name, value in self._own(p).items()}
        shape = np.broadcast_shapes(*map(np.shape, rows.values()))
        return _compiled(self, task)(rows, {}, shape)

    def _locate(self, p: Names) -> list[np.ndarray]:
        return self._evaluate("locate", {}, p)

    def _run(self, task: str, p: Names, at: Value = 0.0) -> list[np.ndarray]:
        *frame, mass = self._locate(p)
        failed = ~(np.abs(mass - 1) < TOLERANCE)
        if np.any(failed & np.isfinite(sum(self._own(p).values()))):
            warnings.warn(
                f"{self!r} cannot be integrated at some of the parameter values reached, so its "
                f"moments and quantiles are NaN there. {_LIMITS}",
                RuntimeWarning,
                stacklevel=2,
            )
        outputs = self._evaluate(task, dict(zip(_FRAME, frame, strict=True)) | {"at": at}, p)
        return [np.where(failed | np.isnan(at), np.nan, output) for output in outputs]

    def check(self) -> None:
        for shift in (0.0, 0.2):
            at = {name: nearby(param, shift) for name, param in self.parameters().items()}
            mass = float(self._locate(Names(at))[-1])
            if not abs(mass - 1) < TOLERANCE:
                raise ValueError(
                    f"{self!r} has a total mass of {mass:.4g}, not 1, at {at}. The function must "
                    "return the log density with all its constants, and `support` must be where "
                    f"it holds. {_LIMITS}"
                )
            mean = float(self.mean(Names(at))) if "mean" in at else math.nan
            if abs(mean - at.get("mean", 0.0)) > TOLERANCE * (1 + abs(mean)):
                raise ValueError(
                    f"{self!r} has the mean {mean:.4g} at {at}, so its parameter `mean` is "
                    "something else. Rename it, or write the density in terms of its mean."
                )


@lru_cache(maxsize=256)
def _compiled(density: UserDensity, task: str) -> RowMap:
    p, at = Names(lambda name: row(f"law:{name}")), row("at")
    law = density._rule(p)
    if task == "locate":
        law = law.located()
        return RowMap([*law[2:], law.integral()])
    law = type(law)(law.logpdf, law.support, *map(row, _FRAME))
    if task == "moments":
        return RowMap(density._moments(law, p))
    if task == "ppf":
        return RowMap([law.quantile(at, 16)])
    below = law.below(at) if task == "cdf" else law.below(at, lambda y: y)
    return RowMap([normalised(below, law.integral())])
