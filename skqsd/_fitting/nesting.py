"""One model as a restriction of another, and how much the restriction lowers the criterion."""

import contextlib
from collections.abc import Mapping

import numpy as np

from .._estimation.covariance import invert
from .._estimation.methods.base import Stage, nearest
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.problem import Problem, Values
from .._model.specification import Linear, Specification, given, parse, specify
from .._utils.notices import Collected
from .fit import METHOD_CONSTANTS, Fit
from .restrictions import Restrictions, in_free_parameters
from .setup import Setup, standardised
from .training import attempt, train
from .uncertainty import covariance_frame

_CURE = 'Fit the restricted model as the full one with `fixed`, such as fixed={"gamma": 0}.'


def check_same_rows(restricted: Fit, full: Fit) -> None:
    ours, theirs = (t.problem.segment.y[t.problem.used] for t in (restricted, full))
    if not np.array_equal(ours, theirs):
        raise ValueError(
            f"The models were fitted on different rows ({len(ours)} and {len(theirs)} in their "
            "criteria). Fit both on the same series, in the same units, with the same `burn`."
        )
    ours, theirs = (t.problem.weights * t.problem.mean_weight for t in (restricted, full))
    if not np.allclose(ours, theirs):
        raise ValueError("The models were fitted with different weights. Give both the same.")


def _forms(fit: Fit, spec: Specification) -> dict[str, Linear]:
    """Return each of a larger model's parameters as a combination of a fit's free ones."""
    own, implied = fit.spec, fit.model.recursion.implied()
    neutral = {
        n: Linear({}, p.neutral) for n, p in spec.parameters.items() if n not in own.parameters
    }
    forms = {name: Linear({name: 1.0}) for name in spec.parameters}
    for name, form in neutral.items():
        implied_form = parse(implied.get(name, form.constant), [*own.parameters, *neutral])
        forms[name] = implied_form.replacing(neutral)
    return {name: in_free_parameters(form, fit.setup, own) for name, form in forms.items()}


class Embedding:
    """A fit as a point of a larger model, which need not have been fitted.

    `problem` is the larger model on the training rows, and `values` the fit in its terms. The
    `restrictions` turn the larger model into the fitted one.
    """

    def __init__(self, restricted: Fit, setup: Setup, problem: Problem) -> None:
        self._restricted, self.setup, self.problem = restricted, setup, problem
        self.spec = spec = problem.spec
        own = restricted.setup
        for name, ours, theirs in (
            ("method", own.method, setup.method),
            ("initial_state", (own.start, own.first), (setup.start, setup.first)),
            ("invertible", own.controls.invertible, setup.controls.invertible),
        ):
            if ours != theirs:
                raise ValueError(
                    f"The models differ in `{name}`, so they are not nested. Make it alike."
                )
        self._forms = _forms(restricted, spec)
        if extra := [name for name in restricted.free if name not in spec.free]:
            raise ValueError(
                f"The models are not nested as written: the restricted one estimates {extra}, and "
                f"the full one does not. Pass the restricted model first. {_CURE}"
            )
        differences = [Linear({name: 1.0}).plus(self._forms[name], -1.0) for name in spec.free]
        self.restrictions = Restrictions(differences, setup, spec)
        self.values = self.carry(restricted.values)
        self._verify()
        if not self.restrictions.forms:
            raise ValueError(
                f"The models have the same free parameters: nothing is restricted. {_CURE}"
            )

    def carry(self, values: Values) -> Values:
        """Return some of the restricted fit's values as the larger model's."""
        problem, user = self.problem, self._restricted.in_user_units(values)
        user = {name: form(user) for name, form in self._forms.items()}
        own = {name: value for name, value in values.items() if name.startswith(METHOD_CONSTANTS)}
        carried = own | problem.defaults() | standardised(self.spec, user, problem.constants)
        return problem.complete(carried)

    def _verify(self) -> None:
        """Check that the larger model, at that point, gives each row the same density."""
        restricted, problem, values = self._restricted, self.problem, self.values
        if restricted.setup.start == "auto":  # that rule may depend on the model
            _, power, shifts = next(iter(problem.model.paths.values()))
            first = restricted.units.restore(restricted.values["first"], power, shifts)
            first = problem.units.first_state(problem.model, first)
            values = problem.complete(values | {"first": first})
        ours = restricted.run().terms()[restricted.used]
        theirs = problem.run(values).terms()[problem.used]
        if not np.allclose(ours, theirs, rtol=1e-6, atol=1e-6):
            raise ValueError(
                "The models are not nested as written: with the same parameters they give "
                f"different densities. {_CURE} To compare models that are not nested, use their "
                "BIC or skqsd.metrics.diebold_mariano_test."
            )


def ratio_under(
    fit: Fit, solved: Mapping[str, Linear], kind: str | None, start: Mapping[str, float]
) -> tuple[float, Fit | None]:
    """Refit with some parameters set to combinations of the rest, and return the ratio and the fit.

    The ratio is NaN if the model cannot take those values, or no one criterion estimates them.
    """
    held, ties = _held_and_tied(fit.setup, fit.spec, solved)
    with contextlib.suppress(ValueError):
        setup = fit.setup.remake({**fit.settings, "fixed": held | ties})
        if small := attempt(train, setup, fit.sample, [start]).fit:
            return max(ratio_statistic(small, fit, kind), 0.0), small
    return np.nan, None


def _held_and_tied(
    setup: Setup, spec: Specification, solved: Mapping[str, Linear]
) -> tuple[dict[str, float], dict[str, str]]:
    """Add some solved restrictions to a model's own `fixed`."""
    forms = {name: form.replacing(solved) for name, form in spec.ties.items()} | dict(solved)
    held = setup.held | {name: form.constant for name, form in forms.items() if not form.weights}
    return held, {name: _text(form) for name, form in forms.items() if form.weights}


def ratio_statistic(small: Fit, large: Fit, kind: str | None) -> float:
    if kind is None:
        return _twice_the_gain(small, large)
    return criterion_ratio(small, large, Embedding(small, large.setup, large.problem), kind)[0]


def criterion_ratio(
    small: Fit, large: Fit, nested: Embedding, kind: str | None
) -> tuple[float, np.ndarray]:
    """Return twice the criterion's fall, and the restrictions' covariance by its curvature.

    With a `kind` of covariance, the fall is divided by its mean inflation under that.
    """
    null, free = nested.restrictions, large.free
    if kind is None and np.count_nonzero(null.sides) < 2:
        return _twice_the_gain(small, large), np.eye(len(null.forms))
    stage = _owner(large, null.names)
    term, names = stage.equations[0][:2]
    hessian = stage.derivatives(stage.equations[0], names)[1]
    inverse = invert(-hessian, [name in large.bound for name in names])[0]
    own = (null.matrix @ large.spec.jacobian(large.values))[:, [free.index(n) for n in names]]
    curvature = own @ inverse @ own.T
    if isinstance(large.setup.method, MaximumLikelihood):
        statistic = _twice_the_gain(small, large)
    else:
        statistic = 2 * (stage.problem.total(term, stage.values) - _restricted_best(stage, nested))
    if kind is None or statistic < 1e-6:
        return statistic, curvature
    with Collected():
        spread = null.matrix @ covariance_frame(large, kind).fillna(0).to_numpy() @ null.matrix.T
    if not (keep := (curvature.diagonal() > 0) & (spread.diagonal() > 0)).any():
        if large.is_likelihood and not large.is_weighted:
            return statistic, curvature
        raise ValueError(
            "The restricted parameters are not identified, so there is no robust test."
        )
    units = np.sqrt(np.outer(curvature.diagonal()[keep], curvature.diagonal()[keep]))
    block = np.ix_(keep, keep)
    inflation = np.linalg.lstsq(curvature[block] / units, spread[block] / units, rcond=None)[0]
    return statistic / inflation.diagonal().mean(), curvature


def _twice_the_gain(small: Fit, large: Fit) -> float:
    """Return twice the difference of two fits' own criteria, in the larger one's standard units."""
    problem = large.problem
    unit = problem.in_user_units(1.0) - problem.in_user_units(0.0)
    return 2 * (large.criterion - small.criterion) / unit


def _owner(fit: Fit, names: set[str]) -> Stage:
    """Return the last stage of a method that estimates any of some parameters."""
    for stage in reversed(fit.stages):
        if estimated := names & {name for equation in stage.equations for name in equation.names}:
            if estimated == names:
                return stage
            break
    raise ValueError(
        f"method={fit.settings['method']!r} estimates {sorted(names)} in different steps, so "
        "no one criterion tests them together. Use wald_test or lm_test."
    )


def _restricted_best(stage: Stage, nested: Embedding) -> float:
    """Maximise a stage's criterion under the null, with what earlier steps found left as it is."""
    spec, setup = nested.spec, nested.setup
    held, ties = _held_and_tied(setup, spec, nested.restrictions.solved)
    null = specify(spec.model, spec.terms, (*held,), (*ties.items(),), spec.start, spec.bounded)
    problem, (term, names) = stage.problem.with_spec(null), stage.equations[0][:2]
    constants = {given(name): value for name, value in held.items()}
    problem.constants |= constants
    free = tuple(name for name in names if name in null.free)
    task = problem.task(term, free, stage.values | constants)
    other = task.at(task.values | {name: nested.values[name] for name in free})
    return max(nearest(start, setup.controls).criterion for start in (task, other))


def _text(form: Linear) -> str:
    return f"{form.constant!r}" + "".join(f"{w:+.17g}*{name}" for name, w in form.weights.items())
