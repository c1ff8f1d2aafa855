"""Whether the process that a model describes is stationary, and which moments it has."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from .._densities.base import override
from .._engine.tables import weights_at
from .._laws.paths import Sampling
from .._model import expectation
from .._model.forecast import ModelPaths
from .._model.process import Process
from .._model.sample import Segment
from .._model.simulation import simulate
from .._model.traced import SYMBOLS, TracedModel
from .._recursions.base import Y
from .._trace.calculus import Formulas, diff, substitute, substitute_each
from .._trace.graph import constant, leaves, row
from .._trace.parameters import Names
from .feedback import Feedback

_INNOVATION = "innovation"
_SIMULATED_ROWS = 200_000
_BLOCK = 10  # longer products are too skewed for their mean to be sampled


@dataclass(frozen=True)
class Stationarity:
    """The long-run behaviour of a fitted process, with its covariates at their training means.

    Attributes
    ----------
    lyapunov_exponent : float
        The rate at which two paths with the same innovations draw together (below 0) or apart.
    stationary : bool
        Whether that exponent is below 0, which is sufficient for strict stationarity.
    persistence : float
        The factor by which the expected effect of a change in the first state shrinks each step.
    half_life : float
        The steps in which that effect halves; infinite if the persistence is 1 or more.
    long_run_mean, long_run_variance : float
        The series' unconditional moments. A variance that does not exist is infinite, and a mean
        that does not exist is NaN.
    moment_order : float
        The series' moments below this order exist. With several lags or states, a lower bound;
        for an accelerated model, an estimate from a simulated path, of 4 at most.
    """

    lyapunov_exponent: float
    stationary: bool
    persistence: float
    half_life: float
    long_run_mean: float
    long_run_variance: float
    moment_order: float

    def has_moment(self, order: float) -> bool:
        """Return whether the series is shown to have a finite moment of this order."""
        return order < self.moment_order


@lru_cache(maxsize=128)
def _expected_feedback(model: TracedModel) -> Feedback:
    return Feedback(model, substitute_each(model.updates, model.seen(0.0)))


@lru_cache(maxsize=128)
def _process_feedback(model: TracedModel) -> Feedback:
    centre, spread = model.density.standardiser(model.law)
    drawn = {Y: centre + spread * row(_INNOVATION)}
    return Feedback(model, substitute_each(model.system(False).updates, drawn))


def _known_persistence(process: Process) -> float | None:
    model, values = process.model, {**process.values, **expectation.expected_fills(process)}
    window = model.system(True).window
    if window is None:
        return model.long_run.persistence(values)
    # In expectation the state and what the window sums are both linear in the state.
    steps = substitute([model.updates[window.state], model.updates[window.source]], model.seen(0.0))
    own, passed = Formulas([diff(step, row(window.state)) for step in steps])(values)
    weights = np.array([own, *(passed * weights_at(window.weights, values))])
    lags = np.flatnonzero(weights > 0)

    def excess(log_rate: float) -> float:
        return float(special.logsumexp(np.log(weights[lags]) - (lags + 1) * log_rate))

    return math.exp(optimize.brentq(excess, -750, 750, xtol=1e-15)) if len(lags) else 0.0


def persistence(process: Process, typical: Segment) -> float:
    """Return the spectral radius of the expected step, at the states to which it converges."""
    if expectation.lacks_expectation(process):
        return math.inf
    if (known := _known_persistence(process)) is not None:
        return known
    fills, feedback = expectation.expected_fills(process), _expected_feedback(process.model)
    n = 200 + process.model.depth
    run = process.run(process.start, typical.repeated(n), fills)
    slopes = feedback.slopes(feedback.rows_of(run), {**process.values, **fills}, n)
    settled = np.flatnonzero(np.isfinite(slopes).all(axis=0))
    return _radius(feedback.companion(slopes[:, settled[-1:]])[0]) if len(settled) else math.inf


def _thinning(model: TracedModel) -> int:
    """Return the factor by which simulations are shortened for a model that is slow to run."""
    return 20 if model.user_densities else 5 if leaves(model.updates.values(), "total") else 1


def _radius(matrix: np.ndarray) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max()) if np.isfinite(matrix).all() else math.inf


def settling_rates(process: Process, typical: Segment) -> np.ndarray:
    """Return the rates that must all be below 1 for forecasts to stay finite and settle."""
    model, known = process.model, process.model.long_run
    rates = [*known.rates(process.values), known.mean_memory(process.values)]
    if model.has_density:
        rate = known.contraction(process.values) if not known.rates(process.values) else None
        rates.append(persistence(process, typical) if rate is None else rate)
    return np.array(rates)


def analyse(process: Process, typical: Segment) -> Stationarity:
    """Return the long-run behaviour, with covariates as on the one row of `typical`."""
    model, density = process.model, process.model.density
    rho, rows = persistence(process, typical), expectation.resting_rows(process)
    moving = dict(zip(model.dynamic, model.outputs(rows, process.values, (1,)), strict=False))
    tail = density.tail_index(Names(expectation.law_on(process, rows)))
    if model.support.discrete:
        rate = model.long_run.contraction(process.values)
        exponent = math.log(max(rho if rate is None else rate, 1e-12))
        order = _count_moments(process, rho, moving)
    elif _known_persistence(process) is not None:  # it bounds the exponent, by Jensen's inequality
        exponent, order = math.log(max(rho, 1e-12)), float(np.nextafter(2.0, 3.0))
    else:
        exponent, order = _continuous(process, typical, moving, tail, rho)
    stationary = exponent < -1e-12 and model.long_run.mean_memory(process.values) < 1
    order = min(order, tail) if stationary else 0.0
    mean, variance = _long_run(process, typical, rho, order)
    half_life = math.inf if rho >= 1 - 1e-12 else math.log(0.5) / math.log(max(rho, 1e-300))
    return Stationarity(exponent, bool(stationary), rho, half_life, mean, variance, order)


def _count_moments(process: Process, rho: float, moving: dict[str, np.ndarray]) -> float:
    """Return a bound on a count's moment order, from whether its forecast variance settles."""
    if process.model.closed_form != "variance" or rho >= 1:
        return math.inf
    law = process.law({name: values * np.array([1.0, 2.0]) for name, values in moving.items()})
    if np.allclose(law.var(), law.mean(), rtol=1e-12):
        return math.inf
    nothing = Segment(np.full(1, np.nan), np.zeros((len(process.spec.terms), 1)))
    variances = _forecaster(process, nothing, rho).var()
    last, middle = variances[-1], variances[len(variances) // 2]
    has_settled = np.isfinite(last) and abs(last - middle) <= 1e-2 * last
    return float(np.nextafter(2.0 if has_settled else 1.0, 3.0))


def _continuous(
    process: Process, typical: Segment, moving: dict[str, np.ndarray], tail: float, rho: float
) -> tuple[float, float]:
    """Return the Lyapunov exponent and the moment order of a continuous series."""
    model, values = process.model, process.values
    if (responses := _log_responses(model)) is not None:  # a linear process in log f
        return math.log(max(rho, 1e-12)), _exponential_moments(responses, values)
    feedback, rows = _process_feedback(model), expectation.resting_rows(process)
    points, weights = expectation.observations(process, rows)
    centre, spread = process.law(moving).standardiser()
    innovations = (process.units.restore(points, 1, True) - centre) / spread
    at_nodes = feedback.at_rest(rows | {_INNOVATION: innovations, "y": points})
    slopes = feedback.slopes(at_nodes, values, len(points))
    power, rate = model.long_run.state_power(values), _growth(np.abs(slopes[0]), innovations)
    if feedback.is_scalar:
        exponent = float(weights @ feedback.log_growth(slopes))
        logs, ceiling = np.log(np.abs(slopes[0]).clip(1e-300)), tail / rate if rate > 1e-6 else 1e3
        return exponent, power * _moment_root(logs, weights, ceiling)
    future = typical.repeated(_SIMULATED_ROWS // _thinning(model))
    y = simulate(process, process.start, future, 1, np.random.default_rng(0)).y[0]
    n = int(np.isfinite(np.cumsum(y * y)).sum())  # an explosive path ends where it overflows
    run = process.run(process.start, future._replace(y=y).rows(0, max(n - 2, 2)))
    along = feedback.rows_of(run) | {_INNOVATION: np.nan_to_num(run.residuals())}
    growth = feedback.log_growth(feedback.slopes(along, values, len(run.y)))
    exponent = float(np.nanmean(growth))
    if model.long_run.dependent_slopes:
        ceiling = min(tail / max(rate, 1e-6), np.nextafter(2.0, 3.0))  # a path shows no higher one
        growth = growth[np.isfinite(growth)]  # such slopes count by their products over blocks
        sums = growth[: len(growth) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).sum(axis=1)
        return exponent, power * _moment_root(sums, np.ones(len(sums)) / len(sums), float(ceiling))
    if np.ptp(slopes, axis=1).max() < 1e-12 or model.target.is_additive:
        return exponent, math.inf
    order, is_small = float(rho < 1), feedback.companion(slopes[:, :1]).shape[1] <= 20
    if order and is_small and _growth(np.abs(slopes).max(axis=0), innovations) * 2 < tail:
        matrices = feedback.companion(slopes)
        second = np.einsum("n,nij,nkl->ikjl", weights, matrices, matrices)
        order += _radius(second.reshape(matrices.shape[1] ** 2, -1)) < 1
    return exponent, float(np.nextafter(power * order, math.inf)) if order else 0.0


@lru_cache(maxsize=128)
def _log_responses(model: TracedModel) -> Formulas | None:
    """Return -log p(e), then what e adds to log f at each lag, in a model for log f."""
    e = constant(_INNOVATION)
    responses = model.long_run.log_responses(e, SYMBOLS)
    law = override(SYMBOLS, mean=0.0, variance=1.0)
    return Formulas([-model.density.logpdf(e, law), *responses]) if responses else None


def _exponential_moments(responses: Formulas, values: Mapping[str, float]) -> float:
    """Return the order from which f^(order/2) grows faster in e than the density falls."""

    @np.errstate(all="ignore")
    def ratio(e: float) -> float:
        decay, *sizes = responses({**values, _INNOVATION: np.float64(e)})
        return math.inf if np.max(sizes) <= 0 else float(2 * decay / np.max(sizes))

    orders = []
    for side in (-1.0, 1.0):
        near, far = ratio(side * 1e20), ratio(side * 1e40)
        if not math.isfinite(far):  # a very light tail overflows out there
            near, far = ratio(side * 1e3), ratio(side * 1e4)
        orders.append(far if math.isclose(near, far) else math.inf if far > near else 0.0)
    return min(orders)


def _growth(sizes: np.ndarray, innovations: np.ndarray) -> float:
    """Return the power of the innovation by which a slope grows in the tails."""
    far, rates = np.abs(innovations), [0.0]
    for end, inner in ((0, 5), (-1, -6)):
        if far[end] > 1e3 and sizes[inner] > 0:
            rise = math.log(max(sizes[end] / sizes[inner], 1.0))
            rates.append(rise / math.log(far[end] / far[inner]))
    return max(rates)


def _moment_root(logs: np.ndarray, weights: np.ndarray, ceiling: float) -> float:
    """Return Kesten's k > 0, with E[A^k] = 1, or a lower `ceiling`. Moments below it exist."""

    def log_moment(k: float) -> float:
        return float(special.logsumexp(k * logs + np.log(weights)))

    ceiling, counted = min(ceiling, 1e3), np.isfinite(logs) & (weights > 0)
    logs, weights = logs[counted], weights[counted]  # a far node may overflow
    if not counted.any() or log_moment(1e-6) >= 0:
        return 0.0
    if log_moment(ceiling) < 0:
        return ceiling if ceiling < 1e3 else math.inf
    return float(optimize.brentq(log_moment, 1e-6, ceiling))


def _forecaster(process: Process, typical: Segment, rho: float) -> ModelPaths:
    """Return a law whose horizon is long enough for the first states not to matter."""
    steps = int(np.clip(40 / max(1 - rho, 1e-9), 2000, 20_000))
    future = typical.repeated(steps)
    n_paths = max(2_000_000 // steps, 100) // _thinning(process.model)
    return ModelPaths(process, process.start, future, Sampling(n_paths))


def _long_run(process: Process, typical: Segment, rho: float, order: float) -> tuple[float, float]:
    if order <= 1:
        return math.nan, math.inf
    ar = process.model.long_run.mean_memory(process.values)
    forecaster = _forecaster(process, typical, max(rho, ar))
    means, half = forecaster.mean(), forecaster.horizon // 2

    def limit(values: np.ndarray, rho: float) -> float:
        if forecaster.is_simulated:
            return float(values[half:].mean())
        rest = rho ** (len(values) - 1 - half) if rho < 1 else 0.0  # what is left is geometric
        return float(values[-1] + (values[-1] - values[half]) * rest / (1 - rest))

    mean = limit(means, ar or rho)
    return mean, limit(forecaster.var(), max(rho, ar * ar)) if order > 2 else math.inf
