"""From a `DCC`'s hyperparameters and its margins' residuals to the correlations' estimate."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._checks.information import FEWEST_SHARED, unknown_pairs
from .._utils import checks
from .estimation import LIMITS, Sample, SecondStep, estimate, is_ewma
from .recursion import Residuals

_MOST_IN_FULL = 50  # series; beyond, the full likelihood is slow, and biases alpha toward 0
_SAME = 1 - 1e-10  # a correlation above this is that of a copy, up to rounding


class Form(NamedTuple):
    free: tuple[str, ...]
    held: dict[str, float]
    method: str
    asymmetric: bool
    target: Any


def read_form(settings: Mapping[str, Any], has_normal_margins: bool) -> Form:
    dynamic, asymmetric = (checks.flag(name, settings[name]) for name in ("dynamic", "asymmetric"))
    robust = checks.one_of("driver", settings["driver"], ("product", "t")) == "t"
    dist = checks.one_of("dist", settings["dist"], ("auto", "normal", "t"))
    heavy = dist == "t" or (dist == "auto" and not has_normal_margins)
    method = checks.one_of("method", settings["method"], ("auto", "full", "composite"))
    if not dynamic and (asymmetric or robust):
        raise ValueError(
            "dynamic=False holds the correlations still, so it takes neither asymmetric=True nor "
            'driver="t". Leave those out.'
        )
    if (target := settings["target"]) is not None and not hasattr(target, "fit"):
        raise ValueError(
            f"target must be a scikit-learn covariance estimator, such as OAS(); got {target!r}."
        )
    names = ["alpha", "beta"] * dynamic + ["gamma"] * asymmetric + ["zeta"] * robust
    names += ["xi"] * heavy
    held = _held(settings["fixed"], names)
    return Form(tuple(name for name in names if name not in held), held, method, asymmetric, target)


def _held(fixed: Any, names: Sequence[str]) -> dict[str, float]:
    fixed, held = checks.by_name("fixed", fixed, '{"beta": 0.97}'), {}
    checks.among("fixed", fixed, names, "the margins take their own, and this DCC's parameters")
    for name, value in fixed.items():
        held[name], (low, high) = checks.real(f"fixed[{name!r}]", value), LIMITS[name]
        if not low <= held[name] <= high:
            raise ValueError(f"fixed sets {name} to {value:g}, but it must lie in [{low}, {high}].")
    if held.get("alpha", 0.0) + held.get("beta", 0.0) >= 1 and not is_ewma(held):
        raise ValueError(
            f"fixed={held} leaves no weight on the target. Keep alpha + beta below 1 or, for an "
            "exponentially weighted average, hold both above 0 at a sum of 1."
        )
    return held


def second_step(
    form: Form, y: np.ndarray, z: np.ndarray, names: Sequence[Hashable]
) -> tuple[Form, SecondStep]:
    """Estimate the correlations, from the returns and their residuals as (series, rows).

    The form is returned with the method that was used.
    """
    rows, method = Residuals(z), form.method
    _refuse_copies(y, rows, names)
    if rows.has_gaps and unknown_pairs(rows.shared_rows).sum() == len(names) * (len(names) - 1):
        raise ValueError(
            f"No two of the series, such as {names[0]!r} and {names[1]!r}, have {FEWEST_SHARED} "
            "rows in common, so no correlation can be estimated. Put their returns on the same "
            "dates, without times of day if those differ."
        )
    if method == "auto":
        method = "full" if rows.n_series <= _MOST_IN_FULL else "composite"
    sample = Sample(rows, form.asymmetric, form.target)
    return form._replace(method=method), estimate(sample, method, form.free, form.held)


def _refuse_copies(y: np.ndarray, rows: Residuals, names: Sequence[Hashable]) -> None:
    centred, counts = np.nan_to_num(y - np.nanmean(y, axis=1, keepdims=True)), rows.shared_rows
    with np.errstate(invalid="ignore", divide="ignore"):  # each pair on the dates that it shares
        means = centred @ rows.seen.T / counts
        variances = centred**2 @ rows.seen.T / counts - means**2
        covariances = centred @ centred.T / counts - means * means.T
        same = np.abs(covariances) > _SAME * np.sqrt(variances * variances.T)
    same &= (counts >= FEWEST_SHARED) & (variances * variances.T > 0)
    for i, j in np.argwhere(np.triu(same, 1))[:1]:
        raise ValueError(
            f"The columns {names[i]!r} and {names[j]!r} are identical, up to their units, so their "
            "correlation matrix is singular. Drop one, and add its weight to the other's."
        )
