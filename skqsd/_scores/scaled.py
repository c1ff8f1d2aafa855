from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from .._densities.base import override
from .._densities.probes import sample_points
from .._engine.runs import RowMap
from .._trace.calculus import Formulas, substitute
from .._trace.functions import power
from .._trace.graph import Expr, Value, leaves, lift, names_in, parameter
from .._trace.parameters import Names, Param, nearby
from .._utils.lazy import cached_property
from .constant import LAW
from .drivers import Driver
from .links import Link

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
        first, second = (
            substitute([edge], swap | {_state(name): f})[0] for f in states[:2].tolist()
        )
        slope = (second - first) / float(states[1] - states[0])
        return first - slope * float(states[0]), slope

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
