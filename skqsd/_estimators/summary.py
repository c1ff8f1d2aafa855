"""The table that `summary` returns."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from .._methods.base import groups
from .._model.invertibility import is_on_the_edge
from .._model.stationarity import Stationarity, analyse
from .diagnostics import diagnostic_table
from .training import Training
from .uncertainty import normal_limits, standard_errors


class Summary:
    """A fitted model's estimates and diagnostics, for a terminal or a notebook.

    Attributes
    ----------
    frame : DataFrame
        A row for each parameter: `estimate`, `std_error`, `z`, `pvalue`, `lower`, `upper`, `note`.
    diagnostics : DataFrame
        A row for each test of the standardised residuals: `statistic`, `df`, `pvalue`.
    stationarity : Stationarity
    """

    def __init__(self, training: Training, title: str, kind: str, level: float) -> None:
        self._title, self._kind, self._level = title, kind, level
        self._record, self._n_free = training.record, len(training.spec.free)
        self._missing = int(np.isnan(training.segment.y).sum())
        self._constrained = training.setup.controls.invertible and is_on_the_edge(
            training.problem, dict(training.process.values)
        )
        self._method = training.setup.method.title
        estimates, errors = pd.Series(training.params), standard_errors(training, kind)
        z = estimates / errors.where(errors > 0)
        lower, upper = normal_limits(estimates.to_numpy(), errors.to_numpy(), level)
        self.frame = pd.DataFrame(
            {
                "estimate": estimates,
                "std_error": errors,
                "z": z,
                "pvalue": 2 * special.ndtr(-z.abs()),
                "lower": lower,
                "upper": upper,
                "note": [_note(training, name) for name in estimates.index],
            }
        )
        model = training.spec.model  # a user's xi may be anything, such as a GEV's shape
        self._has_nu = "xi" in model.static and not model.user_densities
        self.diagnostics = diagnostic_table(training)
        self.stationarity: Stationarity = analyse(training.process, training.typical)

    def _heading(self) -> list[str]:
        record, k = self._record, self._n_free
        rows = f"{record.n_obs:,} rows" + (f" ({self._missing:,} missing)" if self._missing else "")
        status = f"converged in {record.n_iter} steps" if record.converged else "NOT CONVERGED"
        return [
            self._title,
            f"Estimated by {self._method} on {rows}; {status}"
            if k
            else f"Filtered on {rows}, with every parameter held",
            f"Log-likelihood {record.loglik:.3f}   AIC {2 * k - 2 * record.loglik:.2f}   "
            f"BIC {k * math.log(record.n_obs) - 2 * record.loglik:.2f}",
        ]

    def _remarks(self) -> Iterator[str]:
        yield f"Standard errors: {self._kind}. Intervals: {100 * self._level:g}%."
        if self._constrained:
            yield "The estimate is on the edge of the invertibility region, which they ignore."
        if self._has_nu:
            xi, error = (float(self.frame[column]["xi"]) for column in ("estimate", "std_error"))
            spread = f" (std. error {error / xi**2:.3g})" if xi and np.isfinite(error) else ""
            nu = f"{1 / xi:.4g}" if xi else "infinite (normal)"
            yield f"Degrees of freedom nu = 1/xi: {nu}{spread}"
        long_run = self.stationarity
        halves = (
            f"half-life {long_run.half_life:.1f} rows"
            if math.isfinite(long_run.half_life)
            else "no half-life"
        )
        variance = long_run.long_run_variance
        level = f"{variance:.4g}" if math.isfinite(variance) else "does not exist"
        yield f"Persistence {long_run.persistence:.4f}; {halves}; long-run variance {level}"

    def _tables(self) -> list[pd.DataFrame]:
        def shown(frame: pd.DataFrame) -> pd.DataFrame:
            forms = {"z": ".2f", "pvalue": ".4f", "statistic": ".2f", "df": "d", "note": "s"}
            cells = {
                name: [
                    "" if value != value else format(value, forms.get(str(name), "#.4g"))
                    for value in column
                ]
                for name, column in frame.items()
                if name != "note" or any(column)
            }
            return pd.DataFrame(cells, frame.index)

        return [shown(self.frame), shown(self.diagnostics)]

    def __repr__(self) -> str:
        table, tests = self._tables()
        parts = [
            "\n".join(self._heading()),
            table.to_string(col_space=9),
            "\n".join(self._remarks()),
        ]
        if len(tests):
            parts.append(f"Standardised residuals\n{tests.to_string()}")
        return "\n".join(line.rstrip() for line in "\n\n".join(parts).splitlines())

    def _repr_html_(self) -> str:
        table, tests = self._tables()
        heading, remarks = (
            "<br>".join(map(html.escape, lines)) for lines in (self._heading(), self._remarks())
        )
        return f"<div><p>{heading}</p>{table.to_html()}<p>{remarks}</p>{tests.to_html()}</div>"


def _note(training: Training, name: str) -> str:
    setup = training.setup
    if name in setup.held:
        return "held"
    if name in setup.ties:
        return f"tied to {setup.ties[name]}"
    notes = ["on a bound"] * (name in training.record.bound)
    if not training.is_likelihood and name in groups(training.spec).shape:
        notes.append("second step (ML)")
    elif training.settings["method"] not in ("mle", "qmle") and name in groups(training.spec).mean:
        notes.append("first step")
    return ", ".join(notes)
