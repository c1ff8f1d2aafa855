"""The kinds of finding with their messages, and how findings are collected or warned of."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping
from contextvars import ContextVar
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..exceptions import DataWarning, ForecastWarning

_INSIDE = str(Path(__file__).parents[1]), str(Path(np.__file__).parent)  # np.errstate wraps calls
_collected: "ContextVar[list[Finding] | None]" = ContextVar("collected", default=None)


class OverflowWarning(ForecastWarning, RuntimeWarning):
    """A result is not finite."""


class Action(Enum):
    """What is done about a finding, and the category of its warning if it gives one."""

    def __init__(self, meaning: str, category: type[Warning] | None = None) -> None:
        self.category = category

    MEND = "mend it silently"
    DATA = "doubt the data", DataWarning
    FORECAST = "doubt the forecast", ForecastWarning
    OVERFLOW = "give infinity", OverflowWarning
    REMARK = "remark on it", UserWarning
    LEAVE_OUT = "leave a member out", ConvergenceWarning
    DISTRUST = "make converged_ false", ConvergenceWarning
    REFUSE = "raise ValueError"


_OLDEST_FIRST = "Sort the rows oldest first, with sort_index() or sort_values()."
_NAME_ORIGIN = (
    'Set origin="restart" to filter them from the start, or origin="continue" if they are new.'
)
_JUMP = "The price goes from {before:g} to {after:g} at {when}, like a split of {ratio:g} to 1. "
_DEGENERATE = "The fit is degenerate: "
_FAR_OUTSIDE = (
    "From step {step} on, the forecast lies far outside the {low:.4g} to {high:.4g} that the "
    "series has shown"
)


class Code(Enum):
    """A kind of finding. Saved files hold its name, and `findings_` shows it in lower case."""

    def __init__(self, template: str, action: Action = Action.DATA) -> None:
        self.action, self.template = action, template

    # Dates, and where rows belong.
    NEWEST_FIRST = "{where} has dates that run newest first. " + _OLDEST_FIRST, Action.REFUSE
    DATES_OUT_OF_ORDER = (
        "{where} has dates out of order. The rows are used as they come. "
        + _OLDEST_FIRST
        + " If several series are stacked, use Panel(by=...)."
    )
    REPEATED_DATES = (
        "{where} repeats dates. Drop the duplicates, fit several series with Panel(by=...), or "
        "drop the dates if the rows are distinct events."
    )
    TEXT_AMONG_DATES = (
        "{where} holds dates, but also {cell!r}. Drop that row if it is not data.",
        Action.REFUSE,
    )
    UNDATED_ROWS = (
        "{where} has no date on {count} rows, from row {row}. Each counts as a step in time. Drop "
        "them if they are blank rows."
    )
    ABSENT_PERIODS = (
        "The rows are regularly spaced, but {count:,} periods are absent, most of all between "
        '{before} and {after}. They are taken as closed, and as no step. Pass absent="zero" if '
        'nothing happened in them, or absent="missing" if that is not known.'
    )
    FILLED_PERIODS = "{count:,} periods had no row, and were added as {absent}.", Action.MEND
    GAP = (
        "There is a gap between {before} and {after}: some periods were skipped, and the filter "
        "continues as if there were none. Pass the rows between to `update` first, or say with "
        "absent= what such periods mean."
    )
    LATE_ROWS = (
        "Rows from {first} on come late, {count} in all: the model has seen later ones, but not "
        'these. They are left out. Pass overlap="replace" to insert them.'
    )
    REPEATED_UPDATE = (
        "These rows repeat the last update exactly, and are taken as new. A time index would tell."
    )
    TRAINING_SLICE = (
        "These rows look like a slice of the training rows, but are filtered as if they came after "
        "them. Use a time index, or pass all the training rows. " + _NAME_ORIGIN
    )
    PERIODIC_COVARIATES = (
        "These covariates match the training rows', but are constant or periodic, so they may as "
        "well be new rows. They are taken as the training rows. " + _NAME_ORIGIN
    )
    NEARLY_TRAINING_ROWS = (
        "These rows have no dates, and are the training rows but for {count} of them, from row "
        "{row}. So it is not clear where they belong. " + _NAME_ORIGIN,
        Action.REFUSE,
    )
    VALUES_KEPT = (
        "NaN erases nothing in a frame of several series, so {count} values from {first} on stay "
        "as they were. To erase one, set it to NaN in `history_`, and fit on that."
    )

    # Columns.
    OTHER_NAME = "This series is named {name!r}, but the fit was to {fitted!r}."
    NO_COLUMN_NAMES = "X has no column names, so its columns are taken to be {labels}."
    LONG_FRAME = (
        "X looks like a long frame, with {count} series named in the column {column!r}, but each "
        "column is taken as a series. For a Panel, pass by={column!r} and name the model's series= "
        "and time=. For a DCC, use X.pivot(columns={column!r}, ...).",
        Action.REFUSE,
    )
    CATEGORICAL_COVARIATE = (
        "The covariate {column!r} holds categories, but is taken as a number with one slope. Make "
        "a column for each category, with pandas.get_dummies(drop_first=True)."
    )
    CONSTANT_COVARIATES = (
        "The covariates of {names} are constant, so their coefficients are not identified. Drop "
        "them."
    )
    COVARIATES_AS_INTERCEPT = "The covariates of {names} are constant, so they act as an intercept."
    COLLINEAR_COVARIATES = (
        "The covariates of {names} are collinear, with each other or with the model's own level, "
        "trend or seasons, so their coefficients are not identified. Drop one of them."
    )
    UNKNOWN_EFFECT = (
        "The covariate {column!r} has varied too little to identify its effect at {value:.6g}, so "
        "it counts as {taken:.6g}. If you know the effect, hold {name} with `fixed`.",
        Action.FORECAST,
    )
    COVARIATES_PART = (
        "The covariates of {names} have always moved together, so their effects apart are not "
        "identified. They count as the nearest values that go together. If you know one effect, "
        "hold it with `fixed`.",
        Action.FORECAST,
    )
    FAR_COVARIATE = (
        "The covariate of {name} lies so far from 0 that its effect is about exp({size:.0f}), "
        "which the recursion may not offset. Subtract its mean."
    )
    EMPTY_PERIODS = (
        "The covariate is NaN throughout {count} of the periods, which keep the value before them, "
        "or else the mean. Fill those gaps."
    )
    CODE_IN_COLUMN = (
        "In the column {column!r}: The value {value:.12g} lies far from all others, like a code "
        "for a missing value. If it is one, set those rows to NaN."
    )
    NEW_UNITS_IN_COLUMN = (
        "In the column {column!r}: Its new values lie far outside the {low:.4g} to {high:.4g} of "
        "the training rows. Check their units."
    )

    # The values of the series.
    NO_VARIATION = "The series has no variation: {why}. There is nothing to fit.", Action.REFUSE
    MISSING_VALUE_CODE = (
        "The value {value:.12g}, on {count} rows, lies far from all others, like a code for a "
        "missing value. If it is one, set those rows to NaN."
    )
    WILD_VALUES = (
        "{count} values, such as {value:.12g}, are hundreds of times the size of the rest. Look "
        "for a lost decimal point or other units. Correct those outliers, or set them to NaN."
    )
    RUNNING_TOTAL = (
        "The series {how} falls, like a running total. A count model takes each period's own "
        "count: pass the differences, with diff()."
    )
    FILLED_WEEKENDS = (
        "{count} of every 7 rows are zero or repeat the row before, like weekends that were filled "
        "in. Drop the days without trading."
    )
    WILD_NEW_VALUE = (
        "The new value {value:.12g} is far outside the {low:.4g} to {high:.4g} seen so far. Check "
        "its units, and that it is no price or code where a return or a count belongs."
    )
    NEW_UNITS = (
        "From row {row} on, the values are about {factor:,.0f} times {size} than those before. "
        "Check their units: one part may be in percent and the other in fractions."
    )
    HALT = (
        "{count:,} returns of 0 in a row are taken as a halt in trading, and so as missing.",
        Action.MEND,
    )
    SPLIT = (
        _JUMP + "It is taken as a split, so shares from then on count as new ones. Pass adjusted "
        "prices or, if the move was real, returns that you have worked out yourself."
    )
    POSSIBLE_SPLIT = _JUMP + "It is taken as real. If it was a split, adjust for it."
    LOOKS_LIKE_PRICES = (
        "The series looks like prices or levels, not returns: its first autocorrelation is above "
        "0.8. Pass 100 * np.log(prices).diff(), or let the mean move."
    )
    LOOKS_LIKE_SQUARES = (
        "The series is never negative, like squared or absolute returns. A volatility model takes "
        "the returns themselves."
    )
    LOOKS_LIKE_TIMES = (
        "The series never falls, like the times of events. A duration model takes the gaps between "
        "them: pass np.diff(times)."
    )
    MEAN_FAR_FROM_ZERO = (
        "DynamicAR has no intercept, and the series' mean ({mean:.3g}) is large next to its "
        "standard deviation ({spread:.3g}), which holds the coefficient near 1. Subtract the mean, "
        "or use QSDLocation."
    )

    # The estimate.
    TOO_FEW_ROWS = (
        "The sample is too small: {rows} observed rows for {parameters} parameters. The estimates "
        "and their standard errors cannot be trusted."
    )
    LAG_TOO_LONG = (
        "The longest lag reaches beyond the {rows} rows, so its coefficient is not identified."
    )
    REGIMES_NOT_SEPARATED = (
        "The data do not separate {count} regimes: the last adds {gain:.1f} to the log-likelihood "
        "for {parameters} parameters, as noise alone can. The regimes' parameters and "
        "probabilities mean little. {cure}, or pass more rows."
    )
    NOT_CONVERGED = "The fit did not converge{why}", Action.DISTRUST
    MOSTLY_ZEROS = (
        _DEGENERATE + "most of the series is exactly zero, which no continuous density describes. "
        "Use a lower frequency, or set the rows without trading to NaN.",
        Action.DISTRUST,
    )
    EXACT_FIT = (
        _DEGENERATE + "it explains the series exactly. Look for a covariate that is the series "
        "itself.",
        Action.DISTRUST,
    )
    VARIANCE_COLLAPSED = (
        _DEGENERATE + "the fitted variance collapses to zero on repeated values, such as the zeros "
        "of a trading halt. Set those rows to NaN.",
        Action.DISTRUST,
    )
    SEPARABLE = (
        _DEGENERATE + "the series is separable. Its past or a covariate predicts {count} of its "
        "{rows} rows without error, so some coefficients run to infinity. Drop that lag or "
        "covariate, hold its coefficient with `fixed`, or pass more rows.",
        Action.DISTRUST,
    )
    AMPLIFIES_ERRORS = (
        "This filter amplifies errors along the training rows, and may explode on new ones. Pass "
        "more rows, simplify the model, or set invertible=True.",
        Action.FORECAST,
    )
    LEFT_BEHIND = (
        "The filter has not followed the last rows, which all lie far {side} their forecasts: it "
        "takes them for outliers. If the level has shifted, give the step a dummy in mean_exog, or "
        'use driver="squared", or in a QSDStructural patience=3.',
        Action.FORECAST,
    )

    # Composites.
    MEMBER_FAILED = "{member} failed, and is left out. {why}", Action.LEAVE_OUT
    MEMBER_LEFT_OUT = "{member} is left out, and the other members serve. {why}", Action.MEND
    MEMBER_REFITTED = "A member has normal errors, as most values are equal.", Action.MEND
    NO_MEMBER_CONVERGED = "No member converged. {why}", Action.DISTRUST
    SERIES_FAILED = "{why} So it is in `errors_`, as {count} of {total} series are."
    REFIT_FAILED = "The refit failed, so the last estimate stays. {why}"
    SERIES_LEFT_OUT = "{count} of {total} series, {names}, are left out. {why}"
    SERIES_NOT_FITTED = (
        "{count} series, {names}, are left out, as they have no fit and were new, young or "
        "constant when the others were fitted. Fit again when they have rows that suit the model."
    )
    SERIES_UNSCORED = (
        "The model has failed on {count} series, {names}, so its score is minus infinity. Drop "
        "them, choose a model that suits them, or give a Panel a fallback=."
    )
    NEW_SERIES = "{count} series, {names}, are new. `refit` will fit them."
    FALLBACK = "Another estimator stands in. {why}", Action.MEND
    POOL_NOT_CONVERGED = (
        "The pooled parameters did not converge. Pool fewer, or simplify the model.",
        Action.DISTRUST,
    )
    MARGINS_NOT_CONVERGED = "The margins of {names} did not converge.", Action.DISTRUST
    CORRELATIONS_NOT_CONVERGED = (
        "The correlations' parameters did not converge. Hold some with `fixed`, or try "
        "dynamic=False.",
        Action.DISTRUST,
    )
    STALE_HOLDINGS = (
        "The portfolio holds {names}, without a return on the last {rows} rows or more. Pass their "
        "new rows, or give them the weight 0."
    )
    STALE_SERIES = (
        "{count} series, {names}, are stale: they have no value on the panel's last rows. They "
        "are carried forward to the dates after {last}. Pass their new rows, or drop them."
    )
    NO_COMMON_ROWS = (
        "{count} pairs of series, such as {first!r} and {second!r}, have next to no dates in "
        "common, so their correlations are NaN, and no portfolio can hold both."
    )
    FEW_COMPLETE_DATES = (
        "bootstrap=True draws only the {count:,} of {total:,} dates on which every series is "
        "observed, and so may miss the worst. Drop the shortest series from X, held or not, or use "
        "the joint law."
    )

    # Forecasts and backtests.
    RUNAWAY = _FAR_OUTSIDE + ". {cause}", Action.FORECAST
    OVERFLOW = (
        _FAR_OUTSIDE + ", and is not finite in the end, as it overflows or the moment does not "
        "exist. {cause}",
        Action.OVERFLOW,
    )
    PATHS_OVERFLOW = (
        "{count:,} simulated paths overflow, and are not finite from step {step} on. {cause}",
        Action.OVERFLOW,
    )
    NOT_FINITE = (
        "The result is not finite from row {first} on: the recursion overflows, or the moment does "
        "not exist at these parameters.",
        Action.OVERFLOW,
    )
    VARIANCE_ON_ONE_PATH = (
        "The variance forecast for step {step} rests on one simulated path, and may not exist: the "
        "innovation's tails are too heavy for this recursion. Use the quantiles, a shorter horizon "
        "or bootstrap=True.",
        Action.OVERFLOW,
    )
    WINDOWS_FAILED = "{count} of {total} windows failed. {effect} {why}", Action.REMARK
    RESCALED_SERIES = (
        "A step rescales the series, so the results are in that step's units, which may differ by "
        "window. Models need no scaling: pass the series through as it is.",
        Action.REMARK,
    )
    UNSOUND_BACKTEST = "{cause}", Action.REFUSE
    LOSSES_AS_POSITIVE = (
        "{share:.0%} of the rows pass {column}. It must be the quantile with the series' own sign, "
        "so negate a value at risk that is given as a loss."
    )
    REMARK = "{remark}", Action.REMARK


class Finding(NamedTuple):
    """What a check found. Code decides by `code` and `numbers`; the text is for people."""

    code: Code
    text: str  # the message without the series' name
    # The values in the message. `row`, if present, is the position of the row concerned.
    numbers: Mapping[str, Any] = {}
    series: Hashable = None  # the series' name
    time: Any = None  # the date of the row concerned

    @property
    def message(self) -> str:
        return self.text if self.series is None else f"For {self.series!r}: {self.text}"

    def about(self, series: Hashable) -> "Finding":
        return self if series is None else self._replace(series=series)

    def introduced(self, words: str) -> "Finding":
        return self._replace(text=f"{words} {self.message}", series=None)


def finding(code: Code, /, **numbers: Any) -> Finding:
    return Finding(code, code.template.format(**numbers), numbers)


def refusal(code: Code, /, **numbers: Any) -> ValueError:
    """Return a ValueError with the code's message. `code_of` recovers the code."""
    error = ValueError(code.template.format(**numbers))
    error.code = code.name  # type: ignore[attr-defined]
    return error


def code_of(error: BaseException | None) -> Code | None:
    return Code.__members__.get(str(getattr(error, "code", "")))


def first_failure(findings: Iterable[Finding]) -> Finding | None:
    return next((found for found in findings if found.code.action is Action.DISTRUST), None)


class Collected:
    """A context in which this thread's findings go to a list, and give no warning."""

    def __enter__(self) -> list[Finding]:
        self._findings: list[Finding] = []
        self._token = _collected.set(self._findings)
        return self._findings

    def __exit__(self, *error: object) -> None:
        _collected.reset(self._token)


def report(*findings: Finding | None) -> None:
    """Warn of findings unless mended, or add them to an open `Collected`. Skip any None."""
    for found in filter(None, findings):
        if (collected := _collected.get()) is not None:
            collected.append(found)
        elif category := found.code.action.category:
            _warn(found.message, found.numbers.get("category", category))


def warn(remark: str, category: type[Warning] = UserWarning) -> None:
    """Warn of something that no check of data found, such as a doubtful choice of arguments."""
    report(finding(Code.REMARK, remark=remark, category=category))


def _warn(message: str, category: type[Warning]) -> None:
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_INSIDE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
