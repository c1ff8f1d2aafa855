"""An estimator's hyperparameters, checked and turned into the parts that the lower layers take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._densities.base import Density
from .._engine.calculus import Formulas
from .._engine.graph import names_in
from .._methods.base import Method
from .._methods.likelihood import MaximumLikelihood
from .._methods.logarithmic import AbsoluteDeviations, KnownLaw, LogCriterion, QuasiScaled
from .._methods.non_gaussian import NonGaussian
from .._methods.quasi import VARIANCE_FUNCTIONS, QuasiLikelihood, QuasiMaximumLikelihood
from .._model.linear import parse
from .._model.model import SYMBOLS, trace
from .._model.problem import Problem
from .._model.sample import Segment, Units
from .._model.search import Controls
from .._model.specification import Specification, Term, given, ordered_parameters, specify
from .._recursions.base import Recursion
from .._statistics.samples import as_generator
from .options import MAX_PARAMETERS, flag, listing, one_of, real, whole

METHODS: dict[str, type[Method]] = {
    "mle": MaximumLikelihood,
    "qmle": QuasiMaximumLikelihood,
    "qle": QuasiLikelihood,
    "ngqmle": NonGaussian,
    "lse": KnownLaw,
    "lse0": LogCriterion,
    "lseq": QuasiScaled,
    "lad": AbsoluteDeviations,
}
ORIGINS = ("auto", "restart", "continue")


class Setup:
    """What the hyperparameters ask for."""

    def __init__(
        self, owner: str, settings: Mapping[str, Any], recursion: Recursion, density: Density
    ) -> None:
        self.owner, self.settings = owner, settings
        self.model = trace(recursion, density)
        self.method = self._method()
        self.burn = whole("burn", settings["burn"], 0)
        self.controls = Controls(
            real("tol", settings["tol"], -1e-300),
            whole("max_iter", settings["max_iter"], 1),
            invertible=flag("invertible", settings["invertible"]),
        )
        flag("warm_start", settings["warm_start"])
        one_of("origin", settings["origin"], ORIGINS)
        if settings["random_state"] is not None and not isinstance(
            settings["random_state"], np.random.RandomState
        ):
            as_generator(settings["random_state"])
        self.empirical = (
            one_of("innovations", settings["innovations"], ("density", "empirical")) == "empirical"
        )
        if self.empirical:
            self.require_residual_law('innovations="empirical"')
        self.start, self.first = self._initial_state()
        self.held, self.ties = _restrictions(settings["fixed"])

    def require_residual_law(self, what: str) -> None:
        """Raise unless shifted and scaled residuals can stand in for the density."""
        support = self.model.density.support
        if support.discrete or np.isfinite(support.high):
            raise ValueError(
                f"{what} needs a series that is a location plus a scale times a residual, which "
                f"this {self.owner}'s is not. Use the density."
            )

    def _method(self) -> Method:
        name, family = (
            one_of("method", self.settings["method"], METHODS),
            self.model.recursion.family,
        )
        if family not in METHODS[name].families:
            valid = [key for key, method in METHODS.items() if family in method.families]
            raise ValueError(
                f"method={name!r} is defined for volatility models only, and {self.owner} is a "
                f"{family} model. Choose from {listing(None, valid)}."
            )
        variance = self.settings["variance_function"]
        if isinstance(variance, str):
            one_of("variance_function", variance, VARIANCE_FUNCTIONS)
        elif not callable(variance):
            real("variance_function", variance)
        df = real("ngqmle_df", self.settings.get("ngqmle_df", 7), 2)
        if name == "qle":
            return QuasiLikelihood(variance)
        return NonGaussian(df) if name == "ngqmle" else METHODS[name]()

    def _initial_state(self) -> tuple[str, float | None]:
        value, recursion = self.settings["initial_state"], self.model.recursion
        if isinstance(value, str):
            valid = ["auto", "presample"] if recursion.family == "volatility" else ["auto"]
            if value not in valid:
                raise ValueError(
                    f"initial_state={value!r} is not valid for {self.owner}. Pass a number or one "
                    f"of {listing(value, valid)}."
                )
            return value, None
        return "number", real("initial_state", value, *recursion.first_limits())

    def specification(self, terms: tuple[Term, ...]) -> Specification:
        """Return the specification with these covariates."""
        if unread := [t.name for t in terms if t.predictor not in self.model.predictors]:
            raise ValueError(
                f"This {self.owner} has no equation for the covariates {unread} to enter. Pass "
                "exog=[]."
            )
        if self.held or self.ties:
            names = ordered_parameters(self.model, terms)
            for name in (*self.held, *self.ties):
                if name not in names:
                    raise ValueError(
                        f"fixed names {name!r}, which is not a parameter of this {self.owner}. Its "
                        f"parameters are {listing(name, names)}."
                    )
            for name, text in self.ties.items():
                if also := sorted(parse(text, names).weights.keys() & self.ties.keys()):
                    raise ValueError(
                        f"fixed ties {name} to {text!r}, but {also} are tied themselves. Write it "
                        "in free or held parameters."
                    )
        spec = specify(self.model, terms, tuple(self.held), tuple(self.ties.items()), self.start)
        whole("The number of parameters", len(spec.parameters), 0, MAX_PARAMETERS)
        return spec

    def problem(self, spec: Specification, segment: Segment, units: Units | None = None) -> Problem:
        """Bind a specification to training rows."""
        return Problem(spec, segment, self.held, self.first, self.burn, units)


def _restrictions(fixed: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Split `fixed` into held values and ties, following each chain of ties to its end."""
    if fixed is None:
        return {}, {}
    if not isinstance(fixed, Mapping | pd.Series):
        raise ValueError(
            f'fixed must be a dict such as {{"zeta": 0}} or {{"zeta": "xi"}}; got {fixed!r}.'
        )
    fixed, held, ties = dict(fixed), {}, {}
    for name, target in fixed.items():
        chain = [name]
        while isinstance(target, str) and target in fixed:
            if target in chain:
                raise ValueError(f"fixed ties {chain} in a circle. Leave one of them free.")
            chain.append(target)
            target = fixed[target]
        if isinstance(target, str):
            ties[name] = target
        else:
            held[name] = real(f"fixed[{name!r}]", target)
    return held, ties


def check_values(spec: Specification, user: Mapping[str, float], argument: str) -> None:
    """Refuse parameter values, in the user's units, that break a bound or a constraint."""
    for name, value in user.items():
        _, low, high, power, shifts, _ = spec.parameters[name]
        if power or shifts:  # such bounds depend on the units, but for their sign
            low, high = 0.0 if low >= 0 else -np.inf, np.inf
        if not low <= value <= high:
            raise ValueError(
                f"{argument} sets {name} to {value:g}, but it must lie in [{low:g}, {high:g}]."
            )
    for limit in spec.model.recursion.constraints(SYMBOLS):
        names = sorted(names_in([limit]))
        if len({spec.parameters[name].power for name in names}) > 1:
            continue  # it holds in standardised units only
        if user.keys() >= {*names} and Formulas([limit])(user)[0] < -1e-12:
            raise ValueError(
                f"{argument} sets { ({name: user[name] for name in names}) }, which breaks the "
                "model's constraint on these parameters. See the model's documentation."
            )


def standardised(
    spec: Specification, user: Mapping[str, float], constants: Mapping[str, float]
) -> dict[str, float]:
    """Return parameters in the units that `constants` describe. Absent ones take their start."""
    values = {given(name): user.get(name, param.neutral) for name, param in spec.parameters.items()}
    found = zip(spec.parameters, spec.from_user({**constants, **values}), strict=True)
    return {name: float(value) for name, value in found if name in user and np.isfinite(value)}
