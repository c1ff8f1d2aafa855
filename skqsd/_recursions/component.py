"""Engle and Lee's GARCH with a permanent and a transitory component."""

from dataclasses import replace

from .._trace.functions import maximum, minimum
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .base import Origin, Path, Row
from .capabilities import SearchHints, Start, every_start
from .volatility import OMEGA, Volatility, intercept


class Component(Volatility):
    """q' = omega + rho q + phi (u^2 - f) and f' = q' + alpha (u^2 - q) + beta (f - q)."""

    is_linear = True

    def variance_parameters(self) -> dict[str, Param]:
        share = Param(0.0, 0.0, 1.0, role=Role.NEWS)
        # The constraints imply these two lower bounds. At 0, they would make a degenerate corner.
        implied = replace(share, low=-1e-8, role=Role.MEMORY)
        return {"omega": OMEGA, "alpha": share, "beta": implied, "rho": implied, "phi": share}

    def constraints(self, p: Names) -> list[Value]:
        return [p.beta - p.phi, p.rho - p.alpha - p.beta]

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        if origin != "number":
            return {"f": first, "q": first}
        # What exceeds the long-run variance counts as transitory, as in R's rugarch.
        return {"f": first, "q": minimum(first, p.omega / maximum(1 - p.rho, 1e-100))}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        square, level = row.fill(u * u, s.f), intercept(row, p)
        # f' is written out in terms whose coefficients the constraints keep from being negative.
        news = level + (p.alpha + p.phi) * square
        f = news + (p.rho - p.alpha - p.beta) * s.q + (p.beta - p.phi) * s.f
        return {
            "f": maximum(f, 0.5 * OMEGA.low),  # the proof that f > 0 assumes q >= f at the start
            "q": level + p.phi * square + p.rho * s.q - p.phi * s.f,
        }

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | {"permanent": Path(s.q, power=2)}

    def search(self) -> SearchHints:
        """Try every start, since even long series have several optima."""

        def start(alpha: float, beta: float, rho: float, phi: float) -> Start:
            values = {"alpha": alpha, "beta": beta, "rho": rho, "phi": phi}
            return Start({"omega": max(1 - rho, 1e-4)} | values)

        starts = [
            start(0.08, 0.8, 0.995, 0.025),
            start(0.1, 0.3, 0.99, 0.04),
            start(0.05, 0.92, 0.999, 0.005),
            start(0.0, 0.0, 0.0, 0.0),
            start(0.1, 0.4, 0.8, 0.1),
            start(0.1, 0.05, 0.999, 0.0),
            # Newton's method crawls in the corner beta = phi = 0 unless both are held there.
            *(start(0.2, 0.0, rho, 0.0)._replace(hold=("beta", "phi")) for rho in (0.6, 0.9, 0.99)),
        ]
        return SearchHints(starts=lambda y: starts, sure=every_start)
