"""How often a fit converges, and how often a search from 20 random starts beats it.

Each model is fitted to every series of the samples that suit it: at full length, and in 250-row
windows. arch is judged on its own likelihood, against its own optimiser from random starts.
"""

import argparse
import importlib
import pkgutil
import time

import numpy as np
from arch import arch_model
from scipy import optimize
from sklearn.base import clone

from skqsd._engine.tables import weights_at
from skqsd._estimation.search import Controls, refine

from . import starts
from .common import add_data_argument, run_all
from .samples import SAMPLES

N_STARTS, WINDOW = 20, 250
HEADINGS = (
    "sample",
    "model",
    "tool",
    "span",
    "fits",
    "converged %",
    "beaten %",
    "worst",
    "median ms",
)
LINE = "{:<10}{:<19}{:<6}{:<8}{:>5}{:>13}{:>10}{:>9}{:>11}"
PUBLISHED = [
    *("GARCH", "GARCH-t", "GJR-t", "Beta-t", "QSD-t", "QSD-skewt", "EGARCH", "Beta-t-EGARCH"),
    *("APARCH", "Component", "Accelerated", "FIGARCH", "In-mean", "Switching", "MIDAS", "Realised"),
    *("CAViaR", "Shortfall", "INGARCH", "INGARCH-negbin", "INGARCH-log", "ACD", "ACD-Weibull"),
    *("ACD-log", "ACD-Burr"),
]
SUBJECTS = {
    name: subject
    for module in pkgutil.iter_modules(starts.__path__)
    for name, subject in importlib.import_module(
        f"{starts.__name__}.{module.name}"
    ).SUBJECTS.items()
}


def random_starts(name, seed):
    rng = np.random.default_rng(seed)
    return [starts.draw_law(rng) | SUBJECTS[name].draw(rng) for _ in range(N_STARTS)]


def climb(problem, start):
    """Return the height that a start leads to: by Newton's method, or a simplex if it is rough."""
    model, free, values = problem.model, problem.spec.free, problem.defaults() | start
    if model.roughness != "smooth":
        task = problem.task(model.term, free, values)
        region = task.region()

        def cost(theta):
            return np.nan_to_num(-task.objective.value(region.project(theta)), nan=1e300)

        return -optimize.minimize(cost, task.vector(), method="Nelder-Mead", tol=1e-3).fun
    found, window = (
        refine(problem.task(model.term, free, values), Controls()),
        model.system(False).window,
    )
    allowed = window is None or weights_at(window.weights, found.values).min() > -1e-10
    return found.criterion if found.converged and allowed else -np.inf


def ours(name, y, seed):
    began = time.perf_counter()
    model = clone(SUBJECTS[name].model).fit(y)
    seconds, fit = time.perf_counter() - began, model._fit
    points, place = random_starts(name, seed), SUBJECTS[name].place
    if place is not None:
        points = [place(start, fit.problem.constants["y_mean"]) for start in points]
    best = max(climb(fit.problem, start) for start in points)
    gap = fit.problem.in_user_units(best) - fit.criterion
    return model.converged_, gap / (fit.n_obs if SUBJECTS[name].per_row else 1), seconds


def theirs(name, y, seed):
    """arch gets the series at unit variance, on which it does best."""
    model = arch_model(y / y.std(), rescale=False, **SUBJECTS[name].arch)
    began = time.perf_counter()
    fit = model.fit(disp="off", show_warning=False)
    seconds, best = time.perf_counter() - began, -np.inf
    for start in random_starts(name, seed):
        start["nu"] = 1 / start["xi"]
        vector = np.array([start[key.removesuffix("[1]")] for key in fit.params.index])
        other = model.fit(disp="off", show_warning=False, starting_values=vector)
        if other.convergence_flag == 0:
            best = max(best, other.loglikelihood)
    return fit.convergence_flag == 0, best - fit.loglikelihood, seconds


def spans(series, windows, columns=None):
    """Return the full series, and of each that is long enough some windows at seeded places."""
    full, rng = [y.to_numpy() for y in series], np.random.default_rng(0)
    if columns is not None:
        joined = (columns.assign(y=y).dropna() for y in series)
        full = [rows for rows in joined if len(rows)]  # an undated series has no covariates
    long = [y for y in full if len(y) > 2 * WINDOW]
    places = [(y, at) for y in long for at in rng.integers(len(y) - WINDOW, size=windows)]
    found = {"full": full, "windows": [y[at : at + WINDOW] for y, at in places]}
    return {span: some for span, some in found.items() if some}


def judge(name, series, args):
    """Yield a row of the table for each tool and span."""
    subject = SUBJECTS[name]
    columns = subject.columns and subject.columns(args.data)
    tools = {"skqsd": (ours, 1)}
    if args.arch_every and subject.arch is not None:
        tools["arch"] = theirs, args.arch_every
    for tool, (function, every) in tools.items():
        for span, some in spans(series, args.windows * subject.windows, columns).items():
            jobs = [(name, y, seed) for seed, y in enumerate(some)][::every]
            converged, gaps, seconds = np.array(run_all(function, jobs, args.jobs, name)).T
            beaten = 100 * np.mean(gaps > subject.margin)
            cells = f"{100 * converged.mean():.2f}", f"{beaten:.2f}", f"{max(gaps.max(), 0):.3f}"
            yield tool, span, len(jobs), *cells, f"{1e3 * np.median(seconds):.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_argument(parser)
    parser.add_argument("--models", nargs="+", default=PUBLISHED, choices=list(SUBJECTS))
    parser.add_argument("--samples", nargs="+", default=list(SAMPLES), choices=list(SAMPLES))
    parser.add_argument("--every", type=int, default=1, help="take every n-th stock of the panel")
    parser.add_argument("--first", type=int, default=0, help="the position of the first stock")
    parser.add_argument("--windows", type=int, default=2, help="windows for each series")
    parser.add_argument("--arch-every", type=int, default=8, help="arch's n-th sample; 0 for none")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    print(LINE.format(*HEADINGS))
    for sample in args.samples:
        kind, read = SAMPLES[sample]
        series = read(args.data)
        series = series[args.first :: args.every] if sample == "stocks" else series
        for name in (name for name in args.models if SUBJECTS[name].kind == kind):
            for cells in judge(name, series, args):
                print(LINE.format(sample, name, *cells), flush=True)


if __name__ == "__main__":
    main()
