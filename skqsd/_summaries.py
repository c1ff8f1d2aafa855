"""The tables that `summary` returns, for one model, a `DCC` or a `Panel`."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ._dependence.dynamic import Dependence
from ._dependence.estimation import LIMITS, MOST_PERSISTENT
from ._estimation.conditions import binds
from ._estimation.covariance import KINDS
from ._estimation.invertibility import is_on_the_edge
from ._estimation.methods.base import groups
from ._estimation.methods.likelihood import MaximumLikelihood
from ._estimation.methods.quasi import QuasiMaximumLikelihood
from ._fitted.model import FittedModel
from ._fitting.fit import Fit
from ._fitting.intervals import normal_intervals, profiled, ranges_in, skewed
from ._fitting.nesting import ratio_under
from ._fitting.pooling import unpooled
from ._fitting.restrictions import Ranges, chi_bar, ranges_of
from ._fitting.uncertainty import standard_errors
from ._model.observation import Loss
from ._model.specification import Linear, parse
from ._stability.stationarity import Stationarity, analyse
from ._trace.functions import log
from ._trace.graph import lift
from ._trace.parameters import Role
from ._utils.checks import one_line
from ._utils.notices import Collected
from ._utils.saved import Saved
from ._utils.statistics import arch_lm, ljung_box, sign_bias

_FORMS = {"z": ".2f", "pvalue": ".4f", "statistic": ".2f", "df": "d", "note": "s", "series": ",.0f"}
INVERTIBLE_EDGE = "The estimate is on the edge of the invertibility region, which they ignore."
_SEVERALFOLD = 3.0


def _estimates_frame(intervals: pd.DataFrame, notes: Mapping[str, str]) -> pd.DataFrame:
    errors, frame = intervals["std_error"], intervals.copy()
    frame.insert(2, "z", frame["estimate"] / errors.where(errors > 0))
    frame.insert(3, "pvalue", 2 * special.ndtr(-frame["z"].abs()))
    return frame.assign(note=[notes.get(name, "") for name in frame.index])


class Report(Saved):
    """Estimates and remarks, for a terminal or a notebook.

    Attributes
    ----------
    frame : DataFrame
        A row for each parameter that the series share, with the columns of a model's summary.
    tables : dict
        Further frames by title, such as the spread of the series' own parameters.
    """

    def __init__(
        self,
        heading: Sequence[str],
        frame: pd.DataFrame,
        remarks: Sequence[str],
        tables: Mapping[str, pd.DataFrame],
    ) -> None:
        self._heading, self.frame, self._remarks = list(heading), frame, list(remarks)
        self.tables = dict(tables)

    def parts(self) -> list[list[str] | pd.DataFrame]:
        parts: list[list[str] | pd.DataFrame] = [self._heading, self.frame, self._remarks]
        for title, table in self.tables.items():
            parts += [[title], table] if len(table) else []
        return parts

    def __repr__(self) -> str:
        text = "\n\n".join(
            "\n".join(part) if isinstance(part, list) else _shown(part).to_string(col_space=9)
            for part in filter(len, self.parts())
        )
        return "\n".join(line.rstrip() for line in text.splitlines())

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{'<br>'.join(map(html.escape, part))}</p>"
            if isinstance(part, list)
            else _shown(part).to_html()
            for part in filter(len, self.parts())
        )
        return f"<div>{''.join(parts)}</div>"


def _errors_in(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(covariance.to_numpy(float).diagonal()), covariance.index)


def _spread(params: pd.DataFrame) -> pd.DataFrame:
    table = params.quantile([0, 0.1, 0.5, 0.9, 1]).T
    table.columns = pd.Index(["lowest", "10%", "median", "90%", "highest"])
    return table.assign(series=params.count())


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: ["" if x != x else format(x, _FORMS.get(str(name), "#.4g")) for x in column]
        for name, column in frame.items()
        if name != "note" or any(column)
    }
    return pd.DataFrame(cells, frame.index)


class Summary(Report):
    """A fitted model's estimates and diagnostics, for a terminal or a notebook.

    Attributes
    ----------
    frame : DataFrame
        A row for each parameter: `estimate`, `std_error`, `z`, `pvalue`, `lower`, `upper`, `note`.
    diagnostics : DataFrame
        A row for each test of the standardised residuals: `statistic`, `df`, `pvalue`.
    stationarity : Stationarity or None
        None for a model without a density, which has no diagnostics either.
    """

    def __init__(self, fit: Fit, title: str, kind: str, level: float) -> None:
        self._heading = [title, *_subject(fit), *_heading(fit)]
        estimates, errors = pd.Series(fit.params), standard_errors(fit, kind)
        notes = {name: _note(fit, name) for name in estimates.index}
        notes |= dict.fromkeys(fit.unidentified, "not identified")
        ranges = ranges_in(fit)
        intervals = normal_intervals(estimates, errors, level, ranges)
        bent = skewed(fit, intervals)
        self.frame = _estimates_frame(profiled(fit, intervals, level, bent, kind), notes)
        for name in bent:
            if not math.isnan(ratio := ratio_under(fit, {name: Linear({})}, kind, fit.params)[0]):
                sides = np.array([0 in ranges[name]])
                self.frame.at[name, "pvalue"] = chi_bar(name, ratio, sides, np.eye(1)).pvalue
        self.frame.loc[sorted(fit.unidentified), "estimate"] = np.nan
        self.diagnostics = pd.DataFrame(columns=["statistic", "df", "pvalue"])
        self.stationarity: Stationarity | None = None
        if fit.model.has_density:
            self.diagnostics = diagnostic_table(fit)
            self.stationarity = analyse(fit.process, fit.typical)
        tails = [name for name, role in fit.roles.items() if role is Role.TAIL]
        self._remarks = [
            errors_remark(kind, level),
            *[f"Refits give the p-value and interval of {', '.join(bent)}."] * bool(bent),
            *_disagreement(fit),
            *_edges(fit),
            *long_run_remarks(self.frame.loc[tails], self.stationarity),
        ]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:  # type: ignore[override]
        return {"Standardised residuals": self.diagnostics}


def _subject(fit: Fit) -> list[str]:
    parts, times = [] if fit.series_name is None else [f"Series {fit.series_name}"], fit.block.times
    if fit.calendar and times is not None and len(times := times[~np.isnat(times)]):
        span = f"{fit.calendar.text(times[0])} to {fit.calendar.text(times[-1])}"
        parts.append(f"from {span}" if parts else f"From {span}")
    return [", ".join(parts)] if parts else []


def _disagreement(fit: Fit) -> Iterator[str]:
    exact = fit.is_likelihood and not fit.is_weighted
    with Collected():
        errors = pd.DataFrame(
            {kind: standard_errors(fit, kind) for kind in (KINDS if exact else ("sandwich", "hac"))}
        )
    ratios = (errors.max(axis=1) / errors.min(axis=1)).drop(list(fit.bound))
    if len(far := ratios[np.isfinite(ratios) & (ratios > _SEVERALFOLD)]):
        worst = errors.loc[far.idxmax()]
        yield (
            f"The kinds of standard error disagree for {', '.join(far.index)}: for {far.idxmax()}, "
            f"{worst.idxmax()} is {far.max():.1f} times {worst.idxmin()}."
        )
        yield "A few wild rows or a wrong density can do that. Trust the larger, or bootstrap."


def _heading(fit: Fit) -> list[str]:
    k, missing, method = len(fit.free), int(np.isnan(fit.segment.y).sum()), fit.setup.method.title
    method = f"weighted {method}" if fit.is_weighted else method
    status = status_line(method, k, fit.n_obs, missing, fit.converged, fit.n_iter)
    if isinstance(loss := fit.model.observation, Loss):
        return [status, loss.described(-fit.criterion)]
    return [status, criteria_line(fit.loglik, k, fit.n_obs)]


def status_line(method: str, k: int, n_obs: int, missing: int, converged: bool, n_iter: int) -> str:
    """Say how k parameters were estimated, on how many rows, and whether that converged."""
    rows = f"{n_obs:,} rows" + (f" ({missing:,} missing)" if missing else "")
    if not k:
        return f"Filtered on {rows}, with every parameter held"
    status = f"converged in {n_iter} steps" if converged else "NOT CONVERGED"
    return f"Estimated by {method} on {rows}; {status}"


def criteria_line(loglik: float, k: int, n_obs: int) -> str:
    aic, bic = 2 * k - 2 * loglik, k * math.log(n_obs) - 2 * loglik
    return f"Log-likelihood {loglik:.3f}   AIC {aic:.2f}   BIC {bic:.2f}"


def errors_remark(kind: str, level: float) -> str:
    return f"Standard errors: {kind}. Intervals: {100 * level:g}%."


def _edges(fit: Fit) -> Iterator[str]:
    """Yield a remark for each of `invertible`, `stationary` and `bounds` that binds."""
    controls = fit.setup.controls
    if controls.invertible and is_on_the_edge(fit.problem, fit.values):
        yield INVERTIBLE_EDGE
    if controls.stationary and binds(fit.problem, fit.values):
        yield "stationary=True binds: the estimate is on that edge, and the errors are along it."
    for (text, _), end in fit.setup.limits.items():
        if math.isclose(parse(text, fit.params)(fit.params), end, rel_tol=1e-6, abs_tol=1e-14):
            yield f"The bound on {text} binds at {end:g}, and the errors take it as known."


def long_run_remarks(tails: pd.DataFrame, long_run: Stationarity | None) -> Iterator[str]:
    for name, xi, error in tails[["estimate", "std_error"]].itertuples():
        spread = f" (std. error {error / xi**2:.3g})" if xi and np.isfinite(error) else ""
        nu = f"{1 / xi:.4g}" if xi else "infinite (normal)"
        yield f"Degrees of freedom nu = 1/{name}: {nu}{spread}"
    if long_run is not None:
        life, variance = long_run.half_life, long_run.long_run_variance
        halves = f"half-life {life:.1f} rows" if math.isfinite(life) else "no half-life"
        level = {"inf": "does not exist", "nan": "not known"}.get(str(variance), f"{variance:.4g}")
        yield f"Persistence {long_run.persistence:.4f}; {halves}; long-run variance {level}"


def _note(fit: Fit, name: str) -> str:
    setup = fit.setup
    if name in setup.held:
        return "held"
    if name in setup.ties:
        return f"tied to {setup.ties[name]}"
    notes = ["on a bound"] * (name in fit.bound)
    if isinstance(setup.method, MaximumLikelihood):
        return "".join(notes)
    if name in groups(fit.spec).shape:
        notes.append("second step (ML)")
    elif not isinstance(setup.method, QuasiMaximumLikelihood) and name in groups(fit.spec).mean:
        notes.append("first step")
    return ", ".join(notes)


def fitted_lags(fit: Fit) -> int:
    """Count the free parameters that absorb autocorrelation in the residuals."""
    lagged: tuple[Role, ...] = (Role.AR, Role.MA)
    moving = fit.free
    if not fit.target.is_variance:
        lagged, moving = (*lagged, Role.NEWS, Role.MEMORY), fit.moving_the_mean
    return sum(fit.roles[name] in lagged for name in moving)


def spread_gradients(fit: Fit) -> np.ndarray | None:
    """Return the log conditional spread's gradient on each row of the criterion.

    A volatility model's mean is left out. The squares hardly inform its estimate, and its gradient
    would absorb the very asymmetry that the sign-bias test looks for.
    """
    model = fit.model
    if not (free := tuple(name for name in fit.free if name not in fit.spec.mean_parameters)):
        return None
    return np.nan_to_num(fit.scores(lift(log(model.density.standardiser(model.law)[1])), free))


def diagnostic_table(fit: Fit, lags: int = 10) -> pd.DataFrame:
    """Return a row for each test. A short sample gets fewer lags, or no tests."""
    residuals, tests = fit.residuals, {}
    if (lags := min(lags, len(residuals) // 4)) >= 1 and np.isfinite(residuals).all():
        gradients = spread_gradients(fit)
        longer = lags if (fitted := fitted_lags(fit)) < lags else fitted + lags
        if longer < len(residuals) - 1:
            tests[f"Ljung-Box({longer})"] = ljung_box(residuals, longer, fitted)
        tests |= {
            f"Ljung-Box({lags}), squares": ljung_box(residuals**2, lags),
            f"ARCH-LM({lags})": arch_lm(residuals, lags, gradients),
            "Sign bias": sign_bias(residuals, gradients),
        }
    rows = [(test.statistic, test.df, test.pvalue) for test in tests.values()]
    return pd.DataFrame(rows, list(tests), ["statistic", "df", "pvalue"])


def joint_report(model: Any, dependence: Dependence, n_parameters: int, level: float) -> Report:
    p, estimate, margins = dependence.correlations.p, dependence.estimate, model.margins_
    held = dependence.form.held
    notes = dict.fromkeys(estimate.bound, "on a bound") | dict.fromkeys(held, "held")
    heading = [
        one_line(model),
        f"Estimated by the {model.method_} likelihood on {len(dependence.names):,} series and "
        f"{model.n_obs_:,} rows; {'converged' if model.converged_ else 'NOT CONVERGED'}",
        criteria_line(model.loglik_, n_parameters, model.n_obs_),
    ]
    apart = dependence.long_run[np.triu(~dependence.training.unknown, 1)]
    remarks = [
        errors_remark("sandwich, with the first step's", level),
        f"Long-run correlations: mean {apart.mean():.3f}, from {apart.min():.3f} to "
        f"{apart.max():.3f}",
    ]
    if estimate.shrinkage > 0:
        remarks.append(f"The target is shrunk by {estimate.shrinkage:.3f}")
    if 0 < (memory := p.alpha + p.beta) < 1:
        life = math.log(0.5) / math.log(memory)
        remarks.append(f"Persistence {memory:.4f}; half-life {life:.1f} rows")
    if p.xi:
        remarks.append(f"Degrees of freedom nu = 1/xi: {1 / p.xi:.4g}")
    if left_out := list(margins.errors_):
        remarks.append(f"Left out, as their margins failed: {left_out}")
    room = MOST_PERSISTENT - sum(held.get(name, 0.0) for name in ("alpha", "beta"))
    ranges = LIMITS | dict.fromkeys(("alpha", "beta"), (0.0, room))
    errors = _errors_in(model.covariance())
    frame = _estimates_frame(normal_intervals(model.params_, errors, level, ranges), notes)
    return Report(heading, frame, remarks, {"Margins": _spread(margins.params_)})


def panel_report(model: Any, panel: Any, level: float) -> Report:
    """Return a `Panel`'s pooled parameters and the others' spread. `panel` is its timeline."""
    table, shared = model.status_, panel.shared
    counts = {
        "converged": int(table["converged"].sum()),
        "on a fallback": len(model.fallbacks_),
        "not fitted": len(model.errors_),
        "with warnings": len(model.warnings_),
    }
    heading = [
        one_line(model),
        f"{len(table):,} series on {table['n_obs'].sum():,} rows: "
        + ", ".join(f"{count:,} {what}" for what, count in counts.items() if count),
    ]
    fits = [own.start for own in panel.timelines.values()]
    if all(isinstance(own, FittedModel) and own.fit.model.has_density for own in fits):
        heading.append(f"Log-likelihood {sum(own.fit.loglik for own in fits):.3f}")
    remarks = []
    ranges: Ranges = {}
    if shared is not None:
        own = next(own for own in panel.series.values() if own.timeline and not own.fallback)
        setup = unpooled(fit := own.timeline.start.fit, shared.params)
        ranges = ranges_of(setup, setup.specification(fit.design.terms))
        remarks.append(errors_remark("sandwich, by date", level))
        remarks += ["The pooled parameters have NOT CONVERGED."] * (not shared.converged)
    last = table["last_time"].dropna()
    if last.dtype.kind != "O" or isinstance(last.dtype, pd.PeriodDtype):
        if behind := int((last < last.max()).sum()):
            remarks.append(f"{behind:,} series end before {last.max()}: see `status_`.")
    notes = dict.fromkeys(shared.bound if shared else (), "on a bound")
    own = model.params_.drop(index=list(model.fallbacks_), columns=model.pooled_params_.index)
    tables = {"Each series' own parameters": _spread(own)} if own.shape[1] else {}
    errors = _errors_in(model.covariance())
    frame = _estimates_frame(normal_intervals(model.pooled_params_, errors, level, ranges), notes)
    return Report(heading, frame, remarks, tables)
