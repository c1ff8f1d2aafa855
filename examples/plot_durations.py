"""
How long until the market moves 2%?
===================================

The time that the S&P 500 takes to travel 2% is short in a crisis and long in a calm. An ACD model
filters its expected length, and its density turns that into the chance of a move by any date.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqsd import ACD, datasets

durations = datasets.load_move_durations()["duration"]
grid = {"dist": ["exponential", "gamma", "weibull"], "link": ["identity", "log"]}
search = GridSearchCV(ACD(), grid, cv=TimeSeriesSplit()).fit(durations)
model = search.best_estimator_
print(model.summary())

# %%
# The cumulative forecast describes the time that several moves take together.

print(model.forecast(5, quantiles=[0.1, 0.9], cumulative=True).round(1))

# %%
# On the right is the chance that a spell is still running, for the spells with the shortest and
# the longest expected length.

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
law, days = model.predict_dist(durations), np.geomspace(0.1, 100, 200)
left.semilogy(durations, ".", color="0.75", markersize=3, label="observed")
left.semilogy(durations.index, law.mean(), label="expected")
left.set(title="Time to a 2% move", ylabel="Trading days")
left.legend()
waiting = 1 - law.cdf(days[:, None])
for row, color in ((law.mean().argmin(), "C3"), (law.mean().argmax(), "C2")):
    right.semilogx(days, waiting[:, row], color, label=f"{durations.index[row]:%B %Y}")
right.set(title="Chance of no move yet", xlabel="Trading days")
right.legend(loc="lower left")
plt.show()
