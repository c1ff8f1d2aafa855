"""
Does this book's value at risk hold?
====================================

A long-short book of six stocks, held as shares. What may it lose tomorrow, which positions carry
that risk, and how would such forecasts have done?
"""

import matplotlib.pyplot as plt
from skfolio.datasets import load_sp500_dataset

from skqsd import Portfolio, backtest, plot

shares = {"AAPL": 2000, "MSFT": 1000, "JPM": 1500, "BAC": -4000, "XOM": 2500, "CVX": -800}
prices = load_sp500_dataset().loc["2010":, list(shares)]
book = Portfolio(shares=shares).fit(prices[-1000:])
print(book.forecast(10, quantiles=[0.01], cumulative=True).iloc[[0, -1]].round())

# %%
# Which positions carry the risk, and what would closing the largest do?
plot.RiskContributionDisplay.from_estimator(book)
print(book.what_if({"AAPL": -2000}).round())

# %%
# Each day is forecast from the days before it, with a new fit every year.
result = backtest(book, prices, window=1000, refit_every=250, quantiles=[0.01])
print(result.summary().T)
result.plot()
plt.show()
