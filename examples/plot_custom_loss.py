"""
Drive a filter with your own loss
=================================

A loss is a plain function of the error. skqsd differentiates it, compiles it, and estimates its
keyword arguments with the other parameters. Here Tukey's biweight, which ignores every error
beyond ``c``, tracks a simulated signal through which 5% of the readings are faulty.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqsd import QSDLocation


def biweight(v, c=4.0):
    return c**2 / 6 * (1 - np.maximum(1 - (v / c) ** 2, 0) ** 3)


rng = np.random.default_rng(0)
signal = np.cumsum(rng.normal(0, 0.25, 1500))
y = signal + rng.normal(size=1500) + np.where(rng.random(1500) < 0.05, rng.normal(0, 15, 1500), 0)

print(QSDLocation(driver=biweight).fit(y).params_.round(3))

# %%
# The function is a hyperparameter like any other, so a search can compare it with the built-in
# losses on later rows.

drivers = {"squared": "squared", "huber": "huber", "biweight": biweight}
search = GridSearchCV(QSDLocation(), {"driver": list(drivers.values())}, cv=TimeSeriesSplit(3))
for name, score in zip(drivers, search.fit(y).cv_results_["mean_test_score"], strict=True):
    print(f"{name:9} mean log density {score:.3f}")

# %%
# On the right is how far one error moves the next prediction.

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
rows, errors = np.arange(1200, 1500), np.linspace(-15, 15, 121)
left.plot(rows, y[rows], ".", color="0.75")
left.plot(rows, signal[rows], "k", linewidth=1, label="signal")
for name, driver in drivers.items():
    model = QSDLocation(driver=driver).fit(y)
    left.plot(rows, model.predict(y)[rows], linewidth=1.2, label=name)
    expected = model.predict([np.nan, np.nan])  # the next two rows, if neither brings news
    right.plot(errors, [model.predict([expected[0] + v, 0])[1] - expected[1] for v in errors])
left.set(title="Simulated readings", xlabel="Row", ylim=signal[rows].mean() + np.array([-8, 8]))
left.legend(ncols=4)
right.set(title="Response to an error", xlabel="Error")
plt.show()
