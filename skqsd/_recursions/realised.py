"""Hansen, Huang and Shek's log-linear GARCH, which a realised measure moves."""

from dataclasses import replace

from .._trace.functions import log, maximum, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .base import Origin, Row, lagged_sum, sum_of
from .capabilities import LongRun, SearchHints, Start, beyond_the_tails
from .exponential import LogVolatility
from .target import Target
from .volatility import ALPHA, BETA, GAMMA, Lagged

_REALISED = Target("realised volatility model", "variance", ("mle", "qmle"), 2.0)
_SLOPE = Param(1.0, -10.0, 10.0, neutral=1.0)  # a measure that tells nothing sends it to infinity
_UNIT = constant("measure_centre:0")  # what standardising took off the log measure


class RealisedGarch(Lagged, LogVolatility):
    """log f' = omega + alpha log x + beta log f, where log x has a mean that is linear in log f.

    A missing x is replaced by that mean. A first variance that the user gives is kept until
    all lags of x exist; the state `wait` counts those rows down.
    """

    start_rules = ("auto",)
    target = _REALISED

    def variance_parameters(self) -> dict[str, Param]:
        beta = BETA if len(self.betas) == 1 else Param(role=Role.MEMORY)
        return (
            {"omega": Param(role=Role.INTERCEPT)}
            | {name: GAMMA if i else ALPHA for i, name in enumerate(self.alphas.values())}
            | dict.fromkeys(self.betas.values(), beta)
            | {"measure_mean": Param(), "measure_slope": _SLOPE}
            | {"tau1": Param(), "tau2": Param(), "measure_sd": Param(0.5, 1e-6, role=Role.SCALE)}
        )

    def constraints(self, p: Names) -> list[Value]:
        return [1 - sum_of(self.betas, p)] * (len(self.state_lags) > 1)

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        shift, news = 2 * log(scale), sum_of(self.alphas, p)
        return {
            "omega": p.omega + shift * (1 - sum_of(self.betas, p)) - news * _UNIT,
            "measure_mean": p.measure_mean + _UNIT - p.measure_slope * shift,
        }

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        wait = {"wait": float(self._waits) if origin == "number" else 0.0} if self._waits else {}
        return super().variance_initial(first, p, origin) | wait

    @property
    def _waits(self) -> int:
        return max(self.news_lags) - 1

    def _leverage(self, e: Value, p: Names) -> Value:
        return p.tau1 * e + p.tau2 * (e * e - 1)

    def _centre(self, s: Names, u: Value, row: Row, p: Names) -> Value:
        """Return the mean of log x, given the row's error if that was observed."""
        leverage = where(row.seen, self._leverage(self.innovation(s, u), p), 0.0)
        return p.measure_mean + p.measure_slope * s.l + leverage

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        value, seen = row.measure()
        news = lagged_sum(row, p, self.alphas, where(seen, value, self._centre(s, u, row, p)))
        state = self.confined(p.omega + row.x + news + lagged_sum(row, p, self.betas, s.l))
        if not self._waits:
            return {"l": state}
        return {"l": where(s.wait > 0, s.l, state), "wait": maximum(s.wait - 1, 0.0)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        centre = self._centre(s, row.y - self.location(s, row, p), row, p)
        return super().observe(s, row, p) | {"measure_centre": centre}

    def search(self) -> SearchHints:
        pairs = (0.35, 0.6), (0.1, 0.89), (0.5, 0.1)
        starts = [Start(self.shared(alpha, 0.0, beta)) for alpha, beta in pairs]
        return SearchHints(starts=lambda y: starts, doubt=beyond_the_tails)

    def long_run(self) -> LongRun:
        def responses(e: Value, p: Names) -> list[Value]:
            return [p[alpha] * self._leverage(e, p) for alpha in self.alphas.values()]

        whole = LongRun().state_range
        return replace(super().long_run(), state_range=whole, log_responses=responses)
