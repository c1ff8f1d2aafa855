"""Where the search for a score-driven model's estimate begins."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._recursions.base import spread
from .._recursions.capabilities import EVERY_START, Start, usual_effort
from .._trace.parameters import Names, Role, with_role

if TYPE_CHECKING:
    from .recursion import ScoreDriven

_BURST = 10  # times the mean; beyond it, gains of very different sizes have optima of their own
_LADDER = (0.3, 1, 3, 10, 30, 100, 300)  # gains; a burst inflates the response that they divide
_PEAK_LADDER = np.geomspace(0.7, 4.0, 19).tolist()
"""Gains at the top of a burst. The filter overshoots there from 1 on, and optima lie close."""


def has_burst(model: "ScoreDriven", y: np.ndarray) -> bool:
    """Whether a few counts tower over the rest, as in an outbreak."""
    return bool(model.density.support.discrete and y.max() > _BURST * np.abs(y).mean())


def sure(model: "ScoreDriven", y: np.ndarray, n: int) -> int:
    return EVERY_START if has_burst(model, y) else usual_effort(n) + 3 * model.accelerate


def starts(model: "ScoreDriven", y: np.ndarray) -> list[Start]:
    guess, rho = _Guesses(model, y), model.autocorrelation(y)
    moving = with_role(model.parameters(), Role.NEWS, Role.MEMORY)
    faster = [(0.1, 0.8), (0.05, 0.97), (0.3, 0.2)] if model.accelerate else []
    return [
        guess.at(0.06, 0.95, lead=0.8 * rho),
        *(guess.accelerated(alpha, beta) for alpha, beta in faster),
        guess.at(0.0, 0.0, [*moving, *model.driver_parameters()]),
        guess.at(0.01, 0.99, lead=0.3 * rho),
        guess.at(0.15, 0.4),
        *(guess.ladders(y.max()) if has_burst(model, y) else ()),
    ]


class _Guesses:
    """Starts around the constant model. A gain is alpha times the scaled score's response."""

    def __init__(self, model: "ScoreDriven", y: np.ndarray) -> None:
        fit = model.constant_fit(y)
        self.model, self.constant = model, fit.overall
        self.level = next(iter(fit.overall))
        self.responses = model.scores.responses(fit.y, fit.overall)
        self.static = {name: fit.overall[name] for name in model.static(fit.overall)}
        self.static |= {name: param.start for name, param in model.driver.parameters().items()}
        accelerating = model.dynamic if model.accelerate else ()
        self.gains = [f"{stem}_gain_{name}" for name in accelerating for stem in ("alpha", "beta")]

    def at(self, gain: float, beta: float, hold: Sequence[str] = (), lead: float = 0.0) -> Start:
        """Return a start without acceleration. The level's gain and beta are `lead` at least."""
        model = self.model
        values: dict[str, float | str] = dict(self.static)
        for name, link in model.link_of.items():
            least = lead if name == self.level else 0.0
            g, b = max(gain, least), max(beta, least) * bool(model.state_lags)
            mean = 0.0 if link.param.shifts else float(link.state(self.constant[name]))
            alpha = g if model.is_level_filter else g / self.responses[name]
            values |= {f"omega_{name}": (1 - b) * mean} | spread(model.betas(name), b)
            values |= spread(model.alphas(name), alpha)
        return Start(values, [*hold, *self.gains])

    def accelerated(self, alpha: float, beta: float) -> Start:
        """Return the best point so far, with a moving gain."""
        values: dict[str, float | str] = {name: name for name in self.model.parameters()}
        for name, response in self.responses.items():  # it tells the scaled score's variance
            scaling = self.model.scaling_of(name)
            size = response ** ((1 - 2 * scaling) / (1 - scaling or 1))
            values[f"alpha_gain_{name}"] = alpha / size if scaling < 1 else alpha
            values[f"beta_gain_{name}"] = beta
        return Start(values)

    def ladders(self, peak: float) -> list[Start]:
        """Return starts that each hold alpha until the rest has settled, as `fixed` would."""
        model, gains = self.model, [*_LADDER]
        if self.level in model.dynamic:
            top: Mapping[str, float] = self.constant | {self.level: peak}
            deviation = float(model.density.variance(Names(top.__getitem__))) ** 0.5
            usual = peak + deviation * np.array([-1.0, 1.0])
            steeper = model.scores.responses(usual.clip(0.0), top)[self.level]
            gains += [gain * self.responses[self.level] / steeper for gain in _PEAK_LADDER]
        alphas = [alpha for name in model.dynamic for alpha in model.alphas(name).values()]
        return [self.at(gain, 0.9, alphas) for gain in gains]
