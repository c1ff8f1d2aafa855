"""The law of paths of which only some steps count."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._utils.typing import Array
from .base import Law
from .paths import PathLaw, Sample


class SomeSteps(PathLaw):
    """Some of the steps of longer paths, such as the open days of a week."""

    def __init__(self, law: PathLaw, steps: Array) -> None:
        self._law, self._steps, self.horizon, self.guard = law, steps, len(steps), law.guard

    @property
    def first(self) -> Law | None:
        return None if self._steps[0] else self._law.first

    @property
    def discrete(self) -> bool:
        return self._law.discrete

    def mean(self) -> Array:
        means = self._law.mean()[self._steps]
        return means.cumsum() if self.summed else means

    def var(self) -> Array:
        variances = self._law.var()[self._steps]
        if not self.summed:
            return variances
        values = self.sample().values  # only the covariances are taken from the sample
        return variances.cumsum() + values.cumsum(axis=1).var(axis=0) - values.var(axis=0).cumsum()

    def sample(self) -> Sample:
        values, weights = self._law.sample()
        return Sample(values[:, self._steps], weights)

    def later_pdf(self, step: int, values: Array) -> Array:
        if self.summed and step:
            return super().later_pdf(step, values)
        return self._law.later_pdf(int(self._steps[step]), values)

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return self._law.draw(n, generator)[:, self._steps]

    def draw_with_states(self, n: int, generator: np.random.Generator) -> tuple[Array, Any]:
        values, states = self._law.draw_with_states(n, generator)
        return values[:, self._steps], {name: own[:, self._steps] for name, own in states.items()}

    def expected_states(self) -> Mapping[str, Array]:
        return {name: own[self._steps] for name, own in self._law.expected_states().items()}
