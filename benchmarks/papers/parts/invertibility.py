"""Gorgi's chapter 2: Beta-t-GARCH estimates and the empirical invertibility regions."""

import numpy as np

from skqsd import BetaTGARCH, DynamicAR, inference, plot

from ..report import beside, show

NAMES = ["omega", "beta", "alpha", "gamma", "nu", "bound", "exponent"]
PAPER = {
    "djia": [0.058, 0.554, 0.000, 0.371, 7.417, 0.357, -0.507],
    "sp500": [0.020, 0.759, 0.023, 0.309, 8.893, 0.691, -0.181],
    "nasdaq": [0.026, 0.754, 0.106, 0.198, 9.865, 1.022, -0.109],
    "nikkei": [0.088, 0.637, 0.000, 0.230, 26.552, 0.746, -0.416],
    "ftse": [0.042, 0.595, 0.059, 0.332, 7.621, 0.737, -0.378],
    "dax": [0.046, 0.731, 0.050, 0.212, 7.932, 0.642, -0.218],
}


def indexes(run):
    if (frame := run.read("indices_monthly.csv", "Yahoo Finance's month-end closes")) is None:
        return
    fits, rows = {}, {}
    for name, paper in PAPER.items():
        fits[name] = BetaTGARCH(leverage=True, mean="zero").fit(frame[name].dropna() / 10)
        # The thesis takes the fitted values as known, and the statistic as normal.
        test = inference.invertibility_test(fits[name], estimated=False, n_bootstrap=0)
        params = fits[name].params_
        ours = [
            *params[NAMES[:4]],
            1 / params["xi"],
            inference.invertibility_bound(fits[name]),
            test.exponent,
        ]
        rows[name] = dict(zip(NAMES, map(beside, paper, ours), strict=True))
        rows[name]["p-value"] = beside(0, test.pvalue)
    show(
        "Table 2.6.1: Beta-t-GARCH on monthly returns, in percent over 10 (paper / ours)",
        rows,
        "`bound` is the data-free condition 2.12, which every fit fails, and `exponent` the "
        "empirical one. "
        "Our series are rebuilt from public closes. The Dow's and the DAX's estimates differ by up "
        "to about one printed standard error. The Nikkei's printed estimates are not the maximum "
        "on our series.",
    )
    size = run.size(12, 40)
    grid = {"alpha": np.linspace(0, 0.6, size), "beta": np.linspace(0.3, 0.95, size)}
    run.save(
        plot.InvertibilityDisplay.from_estimator(fits["sp500"], grid).figure_, "sp500_region.png"
    )


def claims(run):
    if (frame := run.read("us_claims_weekly.csv", "FRED's series ICSA")) is None:
        return
    model, size = DynamicAR().fit(frame["change"]), run.size(12, 40)
    reach = 0.6 / frame["change"].var()
    grid = {"alpha": np.linspace(-reach, 4 * reach, size), "beta": np.linspace(-1, 1, size)}
    run.save(plot.InvertibilityDisplay.from_estimator(model, grid).figure_, "claims_region.png")
    exponent = inference.invertibility_test(model, n_bootstrap=0).exponent
    print(
        "The dynamic AR fit to US claims, inside the region in the paper, has exponent "
        f"{exponent:.3f}.\n"
    )
