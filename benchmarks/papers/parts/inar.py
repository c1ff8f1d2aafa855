"""Gorgi's thesis, chapter 3: INAR models with a moving survival probability."""

import numpy as np
from scipy import special, stats

from skqsd import INAR, simulate

from ..report import beside, show

NAMES = ("mean_logit", "beta", "alpha", "mu")
SAMPLING = {  # Table 3.4.1 at T = 1000: for each (beta, alpha), the means and the SDs
    (0.90, 0.15): [(-0.494, 0.885, 0.151, 5.987), (0.152, 0.050, 0.042, 0.295)],
    (0.95, 0.15): [(-0.499, 0.939, 0.150, 5.992), (0.171, 0.034, 0.035, 0.279)],
    (0.90, 0.30): [(-0.490, 0.891, 0.299, 5.978), (0.156, 0.029, 0.040, 0.242)],
    (0.95, 0.30): [(-0.502, 0.943, 0.298, 5.981), (0.233, 0.019, 0.035, 0.219)],
}

DRIVERS = {"INAR": "none", "rc-INAR": "lagged", "tv-INAR": "score"}
FILTERING = {  # Table 3.4.2: each driver's RMSE, then the first two's divergence
    ("sine", 100): [(0.242, 0.112, 0.077), (0.238, 0.117)],
    ("sine", 250): [(0.257, 0.111, 0.060), (0.253, 0.114)],
    ("steps", 100): [(0.322, 0.145, 0.101), (0.412, 0.212)],
    ("steps", 250): [(0.356, 0.132, 0.072), (0.442, 0.185)],
}

SOURCE = "New South Wales police records of offensive conduct in Blacktown, 1995 to 2014"
MODELS = {
    "tv-NBINAR": ("score", "negbin"),
    "NBINAR": ("none", "negbin"),
    "tv-PoINAR": ("score", "poisson"),
    "PoINAR": ("none", "poisson"),
}
COLUMNS = (*NAMES, "variance", "log-likelihood", "AIC")
FITS = {  # Table 3.5.2
    "tv-NBINAR": (-0.907, 0.965, 0.135, 6.083, 14.155, -662.91, 1335.82),
    "NBINAR": (-0.401, None, None, 5.586, 15.265, -669.03, 1344.07),
    "tv-PoINAR": (-1.258, 0.967, 0.141, 6.539, None, -695.04, 1398.24),
    "PoINAR": (-0.613, None, None, 6.046, None, -714.58, 1433.21),
}
HORIZON, FIRST_TARGET = 6, 140
FORECASTS = {  # Table 3.5.3: the squared errors by horizon, then the log scores up to four steps
    "tv-NBINAR": [(15.77, 20.15, 20.56, 21.51, 21.36, 21.23), (-2.73, -2.82, -2.83, -2.85)],
    "NBINAR": [(16.51, 21.47, 22.61, 23.70, 23.85, 23.72), (-2.75, -2.85, -2.88, -2.91)],
    "tv-PoINAR": [(16.33, 20.66, 21.18, 21.98, 21.82, 21.52), (-2.83, -2.96, -2.98, -3.00)],
    "PoINAR": [(17.00, 21.82, 22.86, 23.79, 23.91, 23.78), ()],
}


def _cells(labels, paper, ours, digits=3):
    """Pair the figures, and give ours alone beyond the last that we have of the thesis."""
    cells = [beside(a, b, digits) for a, b in zip(paper, ours, strict=False)]
    cells += [f"- / {b:.{digits}f}" for b in ours[len(paper) :]]
    return dict(zip(labels, cells, strict=True))


def _estimates(seed, beta, alpha, replications):
    params = {"mean_logit": -0.5, "beta": beta, "alpha": alpha, "mu": 6.0}
    process = INAR(initial_state=special.expit(-0.5))
    paths = simulate(process, params, 1000, n_paths=replications, random_state=seed)
    fits = [INAR().fit(y) for y in paths.T]
    return np.array([f.params_[list(NAMES)] for f in fits]), sum(not f.converged_ for f in fits)


def sampling(run):
    replications, rows = run.size(8, 250), {}
    jobs = [(seed, *design, replications) for seed, design in enumerate(SAMPLING)]
    results = run.map(_estimates, jobs, "Table 3.4.1")
    for ((beta, alpha), printed), (estimates, _) in zip(SAMPLING.items(), results, strict=True):
        ours = {"mean": estimates.mean(axis=0), "SD": estimates.std(axis=0, ddof=1)}
        for (label, values), paper in zip(ours.items(), printed, strict=True):
            rows[f"beta {beta}, alpha {alpha}: {label}"] = _cells(NAMES, paper, values)
    show(
        "Table 3.4.1: maximum likelihood on 1,000 rows of a Poisson tv-INAR (paper / ours)",
        rows,
        f"{replications} replications, against the thesis's 1,000; "
        f"{sum(failed for _, failed in results)} fits did not converge. The thesis's omega is read "
        "as the mean of the logit, -0.5, and not as the intercept; mu is 6. Each path starts at "
        "that mean, as the filter does; the thesis does not say where its paths start. From the "
        "stationary law, the SD of mean_logit is up to twice as large, as it also has to fit the "
        "first state. The SD of beta, whose estimate has a long lower tail, is a third above the "
        "thesis's in the first design and a quarter below in the second; we have not traced the "
        "cause.",
    )


def _filter_errors(shape, period, replications):
    """Return each driver's RMSE of the survival probability, and its Kullback-Leibler loss."""
    wave = np.sin(np.pi * np.arange(1, 501) / period)
    truth = 0.5 + 0.25 * (wave if shape == "sine" else np.where(wave > 0, 1, -1))
    rng, counts = np.random.default_rng([period, len(shape)]), np.arange(70)[:, None]
    paths = [rng.poisson(10, replications)]
    for survival in truth[1:]:
        paths.append(rng.binomial(paths[-1], survival) + rng.poisson(5, replications))
    arrivals, sums = stats.poisson.pmf(counts - counts.T, 5), np.zeros((2, len(DRIVERS)))
    for y in np.transpose(paths):
        true_law = arrivals @ stats.binom.pmf(counts, y[:-1], truth[1:])
        for j, driver in enumerate(DRIVERS.values()):
            model = INAR(driver).fit(y)
            sums[0, j] += np.mean((model.transform(y)[1:, 0] - truth[1:]) ** 2)
            sums[1, j] += stats.entropy(true_law, model.predict_dist(y).pmf(counts)[:, 1:]).mean()
    return np.sqrt(sums[0] / replications), sums[1] / replications


def filtering(run):
    replications, rows = run.size(4, 80), {}
    results = run.map(_filter_errors, [(*key, replications) for key in FILTERING], "Table 3.4.2")
    for ((shape, period), printed), ours in zip(FILTERING.items(), results, strict=True):
        for label, paper, values in zip(("RMSE", "divergence"), printed, ours, strict=True):
            rows[f"{shape}, half-period {period}: {label}"] = _cells(DRIVERS, paper, values)
    show(
        "Table 3.4.2: following a survival probability that no model describes (paper / ours)",
        rows,
        f"{replications} replications of 500 rows. Our divergences run 5% to 15% below the "
        "thesis's, for a reason that we have not found. A dash marks a figure that is not legible "
        "in our copy of the thesis.",
    )


def blacktown_fits(run):
    if (data := run.read("blacktown.csv", SOURCE)) is None:
        return
    rows = {}
    for name, printed in FITS.items():
        model = INAR(*MODELS[name], burn=2).fit(data["count"])
        ours = model.params_.to_dict() | {"log-likelihood": model.loglik_, "AIC": model.aic_}
        ours["variance"] = ours["mu"] + ours.get("dispersion", 0.0) * ours["mu"] ** 2
        pairs = zip(COLUMNS, printed, strict=True)
        rows[name] = {k: beside(v, ours[k], 2 if abs(v) > 99 else 3) for k, v in pairs if v}
    show(
        "Table 3.5.2: offensive conduct in Blacktown (paper / ours)",
        rows,
        "The first two months are left out of the likelihood, which the thesis does not state but "
        "its figures imply. `variance` is that of the arrivals.",
    )


def _forecast_losses(name, y, refit_every, n_paths):
    """Return the mean squared error and the mean log score of the last 100 rows, by horizon."""
    model, losses = INAR(*MODELS[name], burn=2), np.full((2, len(y), HORIZON), np.nan)
    for i, known in enumerate(range(FIRST_TARGET - HORIZON + 1, len(y))):
        model = model.update(y[known - 1 : known]) if i % refit_every else model.fit(y[:known])
        pmf = model.forecast_pmf(HORIZON, n_paths=n_paths)
        for h, (count, (_, law)) in enumerate(zip(y[known:], pmf.iterrows(), strict=False)):
            losses[:, known + h, h] = (law @ law.index - count) ** 2, np.log(law[count])
    return losses[:, FIRST_TARGET:].mean(axis=1)


def blacktown_forecasts(run):
    if (data := run.read("blacktown.csv", SOURCE)) is None:
        return
    refit_every, n_paths, rows = run.size(20, 1), run.size(50, 1000), {}
    jobs = [(name, data["count"].to_numpy(), refit_every, n_paths) for name in MODELS]
    results, steps = run.map(_forecast_losses, jobs, "Table 3.5.3"), range(1, HORIZON + 1)
    for i, label in enumerate(("MSE", "log score")):
        for name, ours in zip(MODELS, results, strict=True):
            labels = [f"h = {h}" for h in steps]
            rows[f"{name}: {label}"] = _cells(labels, FORECASTS[name][i], ours[i], 2)
    show(
        "Table 3.5.3: forecasts of the last 100 months (paper / ours)",
        rows,
        f"An expanding window, with refits {refit_every} month apart, with {n_paths} paths. Every "
        "horizon is scored on the same 100 months. Our squared errors, with monthly refits, are 1% "
        "to 4% below the thesis's for all four models, for a reason that we have not found. A dash "
        "marks a figure that is not legible in our copy of the thesis.",
    )
