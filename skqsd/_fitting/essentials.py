from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from .._densities.support import Support
from .._estimation.search import Estimate
from .._model.sample import Units
from .._rows.design import Design
from .._rows.store import Rows
from .fit import Fit, essential
from .setup import Sample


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
        """Rebuild the `Fit` from the training rows. The other arguments are those of `Fit`."""
        rows = training.between(-self.n_rows)
        sample = Sample.of(self.design, self.design.block(rows, Support("")), rows)
        fit = Fit(settings, make_setup, sample, self.units, self.estimate)
        fit.parameter_names = self.parameters
        return fit
