import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.utils import Tags

from .._demand import members as choice
from .._demand import patterns
from .._demand.holidays import Holidays
from .._demand.members import Member
from .._demand.series import Demand
from .._fitted import base
from .._fitted.base import Failure, Fitted
from .._fitted.restored import Tidied, with_series
from .._fitted.weighing import Rule, mixed
from .._fitting.cohort import Samples
from .._fitting.training import attempt
from .._rows.reading import Reader
from .._rows.store import Inputs, Rows, Span
from .._utils import checks
from .._utils.columns import median
from .._utils.notices import Code, finding
from .base import ObservationDriven
from .ensemble import Mixed
from .structural import QSDStructural, read_seasons

_SHARED = ("series", "time", "freq", "absent", "mean_exog", "exog_lag", "origin", "random_state")
_FEWEST = 4  # observed rows from which anything is estimated, and two more for each covariate
_SALES = 3  # rows with a sale for each place in a season of counts, unless they clearly recur
_SHARPNESS = 6  # a member's weight is its error to minus this power
_LEAST_SHARE = 0.02  # of the best member's weight


class _Plan(NamedTuple):
    """How one series is to be fitted."""

    members: dict[str, Member]
    demand: Demand
    inputs: Inputs
    is_tidy: bool  # whether the models take its values as they are
    is_idle: bool  # whether it has too little to estimate from


@dataclass(eq=False, repr=False)
class AutoStructural(Mixed):
    """The `Ensemble` of `QSDStructural` models that we recommend, for demand and much else.

    It chooses a few members that suit the series, and mixes their laws. A series that is never
    negative gets a law that is not, and one of whole numbers a law of them. An outlier moves it
    little, but a shift that lasts is followed, and peaks that recur count in the mean. Zeros before
    a launch are missing, and a return is a sale of 0. It has the attributes of `Ensemble`.

    Parameters
    ----------
    seasons : "auto", number, list or dict, default="auto"
        "auto" takes those that the step of dated rows suggests, if the series shows them. Others
        are as in `QSDStructural`; a fractional or very long period gets six harmonics. With fewer
        than two periods of rows a season becomes a few harmonics, and with fewer than one it is
        left out. `seasons_` tells what was used.
    holidays : str or dict, optional
        A country's code, such as "US", which needs the extra ``skqsd[holidays]``; or past and
        future dates by name. A holiday, or a row beside it, that has had a clear effect multiplies
        the forecast by it.
    counts : bool, optional
        Whether the members are laws of counts. By default they are for a series with many zeros,
        small and noisy whole numbers, or peaks that recur. False also leaves the law unrounded.
    series, time, freq, absent, mean_exog, exog_lag, origin, random_state
        As in `ObservationDriven`. The effects of `mean_exog` multiply, unless the series may be
        negative.

    Examples
    --------
    >>> import numpy as np
    >>> from skqsd import AutoStructural
    >>> y = np.tile([13, 9, 10, 8], 20) + np.random.default_rng(0).normal(0, 0.3, 80)
    >>> AutoStructural(4).fit(y).forecast(4)["mean"].round().tolist()
    [13.0, 9.0, 10.0, 8.0]
    """

    fits_any_length: ClassVar[bool] = True  # so a panel fits a new series at its first `update`
    batch_size: ClassVar[int] = 2048
    default_paths: ClassVar[int] = 2000  # the 5% quantile is then within a twentieth of a deviation

    seasons: str | float | Sequence[float] | Mapping[float, int | None] = "auto"
    _: KW_ONLY
    holidays: Any = None
    counts: bool | None = None
    series: Any = None
    time: Any = None
    freq: Any = None
    absent: str | None = None
    mean_exog: Any = None
    exog_lag: int | Mapping[Any, int] = 0
    origin: str = "auto"
    random_state: Any = None

    def _member(self, seasons: Any = None, **own: Any) -> QSDStructural:
        shared = {name: getattr(self, name) for name in _SHARED}
        return QSDStructural(seasons=seasons, **shared | own)  # with None its setup is cached

    def __sklearn_tags__(self) -> Tags:
        return self._tags_of(self._member())

    def reader(self) -> Reader:
        return self._member().reader()

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        """Choose the members that suit each span's length and values, fit them, and mix them."""
        template, samples = self.unfitted(), Samples(self._member().setup(), rows, spans)
        planned: Any = [attempt(self._plan, samples, k) for k in range(len(spans))]
        plans = {k: plan for k, (plan, *_) in enumerate(planned) if plan}
        sharing: dict[Any, list[int]] = {}  # the spans that a member fits together
        for k, plan in plans.items():
            for member in plan.members.values():
                sharing.setdefault((member, None if plan.is_tidy else k), []).append(k)
        fitted: dict[Any, Fitted | Failure] = {}
        for (member, _), which in sharing.items():
            fits = self._fits(member, plans[which[0]], rows, [spans[k] for k in which])
            fitted |= {(k, member): own for k, own in zip(which, fits, strict=True)}
        for k, (plan, _, error) in enumerate(planned):
            if error:
                yield Failure(error)
                continue
            outcomes = {n: _tidied(fitted[k, own], own, plan) for n, own in plan.members.items()}
            weigh = _by_errors if "slow" in plan.members else _equally  # it suits only some series
            rule = Rule(left_out=Code.MEMBER_LEFT_OUT, weigh=weigh)
            yield base.attempt(mixed, template, outcomes, rows.cut(spans[k]), rule)

    def _fits(self, member: Member, plan: _Plan, rows: Rows, spans: list[Span]) -> Iterator[Any]:
        """Fit a member to some spans: to one that needs tidying, or to many that need none."""
        column, settings = plan.inputs.series[0], member.settings()
        if not plan.is_tidy:
            rows = rows.cut(spans[0])
            y = plan.demand.tidied(rows.numbers(column), rows)[0]
            rows, spans = with_series(rows, {column: y}), [rows.whole]
        if member.scale == "root":
            columns = {span.columns[0] if span.columns else column for span in spans}
            rows = with_series(rows, {j: np.sqrt(np.abs(rows.numbers(j))) for j in columns})
        if plan.is_idle:
            settings |= {"mean_exog": None, "exog": [], "exog_lag": 0}
        model = self._member(**settings).unfitted()
        for span, outcome in zip(spans, model.fit_many(rows, spans), strict=True):
            yield _mended(model, outcome, rows, span)

    def _plan(self, samples: Samples, k: int) -> _Plan:
        rows, design = samples.rows.cut(samples.spans[k]), samples[k].design
        given = rows.numbers(design.needs.series[0])
        if np.isnan(given).all():
            raise ValueError("The series has 0 samples that are not NaN. Pass more rows.")
        demand = Demand.of(given[~np.isnan(given)])
        y, has_covariates = demand.launched(given), bool(design.covariates)
        seasons, columns = self._seasons(rows, y), design.covariates_of(rows).columns
        if self.holidays is not None:
            demand = demand._replace(holidays=Holidays.of(self.holidays, rows, y, seasons, columns))
            y = demand.tidied(given, rows)[0]
        seen = y[~np.isnan(y)]
        is_idle = len(seen) < _FEWEST + 2 * len(design.covariates) or not np.ptp(seen)
        is_sales = demand.floor == 0 and not is_idle
        swing, has_peaks = patterns.swing_and_peaks(y, [*seasons]) if is_sales else (0.0, False)
        if self.counts is None:
            counts = is_sales and (
                has_peaks or choice.look_like_counts(seen, demand.pack, has_covariates, swing)
            )
            is_standing = len(seen) >= _FEWEST and seen.min() == seen.max() > 0
            counts |= is_idle and demand.floor == 0 and not is_standing
        elif not (counts := checks.flag("counts", self.counts)):
            demand = demand._replace(pack=0.0)
        if is_idle:
            members = choice.for_too_little(seen, counts)
        elif counts:
            members = choice.for_counts(seen, _shown_by_sales(y, seasons))
        else:
            members = choice.for_others(seen, seasons, has_covariates, swing)
        # The first row sets the level, so its error is too small, unless sales are rare.
        burn = 0 if is_idle or not median(seen) else int(np.isnan(y).argmin()) + 1
        members = {name: own._replace(burn=burn) for name, own in members.items()}
        demand = demand.counted(y, columns, bool(seasons)) if counts else demand
        is_tidy = np.array_equal(demand.tidied(given, rows)[0], given, equal_nan=True)
        is_tidy &= rows.table.shape[1] == 1 or not is_idle
        if not rows.picked:  # another series in the same column may hold text
            table, j = samples.rows.holder(design.needs.series[0])
            is_tidy &= table.numbers_if_any(j) is not None
        return _Plan(members, demand, design.needs, is_tidy, is_idle)

    def _seasons(self, rows: Rows, y: np.ndarray) -> dict[float, int | None]:
        is_auto = isinstance(self.seasons, str) and self.seasons == "auto"
        periods = patterns.seasons_by_date(rows, y) if is_auto else self.seasons
        seasons = read_seasons(periods, patterns.LONGEST_PLAIN, patterns.HARMONICS)
        return patterns.affordable(seasons, len(y) - int(np.isnan(y).argmin()))

    @property
    def seasons_(self) -> dict[float, int | None]:
        """Each period that is used, with its number of harmonics or else None."""
        members = self._fitted.start.parts.values()
        return {p: k for own in members for p, k in own.estimator.seasons.items()}


def _shown_by_sales(y: np.ndarray, seasons: Mapping[float, Any]) -> dict[float, Any]:
    """Return the seasons that enough rows with a sale show. A few bulk orders make none."""
    sold, rows = np.count_nonzero(y > 0), np.count_nonzero(y == y)
    return {
        period: harmonics
        for period, harmonics in seasons.items()
        if sold >= min(_SALES * period, 0.8 * rows)
        or patterns.recurrence(1.0 * (y > 0), period) > 4
    }


def _mended(model: ObservationDriven, outcome: Any, rows: Rows, span: Span) -> Any:
    """Return a fit, with normal errors if most values are equal and a t law's scale has shrunk."""
    if all(own.code is not Code.VARIANCE_COLLAPSED for own in outcome.findings):
        return outcome
    fixed = {name: value for name, value in dict(model.fixed or {}).items() if name != "xi"}
    model = copy.copy(model).set_params(dist="normal", fixed=fixed or None, bounds=None)
    outcome = next(model.fit_many(rows, [span]))
    return (
        outcome if isinstance(outcome, Failure) else outcome.having(finding(Code.MEMBER_REFITTED))
    )


def _tidied(outcome: Fitted | Failure, member: Member, plan: _Plan) -> Fitted | Failure:
    if isinstance(outcome, Failure):
        return outcome
    return Tidied(
        estimator=outcome.estimator,
        parts={"model": outcome},
        demand=plan.demand,
        column=plan.inputs.series[0],
        roots=member.scale == "root",
        spare=plan.inputs if plan.is_idle and plan.inputs.lags else None,
    )


def _equally(members: Sequence[Tidied], rows: Rows, rule: Rule) -> tuple[np.ndarray, Any]:
    return np.full(len(members), 1 / len(members)), {}


def _by_errors(members: Sequence[Tidied], rows: Rows, rule: Rule) -> tuple[np.ndarray, Any]:
    errors = np.nan_to_num([own.error(rows) for own in members], nan=1e300).clip(1e-300)
    weights = (errors.min() / errors) ** _SHARPNESS
    weights[weights < _LEAST_SHARE] = 0.0
    return weights / weights.sum(), {"error": errors}
