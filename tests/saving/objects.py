"""Everything public, other than the built-in models, that can be pickled.

`python -m tests.saving.objects` adds the golden pickles that the current format lacks. Each is kept
with the numbers that it gave when it was written. The functions here are named in those pickles, so
they must stay as they are.
"""

import json
import pickle
from dataclasses import astuple

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import skqsd
from skqsd import GARCH, custom, inference, metrics, plot

from .golden import FOLDER, FORMAT

RETURNS = skqsd.datasets.load_sp500()["ret"][:420]
OLD, NEW = RETURNS[:400], RETURNS[400:]


def logistic(y, location=0.0, scale=custom.Param(1.0, low=0, power=1)):
    z = (y - location) / scale
    return -z - 2 * np.log1p(np.exp(-z)) - np.log(scale)


def step(y, mean, variance, omega=custom.Param(0.1, low=0), alpha=0.1, beta=0.8):
    return {"variance": omega + alpha * (y - mean) ** 2 + beta * variance}


def loss(v, delta=custom.Param(2.0, low=1.0)):
    return delta**2 * np.sqrt(1 + (v / delta) ** 2)


def _fit(model=None):
    return (model or GARCH(dist="t")).fit(OLD)


def _law():
    return custom.density(logistic, support="real")


def _search():
    scoring, folds = metrics.get_scorer("pinball", 0.05), TimeSeriesSplit(2, test_size=50)
    return GridSearchCV(GARCH(), {"dist": ["normal", "t"]}, scoring=scoring, cv=folds).fit(OLD)


def _pipeline():
    walk = skqsd.WalkForward(GARCH(), 300, fill_value=1.0)
    return make_pipeline(walk, Ridge()).fit(OLD.to_frame(), OLD.abs())


def _scores(model):
    return [model.params_, model.score_samples(NEW)]


def _quantiles(law):
    return [law.mean(), law.ppf(0.05), law.logpdf(1.0)]


def _counts():
    return skqsd.datasets.load_large_moves()["moves"]


# For each name, how to make the object, and which numbers to read from it.
OBJECTS = {
    "Param": (lambda: custom.Param(1.0, 0.0, 5.0, power=2), lambda p: [astuple(p)[:6], p.high]),
    "density": (_law, lambda law: skqsd.GAS(law, "scale").fit(OLD).loglik_),
    "user-density": (lambda: _fit(skqsd.GAS(_law(), "scale")), _scores),
    "user-step": (lambda: _fit(custom.Model(step, "t")), _scores),
    "user-loss": (lambda: _fit(skqsd.QSDGARCH(loss)), _scores),
    "unfitted": (lambda: GARCH(leverage=True), lambda model: model.fit(OLD).loglik_),
    "unfitted-Panel": (
        lambda: skqsd.Panel(GARCH()),
        lambda panel: panel.fit(OLD.to_frame()).params_,
    ),
    "BacktestResult": (
        lambda: skqsd.backtest(GARCH(), RETURNS, window=300, refit_every=60),
        lambda result: [
            result.frame.drop(columns="crps"),
            result.params,
            result.summary()["pinball"],
        ],
    ),
    "TestResult": (
        lambda: metrics.christoffersen_test(OLD, -2.0, 0.05),
        lambda test: [test.statistic, test.independence.pvalue],
    ),
    "Stationarity": (
        lambda: inference.stationarity(_fit()),
        lambda found: [found.persistence, found.has_moment(2)],
    ),
    "Summary": (
        lambda: _fit().summary(),
        lambda summary: [summary.frame["estimate"], "Log-likelihood -6" in repr(summary)],
    ),
    "PredictiveDistribution": (lambda: _fit().predict_dist(NEW), _quantiles),
    "PredictiveDistribution-empirical": (
        lambda: _fit(GARCH(innovations="empirical")).predict_dist(NEW),
        _quantiles,
    ),
    "PredictiveDistribution-counts": (
        lambda: skqsd.INAR("none", "zinb").fit(_counts()).predict_dist(_counts()),
        _quantiles,
    ),
    "scorer": (lambda: metrics.get_scorer("fz", 0.05), lambda scorer: scorer(_fit(), NEW)),
    "search": (_search, lambda search: [search.score(NEW), search.best_score_]),
    "pipeline": (_pipeline, lambda pipeline: pipeline.predict(NEW.to_frame())),
    "display": (
        lambda: plot.ExceptionsDisplay(OLD.to_numpy(), -2.0, 0.05),
        lambda display: display.plot().line_.get_ydata(),
    ),
    "TraceError": (lambda: custom.TraceError("no"), lambda error: isinstance(error, TypeError)),
    "names": (  # a program may keep a class or a function, as a grid or a partial does
        lambda: [
            getattr(module, name)
            for module in (skqsd, custom, inference, metrics, plot, skqsd.datasets)
            for name in module.__all__
            if callable(getattr(module, name))
        ],
        lambda things: [callable(thing) for thing in things],
    ),
}


def numbers(name, thing):
    parts = OBJECTS[name][1](thing)
    parts = parts if isinstance(parts, list) else [parts]
    return np.concatenate([pd.DataFrame([np.ravel(p)]).to_numpy(float)[0] for p in parts]).tolist()


def main():
    folder = FOLDER / f"format{FORMAT}" / "objects"
    folder.mkdir(parents=True, exist_ok=True)
    for name, (make, _) in OBJECTS.items():
        if not (path := folder / f"{name}.pkl").exists():
            path.write_bytes(pickle.dumps(make(), protocol=4))
            found = numbers(name, pickle.loads(path.read_bytes()))
            path.with_suffix(".expected").write_text(json.dumps(found))


if __name__ == "__main__":
    from tests.saving import objects  # so that pickles name this module, and not __main__

    objects.main()
