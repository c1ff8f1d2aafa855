"""What moves a parameter: the score of a density or of a loss, and its scaling."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._densities.affine import LocationScale
from .._densities.base import Density, override, sample_points
from .._densities.catalogue import information
from .._densities.laplace import Laplace
from .._densities.relative import Relative
from .._engine.runs import RowMap
from .._losses import Loss
from .._trace.calculus import Formulas, derivative, substitute
from .._trace.functions import log, power, sqrt
from .._trace.graph import Expr, Value, leaves, lift, names_in, parameter
from .._trace.parameters import Names, Param, nearby
from .._utils.frozen import Frozen
from .._utils.lazy import cached_property
from .moving import LAW, Link

ROUNDING = 0.1
"""The standard deviations over which the score of a Laplace mean goes from one sign to the other.

With the exact step the likelihood is discontinuous in every coefficient, and has no usable optimum.
"""


class Driver(Frozen):
    density: Density

    @property
    def law(self) -> Density:
        return self.density

    def parameters(self) -> dict[str, Param]:
        """Return the parameters that the model's density does not have."""
        return {}

    def law_parameters(self, p: Names) -> Names:
        return p

    def score(self, name: str, link: Link, f: Value, y: Value, p: Names) -> Value:
        p, law = self.law_parameters(p), self.law
        if law == LocationScale(Laplace()) and name == "mean":
            e = (y - link(f)) / sqrt(p.variance)
            return e * sqrt(2 / ((e * e + ROUNDING**2) * p.variance))
        return derivative(lambda x: law.logpdf(y, override(p, **{name: link(x)})), at=f)

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value | None:
        """Return the information about that state, or None if it cannot be computed."""
        found = information(self.law, name, self.law_parameters(p))
        return None if found is None else found * derivative(link, at=f) ** 2


class OtherDensity(Driver):
    """The score of `other`, which shares the model's level, spread and `dynamic` parameters.

    Its remaining parameters are its own, under the prefix "driver_".
    """

    other: Density
    dynamic: tuple[str, ...]

    @property
    def law(self) -> Density:
        return self.other

    def _is_shared(self, name: str) -> bool:
        theirs = self.density.parameters()
        level = name == "mean" or bool(self.other.parameters()[name].power)
        return name in theirs and (name in self.dynamic or level)

    def parameters(self) -> dict[str, Param]:
        return {
            f"driver_{name}": param
            for name, param in self.other.parameters().items()
            if not self._is_shared(name) and name not in ("mean", "variance")
        }

    def law_parameters(self, p: Names) -> Names:
        def look_up(name: str) -> Value:
            if self._is_shared(name):
                return p[name]
            moments = {"mean": self.density.mean, "variance": self.density.variance}
            return moments[name](p) if name in moments else p[f"driver_{name}"]

        return Names(look_up)


class LossDriver(Driver):
    """The normal law's score, with psi(e) in place of the standardised error e.

    The density's first parameter is moved as a mean, and any other as a standard deviation.
    `keeps_all` keeps the loss's parameters even if only outlying errors depend on them.
    """

    loss: Loss
    keeps_all: bool = False

    def parameters(self) -> dict[str, Param]:
        return {name: replace(param, power=0) for name, param in self.loss.parameters().items()}

    def _is_level(self, name: str) -> bool:
        return name == next(iter(self.density.parameters()))

    def _slope(self, name: str, link: Link, f: Value, p: Names) -> Value:
        """Return how the state moves the mean, in standard deviations, or else their logarithm."""

        def moment(x: Value) -> Value:
            centre, spread = self.density.standardiser(override(p, **{name: link(x)}))
            return centre if self._is_level(name) else log(spread)

        slope = derivative(moment, at=f)
        return slope / self.density.standardiser(p)[1] if self._is_level(name) else slope

    def score(self, name: str, link: Link, f: Value, y: Value, p: Names) -> Value:
        centre, spread = self.density.standardiser(p)
        e = (y - centre) / spread
        news = self.loss.psi(e, p) if self._is_level(name) else self.loss.weighted_square(e, p) - 1
        return news * self._slope(name, link, f, p)

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value:
        return (1 if self._is_level(name) else 2) * self._slope(name, link, f, p) ** 2


class RelativeDriver(Driver):
    """The score of a `Relative` law, whose mean sets both its location and its scale."""

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value:
        assert isinstance(self.density, Relative)
        plain = LocationScale(self.density.base, spread="sigma", squared=False)
        location, scale = (information(plain, part, p) for part in ("mean", "sigma"))
        assert location is not None and scale is not None
        return (location + scale * p.sigma**2) * (derivative(link, at=f) / link(f)) ** 2


class ErrorDriver(LossDriver):
    """A loss of the error, or of the relative error, that reads no parameter of the density.

    It serves the methods that estimate the mean alone.
    """

    def parameters(self) -> dict[str, Param]:
        relative = isinstance(self.density, Relative)
        return super().parameters() if relative else self.loss.parameters()

    def score(self, name: str, link: Link, f: Value, y: Value, p: Names) -> Value:
        return self.loss.psi((y - link(f)) / derivative(link, at=f), p)

    def information(self, name: str, link: Link, f: Value, p: Names) -> Value:
        return 1.0


_Y = parameter(":y")


def _state(name: str) -> Expr:
    return parameter(f":{name}")


def _same(a: Value, b: Value) -> bool:
    return bool(np.allclose(a, b, rtol=1e-8, atol=1e-10))


class ScaledScores:
    """Each dynamic parameter's score times its information to the power of minus its scaling.

    A parameter that cancels from these, or a driver's that only multiplies them as alpha does, is
    replaced by a number, and `reads` has the constant ones that remain. The information of those in
    `unavailable` is needed and cannot be computed. The scaled score of those in `inert` does not
    read the observation. Get an instance from `scaled_scores`.
    """

    def __init__(
        self, driver: Driver, pairs: tuple[tuple[str, Link], ...], scalings: tuple[float, ...]
    ) -> None:
        links = dict(pairs)
        self._driver, self._links = driver, links
        self._params: dict[str, Param] = driver.density.parameters() | driver.parameters()
        law = override(Names(parameter), **{n: link(_state(n)) for n, link in links.items()})
        self._raw, self._scaled, self.unavailable = {}, {}, []
        for (name, link), scaling in zip(links.items(), scalings, strict=True):
            self._raw[name] = raw = lift(driver.score(name, link, _state(name), _Y, law))
            information = driver.information(name, link, _state(name), law) if scaling else 1.0
            self.unavailable += [name] * (information is None)
            self._scaled[name] = raw if information is None else raw * power(information, -scaling)
        self._is_plain = not leaves(self._scaled.values(), "total")
        for name, e in self._scaled.items():
            idle = [n for n in self._params if n in names_in([e]) and self._is_idle(name, n)]
            swap = {parameter(n): nearby(self._params[n], 0.0) for n in idle}
            self._scaled[name] = substitute([e], swap)[0]
        self.inert = [n for n, e in self._scaled.items() if _Y.label not in names_in([e])]
        self.reads = names_in(self._scaled.values()) & self._params.keys()

    def __call__(self, name: str, y: Value, states: Names, p: Names) -> Expr:
        swap = {_state(n): states[n] for n in self._links}
        swap |= {parameter(n): p[n] for n in self.reads}
        return substitute([self._scaled[name]], swap | {_Y: y})[0]

    def _states(self, name: str) -> np.ndarray:
        link = self._links[name]
        values = np.array([[nearby(link.param, share)] for share in (0.1, 0.3, 0.5)])
        return np.asarray(link.state(values))

    def _probe(self, name: str, moved: str | None = None) -> np.ndarray:
        """Return a scaled score at three states by four observations."""
        values: dict[str, Value]
        values = {n: nearby(p, 0.4 if n == moved else 0.2) for n, p in self._params.items()}
        values |= {_state(n).label: self._states(n) for n in self._links}
        values[_Y.label] = sample_points(self._driver.density.support)
        if not self._is_plain:
            return np.full((3, 4), np.nan)
        return np.broadcast_to(Formulas([self._scaled[name]])(values)[0], (3, 4))

    def _is_idle(self, name: str, other: str) -> bool:
        if other in self._driver.parameters() and getattr(self._driver, "keeps_all", False):
            return False
        before, after = self._probe(name), self._probe(name, moved=other)
        with np.errstate(all="ignore"):
            factor = after[0, -1] / before[0, -1] if other in self._driver.parameters() else 1.0
        return _same(after, factor * before)

    @cached_property
    def is_linear(self) -> bool:
        """Whether the one scaled score is a constant multiple of y less the state."""
        name, *others = self._links
        errors = sample_points(self._driver.density.support) - self._states(name)
        values = self._probe(name)
        return not others and _same(values * errors[0, 0], errors * values[0, 0])

    def floor(self, name: str, p: Names) -> tuple[Expr, Expr] | None:
        """Return a and b, if the scaled score is least at y = 0 and there equals a + b f.

        For a spread on the real line, that is with the location at 0 too.
        """
        zero = 0.0 if self._driver.density.support.discrete else 1e-100
        if len(self._links) > 1 or not self._is_plain:
            return None
        centred = {parameter(n): 0.0 for n, param in self._params.items() if param.shifts}
        edge = substitute([self._scaled[name]], centred | {_Y: zero})[0]
        states = self._states(name)[:, 0]
        values = {n: nearby(q, 0.2) for n, q in self._params.items()}
        least = np.broadcast_to(Formulas([edge])(values | {_state(name).label: states})[0], 3)
        slopes = np.diff(least) / np.diff(states)
        if not (_same(*slopes) and np.all(self._probe(name) >= least[:, None] - 1e-9)):
            return None
        swap = {parameter(n): p[n] for n in self.reads}
        low, high = states[:2].tolist()
        first, second = (substitute([edge], swap | {_state(name): f})[0] for f in (low, high))
        slope = (second - first) / (high - low)
        return first - slope * low, slope

    @cached_property
    def _responses(self) -> RowMap:
        swap = {parameter(n): LAW[n] for n in self._params}
        swap |= {_state(n): link.state(LAW[n]) for n, link in self._links.items()} | {_Y: LAW["y:"]}
        return RowMap(substitute([self._raw[n] * self._scaled[n] for n in self._links], swap))

    def responses(self, y: np.ndarray, values: Mapping[str, float]) -> dict[str, float]:
        """Return by how much each scaled score falls, on average, as its state rises by 1."""
        at = {n: param.start for n, param in self._params.items()} | dict(values)
        rows = {f"law:{n}": value for n, value in at.items()} | {"law:y:": y}
        means = [float(terms.mean()) for terms in self._responses(rows, {}, y.shape)]
        return {n: m if 0 < m < np.inf else 1.0 for n, m in zip(self._links, means, strict=True)}


scaled_scores = lru_cache(maxsize=256)(ScaledScores)
