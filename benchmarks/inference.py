"""Coverage of intervals, size and power of tests, and accuracy under heavy tails, by simulation."""

import argparse

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.base import clone

from skqsd import (
    EGARCH,
    GARCH,
    INGARCH,
    QSDGARCH,
    BetaTGARCH,
    QSDLocation,
    inference,
    metrics,
    simulate,
)

from .common import run_all

METHODS = ["mle", "qmle", "qle", "ngqmle", "lse", "lse0", "lseq", "lad"]
PS = {"mu": 0.05, "omega": 0.1, "alpha": 0.1, "beta": 0.8}  # Preminger and Storti's first design
BFL = {"mu": 0.06, "omega": 0.08, "alpha": 0.1, "beta": 0.83, "xi": 0.2}
COUNTS = {"omega": 0.5, "alpha": 0.3, "beta": 0.5, "dispersion": 0.5}

DESIGNS = {  # the model, its parameters, and the methods that are valid for it
    "GARCH-normal": (GARCH(), PS, METHODS),
    "GARCH-t(8)": (GARCH(dist="t"), PS | {"xi": 0.125}, METHODS),
    "QSD-t(5)": (QSDGARCH(), BFL | {"zeta": 0.1}, ["mle"]),
    "INGARCH-negbin": (INGARCH(dist="negbin"), COUNTS, METHODS[:3]),
}


def covered(design, n, seed):
    model, params, methods = DESIGNS[design]
    y, rows = simulate(model, params, n, random_state=seed), {}
    for method in methods:
        fit = clone(model).set_params(method=method).fit(y)
        for kind in ["sandwich", "hac"] + ["hessian", "opg"] * (method == "mle"):
            errors = np.sqrt(np.diag(matrix := fit.covariance(kind)))
            gaps = np.abs(fit.params_.to_numpy() - [params[name] for name in matrix])
            rows[design, method, kind] = dict(zip(matrix, gaps <= 1.959964 * errors, strict=True))
    return rows


def profiled(design, n, seed):
    model, params, _ = DESIGNS[design]
    fit = clone(model).fit(simulate(model, params, n, random_state=seed))
    rows = {}
    for method in ("auto", "profile"):
        ends = inference.confidence_intervals(fit, method=method)
        truth = pd.Series(params)[ends.index]
        rows[design, method] = dict(truth.between(ends["lower"], ends["upper"]))
    return rows


def restriction_tests(full, y, null):
    large, small = clone(full).fit(y), clone(full).set_params(fixed=null).fit(y)
    tests = {"Wald": inference.wald_test(large, null), "LR": inference.lr_test(small, large)}
    tests["LM"] = inference.lm_test(small)
    if full.method == "mle":
        tests["LM, robust"] = inference.lm_test(small, robust=True)
    return tests


def residual_tests(model, y, _):
    fit = clone(model).fit(y)
    return {
        "Ljung-Box": inference.ljung_box_test(fit),
        "Ljung-Box, squares": inference.ljung_box_test(fit, squared=True),
        "ARCH-LM": inference.arch_lm_test(fit),
        "Sign bias": inference.sign_bias_test(fit),
    }


def constancy_test(model, y, _):
    return {"Nyblom": inference.nyblom_test(clone(model).fit(y))}


def forecast_tests(model, y, level):
    """Judge forecasts at known parameters, whose hits are then independent under the null."""
    law = model.fit(y).predict_dist(y)
    var, es = law.ppf(level), law.expected_shortfall(level)
    return {
        "Kupiec": metrics.kupiec_test(y, var, level),
        "Christoffersen": metrics.christoffersen_test(y, var, level),
        "Dynamic quantile": metrics.dq_test(y, var, level),
        "Duration": metrics.duration_test(y, var, level),
        "Expected shortfall": metrics.es_test(y, var, es, level),
        "Acerbi-Szekely": metrics.acerbi_szekely_test(y, var, es, level),
        "Berkowitz": metrics.berkowitz_test(law.cdf(y)),
        "Berkowitz, tail": metrics.berkowitz_test(law.cdf(y), level),
    }


def pit_tests(model, y, _):
    fit = clone(model).fit(y)
    return {"PIT": inference.pit_test(fit), "PIT, 4 moments": inference.pit_test(fit, 4)}


QSD, T8, GJR = QSDGARCH(), GARCH(dist="t"), GARCH(dist="t", leverage=True)
NO_LEVERAGE, LEVERAGE = (
    (T8, PS | {"xi": 0.125}),
    (GJR, PS | {"xi": 0.125, "alpha": 0.06, "gamma": 0.08}),
)
LONG_QSD = QSDGARCH(leverage=True)
LONG = {"mu": 0.0, "omega": 0.03, "alpha": 0.04, "gamma": 0.06, "beta": 0.89, "xi": 0.125}
SKEWED = GARCH(dist="hansen"), PS | {"xi": 0.125, "skew": -0.3}
DOUBLED = T8, PS | {"xi": 0.125, "omega": 0.2}
WILDER = GARCH(dist="hansen"), PS | {"xi": 0.2, "skew": -0.2, "omega": 0.03, "beta": 0.87}
MISFIT = (
    GARCH(ar=1, leverage=True, p=[1, 5]),
    PS | {"ar1": 0.07, "alpha": 0.02, "gamma": 0.12, "beta": 0.7, "alpha5": 0.1, "gamma5": 0.0},
)

STUDIES = {  # the tests, the model, their argument, then the null and the alternative to simulate
    "zeta = xi": (
        restriction_tests,
        QSD,
        {"zeta": "xi"},
        (QSD, BFL | {"zeta": 0.2}),
        (QSD, BFL | {"zeta": 0.0}),
    ),
    "zeta = 0": (
        restriction_tests,
        QSD,
        {"zeta": 0},
        (QSD, BFL | {"zeta": 0.0}),
        (QSD, BFL | {"zeta": 0.2}),
    ),
    **{
        f"{name}, with leverage": (
            restriction_tests,
            LONG_QSD,
            null,
            (LONG_QSD, LONG | {"zeta": zeta}),
            (LONG_QSD, LONG | {"zeta": other}),
        )
        for name, null, zeta, other in [
            ("zeta = xi", {"zeta": "xi"}, 0.125, 0.0),
            ("zeta = 0", {"zeta": 0}, 0.0, 0.125),
            ("zeta = 0.05", {"zeta": 0.05}, 0.05, 0.3),
        ]
    },
    "xi = 0, qmle": (
        restriction_tests,
        GARCH(dist="t", method="qmle"),
        {"xi": 0},
        (GARCH(), PS),
        (T8, PS | {"xi": 0.05}),
    ),
    "xi = 0": (restriction_tests, T8, {"xi": 0}, (GARCH(), PS), (T8, PS | {"xi": 0.05})),
    **{
        f"gamma = 0, {method}": (
            restriction_tests,
            clone(GJR).set_params(method=method),
            {"gamma": 0},
            NO_LEVERAGE,
            LEVERAGE,
        )
        for method in METHODS
    },
    "gamma = 0, beta = 8 alpha, qmle": (
        restriction_tests,
        clone(GJR).set_params(method="qmle"),
        {"gamma": 0, "beta": "8*alpha"},
        NO_LEVERAGE,
        LEVERAGE,
    ),
    "density": (pit_tests, T8, None, NO_LEVERAGE, SKEWED),
    "constant parameters": (constancy_test, T8, None, NO_LEVERAGE, (NO_LEVERAGE, DOUBLED)),
    "forecasts at 2.5%": (
        forecast_tests,
        GARCH(dist="t", fixed=NO_LEVERAGE[1]),
        0.025,
        NO_LEVERAGE,
        WILDER,
    ),
    "residuals": (residual_tests, GARCH(), None, (GARCH(), PS), MISFIT),
}


def rejected(study, case, n, seed):
    function, model, argument, *truths = STUDIES[study]
    halves = truths[case] if isinstance(truths[case][0], tuple) else [truths[case]]
    generator = np.random.default_rng(seed)
    y = np.concatenate(
        [simulate(*truth, n // len(halves), random_state=generator) for truth in halves]
    )
    return {
        (study, name): {("size", "power")[case]: test.pvalue < 0.05}
        for name, test in function(model, y, argument).items()
    }


EDGES = {  # the model, its parameters, and a range in which its alpha puts it on the edge
    "Beta-t-GARCH": (BetaTGARCH(), BFL, (0.03, 0.16)),
    "QSD with leverage": (LONG_QSD, LONG | {"zeta": 0.06}, (0.01, 0.08)),
    "EGARCH": (
        EGARCH(leverage=True),
        {"mu": 0.0, "omega": 0.0, "gamma": -0.05, "beta": 0.85},
        (0.1, 0.6),
    ),
    "t location": (
        QSDLocation(),
        {"omega": 0.0, "beta": 0.92, "sigma": 1.0, "xi": 0.2},
        (0.1, 1.5),
    ),
}


def edge_of_invertibility(design="Beta-t-GARCH"):
    """Return parameters whose exponent, on a very long series, is 0."""
    model, params, limits = EDGES[design]

    def exponent(alpha):
        y = simulate(model, truth := params | {"alpha": alpha}, 1_000_000, random_state=0)
        known = clone(model).set_params(fixed=truth).fit(y)
        return inference.invertibility_test(known, lags=0).exponent

    return params | {"alpha": optimize.brentq(exponent, *limits, xtol=1e-5)}


def shown_invertible(params, case, design, n, seed):
    model = EDGES[design][0]
    y = simulate(model, params, n, random_state=seed)
    known, fitted = clone(model).set_params(fixed=params).fit(y), clone(model).fit(y)
    rows = {}
    for name, fit in {"known": known, "fitted": fitted}.items():
        normal = inference.invertibility_test(fit, n_bootstrap=0).pvalue < 0.05
        # The default's p-value is never below the normal law's, which saves most bootstraps.
        default = normal and inference.invertibility_test(fit).pvalue < 0.05
        rows[design, name] = {case: default, f"{case}, n_bootstrap=0": normal}
    return rows


def squared_errors(n, seed):
    y = simulate(T8, PS | {"mu": 0.0, "xi": 1 / 3}, n, random_state=seed)
    fits = {method: GARCH(dist="t", mean="zero", method=method).fit(y) for method in METHODS}
    return {
        method: {"beta": (fit.params_["beta"] - PS["beta"]) ** 2} for method, fit in fits.items()
    }


def average(results):
    """Average each cell over the replications, each a {row: {column: value}}."""
    cells = {}
    for result in results:
        for row, values in result.items():
            for column, value in values.items():
                cells.setdefault(row, {}).setdefault(column, []).append(value)
    means = {row: {c: np.mean(v) for c, v in values.items()} for row, values in cells.items()}
    return pd.DataFrame(list(means.values()), pd.Index(list(means)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=4000)
    parser.add_argument(
        "--only", choices=["coverage", "profile", "tests", "invertibility", "tails"]
    )
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()

    def table(function, heads):
        jobs = [(*head, args.rows, seed) for head in heads for seed in range(args.replications)]
        return average(run_all(function, jobs, args.jobs, function.__name__))

    def show(title, frame):
        print(f"\n{title}\n{frame.to_string(na_rep='', float_format='{:.1f}'.format)}")

    if args.only in (None, "coverage"):
        show("Coverage of 95% intervals, %", 100 * table(covered, [(name,) for name in DESIGNS]))
    if args.only in (None, "profile"):
        show("Coverage of default and profile intervals, %", 100 * table(profiled, [("QSD-t(5)",)]))
    if args.only in (None, "tests"):
        tests = table(rejected, [(study, case) for study in STUDIES for case in (0, 1)])
        show("Rejections at the 5% level, %", 100 * tests)
    if args.only in (None, "invertibility"):
        heads = []
        for design in EDGES:
            edge = edge_of_invertibility(design)
            inside = edge | {"alpha": 0.6 * edge["alpha"]}
            heads += [(edge, "size", design), (inside, "power", design)]
        show("Shown invertible at the 5% level, %", 100 * table(shown_invertible, heads))
    if args.only in (None, "tails"):
        show("RMSE x 100 under t(3) errors", 100 * table(squared_errors, [()]) ** 0.5)


if __name__ == "__main__":
    main()
