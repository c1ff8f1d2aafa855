"""The kinds of finding, each with its action, such as a warning, and its message."""

from enum import Enum

from sklearn.exceptions import ConvergenceWarning

from ..exceptions import DataWarning, ForecastWarning


class OverflowWarning(ForecastWarning, RuntimeWarning):
    """A result is not finite."""


class Action(Enum):
    """What is done about a finding. The value is the manual's word for it."""

    MEND = "mended"
    DATA = "DataWarning"
    FORECAST = "ForecastWarning"
    OVERFLOW = "ForecastWarning, and infinity"
    REMARK = "UserWarning"
    LEAVE_OUT = "ConvergenceWarning"
    DISTRUST = "ConvergenceWarning, and converged_ is false"
    REFUSE = "ValueError"


CATEGORIES: dict[Action, type[Warning]] = {
    Action.DATA: DataWarning,
    Action.FORECAST: ForecastWarning,
    Action.OVERFLOW: OverflowWarning,
    Action.REMARK: UserWarning,
    Action.LEAVE_OUT: ConvergenceWarning,
    Action.DISTRUST: ConvergenceWarning,
}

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

    def __init__(self, action: Action, template: str) -> None:
        self.action, self.template = action, template

    # Dates, and where rows belong.
    NEWEST_FIRST = Action.REFUSE, "{where} has dates that run newest first. " + _OLDEST_FIRST
    DATES_OUT_OF_ORDER = (
        Action.DATA,
        "{where} has dates out of order. The rows are used as they come. "
        + _OLDEST_FIRST
        + " If several series are stacked, use Panel(by=...).",
    )
    REPEATED_DATES = (
        Action.DATA,
        "{where} repeats dates. Drop the duplicates, fit several series with Panel(by=...), or "
        "drop the dates if the rows are distinct events.",
    )
    TEXT_AMONG_DATES = (
        Action.REFUSE,
        "{where} holds dates, but also {cell!r}. Drop that row if it is not data.",
    )
    UNDATED_ROWS = (
        Action.DATA,
        "{where} has no date on {count} rows, from row {row}. Each counts as a step in time. Drop "
        "them if they are blank rows.",
    )
    ABSENT_PERIODS = (
        Action.DATA,
        "The rows are regularly spaced, but {count:,} periods are absent, most of all between "
        '{before} and {after}. They are taken as closed, and as no step. Pass absent="zero" if '
        'nothing happened in them, or absent="missing" if that is not known.',
    )
    FILLED_PERIODS = Action.MEND, "{count:,} periods had no row, and were added as {absent}."
    GAP = (
        Action.DATA,
        "There is a gap between {before} and {after}: some periods were skipped, and the filter "
        "continues as if there were none. Pass the rows between to `update` first, or say with "
        "absent= what such periods mean.",
    )
    LATE_ROWS = (
        Action.DATA,
        "Rows from {first} on come late, {count} in all: the model has seen later ones, but not "
        'these. They are left out. Pass overlap="replace" to insert them.',
    )
    REPEATED_UPDATE = (
        Action.DATA,
        "These rows repeat the last update exactly, and are taken as new. A time index would tell.",
    )
    TRAINING_SLICE = (
        Action.DATA,
        "These rows look like a slice of the training rows, but are filtered as if they came after "
        "them. Use a time index, or pass all the training rows. " + _NAME_ORIGIN,
    )
    PERIODIC_COVARIATES = (
        Action.DATA,
        "These covariates match the training rows', but are constant or periodic, so they may as "
        "well be new rows. They are taken as the training rows. " + _NAME_ORIGIN,
    )
    NEARLY_TRAINING_ROWS = (
        Action.REFUSE,
        "These rows have no dates, and are the training rows but for {count} of them, from row "
        "{row}. So it is not clear where they belong. " + _NAME_ORIGIN,
    )
    VALUES_KEPT = (
        Action.DATA,
        "NaN erases nothing in a frame of several series, so {count} values from {first} on stay "
        "as they were. To erase one, set it to NaN in `history_`, and fit on that.",
    )

    # Columns.
    OTHER_NAME = Action.DATA, "This series is named {name!r}, but the fit was to {fitted!r}."
    NO_COLUMN_NAMES = Action.DATA, "X has no column names, so its columns are taken to be {labels}."
    LONG_FRAME = (
        Action.REFUSE,
        "X looks like a long frame, with {count} series named in the column {column!r}, but each "
        "column is taken as a series. For a Panel, pass by={column!r} and name the model's series= "
        "and time=. For a DCC, use X.pivot(columns={column!r}, ...).",
    )
    CATEGORICAL_COVARIATE = (
        Action.DATA,
        "The covariate {column!r} holds categories, but is taken as a number with one slope. Make "
        "a column for each category, with pandas.get_dummies(drop_first=True).",
    )
    CONSTANT_COVARIATES = (
        Action.DATA,
        "The covariates of {names} are constant, so their coefficients are not identified. Drop "
        "them.",
    )
    COVARIATES_AS_INTERCEPT = (
        Action.DATA,
        "The covariates of {names} are constant, so they act as an intercept.",
    )
    COLLINEAR_COVARIATES = (
        Action.DATA,
        "The covariates of {names} are collinear, with each other or with the model's own level, "
        "trend or seasons, so their coefficients are not identified. Drop one of them.",
    )
    UNKNOWN_EFFECT = (
        Action.FORECAST,
        "The covariate {column!r} has varied too little to identify its effect at {value:.6g}, so "
        "it counts as {taken:.6g}. If you know the effect, hold {name} with `fixed`.",
    )
    COVARIATES_PART = (
        Action.FORECAST,
        "The covariates of {names} have always moved together, so their effects apart are not "
        "identified. They count as the nearest values that go together. If you know one effect, "
        "hold it with `fixed`.",
    )
    FAR_COVARIATE = (
        Action.DATA,
        "The covariate of {name} lies so far from 0 that its effect is about exp({size:.0f}), "
        "which the recursion may not offset. Subtract its mean.",
    )
    EMPTY_PERIODS = (
        Action.DATA,
        "The covariate is NaN throughout {count} of the periods, which keep the value before them, "
        "or else the mean. Fill those gaps.",
    )
    CODE_IN_COLUMN = (
        Action.DATA,
        "In the column {column!r}: The value {value:.12g} lies far from all others, like a code "
        "for a missing value. If it is one, set those rows to NaN.",
    )
    NEW_UNITS_IN_COLUMN = (
        Action.DATA,
        "In the column {column!r}: Its new values lie far outside the {low:.4g} to {high:.4g} of "
        "the training rows. Check their units.",
    )

    # The values of the series.
    NO_VARIATION = Action.REFUSE, "The series has no variation: {why}. There is nothing to fit."
    MISSING_VALUE_CODE = (
        Action.DATA,
        "The value {value:.12g}, on {count} rows, lies far from all others, like a code for a "
        "missing value. If it is one, set those rows to NaN.",
    )
    WILD_VALUES = (
        Action.DATA,
        "{count} values, such as {value:.12g}, are hundreds of times the size of the rest. Look "
        "for a lost decimal point or other units. Correct those outliers, or set them to NaN.",
    )
    RUNNING_TOTAL = (
        Action.DATA,
        "The series {how} falls, like a running total. A count model takes each period's own "
        "count: pass the differences, with diff().",
    )
    FILLED_WEEKENDS = (
        Action.DATA,
        "{count} of every 7 rows are zero or repeat the row before, like weekends that were filled "
        "in. Drop the days without trading.",
    )
    WILD_NEW_VALUE = (
        Action.DATA,
        "The new value {value:.12g} is far outside the {low:.4g} to {high:.4g} seen so far. Check "
        "its units, and that it is no price or code where a return or a count belongs.",
    )
    NEW_UNITS = (
        Action.DATA,
        "From row {row} on, the values are about {factor:,.0f} times {size} than those before. "
        "Check their units: one part may be in percent and the other in fractions.",
    )
    HALT = (
        Action.MEND,
        "{count:,} returns of 0 in a row are taken as a halt in trading, and so as missing.",
    )
    SPLIT = (
        Action.DATA,
        _JUMP + "It is taken as a split, so shares from then on count as new ones. Pass adjusted "
        "prices or, if the move was real, returns that you have worked out yourself.",
    )
    POSSIBLE_SPLIT = Action.DATA, _JUMP + "It is taken as real. If it was a split, adjust for it."
    LOOKS_LIKE_PRICES = (
        Action.DATA,
        "The series looks like prices or levels, not returns: its first autocorrelation is above "
        "0.8. Pass 100 * np.log(prices).diff(), or let the mean move.",
    )
    LOOKS_LIKE_SQUARES = (
        Action.DATA,
        "The series is never negative, like squared or absolute returns. A volatility model takes "
        "the returns themselves.",
    )
    LOOKS_LIKE_TIMES = (
        Action.DATA,
        "The series never falls, like the times of events. A duration model takes the gaps between "
        "them: pass np.diff(times).",
    )
    MEAN_FAR_FROM_ZERO = (
        Action.DATA,
        "DynamicAR has no intercept, and the series' mean ({mean:.3g}) is large next to its "
        "standard deviation ({spread:.3g}), which holds the coefficient near 1. Subtract the mean, "
        "or use QSDLocation.",
    )

    # The estimate.
    TOO_FEW_ROWS = (
        Action.DATA,
        "The sample is too small: {rows} observed rows for {parameters} parameters. The estimates "
        "and their standard errors cannot be trusted.",
    )
    LAG_TOO_LONG = (
        Action.DATA,
        "The longest lag reaches beyond the {rows} rows, so its coefficient is not identified.",
    )
    REGIMES_NOT_SEPARATED = (
        Action.DATA,
        "The data do not separate {count} regimes: the last adds {gain:.1f} to the log-likelihood "
        "for {parameters} parameters, as noise alone can. The regimes' parameters and "
        "probabilities mean little. {cure}, or pass more rows.",
    )
    NOT_CONVERGED = Action.DISTRUST, "The fit did not converge{why}"
    MOSTLY_ZEROS = (
        Action.DISTRUST,
        _DEGENERATE + "most of the series is exactly zero, which no continuous density describes. "
        "Use a lower frequency, or set the rows without trading to NaN.",
    )
    EXACT_FIT = (
        Action.DISTRUST,
        _DEGENERATE + "it explains the series exactly. Look for a covariate that is the series "
        "itself.",
    )
    VARIANCE_COLLAPSED = (
        Action.DISTRUST,
        _DEGENERATE + "the fitted variance collapses to zero on repeated values, such as the zeros "
        "of a trading halt. Set those rows to NaN.",
    )
    SEPARABLE = (
        Action.DISTRUST,
        _DEGENERATE + "the series is separable. Its past or a covariate predicts {count} of its "
        "{rows} rows without error, so some coefficients run to infinity. Drop that lag or "
        "covariate, hold its coefficient with `fixed`, or pass more rows.",
    )
    AMPLIFIES_ERRORS = (
        Action.FORECAST,
        "This filter amplifies errors along the training rows, and may explode on new ones. Pass "
        "more rows, simplify the model, or set invertible=True.",
    )
    LEFT_BEHIND = (
        Action.FORECAST,
        "The filter has not followed the last rows, which all lie far {side} their forecasts: it "
        "takes them for outliers. If the level has shifted, give the step a dummy in mean_exog, or "
        'use driver="squared". AutoStructural.refit does the latter.',
    )

    # Composites.
    MEMBER_FAILED = Action.LEAVE_OUT, "{member} failed, and is left out. {why}"
    MEMBER_LEFT_OUT = Action.MEND, "{member} is left out, and the other members serve. {why}"
    MEMBER_REFITTED = (
        Action.MEND,
        "{member} is fitted again with {change}, after the finding {why}.",
    )
    NO_MEMBER_CONVERGED = Action.DISTRUST, "No member converged. {why}"
    SERIES_FAILED = Action.DATA, "{why} So it is in `errors_`, as {count} of {total} series are."
    REFIT_FAILED = Action.DATA, "The refit failed, so the last estimate stays. {why}"
    SERIES_LEFT_OUT = Action.DATA, "{count} of {total} series, {names}, are left out. {why}"
    SERIES_NOT_FITTED = (
        Action.DATA,
        "{count} series, {names}, are left out, as they have no fit and were new, young or "
        "constant when the others were fitted. Fit again when they have rows that suit the model.",
    )
    SERIES_UNSCORED = (
        Action.DATA,
        "The model has failed on {count} series, {names}, so its score is minus infinity. Drop "
        "them, choose a model that suits them, or give a Panel a fallback=.",
    )
    NEW_SERIES = Action.DATA, "{count} series, {names}, are new. `refit` will fit them."
    FALLBACK = Action.MEND, "Another estimator stands in. {why}"
    POOL_NOT_CONVERGED = (
        Action.DISTRUST,
        "The pooled parameters did not converge. Pool fewer, or simplify the model.",
    )
    MARGINS_NOT_CONVERGED = Action.DISTRUST, "The margins of {names} did not converge."
    CORRELATIONS_NOT_CONVERGED = (
        Action.DISTRUST,
        "The correlations' parameters did not converge. Hold some with `fixed`, or try "
        "dynamic=False.",
    )
    STALE_HOLDINGS = (
        Action.DATA,
        "The portfolio holds {names}, without a return on the last {rows} rows or more. Pass their "
        "new rows, or give them the weight 0.",
    )
    STALE_SERIES = (
        Action.DATA,
        "{count} series, {names}, are stale: they have no value on the panel's last rows. They "
        "are carried forward to the dates after {last}. Pass their new rows, or drop them.",
    )
    NO_COMMON_ROWS = (
        Action.DATA,
        "{count} pairs of series, such as {first!r} and {second!r}, have next to no dates in "
        "common, so their correlations are NaN, and no portfolio can hold both.",
    )
    FEW_COMPLETE_DATES = (
        Action.DATA,
        "bootstrap=True draws only the {count:,} of {total:,} dates on which every series is "
        "observed, and so may miss the worst. Drop the shortest series from X, held or not, or use "
        "the joint law.",
    )

    # Forecasts and backtests.
    RUNAWAY = Action.FORECAST, _FAR_OUTSIDE + ". {cause}"
    OVERFLOW = (
        Action.OVERFLOW,
        _FAR_OUTSIDE + ", and is not finite in the end, as it overflows or the moment does not "
        "exist. {cause}",
    )
    PATHS_OVERFLOW = (
        Action.OVERFLOW,
        "{count:,} simulated paths overflow, and are not finite from step {step} on. {cause}",
    )
    NOT_FINITE = (
        Action.OVERFLOW,
        "The result is not finite from row {first} on: the recursion overflows, or the moment does "
        "not exist at these parameters.",
    )
    VARIANCE_ON_ONE_PATH = (
        Action.OVERFLOW,
        "The variance forecast for step {step} rests on one simulated path, and may not exist: the "
        "innovation's tails are too heavy for this recursion. Use the quantiles, a shorter horizon "
        "or bootstrap=True.",
    )
    WINDOWS_FAILED = Action.REMARK, "{count} of {total} windows failed. {effect} {why}"
    RESCALED_SERIES = (
        Action.REMARK,
        "A step rescales the series, so the results are in that step's units, which may differ by "
        "window. Models need no scaling: pass the series through as it is.",
    )
    UNSOUND_BACKTEST = Action.REFUSE, "{cause}"
    LOSSES_AS_POSITIVE = (
        Action.DATA,
        "{share:.0%} of the rows pass {column}. It must be the quantile with the series' own sign, "
        "so negate a value at risk that is given as a loss.",
    )
    REMARK = Action.REMARK, "{remark}"
