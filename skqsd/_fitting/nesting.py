"""One model as a restriction of another, worked out from their definitions and then verified."""

import numpy as np

from .._estimation.problem import Problem, Values
from .._model.linear import Linear, parse
from .._model.specification import Specification
from .fit import METHOD_CONSTANTS, Fit
from .restrictions import Restrictions, in_free_parameters
from .setup import Setup, standardised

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
