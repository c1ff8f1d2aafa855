"""
A panel on Dask
===============

``Panel`` fits one model to each column. Inside joblib's Dask backend the same call runs on a
cluster. The 60 series here are simulated, with different persistence and different start dates.
"""

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from dask.distributed import Client

from skqsd import GARCH, Panel, simulate

rng = np.random.default_rng(0)
betas, columns = rng.uniform(0.6, 0.87, 60), {}
for i, beta in enumerate(betas):
    params = {"mu": 0.0, "omega": 0.88 - beta, "alpha": 0.12, "beta": beta}
    columns[f"asset {i}"] = simulate(GARCH(), params, 5000, random_state=rng)
    columns[f"asset {i}"][: rng.integers(2000)] = np.nan

# %%
# For several machines, pass the scheduler's address to ``Client``. Worker processes import this
# script, hence the guard.
if __name__ == "__main__":
    client = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with client, joblib.parallel_config(backend="dask"):
        panel = Panel(GARCH(), n_jobs=-1).fit(pd.DataFrame(columns))
    print(panel.params_.head())

    figure, ax = plt.subplots(figsize=(4.5, 4), layout="constrained")
    ax.plot(betas, panel.params_["beta"], "o")
    ax.axline((0.7, 0.7), slope=1, color="0.5")
    ax.set(xlabel="true beta", ylabel="estimate")
    plt.show()
