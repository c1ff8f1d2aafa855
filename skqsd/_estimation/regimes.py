from .._model.linear import parse
from .._model.traced import trace
from .._recursions.switching import Switching
from .._utils.codes import Code
from .._utils.notices import finding, report
from .problem import Problem
from .search import Controls, Estimate, refine, search

_GAIN_PER_PARAMETER = 1.5
"""The log-likelihood that a regime must add per parameter. Noise adds under 1 on average."""


def settle_regimes(problem: Problem, found: Estimate, controls: Controls) -> Estimate:
    """Put the regimes in order, and warn if one fewer would do.

    Nothing is done if `fixed` or `bounds` refer to a regime by its number.
    """
    spec, regimes = problem.spec, problem.model.recursion
    if not isinstance(regimes, Switching):
        return found
    forms = [*spec.ties.values(), *(parse(text, spec.parameters) for text, _ in spec.bounded)]
    named = {*spec.held, *spec.ties}.union(*(form.weights for form in forms))
    if named & regimes.relabelled(found.values).keys():
        return found
    ordered = found.values | regimes.relabelled(found.values)
    if any(ordered[name] != found.values[name] for name in spec.free):
        rivals = [rival | regimes.relabelled(rival) for rival in found.rivals]
        again = refine(problem.own_task(ordered), controls)
        found = again._replace(n_iter=found.n_iter + again.n_iter, rivals=rivals)
    fewer = problem.with_spec(spec.for_model(trace(*regimes.one_fewer())))
    gain = found.criterion - search(fewer.own_task(), Controls(1e-2, controls.max_iter)).criterion
    extra = len(spec.free) - len(fewer.spec.free)
    if gain < _GAIN_PER_PARAMETER * extra:
        cure = "Use GARCH" if regimes.size == 2 else f"Set n_regimes={regimes.size - 1}"
        numbers = {"count": regimes.size, "gain": max(gain, 0), "parameters": extra}
        report(finding(Code.REGIMES_NOT_SEPARATED, cure=cure, **numbers))
    return found
