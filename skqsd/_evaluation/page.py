"""A backtest as one HTML page. All text passes through `html.escape`, and it loads nothing."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._laws.tables import tail_columns
from .._rows.table import as_text
from .._utils.files import write_whole
from .._utils.notices import Collected
from .._version import __version__
from ..metrics._scorers import pinball_loss
from ..metrics._tables import (
    at_risk,
    diebold_mariano_test,
    further_tests,
    has_forecast,
    tail_report,
)
from ..plot import _forecasts as pictures

_MOST_ROWS = 20  # of a list of jumps, failures or parameters
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 62em; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h2 { margin-top: 1.8em; border-bottom: 1px solid #bbb }
.table { overflow-x: auto } img { max-width: 100% } .notes { white-space: pre-wrap }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 4px 9px; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
td.text { white-space: normal; text-align: left } .aside { color: #555; font-size: 13px }
.verdict { font-size: 17px; border-left: 4px solid #888; padding-left: 0.7em }
.low { font-weight: bold; color: #b00020 }
.green { background: #cde8cd } .yellow { background: #fbeea6 } .red { background: #f4bcbc }
@media print { h2, h3 { break-after: avoid } table, img { break-inside: avoid } }
"""
_TESTS = (
    "A column that ends in _p is a p-value, in bold below 0.05. kupiec: the rate of hits. "
    "christoffersen: the rate, and clusters. dq: whether hits can be predicted. es: their depth. "
    "duration: the times between them. acerbi_szekely: their number and depth together. berkowitz: "
    "the whole law, or its tail. A blank cannot be had from these forecasts."
)
_RIVALS = (
    "Both rivals use the series' own past. EWMA is RiskMetrics' normal law at a decay of 0.94, and "
    "historical simulation takes the last 250 rows. A sum takes the square root of time. A lower "
    "pinball loss is better, and dm_p tests its difference from this model's."
)
_ZONE = " zone: the Basel zone of the last 250 rows, where a day without a forecast is a hit."
_RANDOMISED = (
    " A count often equals its quantile, so the tables count hits of the randomised PIT, whose rate"
    " is exact. The plots mark only the rows strictly beyond it."
)
_DECAY, _YEAR = 0.94, 250  # RiskMetrics' weight, and the rows of a historical simulation
_DOUBT = 0.05 / 3  # the dq test is left out, as it rejects too often on a few years of rows
_RULE = (
    "A quantile fails if kupiec_p, christoffersen_p or es_p, in the first table of coverage, is "
    "below 0.05/3. A right model then fails about one time in twenty at most."
)
_FEWEST_EXPECTED = 2.5  # exceptions, as in Basel's 250 days at 1%
_FAULTS = {
    "christoffersen_p": "the exceptions come in clusters",
    "es_p": "the exceptions are not of the size that the expected shortfall says",
}


def write_page(
    result: Any, path: str | Path, title: str, notes: str, season: int, positions: bool
) -> Path:
    with Collected() as found:
        body = [f"<h1>{escape(title)}</h1>", _verdict(result, summary := result.summary())]
        body += [_paragraph(notes, "notes"), _paragraph(result.about), _paragraph(_scope(result))]
        if positions and result.positions:
            body.append("<h2>Positions</h2>" + "".join(map(_table, result.positions)))
        judged = [_scores(result, season), _coverage(result, summary)]
        body += [*(judged[::-1] if _is_of_returns(result) else judged), _refits(result)]
    body += [
        _paragraph(f"Warning: {text}", "aside") for text in dict.fromkeys(f.text for f in found)
    ]
    body.append(_paragraph(f"Written by skqsd {__version__}.", "aside"))
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    head = (
        f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    text = "\n".join(body)
    write_whole(
        path, f'<!doctype html><html lang="en"><head>{head}</head><body>{text}</body></html>'
    )
    return Path(path)


def _verdict(result: Any, summary: pd.DataFrame) -> str:
    if result.has_series or not result.quantiles:
        return ""
    pairs = ((level, h) for h in result.horizons for level in result.quantiles)
    rows = zip(summary.to_dict("records"), pairs, strict=True)
    texts = [_in_words(row, *pair) for row, pair in rows]
    if lacking := (result.frame["observed"].notna() & ~has_forecast(result.frame)).sum():
        texts.append(f"{lacking:,} outcomes had no forecast, so the verdict says nothing of them.")
    if result.splits:
        texts.append(
            f"A price's jump was taken as a split, and not as a gain or a loss, on "
            f"{', '.join(map(as_text, result.splits))}. If any was real, the verdict does not hold."
        )
    verdicts = [_paragraph(text, "verdict") for text in texts]
    return "".join(["<h2>Verdict</h2>", *verdicts, _paragraph(_RULE, "aside")])


def _scope(result: Any) -> str:
    labels = result.frame.index.get_level_values(len(result.series_levels))
    ends = labels[[0, -1]] if labels.dtype == object else (labels.min(), labels.max())
    fits = f"{len(result.params):,} fits, of which {len(result.failures):,} failed"
    text = (
        f"{len(result.frame):,} forecasts of the rows from {_text(ends[0])} to {_text(ends[1])}, "
        f"{'summed over' if result.cumulative else 'at the horizon'} "
        f"{', '.join(map(str, result.horizons))}. "
    )
    return text + (f"They come from {fits}." if len(result.params) else "They were made elsewhere.")


def _is_of_returns(result: Any) -> bool:
    """Whether the series looks like returns, continuous with some values below 0."""
    return not result.discrete and bool((result.frame["observed"] < 0).any())


def _scores(result: Any, season: int) -> str:
    note = (
        "Higher is better for log_score, and lower for the losses. mase divides mae by the mean "
        f"absolute change over {season} row(s)."
    )
    return (
        "<h2>Accuracy</h2>"
        + _table(result.scores(season=season).dropna(axis=1, how="all"))
        + _paragraph(note, "aside")
    )


def _coverage(result: Any, summary: pd.DataFrame) -> str:
    if not result.quantiles:
        return ""
    zoned = _is_of_returns(result) and "zone" in summary and summary["zone"].notna().any()
    if zoned:
        summary["zone"] = summary["zone"].fillna("")
    summary = summary.drop(columns=["log_score", *["zone"] * (not zoned)], errors="ignore")
    parts = ["<h2>Coverage</h2>", _table(summary)]
    if result.horizons[-1] > 1:
        parts.append(
            _paragraph("At horizon h the tests take rows at least h apart, so that none overlap.")
        )
    legend = _TESTS + (_ZONE if zoned else _RANDOMISED if result.discrete else "")
    if result.has_series:
        note = "For a series' further tests and plots, write result[name].report(path)."
        return "".join([*parts, _paragraph(f"{legend} {note}", "aside")])
    pairs = [(h, level) for h in result.horizons for level in result.quantiles]
    apart = {h: result.at_horizon(h).iloc[:: result.overlap(h)] for h in result.horizons}
    tests = [further_tests(apart[h], q, result.discrete) for h, q in pairs]
    parts += [_table(pd.DataFrame(tests, summary.index)), _paragraph(legend, "aside")]
    for h, level in pairs:
        parts += _one_level(result, h, level)
    return "".join(parts)


def _one_level(result: Any, horizon: int, level: float) -> Iterator[str]:
    yield f"<h3>Level {level:g}, horizon {horizon}</h3>"
    yield _picture(
        "The series and its quantile", lambda ax: result.plot(level, horizon=horizon, ax=ax)
    )
    frame = result.at_horizon(horizon)
    if horizon == 1 and _is_of_returns(result) and pictures.has_a_year(frame, level):
        yield _picture(
            "The rolling Basel zone", lambda ax: pictures.draw_zones(ax, frame, level), 2.4
        )
    if _is_of_returns(result):
        if len(others := rivals(result, level, horizon)):
            yield "<h4>Against EWMA and historical simulation</h4>" + _table(others)
            yield _paragraph(_RIVALS, "aside")
        beyond = _exceptions(frame, level)
        yield f"<h4>Exceptions: {len(beyond):,}</h4>" + _table(beyond)


def _refits(result: Any) -> str:
    if not len(result.params):
        return ""
    jumps = result.jumps()
    flagged = jumps.loc[jumps["flagged"], ["change"]].sort_values("change", ascending=False)
    parts = ["<h2>Refits</h2>"]
    if known := int(jumps["change"].count()):
        text = f"{len(flagged):,} of {known:,} refits moved the forecast by over 0.2 of its spread."
        parts += [_paragraph(text), _table(flagged.head(_MOST_ROWS))]
    if len(result.failures):
        text = f"The first failures, of {len(result.failures):,}:"
        parts += [_paragraph(text), _table(result.failures.head(_MOST_ROWS).to_frame("failure"))]
    parts.append(
        _table(result.params.describe().T[["min", "50%", "max"]].rename(columns={"50%": "median"}))
    )
    if not result.has_series and len(result.params) > 1:
        for name, values in list(result.params.items())[:_MOST_ROWS]:
            draw = partial(pictures.draw_parameter, values=values, flagged=jumps["flagged"])
            parts.append(_picture(f"The parameter {name} after each refit", draw, 1.5))
    return "".join(parts)


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if text else ""


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if value != value else f"{value:.4g}" if abs(value) < 1e4 else f"{value:,.0f}"
    return str(value).removesuffix(" 00:00:00")


def _cell(column: Any, value: Any) -> str:
    kind = "text" if column == "failure" else ""
    if str(column).endswith("_p") and value < 0.05:
        kind = "low"
    elif column == "zone" and value in ("green", "yellow", "red"):
        kind = value
    return f'<td class="{kind}">{escape(_text(value))}</td>'


def _table(frame: pd.DataFrame) -> str:
    if not len(frame):
        return ""

    def heads(labels: Any) -> str:
        return "".join(f"<th>{escape('' if x is None else _text(x))}</th>" for x in labels)

    rows = [heads([*frame.index.names, *frame.columns])]
    for label, *values in frame.itertuples(name=None):
        keys = label if frame.index.nlevels > 1 else [label]
        rows.append(heads(keys) + "".join(map(_cell, frame.columns, values)))
    return (
        f'<div class="table"><table>{"".join(f"<tr>{row}</tr>" for row in rows)}</table></div><br>'
    )


def _picture(description: str, draw: Callable[[Any], Any], height: float = 3.2) -> str:
    """Draw a figure, without pyplot, and return it as an `<img>` with the PNG embedded."""
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError('A report needs matplotlib: pip install "skqsd[plot]".') from error
    figure, image = Figure((9, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">'


def _in_words(row: Any, level: float, horizon: int) -> str:
    subject = f"The {100 * level:g}% quantile at horizon {horizon}"
    if not row["rows"]:
        return f"{subject} cannot be judged, as no row has both a forecast and an outcome."
    hits, expected = row["hits"], row["expected"]
    facts = f"There were {hits:,} exceptions in {row['rows']:,} rows, and {expected:,.1f} expected."
    faults = [words for name, words in _FAULTS.items() if row[name] < _DOUBT]
    if row["kupiec_p"] < _DOUBT:
        how = "many, so the risk is under" if hits > expected else "few, so the risk is over"
        faults = [f"the exceptions are too {how}stated"]
    if isinstance(zone := row["zone"], str) and zone:
        facts += f" The last 250 rows are in Basel's {zone} zone."
    if faults:
        return f"{subject} fails its backtest. {facts} The tests find that {'; and '.join(faults)}."
    if expected / horizon < _FEWEST_EXPECTED:
        return f"{subject} cannot be judged on so few rows. {facts}"
    return f"{subject} passes its backtest. {facts} No test rejects it by the rule below."


def _exceptions(frame: pd.DataFrame, level: float) -> pd.DataFrame:
    """Return the rows beyond a quantile, with the outcome as a multiple of it."""
    table = frame[["observed", *tail_columns([level])]]
    observed, var = table.iloc[:, 0], table.iloc[:, 1]
    beyond = observed < var if level <= 0.5 else observed > var
    table = table[beyond].dropna(axis=1, how="all")
    return table.assign(excess=(observed - var)[beyond], multiple=(observed / var)[beyond])


def rivals(result: Any, level: float, horizon: int) -> pd.DataFrame:
    """Return the table that `_RIVALS` explains, on the rows that all three forecast.

    The rivals' past lacks the days on which a book was flat.
    """
    frame, (quantile, shortfall) = result.at_horizon(horizon), tail_columns([level])
    series = frame["observed"] if result.series is None and horizon == 1 else result.series
    if series is None or not series.index.is_unique:
        return pd.DataFrame()
    is_flat = series.index.isin(frame.index.difference(at_risk(frame).index))
    past = series[series.notna().to_numpy() & ~is_flat]
    forecasts = {
        "EWMA": special.ndtri(level)
        * (past**2).ewm(alpha=1 - _DECAY, min_periods=30).mean() ** 0.5,
        "historical simulation": past.rolling(_YEAR, min_periods=_YEAR // 2).quantile(level),
    }
    size = np.sqrt(horizon) if result.cumulative else 1.0
    each = pd.DataFrame(forecasts).reindex(series.index).ffill().shift(horizon) * size
    each = each.reindex(frame.index).assign(**{"this model": frame[quantile]})
    frame = at_risk(frame[each.notna().all(axis=1)].dropna(subset="observed"))
    if len(frame) < 2 * horizon + 10:
        return pd.DataFrame()
    overlap, table = result.overlap(horizon), {}
    losses = {
        name: pinball_loss(frame["observed"], q[frame.index], level) for name, q in each.items()
    }
    for name in "this model", *forecasts:
        own = frame.assign(**{quantile: each[name], shortfall: np.nan})
        report = tail_report(own, level, False, horizon, overlap)
        table[name] = {
            k: report[k] for k in ("rows", "hits", "expected", "kupiec_p", "dq_p", "pinball")
        }
        if name in forecasts:
            test = diebold_mariano_test(losses["this model"], losses[name], horizon=overlap)
            ratio = losses["this model"].mean() / losses[name].mean()
            table[name] |= {"our loss over its": ratio, "dm_p": test.pvalue}
    return pd.DataFrame.from_dict(table, "index")
