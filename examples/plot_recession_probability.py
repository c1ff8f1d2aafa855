"""
The probability that the economy shrinks
========================================

A quarter of falling US output makes another more likely. Here a dynamic probit is fitted up to 1989
and then filtered, without refitting, through the recessions of 1990, 2001 and 2008. The bill rate
improves the fit to the training years, but the later ones show that it misleads: rates were low in
2008. The data are as later revised.
"""

import matplotlib.pyplot as plt

from skqsd import BinaryAR, datasets

data = datasets.load_us_macro()
train, test = data[:"1989"], data["1990":]

models = {
    "constant": BinaryAR("probit", p=0, q=0, series="contraction"),
    "own past": BinaryAR("probit", series="contraction"),
    "own past and bill rate": BinaryAR("probit", series="contraction", exog=["tbill"], exog_lag=2),
}
for name, model in models.items():
    model.fit(train)
    print(f"{name:23} AIC {model.aic_:.1f}, later mean log probability {model.score(test):.3f}")

# %%
# The law of a cumulative forecast gives the chance of at least one bad quarter in the year ahead.

quarters = BinaryAR("probit").fit(data["contraction"]).forecast_pmf(4, cumulative=True)
print(f"A contraction by {quarters.index[-1]:%B %Y}: {1 - quarters[0].iloc[-1]:.0%}")

fig, ax = plt.subplots(figsize=(10, 4), layout="constrained")
ax.fill_between(data.index, data["contraction"], color="0.88", step="mid", label="contraction")
for name in list(models)[1:]:
    ax.plot(data.index, models[name].predict_proba(data)[:, 1], label=name)
ax.axvline(test.index[0], color="k", linestyle=":", label="end of training")
ax.set(title="Probability of a fall in real GDP, one quarter ahead", ylim=(0, 1))
ax.legend(loc="upper left")
plt.show()
