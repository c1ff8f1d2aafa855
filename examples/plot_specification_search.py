"""
A search over specifications
============================

The update, the density and the estimator are hyperparameters, and a pipeline's step is one too. So
one search compares them all by their out-of-sample log score.
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline

from skqsd import EGARCH, GARCH, QSDGARCH, datasets

grid = {
    "model": [GARCH(), GARCH(leverage=True), QSDGARCH(leverage=True), EGARCH()],
    "model__dist": ["normal", "t", "hansen"],
}
search = GridSearchCV(Pipeline([("model", GARCH())]), grid, cv=TimeSeriesSplit())
search.fit(datasets.load_sp500())
print(search.best_estimator_[-1])

# %%
# Leverage and heavy tails each matter more than the form of the recursion.
names = ["GARCH", "GJR", "QSD with leverage", "EGARCH"]
scores = search.cv_results_["mean_test_score"].reshape(len(names), -1)
ax = pd.DataFrame(scores, names, grid["model__dist"]).plot(style="o", figsize=(7, 3.8))
ax.set_xticks(range(len(names)), names)
ax.set(ylabel="mean log score", xlim=(-0.4, 3.4))
plt.tight_layout()
plt.show()
