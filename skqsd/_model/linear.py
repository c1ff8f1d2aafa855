"""Linear combinations of parameters, written as text such as "1 - alpha - 0.5*gamma"."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, overload

from .._trace.graph import Value

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


class Linear(NamedTuple):
    """A constant plus a weighted sum of parameters."""

    weights: dict[str, float]
    constant: float = 0.0

    @overload
    def __call__(self, values: Mapping[str, float]) -> float: ...
    @overload
    def __call__(self, values: Mapping[str, Value]) -> Value: ...
    def __call__(self, values: Mapping[str, Value]) -> Value:
        return self.constant + sum(weight * values[name] for name, weight in self.weights.items())

    def plus(self, other: "Linear", factor: float = 1.0) -> "Linear":
        """Return this plus a multiple of another, without the parameters that cancel."""
        weights = dict(self.weights)
        for name, weight in other.weights.items():
            weights[name] = weights.get(name, 0.0) + factor * weight
        kept = {name: weight for name, weight in weights.items() if abs(weight) > 1e-14}
        return Linear(kept, self.constant + factor * other.constant)

    def replacing(self, forms: "Mapping[str, Linear]") -> "Linear":
        result = Linear({}, self.constant)
        for name, weight in self.weights.items():
            result = result.plus(forms.get(name, Linear({name: 1.0})), weight)
        return result


def parse(target: str | float, names: Collection[str]) -> Linear:
    """Read a number, a parameter's name, or a sum of multiples of names and numbers."""
    if not isinstance(target, str):
        return Linear({}, float(target))
    if target in names:
        return Linear({target: 1.0})
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(
        rf"\s*(?P<sign>[-+]?)\s*(?:(?:(?P<factor>{_NUMBER})\s*\*?\s*)?(?P<name>{known})"
        rf"|(?P<number>{_NUMBER}))(?:\s*(?P<op>[*/])\s*(?P<by>{_NUMBER}))?\s*(?=[-+]|$)"
    )
    form, at = Linear({}), 0
    while at < len(target) or not at:
        match = term.match(target, at)
        if match is None or (match["op"] == "/" and not float(match["by"])):
            raise ValueError(
                f"Cannot read {target[at:].strip()!r} as a parameter or a linear term such as "
                f"0.5*{next(iter(names))}. The parameters are {', '.join(map(repr, names))}."
            )
        size = float(match["sign"] + (match["factor"] or match["number"] or "1"))
        size *= float(match["by"] or 1) ** (-1 if match["op"] == "/" else 1)
        if not math.isfinite(size):
            raise ValueError(
                f"A number in {target!r} is too large to be finite. Use a smaller one."
            )
        part = Linear({match["name"]: 1.0}) if match["name"] else Linear({}, 1.0)
        form, at = form.plus(part, size), match.end()
    return form
