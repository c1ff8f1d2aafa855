"""Saved models that every later release must open.

`python -m tests.saving.golden` adds the files that the current format lacks. It never rewrites one.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import skqsd
from skqsd._recursions.target import VARIANCE_METHODS
from skqsd._utils.saved import FORMAT

from ..registry import ALL_FIRSTS

FOLDER = Path(__file__).parent / "golden"


def outputs(model, rows):
    """Return what a model says of some new rows, as lists."""
    results = {"transform": model.transform(rows)}
    if not isinstance(model, skqsd.WalkForward):
        results["params"] = model.params_
        results["score_samples"] = model.score_samples(rows)
    if hasattr(model, "covariance") and not isinstance(model, skqsd.Panel):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results["covariance"] = model.covariance()
    return {name: np.asarray(values, float).ravel().tolist() for name, values in results.items()}


def new_rows(columns):
    return pd.DataFrame(columns, pd.bdate_range(end="2002-03-01", periods=5))


def subjects():
    """Yield models fitted to simulated rows, the last few by `update`, each with five more rows."""
    frames = {type(entry.case.model): entry.frame[:305] for entry in ALL_FIRSTS}
    garch = frames[skqsd.GARCH]
    models = {
        cls.__name__: (entry.model(series="y"), frame)
        for entry, (cls, frame) in zip(ALL_FIRSTS, frames.items(), strict=True)
    }
    full = {
        "series": "y",
        "exog": ["x"],
        "mean_exog": ["x"],
        "exog_lag": {"x": 1},
        "ar": 1,
        "dist": "t",
    }
    for method in VARIANCE_METHODS[1:]:
        models[f"GARCH-{method}"] = skqsd.GARCH(method=method, **full), garch
    tied = {"zeta": "xi", "beta": "0.95 - alpha"}
    models["QSDGARCH-tied"] = (
        skqsd.QSDGARCH(series="y", fixed=tied, initial_state="presample"),
        garch,
    )
    for name, (model, frame) in models.items():
        yield name, model.fit(frame[:295]).update(frame[295:300]), frame[300:]
    yield "Panel", skqsd.Panel(skqsd.GARCH(exog=["x"])).fit(garch[:300]), garch[300:]
    walk = skqsd.WalkForward(skqsd.GARCH(series="y"), 200)
    yield "WalkForward", walk.fit(garch[:300]), garch[300:]
    yield from several(garch, frames[skqsd.INGARCH], frames[skqsd.QSDStructural])


def several(garch, counts, seasonal):
    """Yield the estimators that hold several models."""
    pool = skqsd.Ensemble([skqsd.GARCH(series="y"), skqsd.EGARCH(series="y")], weights="aic")
    wide = garch[["y"]].assign(z=0.5 * garch["y"] + garch["y"].to_numpy()[::-1])
    dcc = skqsd.DCC(dist="t", fixed={"alpha": 0.03, "beta": 0.9})
    pooled = skqsd.Panel(skqsd.INGARCH(), pooled=True)
    for name, model, frame in [
        ("Ensemble", pool, garch),
        ("AutoStructural", skqsd.AutoStructural(4, series="y"), seasonal),
        ("DCC", dcc, wide),
        ("Portfolio", skqsd.Portfolio(dcc, {"y": 0.7, "z": -0.3}), wide),
        ("Panel-pooled", pooled, counts[["y"]].assign(z=counts["y"].to_numpy()[::-1])),
    ]:
        yield name, clone(model).fit(frame[:295]).update(frame[295:300]), frame[300:]


def main():
    folder = FOLDER / f"format{FORMAT}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, model, rows in subjects():
        if not (folder / f"{name}.pkl").exists():
            (folder / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
            skqsd.save(model, folder / f"{name}.json")
            expected = {"rows": rows.to_dict("list"), "outputs": outputs(model, rows)}
            (folder / f"{name}.expected").write_text(json.dumps(expected))


if __name__ == "__main__":
    main()
