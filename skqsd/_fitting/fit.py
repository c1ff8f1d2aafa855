"""The outcome of one call to `fit`: plain data, and what is worked out from it on demand."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._checks import information
from .._checks.halts import Stillness
from .._checks.lock_out import errors_of
from .._checks.values import Extent
from .._densities.base import Support
from .._estimation.conditions import active_constraints
from .._estimation.covariance import Influence, influence
from .._estimation.methods.base import Stage
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem, Task, Values
from .._estimation.search import Estimate
from .._model.process import Process, Run
from .._model.sample import Segment, Units
from .._model.specification import Specification
from .._model.traced import TracedModel
from .._recursions.decomposition import spread
from .._recursions.target import Target
from .._rows.design import Block, Design
from .._rows.store import Rows
from .._trace.graph import Expr, lift
from .._utils.columns import each
from .._utils.lazy import cached_property
from .setup import Sample, Setup

METHOD_CONSTANTS = ("log:", "ngqmle:", "qle:")


def essential(values: Mapping[str, float], parameters: Sequence[str]) -> Values:
    """Keep the parameters, first states and method constants; other values derive from these."""
    kept = {*parameters, "first"}
    return {
        k: float(v)
        for k, v in values.items()
        if k in kept or k.startswith(("first:", *METHOD_CONSTANTS))
    }


class Fit:
    """One model's estimate on some rows, from which inference and summaries are worked out.

    Nothing in it changes, so threads and copies may share it. `make_setup` turns the
    hyperparameters in `settings` into a `Setup`, but only when one is needed, so loading compiles
    nothing.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        make_setup: Callable[[Mapping[str, Any]], Setup],
        sample: Sample,
        units: Units,
        estimate: Estimate,
    ) -> None:
        self.settings, self._make_setup, self.sample = settings, make_setup, sample
        self.design, self.block, self.calendar, self.weights = sample[:4]
        self.units, self.estimate = units, estimate
        self.converged, self.bound = estimate.converged, estimate.bound
        self.n_obs, self.n_iter = estimate.n_obs, estimate.n_iter

    def __reduce__(self) -> tuple[Any, ...]:
        return Fit, (self.settings, self._make_setup, self.sample, self.units, self.estimate)

    @cached_property
    def setup(self) -> Setup:
        return self._make_setup(self.settings)

    @cached_property
    def spec(self) -> Specification:
        return self.setup.specification(self.design.terms)

    @cached_property
    def parameter_names(self) -> list[str]:
        return list(self.spec.parameters)

    @property
    def model(self) -> TracedModel:
        return self.setup.model

    @property
    def support(self) -> Support:
        return self.model.support

    @property
    def target(self) -> Target:
        return self.model.target

    @property
    def free(self) -> tuple[str, ...]:
        return self.spec.free

    @property
    def roles(self) -> Mapping[str, str | None]:
        return self.spec.roles

    @property
    def moving_the_mean(self) -> tuple[str, ...]:
        model = self.model
        location = model.dynamic.get("mean", lift(model.density.mean(model.law)))
        return self.spec.depending_on([location])

    @property
    def values(self) -> Values:
        """The standardised parameters, with all constants and derived values, by name."""
        return dict(self.process.values)

    @property
    def criterion(self) -> float:
        """The log-likelihood, or minus the loss, in the user's units."""
        return self.estimate.criterion

    @property
    def loglik(self) -> float:
        _ = self.model.density
        return self.criterion

    @cached_property
    def warm_starts(self) -> list[dict[str, float]]:
        """The estimate and other local optima nearly as good, in the user's units."""
        values = self.estimate.values
        return [self.params, *(self.in_user_units(values | v) for v in self.estimate.rivals)]

    @property
    def times(self) -> np.ndarray | None:
        return self.block.times

    @cached_property
    def extent(self) -> Extent:
        assert self.block.y is not None
        return Extent.of(self.block.y)

    @cached_property
    def column_extents(self) -> list[Extent]:
        return [Extent.of(values) for values in self.block.columns]

    @cached_property
    def errors(self) -> np.ndarray:
        """The one-step errors on the training rows, against which later errors are checked."""
        return errors_of(self.run())

    @cached_property
    def error_spread(self) -> float:
        return spread(self.errors)

    @cached_property
    def segment(self) -> Segment:
        return self.setup.segment(self.design, self.block)

    @cached_property
    def shortest_halt(self) -> float:
        return Stillness.of(np.asarray(self.block.y)[None]).shortest_halt()

    @cached_property
    def unidentified(self) -> set[str]:
        return information.unidentified(self.problem)

    @cached_property
    def reaches(self) -> list[tuple[float, float]]:
        """The values of each covariate whose effect the training rows can tell."""
        y, terms, *_ = self.segment
        seen, pairs = y == y, zip(self.design.covariates, terms, strict=True)
        return [information.reach_of(x[seen] if c.predictor == "mean_x" else x) for c, x in pairs]

    @cached_property
    def unseen_places(self) -> dict[int, np.ndarray]:
        """By period, the places in a season on which the series was never observed."""
        return information.unseen_places(np.asarray(self.block.y), self.design.seasons)

    @cached_property
    def typical(self) -> Segment:
        """One missing row, with the covariates at their training means."""
        means = np.array(self.design.means).reshape(-1, 1)
        return self.design.segment(Block(None, means, None), None)

    @cached_property
    def problem(self) -> Problem:
        return self.setup.problem(self.spec, self.segment, self.units, self.weights)

    def complete(self, values: Mapping[str, float]) -> Values:
        """Add the problem's constants and all derived values to the `essential` ones."""
        return self.problem.complete({**self.problem.constants, **values})

    @cached_property
    def process(self) -> Process:
        """The model at its estimate. A loaded fit rebuilds this, and checks any user's code."""
        values = self.complete(self.estimate.values)
        if any(callable(v) or is_dataclass(v) for v in self.settings.values()):  # a user's code
            found = self.problem.in_user_units(self.problem.total(self.model.term, values))
            if not abs(found - self.criterion) <= 1e-6 * (1 + self.n_obs):
                raise ValueError(
                    f"This saved model had the log-likelihood {self.criterion:.4f}, and now "
                    f"has {found:.4f}: your function, or a global that it reads, has changed "
                    "since the fit. Restore it, or fit the model again."
                )
        return Process(self.spec, self.units, values)

    def run(self, rows: Segment | None = None) -> Run:
        return self.process.run(self.process.start, self.segment if rows is None else rows)

    def residual_pool(self, bootstrap: bool | None = None) -> np.ndarray | None:
        """Return the residuals to resample, if any; None for `bootstrap` follows `innovations`."""
        if bootstrap:
            self.setup.require_residual_law("bootstrap=True")
        resamples = self.setup.empirical if bootstrap is None else bootstrap
        return self.residuals if resamples else None

    def objective(self) -> Task:
        return self.problem.task(self.model.term, self.free, self.values)

    def scores(self, term: Expr, free: tuple[str, ...]) -> np.ndarray:
        """Return each used row's gradient of `term`, standardised."""
        return self.problem.gradients(term, free, self.values)

    @cached_property
    def used(self) -> np.ndarray:
        problem = self.problem
        return np.pad(problem.used, (problem.skipped, self.block.n - problem.skipped - problem.n))

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.run().residuals()[self.used]

    def in_user_units(self, values: Mapping[str, float]) -> dict[str, float]:
        return to_user(self.setup, self.spec, {**self.units.constants(), **values})

    @cached_property
    def params(self) -> dict[str, float]:
        return self.in_user_units(self.estimate.values)

    @cached_property
    def stages(self) -> list[Stage]:
        steps = {name: self.complete(values) for name, values in self.estimate.steps.items()}
        return self.setup.method.stages(self.problem, self.values, steps)

    @cached_property
    def influence(self) -> Influence:
        return self.influence_of(self.stages)

    def influence_of(self, stages: Sequence[Stage]) -> Influence:
        normals = active_constraints(self.problem, self.values, self.setup.controls.stationary)
        linear = influence(stages, self.bound, dict(zip(self.free, normals.T, strict=True)))
        return linear._replace(invalid=linear.invalid | self.unidentified)

    @property
    def index(self) -> pd.Index:
        if self.calendar is None or self.block.times is None or not self.calendar.declared:
            return pd.RangeIndex(self.block.n)
        return self.calendar.as_index(self.block.times)

    @property
    def series_name(self) -> str | None:
        return self.design.name if isinstance(self.design.name, str) else None

    @property
    def is_likelihood(self) -> bool:
        return type(self.setup.method) is MaximumLikelihood

    @property
    def is_weighted(self) -> bool:
        return self.weights is not None and bool(np.ptp(self.problem.weights))


def to_user(setup: Setup, spec: Specification, values: Mapping[str, float]) -> dict[str, float]:
    """Return standardised parameters in the user's units; `values` include the units."""
    user = dict(zip(spec.parameters, map(each, spec.to_user(values)), strict=True)) | setup.held
    return user | {name: form(user) for name, form in spec.ties.items()}


class Essentials(NamedTuple):
    """A fit without its rows, and without any value that follows from the others."""

    n_rows: int  # the fit used this many rows, at the end of the training rows
    parameters: list[str]
    design: Design
    units: Units
    estimate: Estimate

    @classmethod
    def of(cls, fit: Fit) -> Self:
        estimate, names, places = fit.estimate, fit.parameter_names, fit.sample.places
        steps = {step: essential(values, names) for step, values in estimate.steps.items()}
        estimate = estimate._replace(values=essential(estimate.values, names), steps=steps)
        n_rows = fit.block.n if places is None else len(places)
        return cls(n_rows, names, fit.design, fit.units, estimate)

    def as_fit(self, training: Rows, settings: Mapping[str, Any], make_setup: Any) -> Fit:
        rows = training.between(-self.n_rows)
        sample = Sample.of(self.design, self.design.block(rows, Support("")), rows)
        fit = Fit(settings, make_setup, sample, self.units, self.estimate)
        fit.parameter_names = self.parameters
        return fit
