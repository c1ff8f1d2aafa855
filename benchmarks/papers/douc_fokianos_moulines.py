"""Douc, Fokianos and Moulines (2017), Table 1: geometric counts fitted by Poisson QMLE."""

import numpy as np
from scipy import stats

from skqsd import INGARCH, simulate

from .report import beside, main, show

NAMES, ROWS = ("omega", "beta", "alpha"), 1000  # the paper's d, a and b
STATISTICS = {
    "mean": np.mean,
    "SD": np.std,
    "skewness": stats.skew,
    "kurtosis": lambda values: stats.kurtosis(values, fisher=False),
}
TABLE = {  # for each link and true value, a row for each statistic
    ("identity", (0.5, 0.2, 0.5)): [
        (0.5140, 0.1966, 0.4907),
        (0.0790, 0.0660, 0.0559),
        (0.3625, -0.0409, 0.2545),
        (3.3638, 3.0360, 3.3467),
    ],
    ("identity", (0.2, 0.2, 0.5)): [
        (0.2051, 0.1949, 0.4883),
        (0.0321, 0.0667, 0.0601),
        (0.3327, 0.2004, 0.0955),
        (3.4318, 2.9884, 3.4862),
    ],
    ("log", (0.5, 0.2, 0.4)): [
        (0.5196, 0.1852, 0.3972),
        (0.1149, 0.1007, 0.0467),
        (0.2909, -0.0345, 0.0705),
        (3.1565, 2.9257, 2.9621),
    ],
    ("log", (0.1, -0.2, 0.4)): [
        (0.1011, -0.2121, 0.3991),
        (0.0818, 0.1660, 0.0645),
        (0.1634, 0.3704, 0.0047),
        (2.9676, 3.5348, 3.1178),
    ],
}


def _replicate(seed, link, truth, replications):
    """Return the estimates, their sandwich standard errors and the number of failed fits."""
    geometric = dict(zip(NAMES, truth, strict=True), dispersion=1.0)
    process = INGARCH(link=link, dist="negbin")
    paths = simulate(process, geometric, ROWS, n_paths=replications, random_state=seed)
    fits = [INGARCH(link=link, method="qmle").fit(y) for y in paths.T]
    estimates = [fit.params_[list(NAMES)] for fit in fits]
    variances = [np.diag(fit.covariance().loc[list(NAMES), list(NAMES)]) for fit in fits]
    return np.array(estimates), np.sqrt(variances), sum(not fit.converged_ for fit in fits)


def geometric_counts(run):
    replications, rows = run.size(80, 1000), {}
    jobs = [(seed, *design, replications) for seed, design in enumerate(TABLE)]
    results = run.map(_replicate, jobs, "Table 1")
    for ((link, truth), printed), (estimates, errors, _) in zip(
        TABLE.items(), results, strict=True
    ):
        for j, name in enumerate(NAMES):
            pairs = zip(STATISTICS.items(), printed, strict=True)
            row = {label: beside(paper[j], f(estimates[:, j])) for (label, f), paper in pairs}
            covered = np.abs(estimates[:, j] - truth[j]) < 1.96 * errors[:, j]
            rows[f"{link} {truth}: {name}"] = row | {"95% coverage (ours)": f"{covered.mean():.3f}"}
    show(
        f"Table 1: Poisson QMLE on {ROWS:,} geometric counts (paper / ours)",
        rows,
        f"{replications:,} replications; {sum(result[2] for result in results)} fits did not "
        "converge. True values are (omega, beta, alpha). The paper heads its first design with "
        "alpha = 0.4, but its mean estimate of 0.49 belongs to 0.5, which is simulated here. "
        "Coverage is that of the sandwich intervals, which the paper does not report.",
    )


if __name__ == "__main__":
    main(__doc__, geometric_counts)
