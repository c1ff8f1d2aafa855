"""GARCH and its quasi score-driven relatives, which differ in the shock that moves the variance."""

from dataclasses import replace

import numpy as np

from .._losses import Loss
from .._trace.functions import maximum, sqrt, tanh, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._utils.frozen import Frozen
from .base import ALPHA, BETA, Row, lagged_sum
from .capabilities import Bound, Numbers, SearchHints, Start, usual_effort
from .volatility import OMEGA, Lagged, intercept


class Shock(Frozen):
    """The shock w u^2. Here w = 1, which is GARCH."""

    def parameters(self) -> dict[str, Param]:
        return {}

    def __call__(self, u: Value, f: Value, p: Names) -> Value:
        return u * u

    def unit(self, p: Names) -> Value:
        """Return the factor from the coefficients that the search uses to those it reports."""
        return 1.0


class TShock(Shock):
    """The weight w = (1 + zeta)/(D + zeta e^2) of Blasques, Francq and Laurent.

    D is 1 - 2 zeta, or if `skewed` 4 tau^2 for u <= 0 and 4 (1 - tau)^2 above. If `tied`, zeta and
    tau are the density's xi and kappa, and the shock is its score. If `signed`, zeta may be
    negative and w becomes w tanh(500 w), a smooth absolute value.

    When only falls move the variance, as for stock indexes, tau tends to 0 with alpha and zeta
    proportional to its square. Newton's method crawls along such a curve, so the search runs on
    alpha and zeta divided by the harmonic mean of the two values of D, if `rescaled`.
    """

    skewed: bool = False
    tied: bool = False
    signed: bool = False
    rescaled: bool = True

    def parameters(self) -> dict[str, Param]:
        if self.tied:
            return {}
        zeta = Param(0.03, -0.99 if self.signed else 0.0, 5.0 if self.skewed else 0.49)
        tau = Param(0.5, 0.005, 0.995, neutral=0.5)
        return {"zeta": zeta, "tau": tau} if self.skewed else {"zeta": zeta}

    def __call__(self, u: Value, f: Value, p: Names) -> Value:
        zeta, tau = (p.xi, p.kappa) if self.tied else (p.zeta, p.tau)
        base = 4 * where(u <= 0, tau**2, (1 - tau) ** 2) if self.skewed else 1 - 2 * zeta
        square, unit = u * u, self.unit(p)
        height, divisor = 1 + zeta * unit, zeta * square + base * (1 / unit) * f
        if not self.signed:  # one division, as the serial loop waits for it
            return height * square * f / divisor
        weight = height * f / divisor
        return weight * tanh(500 / unit * weight) * square

    @property
    def has_unit(self) -> bool:
        return self.rescaled and self.skewed and not self.tied

    def unit(self, p: Names) -> Value:
        return 8 / (1 / p.tau**2 + 1 / (1 - p.tau) ** 2) if self.has_unit else 1.0


class OwnShape(Shock):
    """A density's score, with its own copies of the density's shape parameters.

    Methods that fit no density use it. They estimate the copies from the recursion, apart from the
    residuals' tails. `shape` holds the density's parameters, by name.
    """

    score: Shock
    shape: tuple[tuple[str, Param], ...]

    def name_of(self, name: str) -> str:
        if name not in dict(self.shape):
            return name
        return {"xi": "zeta", "kappa": "tau"}.get(name, f"driver_{name}")

    def parameters(self) -> dict[str, Param]:
        return {self.name_of(name): param for name, param in self.shape}

    def __call__(self, u: Value, f: Value, p: Names) -> Value:
        return self.score(u, f, Names(lambda name: p[self.name_of(name)]))


class LossShock(Shock):
    """The weight w = psi(e)/e of a loss. As e has no units, nor have the loss's parameters."""

    loss: Loss

    def parameters(self) -> dict[str, Param]:
        declared = self.loss.standardised_parameters()
        return {name: replace(param, power=0) for name, param in declared.items()}

    def __call__(self, u: Value, f: Value, p: Names) -> Value:
        return f * maximum(self.loss.weighted_square(u / sqrt(f), p), 0.0)


class Garch(Lagged):
    """f' = omega + (alpha + gamma [u <= 0]) w u^2 + beta f, with further lags."""

    takes_cohorts = True

    shock: Shock = Shock()

    def variance_parameters(self) -> dict[str, Param]:
        own = self.shock.parameters() if self.alphas else {}
        return {"omega": OMEGA} | self.each_lag(ALPHA, BETA) | own

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        news = [*self.alphas.values(), *self.gammas.values()]
        if not (news and isinstance(self.shock, TShock) and self.shock.has_unit):
            return {}
        return {name: p[name] * self.shock.unit(p) for name in (*news, "zeta")}

    def constraints(self, p: Names) -> list[Value]:
        return [p[self.alphas[lag]] + p[gamma] for lag, gamma in self.gammas.items()]

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        shock, plug_in = self.shock(u, s.f, p), s.f * self.shock.unit(p)
        news = lagged_sum(row, p, self.alphas, row.fill(shock, plug_in)) if self.alphas else 0.0
        if self.gammas:
            fall = row.fill(where(u <= 0, shock, 0.0), 0.5 * plug_in)
            news += lagged_sum(row, p, self.gammas, fall)
        memory = lagged_sum(row, p, self.betas, s.f)
        if type(self.shock) is Shock:  # whichever takes longest after f is known comes last
            return {"f": intercept(row, p) + news + memory}
        return {"f": intercept(row, p) + memory + news}

    def _start(self, alpha: float, beta: float, level: float = 1.0) -> dict[str, float | str]:
        alpha, beta = (alpha if self.betas else 0.3) * bool(self.alphas), beta * bool(self.betas)
        values = self.shared(alpha / 2 if self.gammas else alpha, alpha, beta)
        return values | {"omega": level * max(1 - alpha - beta, 1e-4)}

    def _starts(self) -> list[Start]:
        usual, nested, extremes = self._start(0.09, 0.89), [], []
        if isinstance(self.shock, TShock) and not self.shock.tied:
            # Start at the simpler models that it nests, and at extreme values of its parameters,
            # near which a further optimum often lies.
            tied = {"zeta": "xi", "tau": "kappa"}
            nested = [Start(usual | {"zeta": 0.0}, hold=["zeta"]), Start(usual | tied)]
            one_sided = [{"zeta": 0.5, "tau": tau} for tau in (0.15, 0.85) if self.shock.skewed]
            extremes = [{"zeta": 0.49}, *one_sided]
        return [
            Start(usual),
            *nested,
            Start(self._start(0.02, 0.975)),
            Start(self._start(0.25, 0.45)),
            Start(self._start(0.0, 0.999, 0.1)),
            Start(self._start(0.1, 0.0)),
            *(
                Start(self._start(alpha, beta, 0.5) | own)
                for own in extremes
                for alpha, beta in ((0.2, 0.0), (0.07, 0.8))
            ),
        ]

    def _sure(self, y: np.ndarray, n: int) -> int:
        """One start is enough on a long series, unless a free t shock is skewed or signed."""
        shock = self.shock
        wild = isinstance(shock, TShock) and not shock.tied and (shock.skewed or shock.signed)
        return 1 if n >= 750 and not wild else usual_effort(n) + 2

    def _in_doubt(self, p: Numbers, bound: Bound) -> bool:
        """Doubt an optimum on any bound but those that good fits often reach.

        These are a news coefficient of 0, normal tails, a shock that reduces to GARCH's, and the
        floor on the intercept plus the covariates' effect.
        """
        nested = [name for name in self.shock.parameters() if p.get(name) == 0]
        harmless = [Role.NEWS, Role.TAIL]
        if Role.COVARIATE in bound.values() and abs(p.get("omega", 0.0)) > 1e-6:  # not all at 0
            harmless += [Role.INTERCEPT, Role.COVARIATE]
        return any(role not in harmless and name not in nested for name, role in bound.items())

    def implied(self) -> dict[str, float | str]:
        if not (isinstance(self.shock, TShock) and self.shock.tied):
            return {}
        return {"zeta": "xi", "tau": "kappa"} if self.shock.skewed else {"zeta": "xi"}

    def search(self) -> SearchHints:
        signal = dict.fromkeys(self.alphas.values(), 1.0) | dict.fromkeys(self.gammas.values(), 0.5)
        starts = self._starts()
        return SearchHints(
            starts=lambda y: starts, sure=self._sure, signal=signal, doubt=self._in_doubt
        )

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        """Not if zeta may be negative: at the pole of w, E[w e^2] is infinite."""
        return not (isinstance(self.shock, TShock) and self.shock.signed)
