"""The outcome of one call to `fit`: plain data, and what is worked out from it on demand."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._engine.graph import Array
from .._methods.base import Stage
from .._methods.covariance import Influence, influence
from .._methods.likelihood import MaximumLikelihood
from .._model.problem import Problem, Values
from .._model.process import Process, Run
from .._model.sample import Segment, Units
from .._model.specification import Specification
from . import judgement, screening
from .dates import Clock
from .design import Block, Design, Reading
from .setup import Setup, check_values, standardised

METHOD_CONSTANTS = ("log:", "ngqmle:", "qle:")


class Record(NamedTuple):
    """An estimate. Values are standardised; `essential` says which are kept when it is saved."""

    values: Values
    steps: dict[str, Values]
    loglik: float
    n_obs: int
    n_iter: int
    converged: bool
    bound: tuple[str, ...]


def essential(values: Mapping[str, float], parameters: Sequence[str]) -> Values:
    """Keep the scalars from which all the others follow."""
    kept = {*parameters, "first"}
    return {
        k: float(v)
        for k, v in values.items()
        if k in kept or k.startswith(("first:", *METHOD_CONSTANTS))
    }


class Training:
    """A model estimated on some rows. Nothing in it changes, so threads and copies may share it.

    Parameters
    ----------
    settings : mapping
        The hyperparameters at the time of the fit.
    make_setup : callable
        Turns those into a `Setup`. It is not called until needed, so loading compiles nothing.
    """

    def __init__(
        self,
        settings: Mapping[str, Any],
        make_setup: Callable[[], Setup],
        design: Design,
        block: Block,
        clock: Clock | None,
        units: Units,
        record: Record,
    ) -> None:
        self.settings, self._make_setup, self.design = settings, make_setup, design
        self.block, self.clock, self.units, self.record = block, clock, units, record
        self.rivals: Sequence[Values] = ()  # these two guide warm starts, and are not saved
        self.firm = False

    @cached_property
    def setup(self) -> Setup:
        """The checked hyperparameters."""
        return self._make_setup()

    @cached_property
    def spec(self) -> Specification:
        """The specification."""
        return self.setup.specification(self.design.terms)

    @cached_property
    def parameter_names(self) -> list[str]:
        """The names of all parameters."""
        return list(self.spec.parameters)

    def read(self, X: Any, y: Any) -> Reading:
        """Read rows that are laid out like the training rows."""
        return self.design.read(X, y, self.spec.model.density.support, self.setup.owner)

    @property
    def segment(self) -> Segment:
        """The training rows."""
        return self.design.segment(self.block, None, self.setup.burn)

    @cached_property
    def typical(self) -> Segment:
        """One missing row, with the covariates at their training means."""
        return self.design.segment(
            Block(None, np.array(self.design.means).reshape(-1, 1), None), None
        )

    @cached_property
    def problem(self) -> Problem:
        """The training rows, standardised."""
        return self.setup.problem(self.spec, self.segment, self.units)

    def complete(self, values: Mapping[str, float]) -> Values:
        """Return essential values with all that follows from them."""
        return self.problem.task(
            self.spec.model.logpdf, (), {**self.problem.constants, **values}
        ).settle(np.empty(0))

    @cached_property
    def process(self) -> Process:
        """The fitted process. This is worked out only after loading a saved model."""
        values = self.complete(self.record.values)
        if any(callable(v) or is_dataclass(v) for v in self.settings.values()):  # a user's code
            found = self.problem.total(self.spec.model.logpdf, values) + self.problem.log_jacobian()
            if not abs(found - self.record.loglik) <= 1e-6 * (1 + self.record.n_obs):
                raise ValueError(
                    f"This saved model had the log-likelihood {self.record.loglik:.4f}, and now "
                    f"has {found:.4f}: your function, or a global that it reads, has changed "
                    "since the fit. Restore it, or fit the model again."
                )
        return Process(self.spec, self.units, values)

    def replay(self) -> Run:
        """Filter the training rows."""
        return self.process.run(self.process.start, self.segment)

    @cached_property
    def used(self) -> Array:
        """Mark the training rows that are in the criterion."""
        return np.concatenate([np.zeros(self.problem.skipped, bool), self.problem.used])

    @cached_property
    def residuals(self) -> Array:
        """The standardised residuals of the criterion's rows."""
        return self.replay().residuals()[self.used]

    @property
    def residual_law(self) -> Array | None:
        """The residuals, if they are to stand in for the density."""
        return self.residuals if self.setup.empirical else None

    def in_user_units(self, values: Mapping[str, float]) -> dict[str, float]:
        """Return parameters in the user's units, held and tied ones exactly."""
        return to_user(self.setup, self.spec, {**self.units.constants(), **values})

    @cached_property
    def params(self) -> dict[str, float]:
        """The estimates in the user's units."""
        return self.in_user_units(self.record.values)

    def jacobian(self, values: Values) -> Array:
        """Return the derivatives of the free parameters in user units by the standardised ones."""
        k = len(self.spec.free)
        return np.array(self.spec.user_jacobian(values), float).reshape(k, k)

    @cached_property
    def stages(self) -> list[Stage]:
        """The equations that the estimate solves."""
        steps = {name: self.complete(values) for name, values in self.record.steps.items()}
        return self.setup.method.stages(self.problem, dict(self.process.values), steps)

    @cached_property
    def influence(self) -> Influence:
        """Each row's influence on the standardised estimate."""
        return influence(self.stages, self.record.bound)

    @property
    def index(self) -> pd.Index:
        """The training rows' dates, or else their positions."""
        if self.clock is None or self.block.times is None:
            return pd.RangeIndex(self.block.n)
        return self.clock.as_index(self.block.times)

    @property
    def is_likelihood(self) -> bool:
        """Whether the method is exact maximum likelihood."""
        return isinstance(self.setup.method, MaximumLikelihood)


def to_user(setup: Setup, spec: Specification, values: Mapping[str, float]) -> dict[str, float]:
    """Return standardised parameters in the user's units; `values` include the units."""
    user = dict(zip(spec.parameters, map(float, spec.to_user(values)), strict=True)) | setup.held
    return user | {name: form(user) for name, form in spec.ties.items()}


def train(
    setup: Setup, design: Design, reading: Reading, warm: Sequence[Mapping[str, float]] = ()
) -> Training:
    """Estimate a model. `warm` holds earlier estimates in the user's units."""
    block = reading.block
    assert block.y is not None
    observed = screening.check_series(block.y, design.classes is not None)
    segment = design.segment(block, None, setup.burn)
    screening.check_covariates(design, segment)
    spec = setup.specification(design.terms)
    if setup.held or spec.ties:
        settled = {n: form for n, form in spec.ties.items() if form.weights.keys() <= {*setup.held}}
        check_values(spec, setup.held | {n: f(setup.held) for n, f in settled.items()}, "fixed")
    problem = setup.problem(spec, segment)
    screening.check_problem(problem, observed)
    starts = [standardised(spec, user, problem.constants) for user in warm]
    estimate = setup.method.estimate(
        problem, setup.controls._replace(warm=starts, explore=not starts)
    )
    exact = isinstance(setup.method, MaximumLikelihood)
    loglik = estimate.value if exact else problem.total(spec.model.logpdf, estimate.values)
    reason = judgement.failure(problem, estimate, loglik, setup.controls.max_iter)
    judgement.check_filter(problem, estimate)
    judgement.report(reason)
    record = Record(
        estimate.values,
        estimate.steps,
        loglik + problem.log_jacobian(),
        problem.n_used,
        estimate.n_iter,
        reason is None,
        estimate.bound,
    )
    training = Training(
        setup.settings, lambda: setup, design, block, reading.clock, problem.units, record
    )
    training.process = Process(spec, problem.units, estimate.values)
    training.rivals = [{**estimate.values, **rival} for rival in estimate.rivals]
    training.firm = estimate.firm
    return training
