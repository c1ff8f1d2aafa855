"""Haas, Mittnik and Paolella's GARCH with regimes that follow a Markov chain."""

import itertools
from dataclasses import replace

import numpy as np

from .._densities.base import Density, override
from .._densities.mixture import Mixture
from .._trace.functions import maximum, minimum, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role, with_role
from .base import ALPHA, BETA, FINEST, GAMMA, HEAPING, Effect, Origin, Path, Row
from .capabilities import LongRun, Numbers, SearchHints, Start, every_start
from .garch import Shock
from .target import Target
from .volatility import OMEGA, Volatility

_SWITCHING = Target("switching model", "variance", ("mle",), 2.0)
_RARE = 1e-6  # the least probability of any move, so that the chain has one stationary law
_MOVE = Param(0.05, _RARE, 1 - _RARE)
_MARGIN = 1e-4  # of a memory or a persistence below 1, where a first variance divides by the gap
_BLUNT = 1.2  # the least shape on a heap; at 1, the likelihood has a kink there
_SLOW = 0.9  # with so much memory, a variance outlasts a few rows without a move
_HEAPED_TAILS = 0.2  # how far a heap keeps xi from 1/2, where a t law of variance 1 is a spike

# Starts, as (level, alpha, beta, probability of leaving) for the calmest and the wildest regime.
_GUESSES = [
    ((0.3, 0.02, 0.96, 0.06), (10.0, 0.3, 0.88, 0.6)),  # rare wild days
    ((0.4, 0.008, 0.988, 0.02), (1.5, 0.12, 0.87, 0.03)),  # spells of some weeks
    ((0.01, 0.0, 0.0, 0.8), (1.0, 0.06, 0.93, 0.03)),  # rare days without a move
    ((0.4, 0.006, 0.99, 0.3), (1.7, 0.06, 0.92, 0.6)),  # an even mixture
    ((0.3, 0.1, 0.1, 0.01), (1.0, 0.06, 0.93, 0.003)),  # calm eras
    ((0.4, 0.06, 0.8, 0.003), (1.7, 0.08, 0.88, 0.004)),  # long eras of both kinds
    ((0.5, 0.08, 0.88, 0.03), (5.0, 0.005, 0.99, 0.8)),  # wild days of a steady size
]
_LONG = 3000  # rows; from here on normal errors leave few rivals, as wild days need a regime


class Switching(Volatility):
    """Each regime runs its own GARCH on every row, and Hamilton's filter weighs them.

    The states are each regime's variance, and the predicted probability of all but the last.
    """

    start_rules = ("auto", "unconditional")

    law: Density
    size: int = 2
    leverage: bool = False
    shock: Shock
    unconditional: bool = False

    target = _SWITCHING

    @property
    def mixture(self) -> Mixture:
        """The law of a row, given those before it."""
        return Mixture(self.law, self.size)

    @property
    def _labels(self) -> range:
        return self.mixture.labels

    def variance_parameters(self) -> dict[str, Param]:
        own = {"omega": OMEGA, "alpha": ALPHA} | ({"gamma": GAMMA} if self.leverage else {})
        own |= {"beta": replace(BETA, high=1 - _MARGIN)} | self.law.parameters()
        return (
            {f"{name}_{k}": param for k in self._labels for name, param in own.items()}
            | {f"p_{i}{j}": _MOVE for i, j in itertools.permutations(self._labels, 2)}
            | self.shock.parameters()
        )

    def transitions(self, p: Names | Numbers) -> list[list[Value]]:
        """Return the probability of moving from each regime (row) to each (column)."""
        rows = []
        for i in self._labels:
            moves = [p[f"p_{i}{j}"] for j in self._labels if j != i]
            moves.insert(i - 1, 1 - sum(moves))
            rows.append(moves)
        return rows

    def _shares(self, p: Names) -> list[Value]:
        """Return the chain's stationary probabilities, by the Markov chain tree theorem."""
        moves = self.transitions(p)
        if self.size < 3:
            weights = [moves[1][0], moves[0][1]] if self.size == 2 else [1.0]
        else:
            weights = [
                moves[i][k] * (moves[j][k] + moves[j][i]) + moves[i][j] * moves[j][k]
                for k, i, j in ((0, 1, 2), (1, 0, 2), (2, 0, 1))
            ]
        return [weight / sum(weights) for weight in weights]

    def _news(self, p: Names | Numbers, k: int) -> Value:
        return p[f"alpha_{k}"] + (0.5 * p[f"gamma_{k}"] if self.leverage else 0.0)

    def _decay(self, p: Names, k: int) -> Value:
        return 1 - self._news(p, k) - p[f"beta_{k}"]

    def constraints(self, p: Names) -> list[Value]:
        limits = [self._decay(p, k) - _MARGIN for k in self._labels if self.unconditional]
        if self.leverage:
            limits += [p[f"alpha_{k}"] + p[f"gamma_{k}"] for k in self._labels]
        if self.size > 2:
            limits += [moves[i] - _RARE for i, moves in enumerate(self.transitions(p))]
        return limits

    def sensible(self, p: Names) -> list[Value]:
        """Keep each regime wider than a heap of equal values, on which it could collapse.

        That goes for its mean variance, for its variance after a few such rows, and for its peak.
        """
        limits: list[Value] = []
        for k in self._labels:
            omega, beta = p[f"omega_{k}"], p[f"beta_{k}"]
            limits += [omega + self._news(p, k) - FINEST * (1 - beta)]
            limits += [omega - FINEST * (1 - beta / _SLOW)]
        own, heaping = self.variance_parameters(), minimum(5 * HEAPING, 1.0)  # of a rare regime
        limits += [0.5 - _HEAPED_TAILS * heaping - p[name] for name in with_role(own, Role.TAIL)]
        return limits + [p[name] - _BLUNT * heaping for name in with_role(own, Role.PEAK)]

    def _level(self, p: Names | Numbers, k: int) -> Value:
        """Return a regime's mean variance over a long sample of variance 1."""
        return (p[f"omega_{k}"] + self._news(p, k)) / (1 - p[f"beta_{k}"])

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        shares, states = self._shares(p), {f"f{k}": first for k in self._labels}
        if self.unconditional:
            states = {f"f{k}": p[f"omega_{k}"] / self._decay(p, k) for k in self._labels}
        return states | {f"p{k}": shares[k - 1] for k in self._labels[:-1]}

    def _regimes(self, s: Names) -> dict[str, Value]:
        known = [s[f"p{k}"] for k in self._labels[:-1]]
        probabilities = zip(self._labels, [*known, 1 - sum(known)], strict=True)
        variances = {f"variance_{k}": s[f"f{k}"] for k in self._labels}
        return variances | {f"probability_{k}": value for k, value in probabilities}

    def variance(self, s: Names, p: Names) -> Value:
        return self.mixture.variance(override(p, **self._regimes(s)))

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        states, expected = {}, self.variance(s, p)
        for k in self._labels:
            shock = self.shock(u, s[f"f{k}"], p)
            news = p[f"alpha_{k}"] * row.fill(shock, expected)
            if self.leverage:
                news += p[f"gamma_{k}"] * row.fill(where(u <= 0, shock, 0.0), 0.5 * expected)
            level = maximum(p[f"omega_{k}"] + row.x, OMEGA.low)
            states[f"f{k}"] = level + news + p[f"beta_{k}"] * s[f"f{k}"]
        law, moves = override(p, mean=0.0, **self._regimes(s)), self.transitions(p)
        posterior = zip(self._labels[:-1], self.mixture.posterior(u, law), strict=False)
        filtered = [where(row.seen, value, s[f"p{k}"]) for k, value in posterior]
        for j in range(self.size - 1):
            gains = (value * (moves[i][j] - moves[-1][j]) for i, value in enumerate(filtered))
            states[f"p{j + 1}"] = moves[-1][j] + sum(gains)
        return states

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return super().observe(s, row, p) | self._regimes(s)

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        regimes = enumerate(self._regimes(s).items())
        own = {name: Path(value, power=2 * (i < self.size)) for i, (name, value) in regimes}
        return super().paths(s, row, p) | own

    def effects(self) -> dict[str, Effect]:
        """Covariates add to every regime's omega. The floor applies to the first, the lowest."""
        return super().effects() | {"x": Effect("omega_1", OMEGA.low, exact=False)}

    def without_data(self, p: Numbers) -> dict[str, float]:
        return {"first": 1.0}

    def _start(self, calm: tuple[float, ...], wild: tuple[float, ...]) -> Start:
        """Return a start whose regimes are evenly spaced from a calm one to a wild one."""
        values: dict[str, float] = {}
        for k, (level, alpha, beta, leaving) in enumerate(np.linspace(calm, wild, self.size), 1):
            values |= {f"omega_{k}": level * max(1 - alpha - beta, 0.002), f"beta_{k}": beta}
            values |= {f"alpha_{k}": alpha / (1 + self.leverage), f"gamma_{k}": alpha}
            values |= {f"p_{k}{j}": leaving / (self.size - 1) for j in self._labels if j != k}
        return Start(values)

    def search(self) -> SearchHints:
        starts = [self._start(*guess) for guess in _GUESSES[: None if self.size > 1 else 2]]
        few = starts if self.law.parameters() or self.size > 2 else starts[:2]
        return SearchHints(starts=lambda y: few if len(y) >= _LONG else starts, sure=every_start)

    def relabelled(self, p: Numbers) -> dict[str, float]:
        """Order the regimes by their mean variance over a sample of variance 1."""
        old = dict(enumerate(sorted(self._labels, key=lambda k: self._level(p, k)), 1))
        stems = ["omega", "alpha", *["gamma"] * self.leverage, "beta", *self.law.parameters()]
        values = {f"{stem}_{k}": p[f"{stem}_{old[k]}"] for k in old for stem in stems}
        pairs = itertools.permutations(old, 2)
        return values | {f"p_{i}{j}": p[f"p_{old[i]}{old[j]}"] for i, j in pairs}

    def one_fewer(self) -> "tuple[Switching, Mixture]":
        fewer = replace(self, size=self.size - 1)
        return fewer, fewer.mixture

    def _persistence(self, p: Numbers) -> float:
        """Return the rate of the paper's recursion for E[f_k; the regime is j], at w = 1."""
        moves: np.ndarray = np.array(self.transitions(p))
        news = np.array([self._news(p, k) for k in self._labels])
        memory = np.diag([p[f"beta_{k}"] for k in self._labels])
        steps: list[np.ndarray] = [memory + np.outer(news, regime) for regime in np.eye(self.size)]
        blocks = [[moves[i, j] * steps[i] for i in range(self.size)] for j in range(self.size)]
        return float(np.abs(np.linalg.eigvals(np.block(blocks))).max())

    def long_run(self) -> LongRun:
        return replace(super().long_run(), persistence=self._persistence)
