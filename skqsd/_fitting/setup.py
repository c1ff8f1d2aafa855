"""An estimator's hyperparameters, checked and turned into the parts that the lower layers take."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks.halts import own_halts, without
from .._densities.base import REAL
from .._estimation.methods import likelihood, logarithmic, quasi
from .._estimation.methods.base import Method
from .._estimation.problem import Problem
from .._estimation.search import Controls
from .._model.sample import Segment, Units
from .._model.specification import Specification, Term, given, ordered_parameters, parse, specify
from .._model.traced import SYMBOLS, TracedModel
from .._recursions.target import MEAN_METHODS
from .._rows.calendar import Calendar
from .._rows.columns import in_the_mean, learn
from .._rows.design import Block, Design
from .._rows.history import ORIGINS
from .._rows.reading import Reader
from .._rows.seasons import SeasonClock
from .._rows.store import Rows
from .._trace.calculus import Formulas
from .._trace.graph import Expr, lift, names_in
from .._utils.checks import MAX_PARAMETERS, among, by_name, flag, listing, one_of, real, whole
from .._utils.columns import each
from .._utils.statistics import as_generator

Warm = Sequence[Mapping[str, float]]  # estimates to start from, in the user's units

METHODS: dict[str, type[Method]] = {
    "mle": likelihood.MaximumLikelihood,
    "qmle": quasi.QuasiMaximumLikelihood,
    "qle": quasi.QuasiLikelihood,
    "ngqmle": quasi.NonGaussian,
    "lse": logarithmic.KnownLaw,
    "lse0": logarithmic.LogCriterion,
    "lseq": logarithmic.QuasiScaled,
    "lad": logarithmic.AbsoluteDeviations,
}


class Traits(NamedTuple):
    """Facts about a model that its equations do not show."""

    categorical: bool = False  # whether the series holds two class labels
    seasons: tuple[float, ...] = ()  # the periods of its seasons
    follows_a_level: bool = False  # whether to check the filter for a missed level shift
    takes_constants: bool = False  # whether it filters a constant series, if nothing is free


class Sample(NamedTuple):
    """One model's rows to estimate on.

    Where seasons follow the dates, the block has a missing row for each period without one. Then
    `places` are the positions in it of the rows that were given.
    """

    design: Design
    block: Block
    calendar: Calendar | None = None
    weights: np.ndarray | None = None
    clock: SeasonClock | None = None
    places: np.ndarray | None = None

    @classmethod
    def of(cls, design: Design, block: Block, rows: Rows) -> "Sample":
        clock, weights, places = SeasonClock.of(rows, design.seasons), rows.weights, None
        if clock is not None and clock.adds_rows:
            block, places = clock.spread(block, None)
        if places is not None and weights is not None:
            weights = weights[places.searchsorted(np.arange(block.n))]
        return cls(design, block, rows.calendar, weights, clock, places)


class Setup:
    """A model's checked hyperparameters, with the method, reader and limits that they select.

    `owner` names the estimator in messages. `remake` makes a setup from settings: a pickle holds
    that, and nothing traced.
    """

    def __init__(
        self,
        owner: str,
        settings: Mapping[str, Any],
        model: TracedModel,
        remake: "Callable[[Mapping[str, Any]], Setup]",
        traits: Traits,
    ) -> None:
        self.owner, self.settings, self.model = owner, settings, model
        self.remake, self.traits = remake, traits
        self.estimator: Any = None  # a cached unfitted estimator with these hyperparameters
        self.reader = Reader.of(settings, model.target.rows_are_events)._replace(owner=owner)
        only_spreads = model.support == REAL and not {"mean", "location"} & model.dynamic.keys()
        is_of_risk = model.target.is_variance or model.target.predicts == "quantile"
        self.is_of_returns = is_of_risk or only_spreads
        is_spiky = model.hints.spikes and not model.support.discrete
        self.may_lock_out = traits.follows_a_level and is_spiky
        self.method = self._method()
        self.burn = whole("burn", settings["burn"], 0)
        normal_methods = ("qmle",) if model.static else ("qmle", "mle")
        self.controls = Controls(
            real("tol", settings["tol"], -1e-300),
            whole("max_iter", settings["max_iter"], 1),
            invertible=flag("invertible", settings["invertible"]),
            stationary=flag("stationary", settings["stationary"]),
            gaussian=model.target.is_variance and settings["method"] in normal_methods,
        )
        if self.controls.stationary and not model.long_run.settles:
            raise ValueError(
                f"This {owner} has no condition under which its forecasts settle, so it cannot "
                "take stationary=True. Leave that out, or limit parameters with `bounds`."
            )
        flag("warm_start", settings["warm_start"])
        one_of("origin", settings["origin"], ORIGINS)
        if not isinstance(settings["random_state"], np.random.RandomState | None):
            as_generator(settings["random_state"])
        innovations = one_of("innovations", settings["innovations"], ("density", "empirical"))
        self.empirical = innovations == "empirical"
        if self.empirical:
            self.require_residual_law('innovations="empirical"')
        self.start, self.first = self._initial_state()
        self.held, self.ties = _restrictions(settings["fixed"])
        self.limits = _limits(settings["bounds"])

    def __reduce__(self) -> tuple[Any, ...]:
        return self.remake, (self.settings,)

    def sample(self, rows: Rows) -> Sample:
        """Find the series and the covariates among some training rows."""
        model, traits = self.model, self.traits
        named = model.observation.columns, model.recursion.inputs, self.method.columns
        design, block = learn(self.settings, rows, model.support, traits.categorical, *named)
        if self.settings["exog"] is None and next(iter(model.effects), None) == "mean_x":
            design = in_the_mean(design)
        if traits.seasons:
            design = replace(design, seasons=traits.seasons)
        return Sample.of(design, block, rows)

    def segment(self, design: Design, block: Block) -> Segment:
        """Return training rows as the recursion takes them. In returns, a halt is missing."""
        segment = design.segment(block, None, self.burn)
        halts = own_halts(segment.y) if self.is_of_returns else []
        return segment._replace(y=without(segment.y, halts)) if halts else segment

    def require_residual_law(self, what: str) -> None:
        support = self.model.density.support
        if support.discrete or np.isfinite(support.high):
            raise ValueError(
                f"{what} needs a series that is a location plus a scale times a residual, which "
                f"this {self.owner}'s is not. Use the density."
            )

    def _method(self) -> Method:
        name, target = one_of("method", self.settings["method"], METHODS), self.model.target
        if name not in target.methods:
            only = "plain volatility models only" if name not in MEAN_METHODS else "other models"
            raise ValueError(
                f"method={name!r} is defined for {only}, and this {self.owner} is a "
                f"{target.description}. Choose from {listing(None, target.methods)}."
            )
        variance = self.settings["variance_function"]
        if isinstance(variance, str):
            one_of("variance_function", variance, quasi.VARIANCE_FUNCTIONS)
        elif not callable(variance):
            real("variance_function", variance)
        df = real("ngqmle_df", self.settings.get("ngqmle_df", 7), 2)
        if not self.model.has_density:
            return likelihood.MinimumLoss()
        if name == "qle":
            return quasi.QuasiLikelihood(variance)
        return quasi.NonGaussian(df) if name == "ngqmle" else METHODS[name]()

    def _initial_state(self) -> tuple[str, float | None]:
        value, recursion = self.settings["initial_state"], self.model.recursion
        if isinstance(value, Mapping) and self.model.hints.takes_named_states:
            return "auto", None
        if isinstance(value, str):
            valid = recursion.start_rules
            if value not in valid:
                raise ValueError(
                    f"initial_state={value!r} is not valid for {self.owner}. Pass a number or one "
                    f"of {listing(value, valid)}."
                )
            return value, None
        return "number", real("initial_state", value, *recursion.first_limits())

    def specification(self, terms: tuple[Term, ...]) -> Specification:
        if unread := [t.name for t in terms if t.predictor not in self.model.predictors]:
            raise ValueError(
                f"This {self.owner} has no equation for the covariates {unread} to enter. Pass "
                "exog=[]; only GAS takes exog as a dict."
            )
        if self.held or self.ties:
            names = ordered_parameters(self.model, terms)
            among("fixed", (*self.held, *self.ties), names, f"the parameters of this {self.owner}")
            for name, text in self.ties.items():
                if also := sorted(parse(text, names).weights.keys() & self.ties.keys()):
                    raise ValueError(
                        f"fixed ties {name} to {text!r}, but {also} are tied themselves. Write it "
                        "in free or held parameters."
                    )
        held, ties = tuple(self.held), tuple(self.ties.items())
        spec = specify(self.model, terms, held, ties, self.start, tuple(self.limits))
        whole("The number of parameters", len(spec.parameters), 0, MAX_PARAMETERS)
        return spec

    def problem(
        self,
        spec: Specification,
        segment: Segment,
        units: Units | None = None,
        weights: np.ndarray | None = None,
    ) -> Problem:
        constants = {given(name): value for name, value in self.held.items()}
        constants |= {f"limit:{i}": value for i, value in enumerate(self.limits.values())}
        return Problem(spec, segment, constants, self.first, self.burn, units, weights)

    def check_fixed(self, spec: Specification) -> None:
        """Refuse held values, and those tied to them, that break a bound or a constraint."""
        if self.held or spec.ties:
            ties, held = spec.ties.items(), self.held
            settled = {name: form(held) for name, form in ties if form.weights.keys() <= {*held}}
            check_values(spec, held | settled, "fixed")

    def controls_for(self, problem: Problem, warm: Warm) -> Controls:
        starts = [standardised(problem.spec, user, problem.constants) for user in warm]
        return self.controls._replace(warm=starts, explore=False) if warm else self.controls


def _restrictions(fixed: Any) -> tuple[dict[str, float], dict[str, str]]:
    """Split `fixed` into held values and ties, following each chain of ties to its end."""
    fixed, held, ties = by_name("fixed", fixed, '{"zeta": 0} or {"zeta": "xi"}'), {}, {}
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


def _limits(bounds: Any) -> dict[tuple[str, int], float]:
    """Return the finite ends of `bounds`, keyed by (expression, 1 if lower or -1 if upper)."""
    example = '{"xi": (None, 0.25), "alpha + beta": (0, 0.99)}'
    limits: dict[tuple[str, int], float] = {}
    for text, ends in by_name("bounds", bounds, example).items():
        pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
        if not (pair and isinstance(text, str)):
            raise ValueError(
                f"bounds must be a dict such as {example}, but has {text!r}: {ends!r}."
            )
        for side, end in zip((1, -1), ends, strict=True):
            if end is not None and end != -side * math.inf:
                limits[text, side] = real(f"An end of bounds[{text!r}]", end)
        if limits.get((text, 1), -math.inf) > limits.get((text, -1), math.inf):
            raise ValueError(
                f"bounds[{text!r}] is infeasible: its lower end, {ends[0]:g}, is above its upper "
                "one. Write (low, high)."
            )
    return limits


def constraints_in_any_units(spec: Specification) -> Iterator[tuple[Expr, list[str]]]:
    """Yield the model's constraints that hold in the user's units too, with their parameters."""
    for limit in map(lift, spec.model.recursion.constraints(SYMBOLS)):
        names = sorted(names_in([limit]))
        if spec.parameters.keys() >= {*names}:
            if len({spec.parameters[name].power for name in names}) <= 1:
                yield limit, names


def check_values(spec: Specification, user: Mapping[str, float], argument: str) -> None:
    """Refuse parameter values, in the user's units, that break a bound or a constraint."""
    for name, value in user.items():
        low, high = spec.range_of(name)
        if not low <= value <= high:
            raise ValueError(
                f"{argument} sets {name} to {value:g}, but it must lie in [{low:g}, {high:g}]."
            )
    for limit, names in constraints_in_any_units(spec):
        if user.keys() >= {*names} and Formulas([limit])(user)[0] < -1e-12:
            raise ValueError(
                f"{argument} sets { ({name: user[name] for name in names}) }, which breaks the "
                "model's constraint on these parameters. See the model's documentation."
            )


def standardised(
    spec: Specification, user: Mapping[str, float], constants: Mapping[str, float]
) -> dict[str, float]:
    values = {given(name): user.get(name, param.neutral) for name, param in spec.parameters.items()}
    found = zip(spec.parameters, map(each, spec.from_user({**constants, **values})), strict=True)
    return {name: x for name, x in found if name in user and (np.ndim(x) or math.isfinite(x))}
