"""Everything that opens the files of earlier releases: formats 1 and 2.

A pickle or a JSON file restores the estimators within a composite first. So a composite's migration
finds its members already in today's form, and puts their fits and rows together.
"""

import contextlib
import dataclasses
import inspect
import re
import sys
import types
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _summaries as summaries
from .._dependence.dynamic import Dependence
from .._dependence.estimation import SecondStep
from .._dependence.form import Form
from .._dependence.recursion import Correlations, Parameters
from .._estimation.search import Estimate
from .._estimators.base import ObservationDriven
from .._estimators.dcc import DCC
from .._estimators.ensemble import Ensemble, Mixed
from .._estimators.estimator import Estimator, timeline_of
from .._estimators.panel.estimator import Panel
from .._estimators.panel.plan import Plan
from .._estimators.panel.timeline import PanelTimeline, Series
from .._estimators.piped import PipedTimeline
from .._estimators.portfolio import Portfolio
from .._estimators.volatility import SHARED_SHAPE, VolatilityModel
from .._estimators.walk_forward import WalkForward
from .._evaluation.result import BacktestResult
from .._fitted.base import Fitted
from .._fitted.book import Book
from .._fitted.joint import Joint, SideBySide
from .._fitted.mixture import Mixture
from .._fitted.model import FittedModel
from .._fitted.timeline import Timeline
from .._fitted.walked import Walked
from .._fitting.fit import Essentials
from .._fitting.pooling import SharedEstimate
from .._laws.several import SeriesLaws
from .._model.observation import TailForecast
from .._model.sample import Units
from .._rows.calendar import Calendar
from .._rows.dates import Timing
from .._rows.design import Covariate, Design
from .._rows.history import History
from .._rows.layouts import Long, Wide
from .._rows.periods import Periods
from .._rows.reading import Reader
from .._rows.store import Rows, Y
from .._rows.views import Kept, Layout
from .._trace.parameters import Param
from .._utils import saved
from .._utils.notices import Code, Collected, OverflowWarning, finding
from .._utils.several import Arrangement
from .pickles import CLASSES
from .plain import checksum, offset_from_plain, packed, unpacked

State = dict[str, Any]
_UNITS = ("location", "scale", "centres", "spreads", "measure_centres")
_BLOCKS = ("training", "earlier", "revised", "updates")
_AUTO_MEMBERS = ("level", "drift", "fading", "local", "steady", "factors")  # in format 2's order


def _blank(like: Any, attributes: Mapping[str, Any]) -> Any:
    """Return an unfitted estimator with saved attributes, and defaults for newer ones."""
    cls, fields = type(like), dataclasses.fields(like) if dataclasses.is_dataclass(like) else ()
    own = inspect.signature(cls).parameters.items()
    defaults = {name: p.default for name, p in own if p.default is not p.empty}
    defaults |= {f.name: f.default for f in fields if f.default is not dataclasses.MISSING}
    gone = {f.name for f in fields if not f.init} | {"_sklearn_version"}
    estimator = object.__new__(cls)
    vars(estimator).update(
        {k: v for k, v in (defaults | dict(attributes)).items() if k not in gone}
    )
    return estimator


def _migration(convert: Callable[[Any, Any], Any]) -> Callable[[Any, State], State]:
    """Return a migration that upgrades a saved fit by calling `convert(estimator, fit)`."""

    def migrate(like: Any, state: State) -> State:
        estimator, fit = _blank(like, state["attributes"]), state["fit"]
        with saved.reading(), Collected():
            fit = None if fit is None else unpacked(packed(convert(estimator, fit)))
        return {"attributes": vars(estimator), "fit": fit}

    return migrate


# One model.


def _model(like: Any, state: State) -> State:
    def convert(estimator: Any, data: Mapping[str, Any]) -> Timeline:
        data = _model_of_format_1(data) if state["format"] == 1 else data
        if data["checksum"] != _checksum(data):
            raise ValueError("its checksum is wrong")
        settings = {name.lstrip("_"): value for name, value in data["settings"].items()}
        is_old_volatility = state["format"] == 1 and isinstance(like, VolatilityModel)
        if is_old_volatility and settings["method"] != "mle":
            settings[SHARED_SHAPE] = True  # its driver took the density's shape under every method
        return _timeline(_blank(like, settings), data)

    return _migration(convert)(like, state)


def _model_of_format_1(data: Mapping[str, Any]) -> Mapping[str, Any]:
    design = data["design"] | {"measures": (), "time": None, "events": False}
    design |= {"inputs": (), "periods": None, "weighting": ()}
    added = dict.fromkeys(("weights", "earlier", "revised"))
    added |= {"design": design, "units": data["units"] | {"measure_centres": ()}}
    return {**data, **added, "calendar": data["clock"] and _calendar_of(**data["clock"])}


def _calendar_of(period: bool, zone: str | None, frequency: str | None) -> dict[str, Any]:
    """Convert format 1's `clock` to `Calendar` fields. Custom frequencies cannot be rebuilt."""
    offset = None
    with contextlib.suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if period:
            offset = pd.Period("2000", frequency).freq
        elif frequency and not re.search("(?i)c|bh", re.sub("DEC|OCT", "", frequency)):
            offset = pd.tseries.frequencies.to_offset(frequency)
    return Calendar("periods" if period else "dates", zone, offset)._asdict()


def _checksum(data: Mapping[str, Any]) -> int:
    values = data["estimate"]["values"]
    parts = [[values[name] for name in sorted(values)], *(data["units"][key] for key in _UNITS)]
    parts += [] if data["weights"] is None else [data["weights"]]
    parts += [data[key][part] for key in _BLOCKS if data[key] for part in ("y", "columns")]
    return checksum([np.asarray(part, float) for part in parts])


def _timeline(model: Any, data: Mapping[str, Any]) -> Timeline:
    design, calendar = dict(data["design"]), data["calendar"] and Calendar(**data["calendar"])
    calendar = calendar and calendar._replace(offset=offset_from_plain(calendar.offset))
    width, named, _, events = (design.pop(key) for key in ("width", "named", "time", "events"))
    labels, name, series = design["labels"], design["name"], design["series"]
    layout = Layout("X", name, name is not None, labels and list(labels), (0, width))
    training, earlier, revised, updates = (
        data[key] and _rows(data[key], design, layout if width else None, calendar)
        for key in _BLOCKS
    )
    training = training._replace(weights=data["weights"])
    design["name"] = name if series is None or labels is None else labels[series]
    estimate = dict(data["estimate"])
    estimate["criterion"] = estimate.pop("loglik")
    design["covariates"] = tuple(Covariate(**own) for own in design["covariates"])
    design["periods"] = design["periods"] and Periods(**design["periods"])
    parts = Design(**design), Units(**data["units"]), Estimate(**estimate)
    fit: Any = Essentials(training.n, list(data["parameters"]), *parts)
    start = FittedModel(estimator=model, fit=fit).trained_on(training)
    reader = Reader.of(vars(model), events)._replace(reads_y=not named, owner=type(model).__name__)
    return Timeline(start, History(reader, start.inputs, training, revised, updates, earlier))


def _rows(block: Mapping[str, Any], design: Any, layout: Any, calendar: Calendar | None) -> Rows:
    y, times, n = block["y"], block["times"], len(block["y"])
    n_times = n if times is None else len(times)
    if np.shape(block["columns"]) != (len(design["columns"]), n) or n_times != n:
        raise ValueError("its series, covariates and times differ in length")
    if (classes := design["classes"]) is not None:
        labels = classes[np.nan_to_num(y).astype(int)]
        numeric = classes.dtype.kind in "fiub"
        y = np.where(
            np.isnan(y), np.nan if numeric else None, labels.astype(float if numeric else object)
        )  # type: ignore[arg-type]
    columns = dict(zip(design["columns"], block["columns"], strict=True))
    columns = {Y if design["series"] is None else design["series"]: y} | columns
    rows = Rows(layout and Kept(layout, {}, n), None, times, None if times is None else calendar)
    return rows.holding(columns, n)


# Composites.


def _merged(histories: Sequence[History], merge: Callable[..., Any], start: Fitted) -> Timeline:
    parts = {key: merge([own.parts[key] for own in histories]) for key in histories[0].parts}
    if any(own.revised for own in histories):
        parts["revised"] = merge([own.first for own in histories])
    return Timeline(start, History(start.estimator.reader(), start.inputs, **parts))


def _ordered(values: Mapping[Any, Any], names: Iterable[Any]) -> dict[Any, Any]:
    """Return a dict in the order of some names, since a tool may have sorted a file's keys."""
    return {name: values[name] for name in names if name in values} | dict(values)


def _members(estimator: Any, data: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a mixture's members in the order of its weights, which format 2 lists unnamed."""
    members = data["candidates"]
    if list(data) == ["candidates", "weights", "criteria", "failures", "variance"]:  # as written
        return members
    names = list(estimator.get_params()) if isinstance(estimator, Ensemble) else _AUTO_MEMBERS
    if not members.keys() <= set(names):
        raise ValueError("its keys were reordered, so its weights cannot be matched to its members")
    return _ordered(members, names)


def _mixture(estimator: Any, data: Mapping[str, Any]) -> Timeline:
    def merge(parts: Sequence[Any]) -> Rows | None:
        if None in parts:
            return None
        return parts[0].holding({j: x for own in parts for j, x in own.stored.items()}, parts[0].n)

    timelines = {name: timeline_of(model) for name, model in _members(estimator, data).items()}
    mixture = Mixture(
        estimator=estimator,
        parts={name: own.start for name, own in timelines.items()},
        weights=data["weights"],
        predicts="variance" if data["variance"] else "mean",
        criteria=_ordered(data["criteria"], ("loglik", "aic", "bic", "log_score")),
        failures=list(data["failures"].items()),
    )
    return _merged([own.history for own in timelines.values()], merge, mixture)


def _panel_state(like: Any, state: State) -> State:
    if "format" not in state:  # format 1 saved the bare attributes of a wide panel
        old, fit = dict(state), None
        if "estimators_" in old:
            fit = {key: old.pop(f"{key}_") for key in ("estimators", "errors", "warnings")}
            fit |= {"names": list(old.pop("_params")), "fallbacks": {}, "waiting": {}, "pool": None}
            fit["wide"] = old.pop("_shared"), old.pop("_skipped", {})
            fit["plan"] = Plan.checked(old["estimator"])
        state = {"attributes": old, "fit": fit}
    return _migration(_panel)(like, state)


def _panel(estimator: Any, data: Mapping[str, Any]) -> PanelTimeline:
    plan, wide = Plan(*data["plan"][:3]), "wide" in data
    models = _ordered(data["estimators"], data["names"])
    timelines = {
        name: _picked(timeline_of(own), wide) if isinstance(own, Estimator) else PipedTimeline(own)
        for name, own in models.items()
    }
    first = next(iter(models.values()))
    layout: Wide | Long
    if wide:
        layout = Wide(*data["wide"])
        labels = [*data["names"], *layout.shared]
    else:
        (by, series), labels = data["long"][:2], list(getattr(first, "feature_names_in_", ()))
        layout = Long(by, series, bool(labels) and by not in labels)
    columns = Layout("X", None, False, labels, (0, len(labels)))
    calendar = next(iter(timelines.values())).history.calendar
    shared = data["pool"] and SharedEstimate(*data["pool"])
    if shared:
        shared = shared._replace(params=_ordered(shared.params, first.params_.index))
    panel, each = PanelTimeline(plan, layout, plan.reader(), columns, calendar, {}, shared), {}
    for name in data["names"]:
        said = tuple(finding(Code.REMARK, remark=text) for text in data["warnings"].get(name, ()))
        error, fallback, waiting = data["errors"].get(name), data["fallbacks"].get(name), None
        if name in data["waiting"]:
            with contextlib.suppress(ValueError):  # bad dates may be why it failed
                rows = panel.reader.rows(data["waiting"][name], None, Timing(None, calendar))
                waiting = panel.waiting(name, rows._replace(picked=wide))
        each[name] = Series(timelines.get(name), error, fallback, waiting, said)
    return dataclasses.replace(panel, series=each)


def _picked(timeline: Timeline, picked: bool) -> Timeline:
    """Return the timeline with `picked` set on its rows, as a wide panel's series need."""
    history = timeline.history.mapped(timeline.start.inputs, lambda r: r._replace(picked=picked))
    return Timeline(timeline.start, history)


def _dcc(estimator: Any, data: Mapping[str, Any]) -> Timeline:
    panel = timeline_of(data["margins"])
    vars(estimator).pop("n_features_in_", None)  # this and the names are properties now
    labels = list(vars(estimator).pop("feature_names_in_", panel.columns.labels))
    labels = sorted(labels) if all(isinstance(label, int) for label in labels) else labels
    shared = [labels.index(name) for name in panel.layout.shared]
    columns = {name: (labels.index(name), *shared) for name in panel.series}
    layout = Layout("X", None, False, labels, (0, len(labels)))
    errors = {name: str(own.error) for name, own in panel.series.items() if own.error}

    def merge(parts: Sequence[Any]) -> Rows | None:
        """Put the margins' rows side by side, padding shorter series at the start."""
        if not (present := [own for own in parts if own is not None]):
            return None
        longest = max(present, key=lambda own: own.n)
        table = {columns[name][0]: np.full(longest.n, np.nan) for name in columns}
        pairs = [pair for pair in zip(panel.timelines, parts, strict=True) if pair[1] is not None]
        for name, own in sorted(pairs, key=lambda pair: pair[1].n):
            for k, values in own.stored.items():
                table[columns[name][k]] = np.append(np.full(longest.n - own.n, np.nan), values)
        for name in errors:
            table[columns[name][0]] = _waiting_on(panel.series[name].waiting, longest)
        return Rows(Kept(layout, table, longest.n), None, longest.times, longest.calendar)

    fits = {name: own.start for name, own in panel.timelines.items()}
    margins = SideBySide(estimator=estimator, parts=fits, columns=columns, errors=errors)
    estimate = SecondStep(
        Correlations(Parameters(**data["params"]), *data["targets"]), *data["search"]
    )
    joint = Joint.of(margins, Dependence.of(list(fits), Form(*data["form"]), estimate, None), None)
    return _merged([own.history for own in panel.timelines.values()], merge, joint)


def _waiting_on(waiting: History | None, rows: Rows) -> np.ndarray:
    """Return a failed series' stored values on the dates of `rows`, NaN where unknown."""
    if waiting is None or rows.times is None or (whole := waiting.whole).times is None:
        return np.full(rows.n, np.nan)
    return np.asarray(pd.Series(whole.stored[0], whole.times).reindex(rows.times).to_numpy())


def _portfolio(estimator: Any, model: Any) -> Timeline:
    joint = timeline_of(model)
    book = Book.of(estimator, joint.start, joint.training)
    return Timeline(book, joint.history.mapped(book.inputs))


def _walk_state(like: Any, state: State) -> State:
    old = dict(state)  # formats 1 and 2 saved the bare attributes
    fit = {key: old.pop(key) for key in ("estimator_", "features_", "_rows") if key in old}
    return _migration(_walk)(like, {"attributes": old, "fit": fit or None})


def _walk(estimator: Any, data: Mapping[str, Any]) -> Timeline:
    last = timeline_of(data["estimator_"])
    design, layout = vars(last.start.fit.design), last.training.X
    rows = _rows(data["_rows"], design, layout, last.history.calendar)
    first = rows.n - last.history.seen.n
    walked = Walked(
        estimator=estimator,
        parts={"model": last.start},
        stored=rows,
        features=data["features_"],
        window=(first, first + last.training.n),
    )
    return Timeline(walked, History(last.history.reader, walked.inputs, rows))


# Results.


def _summary(like: Any, state: State) -> State:
    if "_record" not in state:
        return {"attributes": state}
    _, _, loglik, n_obs, n_iter, converged, _ = state["_record"]  # format 1 kept no text
    k, frame, long_run = state["_n_free"], state["frame"], state["stationarity"]
    status = summaries.status_line(state["_method"], k, n_obs, state["_missing"], converged, n_iter)
    remarks = [
        summaries.errors_remark(state["_kind"], state["_level"]),
        *[summaries.INVERTIBLE_EDGE] * state["_constrained"],
        *summaries.long_run_remarks(frame.loc[["xi"] * state["_has_nu"]], long_run),
    ]
    heading = [state["_title"], status, summaries.criteria_line(loglik, k, n_obs)]
    tables = {key: state[key] for key in ("frame", "diagnostics", "stationarity")}
    return {"attributes": tables | {"_heading": heading, "_remarks": remarks}}


def _backtest_result(like: Any, state: State) -> State:
    crps = state.get("_crps")
    frame = state["frame"].assign(crps=np.nan if crps is None else crps.to_numpy())
    own = {key.lstrip("_"): value for key, value in state.items() if key not in ("_crps", "_jumps")}
    if "Portfolio(" in own.get("about", ""):  # which spelled out the holdings
        own |= {"about": "", "positions": (pd.DataFrame({"model": [own["about"]]}),)}
    return {"attributes": own | {"frame": frame, "changes": state.get("_jumps")}}


def _made_by(make: Callable[..., Any]) -> type:
    """Return a stand-in for a removed named tuple, whose pickle gives its fields to `__new__`."""
    return type("Removed", (), {"__new__": lambda cls, *fields: make(*fields)})


class _PanelDistribution:
    """Loads a panel's `predict_dist` result from format 2, and becomes a `SeriesLaws`."""

    def __setstate__(self, state: State) -> None:
        parts, layout = vars(state["_parts"]), state["_layout"]
        order, places = parts["_order"], parts["_places"]
        rows = places if order is None else {name: order[own] for name, own in places.items()}
        wide = state["_names"] if order is None else None
        arrangement = Arrangement(parts["index"], rows, wide, layout[1] if wide is None else None)
        self.__class__ = SeriesLaws  # type: ignore[assignment]
        vars(self).update(vars(SeriesLaws(state["_laws"], arrangement)))


_RENAMED = {  # what an old pickle may name, other than what `CLASSES` or an `__all__` has now
    "Param": _made_by(Param),
    "PanelDistribution": _PanelDistribution,
    "Parts": types.SimpleNamespace,
    "OverflowWarning": OverflowWarning,
    "TailForecast": TailForecast,
    "_Scorer": CLASSES["Scorer"],
} | dict.fromkeys(("Long", "Record", "Wide"), _made_by(lambda *fields: fields))
_OLD_MODULES = {  # by package, the modules that are gone, or that have lost an object
    "_backtest": "driver result",
    "_engine": "graph parameters",
    "_estimators": "summary training",
    "_fit": "runaway summary",
    "_forecasting": "panel walk_forward",
    "_meta": "outbreaks splits steps walk_forward",
    "_meta.backtest": "driver result",
    "_meta.panel": "estimator laws layouts",
    "_meta.portfolio": "dcc portfolio",
    "_model": "law stationarity",
    "_statistics": "result",
    "_summaries": "model report",
    "_utils.statistics": "result",
    "datasets": "_loaders _made",
    "inference": "_bands _constancy _intervals _news _ratio _regimes _score _wald",
    "metrics": "_comparison _coverage _density _durations _losses _scorers",
    "plot": "_components _regimes",
}


def install() -> None:
    """Make old states migrate as they are restored, and old pickles find their modules."""
    saved.MIGRATIONS.update(
        {
            ObservationDriven: _model,
            Mixed: _migration(_mixture),
            Panel: _panel_state,
            DCC: _migration(_dcc),
            Portfolio: _migration(_portfolio),
            WalkForward: _walk_state,
            summaries.Summary: _summary,
            summaries.Report: lambda like, state: {"attributes": state},
            BacktestResult: _backtest_result,
        }
    )
    named = dict(CLASSES)
    for package in ("", ".datasets", ".inference", ".metrics", ".plot"):
        public = sys.modules[f"skqsd{package}"]
        named |= {name: getattr(public, name) for name in public.__all__}
    for package, modules in _OLD_MODULES.items():
        sys.modules.setdefault(f"skqsd.{package}", types.ModuleType(f"skqsd.{package}"))
        for name in (f"skqsd.{package}.{own}" for own in modules.split()):
            module = sys.modules.setdefault(name, types.ModuleType(name))
            vars(module).update(named | _RENAMED | vars(module))
