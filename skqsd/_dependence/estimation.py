"""The second step: the correlations' long-run moments, criterion, estimate and its covariance."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, signal
from sklearn.base import clone

from .._estimation.covariance import sandwich
from .._optimize.newton import Optimum, Region, maximize, region_of
from .recursion import Correlations, News, Parameters, Residuals, driven, log_density, unit_diagonal

_STEP = 1e-5  # of finite differences; standard errors are 1e-4 or more, and terms good to 1e-14

_CROWDED = 3  # rows for each series; with fewer, a sample matrix's small eigenvalues are noise
_SINGULAR = 1e-8  # the least eigenvalue of a correlation matrix that can be factored reliably
_LEAST_SHRINKAGE = 0.01  # keeps the matrix regular where there are more series than rows

LIMITS = {
    "alpha": (0.0, 1.0),
    "beta": (0.0, 1.0),
    "gamma": (0.0, 1.0),
    "zeta": (0.0, 0.49),
    "xi": (0.0, 0.49),
}
MOST_PERSISTENT = 0.9999  # at 1 the target drops out, and Q can turn singular

# The likelihood is flat in beta where alpha is 0, and often has one peak of short memory and one of
# long. So every start has alpha above 0, and they span half-lives from 1 row to 700.
_MEMORIES = (0.4, 0.8, 0.93, 0.975, 0.992, 0.998)
_SHARE = 0.2  # each start tries alpha at this share of 1 - beta, and at twice that
_REACH = (0.1, 4.0)  # limits on the multiple of `_SHARE` that a fitted parabola may choose
_OTHERS = {"gamma": 0.0, "zeta": 0.03, "xi": 0.12}
_RIVALRY = 10.0  # a start this far below the best, in log-likelihood, is not worth a climb
_TRIAL_PAIRS = 40  # the search uses about this many pairs; its result is refined on all
_TOLERANCE, _MAX_ITER = 1e-5, 100


class Sample:
    """The training residuals, with their targets and news at each value of zeta."""

    def __init__(self, rows: Residuals, asymmetric: bool, target: Any) -> None:
        self.rows, self._target = rows, target
        self.nbar = second_moments(np.minimum(rows.z, 0.0), rows)[0] if asymmetric else None
        self.at: Callable[[float], tuple[np.ndarray, float, News]] = lru_cache(3)(self._at)

    def _at(self, zeta: float) -> tuple[np.ndarray, float, News]:
        qbar, shrinkage = second_moments(driven(self.rows.z, zeta), self.rows, self._target)
        return qbar, shrinkage, Correlations(Parameters(zeta=zeta), qbar, self.nbar).news(self.rows)

    def correlations(self, p: Parameters) -> Correlations:
        return Correlations(p, self.at(p.zeta)[0], self.nbar)

    def groups(self, method: str) -> np.ndarray:
        """Return the series whose log densities are summed: all at once, or each with the next.

        The order is not the columns', but that of an alternating sum of the residuals, as good as
        chance. A statistic that means something would pair like with like, and overstate alpha.
        """
        z = self.rows.z
        if method == "full":
            return np.arange(len(z), dtype=np.int64)[None]
        order = np.argsort(z[:, ::2].sum(axis=1) - z[:, 1::2].sum(axis=1), kind="stable")
        return np.column_stack([order[:-1], order[1:]]).astype(np.int64)


class Likelihood:
    """The log-likelihood summed over groups of series: one group if full, pairs if composite.

    Its derivatives are central differences of each row's term. With so few parameters, they cost
    no more than exact ones, which need the inverse of every row's matrix.
    """

    def __init__(
        self, sample: Sample, groups: np.ndarray, free: Sequence[str], held: Mapping[str, float]
    ) -> None:
        self.sample, self.groups, self.free, self._held = sample, groups, tuple(free), held
        self.counts = sample.rows.seen.astype(np.int32)[groups].sum(axis=1, dtype=np.int32)
        self._distances = lru_cache(2)(self._filter)  # a change of xi alone needs no filtering
        self._theta = self._terms = np.empty(0)

    def parameters(self, theta: np.ndarray) -> Parameters:
        return Parameters(**self._held, **dict(zip(self.free, theta.tolist(), strict=True)))

    def _filter(self, p: Parameters) -> tuple[np.ndarray, np.ndarray]:
        recursion = self.sample.correlations(p)
        return recursion.distances(self.sample.at(p.zeta)[2], self.groups, recursion.qbar)

    def terms(self, theta: np.ndarray) -> np.ndarray:
        p = self.parameters(theta)
        first, second = self._distances(p._replace(xi=0.0))
        if not p.xi:  # the normal's is linear in these, and so can be summed first
            return log_density(first.sum(axis=0), second.sum(axis=0), self.counts.sum(axis=0), 0.0)
        return np.asarray(log_density(first, second, self.counts, p.xi).sum(axis=0))

    def value(self, theta: np.ndarray) -> float:
        self._theta, self._terms = theta.copy(), self.terms(theta)
        total = float(self._terms.sum())
        return total if np.isfinite(total) else -np.inf

    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's gradient, as (parameters, rows), and the Hessian, at the last value."""
        k = len(self.free)
        directions = np.eye(k)
        if "beta" in self.free and "alpha" in self.free:
            # The likelihood is a narrow ridge of constant persistence, so step along that.
            directions[self.free.index("alpha"), self.free.index("beta")] = -1.0
        steps, back = _STEP * directions, np.linalg.inv(directions)
        up, down, hessian = *np.empty((2, k, len(self._terms))), np.empty((k, k))

        def change(step: np.ndarray) -> np.ndarray:
            return np.asarray(self.terms(self._theta + step) - self._terms)

        for i in reversed(range(k)):  # xi is last in `free`, so its steps reuse a cached filter
            down[i], up[i] = change(-steps[i]), change(steps[i])
            hessian[i, i] = np.sum(up[i] + down[i])
            for j in reversed(range(i + 1, k)):
                hessian[i, j] = hessian[j, i] = np.sum(change(steps[i] + steps[j]) - up[i] - up[j])
        return back @ (up - down) / (2 * _STEP), back @ hessian @ back.T / _STEP**2

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        scores, hessian = self.slopes()
        return scores.sum(axis=1), hessian


def second_moments(
    values: np.ndarray, rows: Residuals, estimator: Any = None
) -> tuple[np.ndarray, float]:
    """Return the uncentred mean of the outer products, and by how much it was shrunk.

    `values` are 0 where `rows` are missing. `estimator` is a scikit-learn covariance estimator.
    """
    counts = rows.shared_rows
    scale = np.sqrt(np.einsum("it,it->i", values, values) / counts.diagonal())
    products, shrinkage = values @ values.T, 0.0
    squares = values**2 @ rows.seen.T if rows.has_gaps else products.diagonal()[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):  # each pair on the dates that it shares
        matrix = products / np.sqrt(squares * squares.T)
    apart = ~np.eye(len(matrix), dtype=bool)
    known = np.isfinite(matrix) & (counts > 2)
    typical = max(float(matrix[apart & known].mean()), 0.0) if (apart & known).any() else 0.0
    matrix = np.where(apart, np.where(known, matrix, typical), 1.0)
    if np.median(counts) < _CROWDED * len(matrix):
        # Schäfer and Strimmer's (2005) weight, toward equal correlations: toward none, it would
        # understate the risk of every long portfolio.
        noise = np.sum((1 - matrix[apart] ** 2) ** 2 / np.maximum(counts[apart], 1))
        spread = max(np.sum((matrix[apart] - typical) ** 2), 1e-300)
        shrinkage = float(np.clip(noise / spread, _LEAST_SHRINKAGE, 1.0))
        matrix = (1 - shrinkage) * matrix + shrinkage * np.where(apart, typical, 1.0)
    if rows.has_gaps or estimator is not None:
        matrix = _regular(matrix)
    moments = matrix * np.outer(scale, scale)
    if estimator is None:
        return moments, shrinkage
    fitted = clone(estimator).fit(rows.fill(values, moments)[0].T)
    theirs = np.array(fitted.covariance_, float)
    if rows.has_gaps:  # imputed values vary less than real ones
        theirs = unit_diagonal(theirs) * np.outer(scale, scale)
    return theirs, float(getattr(fitted, "shrinkage_", np.nan))


def _regular(matrix: np.ndarray) -> np.ndarray:
    """Make a matrix of pairwise correlations positive definite.

    The most negative eigenvalue measures the noise, so all are raised to at least its size.
    """
    sizes, vectors = np.linalg.eigh(matrix)
    if sizes[0] > _SINGULAR:
        return matrix
    return unit_diagonal((vectors * np.maximum(sizes, max(-sizes[0], 100 * _SINGULAR))) @ vectors.T)


class SecondStep(NamedTuple):
    """The estimate of the correlation model, which is the second step of a `DCC` fit."""

    correlations: Correlations
    shrinkage: float
    converged: bool
    n_iter: int
    bound: tuple[str, ...]


def is_ewma(held: Mapping[str, float]) -> bool:
    """Whether alpha and beta are held so that Q is an exponentially weighted average."""
    alpha, beta = held.get("alpha", 0.0), held.get("beta", 0.0)
    return min(alpha, beta) > 0 and abs(alpha + beta - 1) < 1e-12 and not held.get("gamma")


def estimate(
    sample: Sample, method: str, free: Sequence[str], held: Mapping[str, float]
) -> SecondStep:
    if not np.linalg.eigvalsh(unit_diagonal(sample.at(0.0)[0]))[0] > _SINGULAR:
        raise ValueError(
            "The series' correlation matrix is singular: one is a combination of others, or "
            "`target` does not shrink it. Drop that series, or pass target=OAS()."
        )
    objective = Likelihood(sample, sample.groups(method), free, held)
    weight = _asymmetry_weight(sample, held.get("zeta", 0.0))
    region = _region(free, held, weight)
    best, bound = Optimum(np.empty(0), 0.0, np.empty((0, 0)), 0, True), set()
    if free:
        best = _search(objective, held, region)
        for _ in range(3):  # gamma's weight depends a little on zeta
            needed = _asymmetry_weight(sample, objective.parameters(best.theta).zeta)
            if _persistence(objective.parameters(best.theta), needed) < 1 or is_ewma(held):
                break
            region = _region(free, held, needed)
            best = maximize(objective, region.project(best.theta), region, _TOLERANCE, _MAX_ITER)
        bound = set(region.touching(best.theta, free))
    p = objective.parameters(best.theta)
    if "beta" in free and not (p.alpha or p.gamma):  # beta is then not identified
        p, bound = p._replace(beta=0.0), bound | {"beta"}
    if (total := _persistence(p, _asymmetry_weight(sample, p.zeta))) >= 1 and not is_ewma(held):
        raise ValueError(
            f"fixed={dict(held)} gives the correlations a persistence of {total:.4f}, but it must "
            "be below 1. Lower alpha, beta or gamma."
        )
    names = tuple(name for name in free if name in bound)
    return SecondStep(
        sample.correlations(p), sample.at(p.zeta)[1], best.converged, best.n_iter, names
    )


def _asymmetry_weight(sample: Sample, zeta: float) -> float:
    """Return w such that Q's intercept is positive definite if alpha + beta + w gamma < 1."""
    if sample.nbar is None:
        return 0.0
    return float(linalg.eigvalsh(sample.nbar, sample.at(zeta)[0])[-1])


def _persistence(p: Parameters, weight: float) -> float:
    return p.alpha + p.beta + weight * p.gamma


def _region(free: Sequence[str], held: Mapping[str, float], weight: float) -> Region:
    slopes = [-_persistence(Parameters(**{name: 1.0}), weight) for name in free]
    room = max(MOST_PERSISTENT - _persistence(Parameters(**held), weight), 0.0)
    box = np.array([[LIMITS[name][side] for name in free] for side in (0, 1)], float)
    return region_of(box, np.array([[*slopes, room]]))


def _search(objective: Likelihood, held: Mapping[str, float], region: Region) -> Optimum:
    groups, trial = objective.groups, objective
    if len(groups) > 2 * _TRIAL_PAIRS:
        some = groups[:: len(groups) // _TRIAL_PAIRS].copy()
        trial = Likelihood(objective.sample, some, objective.free, held)
    starts = _starts(trial, held, region)
    found = [maximize(trial, start, region, _TOLERANCE, _MAX_ITER) for start in starts]
    best = max(found, key=lambda o: o.value + 1e-3 * o.converged)
    if trial is objective:
        return best
    return maximize(objective, best.theta, region, _TOLERANCE * len(groups), _MAX_ITER)


def _starts(objective: Likelihood, held: Mapping[str, float], region: Region) -> list[np.ndarray]:
    """Return a start on each peak of the likelihood along beta, the highest first."""

    def point(multiple: float, beta: float) -> np.ndarray:
        values = _OTHERS | {"alpha": multiple * _SHARE * (1 - beta), "beta": beta}
        return region.project(np.array([values[name] for name in objective.free]))

    ridge, heights, floor = [], [], objective.value(point(0.0, 0.0))
    for beta in _MEMORIES if "beta" in objective.free else (held.get("beta", 0.0),):
        once, twice = (objective.value(point(multiple, beta)) - floor for multiple in (1, 2))
        slope, bend = 2 * once - twice / 2, 2 * once - twice
        top = float(np.clip(slope / bend, *_REACH)) if bend > 0 else 2.0 if twice > once else 1.0
        ridge.append(point(top, beta))
        heights.append(np.nan_to_num(max(slope * top - bend * top**2 / 2, once), nan=-1e300))
    padded = np.array([-np.inf, *heights, -np.inf])
    peaks = (padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])
    # Where every start is about as good, the grid is too coarse to show the peaks.
    peaks |= max(heights) - min(heights) < _RIVALRY
    order = np.argsort(heights)[::-1]
    return [ridge[i] for i in order if peaks[i] and heights[i] >= max(heights) - _RIVALRY]


class FirstStep(NamedTuple):
    """A margin's fit, linearised. Both arrays are (rows, parameters), and 0 on unused rows."""

    slopes: np.ndarray  # the derivatives of the standardised residuals in the margin's parameters
    influence: np.ndarray  # each row's influence on the margin's estimate


def two_step_covariance(
    objective: Likelihood, theta: np.ndarray, bound: Collection[str], margins: Sequence[FirstStep]
) -> np.ndarray:
    """Return the sandwich covariance, NaN for the parameters that have none.

    The margins' parameters and the targets Qbar and Nbar are estimated first. Each row's effect on
    the gradient through them is added to that row's score (Newey and McFadden 1994).
    """
    objective.value(theta)
    scores, hessian = objective.slopes()
    p = objective.parameters(theta)

    def inherited(at: np.ndarray) -> np.ndarray:
        """Return each row's effect on the log-likelihood there through the first-step estimates."""
        by_z, effects = sensitivities(objective, objective.parameters(at), p)
        for slopes, margin in zip(by_z, margins, strict=True):
            effects += margin.influence @ (slopes @ margin.slopes)
        return effects

    for i, step in enumerate(_STEP * np.eye(len(theta))):
        scores[i] += (inherited(theta + step) - inherited(theta - step)) / (2 * _STEP)
    return sandwich(hessian, scores.T, [name in bound for name in objective.free])


def sensitivities(
    objective: Likelihood, p: Parameters, estimate: Parameters
) -> tuple[np.ndarray, np.ndarray]:
    """Return the criterion's slopes in the residuals, and each row's effect through the targets.

    Filled-in values and shrinkage count as given.
    """
    sample, rows = objective.sample, objective.sample.rows
    recursion, news = sample.correlations(p), sample.at(p.zeta)[2]
    v_slope = driven(rows.z, p.zeta) ** 2 / np.where(rows.z, rows.z, 1.0) ** 2
    v_slope = v_slope**1.5 * (1 - 2 * p.zeta) / (1 + p.zeta)
    by_z, by_targets = np.zeros(rows.z.shape), np.zeros(rows.n_rows)
    # v v' - Qbar is persistent, but its sum is this multiple of that of the surprises, v v' - Q.
    echo = (1 - estimate.beta) / (1 - estimate.alpha - estimate.beta)
    for group in objective.groups:
        block = np.ix_(group, group)
        q = np.concatenate([q for _, q in recursion.matrices(news, group, recursion.qbar)])
        z, seen, v, n = (values[group].T for values in (rows.z, rows.seen, news.v, news.n))
        both = seen[:, :, None] * seen[:, None, :]
        by_q, direct = _row_slopes(q, z, both, p.xi)
        total = signal.lfilter([1.0], [1.0, -p.beta], by_q[::-1], axis=0)[::-1]
        by_news = np.concatenate([total[1:], np.zeros_like(total[:1])])
        counts = np.maximum(rows.shared_rows[block], 1.0)
        by_qbar = ((1 - p.alpha - p.beta) * by_news.sum(axis=0) + total[0]) / counts
        by_v = p.alpha * np.einsum("tij,tj->ti", by_news, v) + (v * seen) @ by_qbar
        direct += 2 * by_v * v_slope[group].T
        by_targets += echo * np.einsum("tij,ij->t", both * (_outer(v) - q), by_qbar)
        if recursion.nbar is not None:
            by_nbar = -p.gamma * by_news.sum(axis=0) / counts
            by_n = p.gamma * np.einsum("tij,tj->ti", by_news, n) + (n * seen) @ by_nbar
            direct += 2 * by_n * (z < 0)
            surprises = both * (_outer(n) - recursion.nbar[block])
            by_targets += np.einsum("tij,ij->t", surprises, by_nbar)
        by_z[group] += (direct * seen).T
    return by_z, by_targets


def _outer(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[:, :, None] * values[:, None, :])


def _row_slopes(
    q: np.ndarray, z: np.ndarray, both: np.ndarray, xi: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes of each row's log density in its Q and in its residuals."""
    identity, diagonal = np.eye(q.shape[1]), np.einsum("tii->ti", q)
    precision, scaled = np.linalg.inv(q * np.maximum(both, identity)), z * np.sqrt(diagonal)
    solved = np.einsum("tij,tj->ti", precision, scaled)
    count, distance = np.einsum("tii->t", both), np.sum(scaled * solved, axis=1)
    weight = ((1 + count * xi) / (1 - 2 * xi + xi * distance))[:, None]
    by_q = weight[:, :, None] * _outer(solved) - precision
    by_q += identity * ((1 - weight * solved * scaled) / diagonal)[:, :, None]
    return 0.5 * by_q * both, -weight * solved * np.sqrt(diagonal)
