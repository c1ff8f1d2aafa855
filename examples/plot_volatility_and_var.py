"""
Volatility and value at risk
============================

Which model gives a 1% value at risk for the S&P 500 that holds up out of sample?
"""

import matplotlib.pyplot as plt

from skqsd import GARCH, QSDGARCH, backtest, datasets, metrics, plot

returns = datasets.load_sp500()["ret"]
models = {
    "GARCH-normal": GARCH(),
    "GARCH-t": GARCH(dist="t"),
    "QSD, skewed t": QSDGARCH(dist="hansen", leverage=True),
}

# %%
# Each day is forecast from the 1,000 before it, with a refit every month. The normal law is
# exceeded more than twice as often as it should be.
runs = {name: backtest(m, returns, window=1000, refit_every=21) for name, m in models.items()}
table = metrics.compare_backtests(runs, 0.01)
print(table[["hits", "expected", "kupiec_p", "zone", "log_score", "mcs_p"]].round(3))
runs["QSD, skewed t"].plot(0.01)

# %%
# The residuals of the last model, and how each model answers a day's return.
fitted = {name: model.fit(returns) for name, model in models.items()}
plot.ResidualDisplay.from_estimator(fitted["QSD, skewed t"])
plot.NewsImpactDisplay.from_estimator(fitted)

# %%
# The variance over the last two years, and the law of the next month's cumulative return.
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
plot.FilterDisplay.from_estimator(GARCH(dist="t").fit(returns["2017":]), ax=left)
plot.ForecastDisplay.from_estimator(fitted["QSD, skewed t"], 21, cumulative=True, ax=right)
left.tick_params(axis="x", rotation=30)
right.set_ylabel("cumulative return, %")
plt.show()
