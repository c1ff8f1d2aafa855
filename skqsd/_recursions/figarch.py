"""Baillie, Bollerslev and Mikkelsen's GARCH with long memory, as a truncated ARCH(infinity)."""

import itertools
import math
from dataclasses import replace

from .._trace.functions import exp, lgamma, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._trace.windows import Weights, lag_dot
from .base import BETA, FIRST, Effect, Origin, Row
from .capabilities import LONG_SERIES, SearchHints, Start, every_start, has_a_crash
from .garch import Shock
from .volatility import OMEGA, Volatility, intercept

_BACKCAST = FIRST  # every shock before the first row, as in Python's arch

# Starts, as (phi, d, beta).
_GUESSES = [(0.25, 0.4, 0.55), (0.993, 0.13, 0.975), (0.0, 0.25, 0.1), (0.95, 0.05, 0.88)]
_GUESSES += [(0.9, 0.0, 0.75), (0.1, 0.0, 0.0)]  # GARCH and ARCH, which it nests

_BIN_RATIO = 1.5  # of the far to the near end of a bin of lags, in the sketch
_WORTH_A_SKETCH = 100  # lags


def _latest(p: Names) -> Value:
    """Return lambda_1."""
    return p.phi - p.beta + p.d


def _following(before: Value, term: Value, lag: Value, p: Names) -> dict[str, Value]:
    """Return lambda_k and c_k from those one lag earlier, where (1 - L)^d = 1 - sum of c_k L^k."""
    following = term * ((lag - 1 - p.d) / lag)
    return {"weight": p.beta * before + (following - p.phi * term), "term": following}


class Figarch(Volatility):
    """f = omega/(1 - beta) + the sum of lambda_k times w u^2, k rows ago, up to `truncation`.

    The search runs on omega/(1 - beta), which stays identified as beta nears 1.
    """

    start_rules = ("auto",)
    is_linear = True

    truncation: int
    shock: Shock

    def variance_parameters(self) -> dict[str, Param]:
        return {
            "omega": OMEGA,
            "phi": Param(0.0, -1.0, 1.0, role=Role.NEWS),
            "d": Param(0.0, 0.0, 0.9999),
            "beta": replace(BETA, high=0.9999),
        } | self.shock.parameters()

    def effects(self) -> dict[str, Effect]:
        own = Effect("omega", OMEGA.low, unit=lambda p, scale: (1 - p.beta) * scale**2)
        return super().effects() | {"x": own}

    def constraints(self, p: Names) -> list[Value]:
        return [_latest(p)]

    def _earlier(self, p: Names) -> Weights:
        """Return lambda_2, lambda_3 and so on."""
        return Weights(
            self.truncation - 1,
            _following(_latest(p), p.d, 2.0, p),
            lambda s, j: _following(s.weight, s.term, j + 2, p),
            positive=True,
        )

    def _mass(self, p: Names) -> Value:
        """Return the sum of the weights on all lags."""
        return _latest(p) + lag_dot(self._earlier(p), 1.0)

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": p.omega + _BACKCAST * self._mass(p) if origin == "auto" else first}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        shock = row.fill(self.shock(u, s.f, p), s.f)
        earlier = lag_dot(self._earlier(p), row.lag(shock, 1, _BACKCAST))
        return {"f": intercept(row, p) + earlier + _latest(p) * shock}

    def search(self) -> SearchHints:
        starts = [Start({"omega": 0.08, "phi": phi, "d": d, "beta": b}) for phi, d, b in _GUESSES]
        plain = type(self.shock) is Shock and not (self.targeting or self.in_mean)
        sketched = plain and type(self) is Figarch and self.truncation >= _WORTH_A_SKETCH
        sketch = _Binned(**vars(self)) if sketched else None
        two = starts[:2]  # on a long series, the best optimum is near one of these
        return SearchHints(
            starts=lambda y: two if len(y) >= LONG_SERIES and not has_a_crash(y) else starts,
            sure=every_start,
            sketch=sketch,
        )


class _Binned(Figarch):
    """A sketch for the search: (1 - beta L) f = omega + (phi - beta) L u^2 + (1 - phi L) h.

    h is the sum of c_k u^2, with c_k level over ever wider bins of lags and u taken as y - mu. A
    bin's sum is then a difference of running sums: of y, and of y^2 less the backcast.
    """

    def _beyond(self, lag: int, p: Names) -> Value:
        """Return the sum of c_k over all k > lag."""
        return exp(lgamma(lag + 1 - p.d) - lgamma(1 - p.d) - math.lgamma(lag + 1)) if lag else 1.0

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        sums = {"h": 0.0, "squares": 0.0, "values": 0.0}
        return super().variance_initial(first, p, origin) | sums

    def _mass(self, p: Names) -> Value:
        return 1 - (1 - p.phi) / (1 - p.beta) * self._beyond(self.truncation, p)

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        edges = [0]
        while edges[-1] < self.truncation:
            edges.append(min(max(round(_BIN_RATIO * edges[-1]), edges[-1] + 1), self.truncation))
        # The error's square is expanded in mu, so that no parameter reaches the running sums.
        mu, square = p.mu if self.constant else 0.0, where(row.seen, row.y * row.y, 1.0) - _BACKCAST
        terms = {"squares": square, "values": where(row.seen, row.y, 0.0)}
        totals = {name: s[name] + term for name, term in terms.items()}

        def weighted(name: str) -> Value:
            sums = {lag: row.lag(s[name], lag - 1) if lag else totals[name] for lag in edges}
            return sum(
                (self._beyond(near, p) - self._beyond(far, p))
                / (far - near)
                * (sums[near] - sums[far])
                for near, far in itertools.pairwise(edges)
            )

        h = weighted("squares") - 2 * mu * weighted("values")
        level = (1 - p.beta) * (intercept(row, p) + (_BACKCAST + mu * mu) * self._mass(p))
        news = (p.phi - p.beta) * (square - 2 * mu * terms["values"]) + h - p.phi * s.h
        return {"f": level + news + p.beta * s.f, "h": h, **totals}
