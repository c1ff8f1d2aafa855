"""What a recursion may declare besides its equation. Each part is optional."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from .._trace.graph import Value
from .._trace.parameters import Names, Role
from .._utils.notices import Finding
from .effects import Additive

if TYPE_CHECKING:
    from .base import Recursion, Rows

Numbers = Mapping[str, float]
"""Standardised parameters, by name."""

Bound = Mapping[str, str | None]
"""The parameters that are on a bound or in an active constraint, each with its role."""

ClosedForm = Literal["none", "mean", "variance"]

EVERY_START = 99
_CRASH_KURTOSIS = 25.0

LONG_SERIES = 2000
"""From so many rows on, one start nearly always finds the best optimum of a simple model."""


class Start(NamedTuple):
    """Where a search begins.

    `values` replace the defaults; a name stands for that parameter's best value so far. The
    parameters in `hold` are freed only after the others have converged, which fits a nested model.
    """

    values: Mapping[str, float | str]
    hold: Sequence[str] = ()


class MeanEffect(NamedTuple):
    """How the mean's covariates act, for the regression that first estimates their coefficients."""

    form: Additive
    in_first: bool = True  # whether the first path includes their effect
    # Given n, returns further regressors as (regressors, n), such as a trend.
    others: Callable[[int], np.ndarray] = lambda n: np.empty((0, n))
    # Whether `first_values` and the starts get every row, with NaN where one is missing.
    keeps_gaps: bool = False


def usual_effort(n: int) -> int:
    return 1 if n >= LONG_SERIES else EVERY_START


def every_start(y: np.ndarray, n: int) -> int:
    return EVERY_START


def has_a_crash(y: np.ndarray) -> bool:
    """Whether the kurtosis is extreme. A variance with no memory may then fit best."""
    squares = y * y
    return bool(squares @ squares * len(y) > _CRASH_KURTOSIS * squares.sum() ** 2)


def beyond_the_tails(p: Numbers, bound: Bound) -> bool:
    """Whether a parameter is on a bound. A tail parameter is not counted: normal data do that."""
    return any(role is not Role.TAIL for role in bound.values())


@dataclass(frozen=True, kw_only=True)
class SearchHints:
    # Given the series without its gaps, returns where to search from, best guess first.
    starts: Callable[[np.ndarray], Sequence[Start]] = lambda y: [Start({})]
    # Given the series and the number of rows that are scored, returns how many starts are always
    # tried. The others are tried only if the optimum is in doubt.
    sure: Callable[[np.ndarray, int], int] = lambda y, n: usual_effort(n)
    # The weights of a sum of parameters that is 0 if nothing moves. An optimum at which that sum is
    # within a few standard errors of 0 is in doubt.
    signal: Numbers = field(default_factory=dict)
    # Given an optimum and what is on a bound there, says whether it calls for further starts.
    doubt: Callable[[Numbers, Bound], bool] = lambda p, bound: bool(bound)
    # Whether the filter can amplify errors, which gives the criterion narrow spikes. A lower
    # optimum that has converged is then preferred to a higher point that has not.
    spikes: bool = False
    # The parameter that the error's size is raised to. Below 1 the criterion has cusps.
    cusp_power: str | None = None
    # If the criterion has jumps, how many points for each parameter the last search evaluates.
    trials: int = 500
    # A far cheaper approximation, with the same parameters, on which to try the starts.
    sketch: "Recursion | None" = None
    # If given, units, first states and starts come from the series without that effect.
    mean_effect: MeanEffect | None = None
    # Whether `initial_state` may be a dict, which the recursion itself then holds.
    takes_named_states: bool = False


@dataclass(frozen=True, kw_only=True)
class LongRun:
    """What is known of a model many steps ahead. Each default claims nothing."""

    # What the filter forecasts exactly when it runs over missing rows. "mean" promises that the
    # mean is linear in expectation. "variance" also promises that errors pass linearly into later
    # means, by weights that do not depend on time or on the states. All else is simulated.
    closed_form: ClosedForm = "none"
    # Returns the range in which the first state stays, for the invertibility condition.
    # `p.lowest_x` and `p.highest_x` bound the covariates' effect.
    state_range: Callable[[Names], tuple[Value, Value]] = lambda p: (-math.inf, math.inf)
    # Returns a rate that shows a discrete series stationary if it is below 1. None leaves that to
    # the persistence, which is right if the step is linear in expectation.
    contraction: Callable[[Numbers], float | None] = lambda p: None
    # Returns the power of the series that the first state is proportional to.
    state_power: Callable[[Numbers], float] = lambda p: 1.0
    # Returns what an innovation adds to log f at each lag, if log f is linear in its past.
    log_responses: Callable[[Value, Names], list[Value]] = lambda e, p: []
    # Whether the step's slope in f depends on earlier innovations, and not only on this one.
    dependent_slopes: bool = False
    # Returns the factor by which the ARMA terms around a variance forget, each step.
    mean_memory: Callable[[Numbers], float] = lambda p: 0.0
    # Returns what else `stationary=True` must keep below 1, besides the persistence.
    rates: Callable[[Numbers], list[float]] = lambda p: []
    # Returns the rate at which the variance's forecasts settle. None takes it from the step's
    # slopes. `p` also has the factors of `Row.fill`.
    persistence: Callable[[Numbers], float | None] = lambda p: None
    # Whether some condition on the parameters makes forecasts settle, for `stationary=True`.
    settles: bool = True


@dataclass(frozen=True, kw_only=True)
class Screen:
    # Returns findings about a series, in the user's units, that the model does not suit.
    suspicions: Callable[[np.ndarray], list[Finding]] = lambda y: []
    # Whether coefficients can run to infinity by predicting some rows without error.
    separable: bool = False
    # Given the training rows, returns the reason why the model cannot be fitted to them, if any.
    refusal: "Callable[[Rows], str | None]" = lambda rows: None
    # Whether the constraints already keep the filter from amplifying errors.
    bounded_gain: bool = False
    # How many seasonal first states are estimated from the data. They are not parameters, but
    # information criteria must count them to compare models.
    first_pattern: int = 0
    # Given n, returns the paths that its first states can take on, as (paths, n). A covariate that
    # repeats them has no effect of its own.
    absorbs: Callable[[int], np.ndarray] = lambda n: np.empty((0, n))
