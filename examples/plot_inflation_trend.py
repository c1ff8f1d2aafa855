"""
A trend in inflation that ignores outliers
==========================================

US consumer prices fell at an annual rate of almost 9% in the last quarter of 2008. Was that a new
trend? A linear filter moves in proportion to every surprise. A filter driven by the score of a
Student's t discounts the large ones.
"""

import matplotlib.pyplot as plt

from skqsd import AcceleratedLocation, QSDLocation, datasets

inflation = datasets.load_us_macro()["inflation"]
models = {
    "Linear (ARMA)": QSDLocation(driver="squared", dist="normal"),
    "Student's t": QSDLocation(),
    "Accelerated t": AcceleratedLocation(),
}
for name, model in models.items():
    print(f"{name:14} AIC {model.fit(inflation).aic_:.1f}")

# %%
# Each line is the mean predicted from the earlier quarters, with parameters from the whole sample.

fig, axes = plt.subplots(1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained")
for ax, rows in zip(axes, (slice(None), slice(-16, None)), strict=True):
    dates = inflation.index[rows]
    ax.plot(dates, inflation.iloc[rows], ".", color="0.6", label="Inflation")
    for name, model in models.items():
        ax.plot(dates, model.predict(inflation)[rows], linewidth=1.2, label=name)
axes[0].set(title="US inflation and its trend", ylabel="Percent a year")
axes[0].legend(loc="lower left")
axes[1].set_title("The last four years")
axes[1].set_xticks(dates[1::4], dates[1::4].year)

# %%
# The accelerated model also changes its speed. Its gain rises while the errors keep one sign, and
# its scale follows their size.

paths = models["Accelerated t"].set_output(transform="pandas").transform(inflation)
fig, ax = plt.subplots(figsize=(10, 3), layout="constrained")
ax.plot(paths["gain"], label="Gain: the step for a score of 1")
ax.plot(paths["scale"], label="Scale: the error's standard deviation")
ax.set(ylabel="Percentage points", yscale="log")
ax.legend()
plt.show()
