"""`Dependence`: what turns the margins' standardised residuals into a joint law."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._checks.information import unknown_pairs
from .._laws.base import check_draws
from .._utils.lazy import cached_property
from .._utils.notices import Code, finding, report
from .estimation import FirstStep, Likelihood, Sample, SecondStep, two_step_covariance
from .form import Form
from .kernels import to_covariances
from .recursion import Correlations, Residuals, cells_of, draw, power, unit_diagonal, whitened

MAX_CELLS = 250_000_000  # numbers in one output, which is 2 GB
_FEWEST_DATES = 100  # a bootstrap of fewer has no 1% tail


class Training:
    """The training residuals, as (series, rows). A loaded model recomputes them on demand."""

    def __init__(
        self, z: np.ndarray | Callable[[], np.ndarray], correlations: Correlations
    ) -> None:
        self._z, self._correlations = z, correlations

    def __reduce__(self) -> tuple[Any, ...]:
        return Training, (self.z, self._correlations)

    @cached_property
    def z(self) -> np.ndarray:
        return self._z() if callable(self._z) else self._z

    @cached_property
    def unknown(self) -> np.ndarray:
        seen = np.isfinite(self.z)
        shape = (len(seen),) * 2
        return np.zeros(shape, bool) if seen.all() else unknown_pairs(1.0 * seen @ seen.T)

    @cached_property
    def whitened(self) -> np.ndarray:
        """The decorrelated residuals of the dates with no gaps, as (dates, series)."""
        return whitened(self._correlations, Residuals(self.z))


class Dependence(NamedTuple):
    """The estimated correlation model, with the current state of its filter."""

    names: Sequence[Hashable]  # the series, in the order of the matrices
    form: Form
    estimate: SecondStep
    training: Training
    q: np.ndarray  # Q on the next row

    @classmethod
    def of(
        cls, names: Sequence[Hashable], form: Form, estimate: SecondStep, z: Any
    ) -> "Dependence":
        """Return the dependence with Q at its initial value. `z` is as in `Training`."""
        correlations = estimate.correlations
        return cls(names, form, estimate, Training(z, correlations), correlations.qbar)

    @property
    def correlations(self) -> Correlations:
        return self.estimate.correlations

    @property
    def xi(self) -> float:
        """One over the joint law's degrees of freedom; 0 for the normal."""
        return self.correlations.p.xi

    @property
    def params(self) -> dict[str, float]:
        own = {*self.form.free, *self.form.held}
        return {name: value for name, value in self.correlations.p._asdict().items() if name in own}

    @property
    def long_run(self) -> np.ndarray:
        return unit_diagonal(self.correlations.qbar)

    def in_full(self, matrices: np.ndarray, series: pd.Index) -> np.ndarray:
        """Return matrices as they are shown: over all `series`, with NaN for what is not known."""
        if self.training.unknown.any():
            matrices = np.where(self.training.unknown, np.nan, matrices)
        if len(self.names) == len(series):
            return matrices
        at = series.get_indexer(pd.Index(self.names))
        full = np.full((*matrices.shape[:-2], len(series), len(series)), np.nan)
        full[..., at[:, None], at] = matrices
        return full

    def check_known(self, held: np.ndarray) -> None:
        """Refuse a sum that needs an unknown correlation. `held` is (series, rows)."""
        if (unknown := self.training.unknown).any():
            for i, j in np.argwhere(unknown & (1.0 * held @ held.T > 0))[:1]:
                raise ValueError(
                    f"{self.names[i]!r} and {self.names[j]!r} have next to no dates in common, so "
                    "the risk of holding both is not known. Give one the weight 0, or fit on rows "
                    "that have both."
                )

    def after(self, rows: Residuals) -> "Dependence":
        return self._replace(q=self.correlations.after(rows, self.q))

    def variances_of(self, rows: Residuals, scales: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the variances of weighted sums of scaled residuals, as (sums, rows).

        `scales` are (series, rows), and `weights` are (sums, series).
        """
        held = np.flatnonzero(weights.any(axis=0) & scales.any(axis=1))
        cells = cells_of(held[None] if len(held) else np.zeros((1, 1), int))
        products = weights[:, cells[0]] * weights[:, cells[1]] * (2.0 - (cells[0] == cells[1]))
        variances, scales = np.empty((len(weights), rows.n_rows)), np.ascontiguousarray(scales)
        for at, q in self.correlations.blocks(self.correlations.news(rows), cells, self.q[*cells]):
            to_covariances()(cells, scales, at.start, q)
            variances[:, at] = products @ q
        return variances

    def ahead(self, horizon: int) -> Iterator[np.ndarray]:
        return self.correlations.ahead(self.q, horizon)

    def dates_to_draw(self) -> np.ndarray:
        """Return the decorrelated training residuals that a bootstrap resamples by date."""
        dates, total = self.training.whitened, self.training.z.shape[1]
        if len(dates) < _FEWEST_DATES:
            raise ValueError(
                f"bootstrap=True draws dates on which every series is observed, but there are "
                f"{len(dates)}, and it needs {_FEWEST_DATES}. Drop the shortest series, or use the "
                "joint law."
            )
        if len(dates) < 0.5 * total:
            report(finding(Code.FEW_COMPLETE_DATES, count=len(dates), total=total))
        return dates

    def next_residuals(self) -> np.ndarray:
        return np.asarray(self.dates_to_draw() @ power(unit_diagonal(self.q), 0.5))

    def draw(self, shape: tuple[int, int], bootstrap: bool, generator: np.random.Generator) -> Any:
        """Draw each series' residuals as (paths, steps). Column order does not affect them."""
        check_draws(n_paths=shape[0], steps=shape[1], series=len(self.q))
        order, (p, qbar, nbar) = np.argsort([str(name) for name in self.names]), self.correlations
        at, dates = np.ix_(order, order), self.dates_to_draw()[:, order] if bootstrap else None
        ordered = Correlations(p, qbar[at], None if nbar is None else nbar[at])
        drawn = draw(ordered, self.q[at], shape, generator, dates)
        return [drawn[k] for k in order.argsort()]

    def covariance(self, first_steps: Callable[[], list[FirstStep]]) -> pd.DataFrame:
        """Return the covariance of the free parameters' estimates, with the margins' error."""
        free, held, method, asymmetric, target = self.form
        matrix = np.empty((0, 0))
        if free:
            sample = Sample(Residuals(self.training.z), asymmetric, target)
            objective = Likelihood(sample, sample.groups(method), free, held)
            refuse_size(  # the slopes of the rows' matrices are held in several copies
                8 * sample.rows.n_rows * objective.groups.shape[1] ** 2,
                "The standard errors",
                'Fit with method="composite".',
            )
            theta = np.array([self.params[name] for name in free])
            matrix = two_step_covariance(objective, theta, self.estimate.bound, first_steps())
        return pd.DataFrame(matrix, list(free), list(free))


def refuse_size(cells: int, what: str, cure: str) -> None:
    """Refuse an output that would not fit in memory, before any of it is made."""
    if cells > MAX_CELLS:
        raise ValueError(
            f"{what} would take {8e-9 * cells:,.1f} GB of memory, above the limit of "
            f"{8e-9 * MAX_CELLS:g} GB. {cure}"
        )
