"""
From sales to an order
======================

Two years of made-up daily sales in two shops, with a weekly pattern, promotions, a launch and a
slow seller. One panel forecasts every product and each shop's total, and says what to order.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skqsd import AutoStructural, Panel

rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=744, name="ds")
rates = {"tea": 60.0, "jam": 25.0 * (days >= "2025-09"), "kettle": 0.2}
week = np.array([0.8, 0.8, 0.9, 1.0, 1.3, 1.7, 0.5])[days.day_of_week]
tables = []
for shop, size in {"north": 1.0, "south": 2.0}.items():
    for product, rate in rates.items():
        deal = 1.0 * (rng.random(len(days)) < 0.1)
        sold = rng.poisson(size * rate * week * (1 + deal))
        tables.append(
            pd.DataFrame({"shop": shop, "product": product, "deal": deal, "y": sold}, days)
        )
table = pd.concat(tables).reset_index()
sales, coming = table[table["ds"] < days[-14]], table[table["ds"] >= days[-14]]
plan = coming.drop(columns="y")

model = AutoStructural(series="y", time="ds", mean_exog=["deal"])
panel = Panel(model, by=["shop", "product"], totals=[["shop"]]).fit(sales)
ahead = panel.forecast(14, plan, quantiles=[0.05, 0.95]).sort_index()

figure, axes = plt.subplots(4, sharex=True, figsize=(8, 7), layout="constrained")
north = table[table["shop"] == "north"].pivot(index="ds", columns="product", values="y")[-56:]
for ax, (product, sold) in zip(axes, north.assign(all=north.sum(axis=1)).items(), strict=True):
    own = ahead.loc["north", product]
    ax.plot(sold, "k.")
    ax.plot(own["mean"])
    ax.fill_between(own.index, own["q0.05"], own["q0.95"], alpha=0.3)
    ax.set_ylabel(product)
axes[0].set_title("The north shop: sales (dots), and the forecast with its 90% interval")
figure.autofmt_xdate()

# %%
# An order tops the stock up to the 95% quantile of the demand until the next delivery.

stock = pd.Series([150, 40, 1, 600, 90, 5], panel.params_.index)
lead_times = pd.Series([7, 7, 14, 4, 4, 14], panel.params_.index)
needed = panel.lead_time_demand(lead_times, plan, quantiles=[0.95])["q0.95"]
print(pd.DataFrame({"needed": needed, "stock": stock, "order": (needed - stock).clip(0)}))
plt.show()
