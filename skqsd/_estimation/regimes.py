"""After a fit with regimes: a rule for their order, and a check that they differ."""

import numpy as np

from .._model.specification import specify
from .._model.traced import trace
from .._recursions.switching import Switching
from .._trace.parameters import Role
from .._utils.codes import Code
from .._utils.notices import finding, report
from .problem import Problem
from .search import Controls, Estimate, refine, search

_LEAST_VARIANCE = 1e-4  # the floor on a regime's intercept, over the series' variance
_GAIN_PER_PARAMETER = 1.5
"""The log-likelihood that a regime must add per parameter. Noise adds under 1 on average."""


def settle_regimes(problem: Problem, found: Estimate, controls: Controls) -> Estimate:
    """Put the regimes in order, and warn if one fewer would do.

    Nothing is done under `fixed` or `bounds`, which refer to regimes by number.
    """
    spec, regimes = problem.spec, problem.model.recursion
    if not isinstance(regimes, Switching) or spec.held or spec.ties or spec.bounded:
        return found
    if regimes.collapsed(found.values):
        problem = _floored(problem)
        found = search(problem.own_task(), controls)
        report(finding(Code.REGIME_COLLAPSED))
    ordered = found.values | regimes.relabelled(found.values)
    if any(ordered[name] != found.values[name] for name in spec.free):
        rivals = [rival | regimes.relabelled(rival) for rival in found.rivals]
        again = refine(problem.own_task(ordered), controls)
        found = again._replace(n_iter=found.n_iter + again.n_iter, rivals=rivals, firm=found.firm)
    fewer = problem.with_spec(specify(trace(*regimes.one_fewer()), spec.terms, (), (), spec.start))
    gain = found.criterion - search(fewer.own_task(), Controls(1e-2, controls.max_iter)).criterion
    extra = len(spec.free) - len(fewer.spec.free)
    if gain < _GAIN_PER_PARAMETER * extra:
        cure = "Use GARCH" if regimes.size == 2 else f"Set n_regimes={regimes.size - 1}"
        numbers = {"count": regimes.size, "gain": max(gain, 0), "parameters": extra}
        report(finding(Code.REGIMES_NOT_SEPARATED, cure=cure, **numbers))
    return found


def _floored(problem: Problem) -> Problem:
    """Return the problem with every regime's intercept kept above `_LEAST_VARIANCE`."""
    spec = problem.spec
    own = np.eye(len(spec.free))[[spec.roles[name] is Role.INTERCEPT for name in spec.free]]
    floors = np.column_stack([own, np.full(len(own), -_LEAST_VARIANCE)])
    return problem.with_cuts(np.concatenate([problem.cuts, floors]))
