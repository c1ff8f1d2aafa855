"""The table that `summary` returns, with its tests of the standardised residuals."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._estimation.conditions import binds
from .._estimation.covariance import KINDS
from .._estimation.invertibility import is_on_the_edge
from .._estimation.methods.base import groups
from .._estimation.methods.likelihood import MaximumLikelihood
from .._estimation.methods.quasi import QuasiMaximumLikelihood
from .._fitting.fit import Fit
from .._fitting.intervals import normal_intervals, profiled, ranges_in, skewed
from .._fitting.nesting import ratio_under
from .._fitting.restrictions import chi_bar
from .._fitting.uncertainty import standard_errors
from .._model.linear import Linear, parse
from .._model.observation import Loss
from .._stability.stationarity import Stationarity, analyse
from .._trace.functions import log
from .._trace.graph import lift
from .._trace.parameters import Role
from .._utils.notices import Collected
from .._utils.statistics.dependence import arch_lm, ljung_box, sign_bias
from .report import Report, estimates_frame

INVERTIBLE_EDGE = "The estimate is on the edge of the invertibility region, which they ignore."
_SEVERALFOLD = 3.0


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
        self.frame = estimates_frame(profiled(fit, intervals, level, bent, kind), notes)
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
    """Name the series and its first and last dates, as far as they are known."""
    parts, times = [] if fit.series_name is None else [f"Series {fit.series_name}"], fit.block.times
    if fit.calendar and times is not None and len(times := times[~np.isnat(times)]):
        span = f"{fit.calendar.text(times[0])} to {fit.calendar.text(times[-1])}"
        parts.append(f"from {span}" if parts else f"From {span}")
    return [", ".join(parts)] if parts else []


def _disagreement(fit: Fit) -> Iterator[str]:
    """Yield remarks on parameters whose kinds of standard error differ severalfold."""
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
