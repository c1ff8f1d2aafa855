"""Fit three volatility models to the S&P 500, search over specifications, and print a summary."""

from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqsd import GARCH, QSDGARCH, BetaTGARCH, datasets

returns = datasets.load_sp500()

for model in GARCH(dist="t"), BetaTGARCH(), QSDGARCH():
    model.fit(returns)
    print(f"{model!s:16} log-likelihood {model.loglik_:.2f}   BIC {model.bic_:.2f}")

grid = {"dist": ["t", "hansen"], "leverage": [False, True], "ar": [0, 1]}
search = GridSearchCV(QSDGARCH(), grid, cv=TimeSeriesSplit()).fit(returns)
print(f"\nBest out of sample: {search.best_params_}, mean log score {search.best_score_:.4f}\n")
print(search.best_estimator_.summary())
