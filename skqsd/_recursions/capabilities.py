"""What a recursion may declare besides its equation. Each part is optional."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from .._densities.base import Density
from .._trace.graph import Value
from .._trace.parameters import Names, Role
from .._utils.typing import Array
from .effects import Additive

Numbers = Mapping[str, float]
"""Standardised parameters, by name."""

Bound = Mapping[str, str | None]
"""The parameters that a constraint holds, each with its role."""

ClosedForm = Literal["none", "mean", "variance"]

EVERY_START = 99
_CRASH_KURTOSIS = 25.0

LONG_SERIES = 2000
"""From so many rows on, one start nearly always finds the best optimum of a simple model."""


class Start(NamedTuple):
    """Where a search begins.

    `values` replace the defaults; a name stands for that parameter's best value so far. Those in
    `hold` stay put until the others have settled, which fits a nested model on the way.
    """

    values: Mapping[str, float | str]
    hold: Sequence[str] = ()


class MeanEffect(NamedTuple):
    """How the mean's covariates act, for a first estimate of their coefficients.

    `in_first` says whether the first path includes their effect. `others` returns what else that
    regression must allow for on n rows, as (regressors, n).
    """

    form: Additive
    in_first: bool = True
    others: Callable[[int], Array] = lambda n: np.empty((0, n))


def usual_effort(n: int) -> int:
    """Return how many starts a simple model always tries on n rows."""
    return 1 if n >= LONG_SERIES else EVERY_START


def has_a_crash(y: Array) -> bool:
    """Whether a few returns dwarf the rest. A variance with no memory may then fit them best."""
    squares = y * y
    return bool(squares @ squares * len(y) > _CRASH_KURTOSIS * squares.sum() ** 2)


def beyond_the_tails(bound: Bound) -> bool:
    """Whether anything is on a bound but a tail parameter, which normal errors put there."""
    return any(role is not Role.TAIL for role in bound.values())


@dataclass(frozen=True, kw_only=True)
class SearchHints:
    """Where to look for the best optimum, and when to look further.

    Attributes
    ----------
    starts : callable
        Given the series without its gaps, returns where to search from, best guess first.
    sure : callable
        Given the number of rows, returns how many starts are always tried. The rest serve fits
        that are in doubt.
    rugged : callable
        Given the series, says whether it has so many optima that every start is to be tried.
    signal : mapping
        The weights of a sum of parameters that is 0 if nothing moves. An optimum at which that sum
        is within a few standard errors of 0 is in doubt.
    doubt : callable
        Given an optimum and what is on a bound there, says whether it calls for further starts.
    spikes : bool
        Whether the filter can amplify errors over stretches of rows, where the criterion has
        spikes. A climb that fails to settle among them then yields to a lower, proper optimum.
    cusp_power : str, optional
        The parameter that the error's size is raised to. Below 1 the criterion has cusps.
    trials : int
        How many points, for each parameter, finish a search across jumps.
    sketch : Recursion, optional
        A far cheaper approximation, with the same parameters, on which to try the starts.
    mean_effect : MeanEffect, optional
        If given, units, first states and starts come from the series without that effect.
    keeps_gaps : bool
        Whether first states and starts need each row in its place, with NaN where one is missing.
        It needs a `mean_effect`.
    takes_named_states : bool
        Whether `initial_state` may be a dict, which the recursion itself then holds.
    """

    starts: Callable[[Array], Sequence[Start]] = lambda y: [Start({})]
    sure: Callable[[int], int] = usual_effort
    rugged: Callable[[Array], bool] = lambda y: False
    signal: Numbers = field(default_factory=dict)
    doubt: Callable[[Numbers, Bound], bool] = lambda p, bound: bool(bound)
    spikes: bool = False
    cusp_power: str | None = None
    trials: int = 500
    sketch: Any = None
    mean_effect: MeanEffect | None = None
    keeps_gaps: bool = False
    takes_named_states: bool = False


@dataclass(frozen=True, kw_only=True)
class LongRun:
    """What is known of a model many steps ahead. Each default claims nothing.

    Attributes
    ----------
    closed_form : {"none", "mean", "variance"}
        What the filter forecasts exactly when it runs over missing rows. "mean" promises that the
        mean is linear in expectation. "variance" also promises that errors pass linearly into later
        means, by weights that do not depend on time or on the states. All else is simulated.
    state_range : callable
        Returns the range in which the first state stays, for the invertibility condition.
        `p.lowest_x` and `p.highest_x` bound the covariates' effect.
    contraction : callable
        Returns a rate that shows a discrete series stationary if it is below 1. None leaves that to
        the persistence, which is right if the step is linear in expectation.
    state_power : callable
        Returns the power of the series that the first state is proportional to.
    log_responses : callable
        Returns what an innovation adds to log f at each lag, if log f is linear in its past.
    dependent_slopes : bool
        Whether the step's slope in f depends on earlier innovations, and not only on this one.
    mean_memory : callable
        Returns the factor by which the ARMA terms around a variance forget, each step.
    rates : callable
        Returns what else `stationary=True` must keep below 1, besides the persistence.
    persistence : callable
        Returns the rate at which the variance's forecasts settle, where the step's slopes do not
        tell it. `p` has the missing rows' factors too.
    settles : bool
        False if the model has a unit root at any parameters, and so refuses `stationary=True`.
    """

    closed_form: ClosedForm = "none"
    state_range: Callable[[Names], tuple[Value, Value]] = lambda p: (-math.inf, math.inf)
    contraction: Callable[[Numbers], float | None] = lambda p: None
    state_power: Callable[[Numbers], float] = lambda p: 1.0
    log_responses: Callable[[Value, Names], list[Value]] = lambda e, p: []
    dependent_slopes: bool = False
    mean_memory: Callable[[Numbers], float] = lambda p: 0.0
    rates: Callable[[Numbers], list[float]] = lambda p: []
    persistence: Callable[[Numbers], float | None] = lambda p: None
    settles: bool = True


class Regimes(NamedTuple):
    """What is known of a model's regimes. Its law is a `Mixture` with a component for each."""

    size: int
    transitions: Callable[[Numbers], list[list[Value]]]  # from each regime (row) to each
    relabelled: Callable[[Numbers], dict[str, float]]  # the same model, with its regimes in order
    fewer: tuple[Any, Density]  # the recursion and the law with one regime less
    collapsed: Callable[[Numbers], bool]  # whether some regime's variance can fall to nothing


@dataclass(frozen=True, kw_only=True)
class Screen:
    """What to check of the data and of the fit.

    Attributes
    ----------
    suspicions : callable
        Returns warnings about a series, in the user's units, that the model does not suit.
    separable : bool
        Whether coefficients can run to infinity by predicting some rows without error.
    refusal : callable
        Given the training series with its gaps, says why the model cannot take it, if so.
    bounded_gain : bool
        Whether the constraints already keep the filter from amplifying errors.
    first_pattern : int
        How many seasonal first states are read off the data. They are no parameters, but models
        that differ in them can be compared only if they are counted.
    """

    suspicions: Callable[[Array], list[str]] = lambda y: []
    separable: bool = False
    refusal: Callable[[Array], str | None] = lambda y: None
    bounded_gain: bool = False
    first_pattern: int = 0
