"""Recursions for the logarithm of the variance: EGARCH, Beta-t-EGARCH and realised GARCH."""

import math
from dataclasses import replace
from typing import ClassVar

from .._densities.base import Density
from .._trace.calculus import derivative
from .._trace.functions import absolute, clip, exp, log, maximum, minimum, sqrt, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .base import ALPHA, BETA, GAMMA, Origin, Row, lagged_sum, sum_of
from .capabilities import LongRun, SearchHints, Start, beyond_the_tails
from .garch import OwnShape, Shock, TShock
from .target import Target
from .volatility import Lagged, Volatility

LIMIT = 50.0
"""The log variance of the standardised series stays within this, so no row can overflow it."""

_MEAN_SIZE = math.sqrt(2 / math.pi)


class LogVolatility(Volatility):
    """A recursion for l, where f = exp(`degree` l)."""

    degree: ClassVar[float] = 1.0

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"l": log(first) / self.degree}

    def variance(self, s: Names, p: Names) -> Value:
        return exp(self.degree * s.l)

    def innovation(self, s: Names, u: Value) -> Value:
        return u * exp(-0.5 * self.degree * s.l)

    def confined(self, state: Value) -> Value:
        return clip(state, -LIMIT / self.degree, LIMIT / self.degree)

    def _log_responses(self, e: Value, p: Names) -> list[Value]:
        raise NotImplementedError

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        return -math.inf, math.inf

    def long_run(self) -> LongRun:
        known = super().long_run()
        return replace(known, state_range=self._state_range, log_responses=self._log_responses)


class Egarch(LogVolatility, Lagged):
    """log f' = omega + alpha (abs(e) - sqrt(2/pi)) + gamma e + beta log f, with further lags.

    If `monotone`, no shock may lower the variance, which the invertibility condition needs.
    """

    monotone: bool = False

    def variance_parameters(self) -> dict[str, Param]:
        # With a negative alpha the filter amplifies its own errors, and the likelihood is noise.
        alpha = ALPHA if len(self.alphas) == 1 or self.monotone else GAMMA
        return {"omega": Param(role=Role.INTERCEPT)} | self.each_lag(alpha, BETA)

    def constraints(self, p: Names) -> list[Value]:
        limits = [sum_of(self.alphas, p)] * (len(self.alphas) > 1)
        limits += [1 - sum_of(self.betas, p)] * (len(self.betas) > 1)
        if self.monotone:  # the margin keeps a numerical derivative on this side of the constraint
            sides = [(p[self.alphas[lag]], p[gamma]) for lag, gamma in self.gammas.items()]
            limits += [alpha + sign * gamma - 1e-5 for alpha, gamma in sides for sign in (1, -1)]
        return limits

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        return {"omega": p.omega + 2 * log(scale) * (1 - sum_of(self.betas, p))}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        e, state = self.innovation(s, u), p.omega + row.x + lagged_sum(row, p, self.betas, s.l)
        if self.gammas:
            state += lagged_sum(row, p, self.gammas, row.fill(e, 0.0))
        if self.alphas:
            state += lagged_sum(row, p, self.alphas, row.fill(absolute(e), _MEAN_SIZE) - _MEAN_SIZE)
        return {"l": self.confined(state)}

    def _log_responses(self, e: Value, p: Names) -> list[Value]:
        return [
            p[alpha] * absolute(e) + (p[self.gammas[lag]] * e if self.gammas else 0.0)
            for lag, alpha in self.alphas.items()
        ]

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        lowest = p.omega + p.lowest_x - _MEAN_SIZE * sum_of(self.alphas, p)
        low = self.confined(lowest / maximum(1 - sum_of(self.betas, p), 1e-12))
        for response in (*self._log_responses(1.0, p), *self._log_responses(-1.0, p)):
            low = where(response < 0, -LIMIT, low)
        return low, LIMIT

    def search(self) -> SearchHints:
        points = [
            (0.13, -0.07, 0.975),
            (0.02, -0.03, 0.995),
            (0.35, 0.0, 0.6),
            (0.0, 0.0, 0.0),
            (0.0, -0.15, 0.9),
            (0.0, 0.05, 0.97),
            (0.4, 0.0, 0.0),
            (0.15, 0.1, 0.75),
        ]
        starts = [Start(self.shared(*at) | {"omega": 0.0}) for at in points]
        starts.append(Start(self.shared(0.0, -0.08, 1.0) | {"omega": 0.01}))
        return SearchHints(starts=lambda y: starts)


class ScoreShock(Shock):
    """The weight that makes w e^2 - 1 the score of the log scale, under any law of e."""

    law: Density

    def __call__(self, u: Value, f: Value, p: Names) -> Value:
        e = u / sqrt(f)
        return -f * e * derivative(lambda at: self.law.logpdf(at, p), e)


class BetaTEgarch(LogVolatility):
    """l' = omega + beta (l - omega) + alpha s + gamma sign(-u) (s + 1), with s the score of l.

    The search runs on the intercept omega (1 - beta), which stays identified as beta nears 1, and
    on l = log(f)/2. Under the t, the reported omega is for the ordinary t's scale instead.
    """

    degree = 2.0

    shock: Shock
    leverage: bool = True

    def variance_parameters(self) -> dict[str, Param]:
        gamma = {"gamma": GAMMA} if self.leverage else {}
        return {
            "omega": Param(role=Role.INTERCEPT),
            "alpha": ALPHA,
            **gamma,
            "beta": replace(BETA, high=0.9999),
            **self.shock.parameters(),
        }

    def _score(self, p: Names) -> tuple[Shock, Value]:
        """Return the density's score, and the parameter that is its xi if it has one."""
        if isinstance(self.shock, OwnShape):
            return self.shock.score, p[self.shock.name_of("xi")]
        return self.shock, p.xi

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        score, xi = self._score(p)
        shift = 0.5 * log(1 - 2 * xi) if score == TShock(tied=True) else 0.0
        return {"omega": p.omega / (1 - p.beta) + log(scale) + shift}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        size = self.shock(self.innovation(s, u), 1.0, p)
        state = p.omega + row.x - p.alpha + p.beta * s.l + p.alpha * row.fill(size, 1.0)
        if self.leverage:
            state += p.gamma * row.fill(where(u <= 0, size, -size), 0.0)
        return {"l": self.confined(state)}

    def _log_responses(self, e: Value, p: Names) -> list[Value]:
        gamma = where(e <= 0, p.gamma, -p.gamma) if self.leverage else 0.0
        return [2 * (p.alpha + gamma) * self.shock(e, 1.0, p)]

    def search(self) -> SearchHints:
        points = [
            (0.04, 0.02, 0.98),
            (0.005, 0.01, 0.995),
            (0.1, 0.0, 0.6),
            (0.0, 0.0, 0.0),
            (0.0, 0.04, 0.9),
            (0.0, -0.02, 0.97),
        ]
        starts = [Start(dict(zip(("alpha", "gamma", "beta"), at, strict=True))) for at in points]
        return SearchHints(starts=lambda y: starts)

    def _state_range(self, p: Names) -> tuple[Value, Value]:
        score, xi = self._score(p)
        largest = 1 + 1 / maximum(xi, 1e-12) if isinstance(score, TShock) else 1e12  # of s + 1
        gamma = absolute(p.gamma) if self.leverage else 0.0
        low = p.omega + p.lowest_x - p.alpha + minimum(p.alpha - gamma, 0.0) * largest
        high = p.omega + p.highest_x - p.alpha + (p.alpha + gamma) * largest
        return self.confined(low / (1 - p.beta)), self.confined(high / (1 - p.beta))


_REALISED = Target("realised volatility model", "variance", ("mle", "qmle"), 2.0)
_MEASURE_SLOPE = Param(1.0, -10.0, 10.0, neutral=1.0)  # a useless measure sends it to infinity
_UNIT = constant("measure_centre:0")  # what standardising took off the log measure


class RealisedGarch(LogVolatility, Lagged):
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
            | {"measure_mean": Param(), "measure_slope": _MEASURE_SLOPE}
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

    def _log_responses(self, e: Value, p: Names) -> list[Value]:
        return [p[alpha] * self._leverage(e, p) for alpha in self.alphas.values()]
