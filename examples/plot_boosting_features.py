"""
Filtered volatility as a feature
================================

Gradient boosting forecasts the coming week's realised variance, with and without a filter's help.
``WalkForward`` makes sure that no training row's feature was fitted on that row's future.
"""

import matplotlib.pyplot as plt
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

from skqsd import GARCH, WalkForward, datasets, metrics

X = datasets.load_sp500()
week = (X["ret"] ** 2).rolling(5).mean()
X["last_week"], y = week.shift(), week.shift(-4).dropna()
X = X.loc[y.index]
train, test = slice(None, "2012"), slice("2013", None)

# %%
# A row's filtered variance uses earlier returns only, as ``last_week`` does.
lagged = ("passthrough", ["last_week"])
filtered = (WalkForward(GARCH(leverage=True), window=500, refit_every=100), ["ret"])
forecasts = {}
for name, columns in {"last week alone": [lagged], "with the filter": [lagged, filtered]}.items():
    booster = HistGradientBoostingRegressor(loss="gamma", max_depth=3, min_samples_leaf=100)
    pipeline = make_pipeline(make_column_transformer(*columns), booster)
    forecasts[name] = pipeline.fit(X[train], y[train]).predict(X[test])
    print(f"{name}: QLIKE {metrics.qlike_loss(y[test], forecasts[name]).mean():.3f}")

# %%
figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
ax.semilogy(y[test], color="0.75", linewidth=0.7, label="realised")
ax.semilogy(y[test].index, forecasts["with the filter"], linewidth=0.9, label="forecast")
ax.set_ylabel("daily variance over the week")
ax.legend()
plt.show()
