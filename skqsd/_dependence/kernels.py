"""The compiled loops. Each takes a block of rows, which lie along the last axis.

A symmetric matrix is held as its lower triangle, row by row. A Cholesky factorisation of 30 series
is too small to fill a processor's vectors, so the loops run across the rows of a block instead.
"""

import math

import numpy as np

from .._engine.native import jit


@jit(
    "void(i8[:,::1], f8[::1], f8, f8, f8, f8[:,::1], f8[:,::1], i4[:,::1], i8[:,::1], f8[::1], "
    "i8, f8[::1], f8[:,::1])"
)
def advance(
    cells: np.ndarray,
    intercept: np.ndarray,
    alpha: float,
    beta: float,
    gamma: float,
    v: np.ndarray,
    n: np.ndarray,
    rank: np.ndarray,
    layout: np.ndarray,
    unseen: np.ndarray,
    first: int,
    state: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter the given cells of Q from row `first` on, into `out`. `state` is advanced in place.

    Where both series of a cell are missing, `unseen` adds their imputation covariance, at the
    place that `rank` and `layout` give (see `Residuals`).
    """
    last = first + out.shape[1]
    for c in range(len(state)):
        i, j = cells[0, c], cells[1, c]
        path, vi, vj = out[c], v[i, first:last], v[j, first:last]
        for t in range(len(path)):  # the shock terms first, as these vectorise
            path[t] = intercept[c] + alpha * vi[t] * vj[t]
        if gamma != 0.0:
            ni, nj = n[i, first:last], n[j, first:last]
            for t in range(len(path)):
                path[t] += gamma * ni[t] * nj[t]
        if len(unseen):
            ri, rj = rank[i, first:last], rank[j, first:last]
            for t in range(len(path)):
                if ri[t] >= 0 and rj[t] >= 0:
                    path[t] += unseen[layout[0, first + t] + ri[t] * layout[1, first + t] + rj[t]]
        if (c + 1) % 16 and c + 1 < len(state):
            continue
        for t in range(out.shape[1]):  # 16 cells at a time: they are cached, and independent
            for k in range(c - c % 16, c + 1):
                news = out[k, t]
                out[k, t] = state[k]
                state[k] = news + beta * state[k]


@jit("void(i8[:,::1], f8[:,::1], f8[:,::1], b1, i8, f8[:,::1], f8[:,::1], f8[:,::1])")
def factor(
    groups: np.ndarray,
    z: np.ndarray,
    seen: np.ndarray,
    gaps: bool,
    first: int,
    q: np.ndarray,
    log_det: np.ndarray,
    distance: np.ndarray,
) -> None:
    """Write log det R and z' inv(R) z of each group's observed series. This overwrites `q`."""
    size, rows = groups.shape[1], q.shape[1]
    last = first + rows
    solved, inverse = np.empty((size, rows)), np.empty((size, rows))
    work, product = np.empty(rows), np.empty(rows)
    for g in range(len(groups)):
        base = g * size * (size + 1) // 2
        logs, squares = log_det[g, first:last], distance[g, first:last]
        for t in range(rows):
            logs[t], squares[t], product[t] = 0.0, 0.0, 1.0
        for i in range(size):
            a, seen_i = base + i * (i + 1) // 2, seen[groups[g, i], first:last]
            for j in range(i + 1):
                b, seen_j = base + j * (j + 1) // 2, seen[groups[g, j], first:last]
                if gaps and j < i:
                    for t in range(rows):
                        work[t] = q[a + j, t] * seen_i[t] * seen_j[t]
                else:
                    for t in range(rows):
                        work[t] = q[a + j, t]
                for k in range(0, j - 3, 4):  # four terms at once spare loads and stores
                    for t in range(rows):
                        work[t] -= (
                            q[a + k, t] * q[b + k, t] + q[a + k + 1, t] * q[b + k + 1, t]
                        ) + (q[a + k + 2, t] * q[b + k + 2, t] + q[a + k + 3, t] * q[b + k + 3, t])
                for k in range(j - j % 4, j):
                    for t in range(rows):
                        work[t] -= q[a + k, t] * q[b + k, t]
                if j < i:
                    for t in range(rows):
                        q[a + j, t] = work[t] * inverse[j, t]
            own = z[groups[g, i], first:last]
            for t in range(rows):
                product[t] *= work[t] / q[a + i, t]
                inverse[i, t] = 1.0 / math.sqrt(work[t])
            for t in range(rows):
                work[t] = own[t] * math.sqrt(q[a + i, t])
            for k in range(i):
                for t in range(rows):
                    work[t] -= q[a + k, t] * solved[k, t]
            for t in range(rows):
                solved[i, t] = work[t] * inverse[i, t]
                squares[t] += solved[i, t] * solved[i, t]
            if i % 16 == 15 or i == size - 1:  # a longer product could underflow
                for t in range(rows):
                    logs[t] += math.log(product[t])
                    product[t] = 1.0


@jit("void(i8[:,::1], f8[:,::1], i8, f8[:,::1])")
def to_covariances(cells: np.ndarray, scales: np.ndarray, first: int, q: np.ndarray) -> None:
    """Turn a block of Q, from row `first` on, into the covariances of series with these scales."""
    factors = scales[:, first : first + q.shape[1]].copy()
    for c in range(len(q)):
        if cells[0, c] == cells[1, c]:
            for t in range(q.shape[1]):
                factors[cells[0, c], t] /= math.sqrt(q[c, t])
    for c in range(len(q)):
        path, fi, fj = q[c], factors[cells[0, c]], factors[cells[1, c]]
        for t in range(len(path)):
            path[t] *= fi[t] * fj[t]
