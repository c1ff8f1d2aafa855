import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._densities.base import REAL
from .._densities.normal import Normal
from .._dependence.dynamic import Dependence, refuse_size
from .._dependence.form import Form, read_form, second_step
from .._fitted.joint import Joint
from .._fitting.uncertainty import warn_of_lost_errors
from .._rows.layouts import at_one_frequency
from .._rows.reading import Reader
from .._rows.store import Rows
from .._rows.views import with_labels
from .._summaries import Report, joint_report
from .._utils.checks import MAX_SERIES
from .._utils.notices import Code, finding
from .._utils.several import Announced
from .base import ObservationDriven
from .estimator import Estimator, InformationCriteria
from .garch import GARCH
from .panel.estimator import Panel, as_panel
from .panel.fitting import side_by_side
from .panel.plan import Plan
from .walk_forward import WalkForward


@dataclass(eq=False, repr=False)
class DCC(InformationCriteria):
    """Dynamic conditional correlations between the columns of a wide frame of returns.

    A volatility model is fitted to each column, and then the correlations of their standardised
    residuals. Series may list late and have holes: a row's density is that of the series observed
    on it. A series whose margin cannot be fitted is left out, and its outputs are NaN.

    `predict` gives each row's covariance matrix, `transform` its correlations, with a column such
    as "AA:AXP" for each pair, and `score_samples` its joint log density. The other methods give
    each series' own margin of the joint law, as a `Panel` does, and their laws can `project` that
    law on weights.

    Parameters
    ----------
    margins : estimator or dict, optional
        A volatility model or an ensemble, or one for each column by name. The default is
        ``GARCH()``.
    dist : {"auto", "normal", "t"}, default="auto"
        The joint law of the standardised residuals. The t has 1/`xi` degrees of freedom. "auto" is
        the normal if every margin's law is normal, and otherwise the t.
    dynamic : bool, default=True
        False holds the correlations constant.
    asymmetric : bool, default=False
        Whether joint losses raise correlations further, by `gamma`.
    driver : {"product", "t"}, default="product"
        "t" damps large residuals, as a t score with 1/`zeta` degrees of freedom does.
    method : {"auto", "full", "composite"}, default="auto"
        The joint likelihood, or the sum of those of N - 1 pairs. "auto" is full up to 50 series.
    target : covariance estimator, optional
        Estimates Qbar, as ``sklearn.covariance.OAS()`` does. The default is the mean of v v',
        shrunk toward equal correlations if there are fewer than 3 rows for each series.
    fixed : dict, optional
        Parameters of the correlations to hold, such as ``{"beta": 0.97}``. With
        ``{"alpha": 0.06, "beta": 0.94}`` Q is RiskMetrics' exponentially weighted average.
    time, freq, absent : optional
        Where the dates are, their step, and what a date without a row means, as for a model.
    n_jobs : int, optional
        The number of joblib workers for the margins.

    Notes
    -----
    With z the standardised residuals and n = min(z, 0), the correlation matrix is Q scaled to a
    unit diagonal, where::

        Q' = (1 - alpha - beta) Qbar + alpha v v' + gamma (n n' - Nbar) + beta Q

    Here v = z, or under ``driver="t"`` v = z sqrt((1 + zeta) / (1 - 2 zeta + zeta z^2)). Qbar and
    Nbar are the means of v v' and n n', and Q starts at Qbar.

    References
    ----------
    Bollerslev (1990); Engle (2002); Cappiello, Engle and Sheppard (2006); Pakel, Shephard,
    Sheppard and Engle (2021).

    Examples
    --------
    >>> from skqsd import DCC, datasets
    >>> returns = datasets.make_returns(random_state=0)
    >>> model = DCC(dist="t").fit(returns)
    >>> list(model.params_.index)
    ['alpha', 'beta', 'xi']
    >>> model.forecast_covariance(10).shape
    (10, 5, 5)
    """

    margins: Any = None
    _: KW_ONLY
    dist: str = "auto"
    dynamic: bool = True
    asymmetric: bool = False
    driver: str = "product"
    method: str = "auto"
    target: Any = None
    fixed: Mapping[str, float] | None = None
    time: Any = None
    freq: Any = None
    absent: str | None = None
    n_jobs: int | None = None

    def _plan(self) -> tuple[Plan, Form]:
        """Check the options. Return each series' estimator, and the form of the correlations."""
        plan, all_normal = Plan(GARCH() if self.margins is None else self.margins), True
        for margin in plan.estimators:
            namers = margin.column_namers() if isinstance(margin, Estimator) else []
            models = [own.setup().model for own in namers if isinstance(own, ObservationDriven)]
            other = isinstance(margin, Panel | WalkForward) or DCC in map(type, namers)
            if other or not namers or not all(m.has_density and m.support == REAL for m in models):
                raise ValueError(
                    "margins must be a volatility model with a density, such as GARCH(), an "
                    f"ensemble of them, or a dict of those by column; got {margin!r}."
                )
            all_normal &= len(models) == len(namers)
            all_normal &= all(getattr(m.density, "base", None) == Normal() for m in models)
        plan = Plan.checked(plan.estimator)
        for key in (key for key in ("time", "freq", "absent") if getattr(self, key) is not None):
            for namer in plan.namers:
                setattr(namer, key, getattr(self, key))
        return plan, read_form(vars(self), all_normal)

    def reader(self) -> Reader:
        return self._plan()[0].reader()._replace(wide=True)

    def series_in(self, rows: Rows) -> list[int]:
        """Return which columns are the series."""
        return [with_labels(rows.table).places[name] for name in self._plan()[0].wide(rows)[1]]

    def fit_one(self, rows: Rows) -> Joint:
        if rows.weights is not None:
            raise ValueError("A DCC takes no sample_weight. Leave it out.")
        plan, form = self._plan()
        layout, names = plan.wide(rows)
        if len(names) > MAX_SERIES:
            raise ValueError(
                f"X has {len(names):,} series, above a DCC's limit of {MAX_SERIES:,}. Group them, "
                "or fit them apart with a Panel."
            )
        margins = side_by_side(self, plan, at_one_frequency(layout.split(rows, names)), self.n_jobs)
        if len(margins.parts) < 2:
            failed = "".join(f" {name!r} failed: {why}" for name, why in margins.errors.items())
            raise ValueError(
                f"DCC needs two series or more, but has {list(margins.parts)}. Pass a wide frame, "
                f"with a column of returns for each.{failed[:500]}"
            )
        moments, names = margins.moments(rows), list(margins.parts)
        form, estimate = second_step(form, moments.y, z := moments.z, names)
        findings = [] if estimate.converged else [finding(Code.CORRELATIONS_NOT_CONVERGED)]
        if astray := [name for name, margin in margins.parts.items() if not margin.converged]:
            findings.append(finding(Code.MARGINS_NOT_CONVERGED, names=astray[:20]))
        dependence = Dependence.of(names, form, estimate._replace(converged=not findings), z)
        for i, j in (pairs := np.argwhere(np.triu(dependence.training.unknown)))[:1]:
            about = {"first": names[i], "second": names[j]}
            findings.append(finding(Code.NO_COMMON_ROWS, count=len(pairs), **about))
        return Joint.of(margins, dependence, rows, *findings)

    @property
    def _dependence(self) -> Dependence:
        return self._fitted.start.dependence

    @property
    def margins_(self) -> Panel:
        """The fitted margins, as a copy."""
        margins = self._fitted.start.estimator._plan()[0].estimator  # which is a copy
        return as_panel(Panel(margins, self.n_jobs), self._fitted)

    @property
    def series_(self) -> pd.Index:
        """The series, in the order of the matrices' rows and columns."""
        return self._fitted.start.series

    @property
    def correlation_(self) -> pd.DataFrame:
        """The long-run correlations: Qbar, scaled to a unit diagonal."""
        matrix = self._dependence.in_full(self._dependence.long_run, self.series_)
        return pd.DataFrame(matrix, self.series_, self.series_)

    @property
    def method_(self) -> str:
        """The likelihood that was maximised, "full" or "composite"."""
        return self._dependence.form.method

    @property
    def n_iter_(self) -> int:
        """The number of Newton steps that led to the correlations' estimate."""
        return self._dependence.estimate.n_iter

    def _refuse_too_many(self, X: Any, cells: int) -> None:
        """Refuse an output of so many `cells` a row, before the margins filter a table."""
        shape: tuple[int, ...] = getattr(X, "shape", ())
        if len(shape) == 2:
            refuse_size(shape[0] * cells, "This output", "Pass fewer rows at a time.")

    def predict(self, X: Any, y: Any = None) -> np.ndarray:
        """Return each row's covariance matrix, given the rows before it, as (n, N, N)."""
        self._refuse_too_many(X, len(self.series_) ** 2)
        return super().predict(X, y)

    def transform(self, X: Any, y: Any = None) -> np.ndarray:
        """Return each row's correlations, with a column for each pair of series."""
        self._refuse_too_many(X, math.comb(len(self.series_), 2))
        return super().transform(X, y)

    def forecast_covariance(self, horizon: Any = 1, X: Any = None) -> np.ndarray:
        """Return the covariance matrices of the rows ahead. X holds their covariates, if any.

        Step 1 is exact. Later ones join the margins' variance forecasts by correlations that
        revert to `correlation_` at the rate alpha + beta (Engle and Sheppard 2001).

        Returns
        -------
        ndarray of shape (horizon, N, N)
        """
        with Announced():
            return self._ahead(horizon, X).covariance()

    def covariance(self) -> pd.DataFrame:
        """Return the sandwich covariance of the free parameters in `params_`.

        It includes the error in the margins' parameters and in the targets.
        """
        return warn_of_lost_errors(self._fitted.start.covariance.copy())

    def summary(self, *, level: float = 0.95) -> Report:
        """Return the estimates, with standard errors that include the first step's."""
        return joint_report(self, self._dependence, self._fitted.start.n_parameters, level)
