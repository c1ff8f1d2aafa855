"""Quantiles and shortfalls of simulated draws, against numpy and a plain mean."""

import numpy as np
import pytest

from skqsd._utils.statistics import sort_tails, tail_statistics


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    "levels", [[0.01], [0.05, 0.001], [0.99], [0.01, 0.975], [0.5], [0.01, 0.3, 0.9]], ids=str
)
def test_partly_sorted_draws_give_the_tails_of_all_the_draws(levels, ties):
    draws = np.random.default_rng(0).standard_t(4, (3, 4000))
    if ties:
        draws = draws.round()
    reordered, levels = draws.copy(), np.array(levels)
    sort_tails(reordered, levels)
    quantiles, shortfalls = tail_statistics(reordered, levels)

    ordered = np.sort(draws, axis=1)
    for j, level in enumerate(levels):
        below = round(4000 * level)
        tail = ordered[:, :below] if level <= 0.5 else ordered[:, below:]
        np.testing.assert_array_equal(quantiles[:, j], ordered[:, below - 1])
        np.testing.assert_allclose(shortfalls[:, j], tail.mean(axis=1), rtol=1e-12)
