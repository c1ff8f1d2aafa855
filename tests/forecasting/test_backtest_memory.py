"""A backtest holds one origin's paths at a time."""

import tracemalloc

from skqsd import GARCH, backtest

HORIZON, PATHS = 10, 5000
ONE_ORIGIN = 8 * HORIZON * PATHS  # bytes


def peak(y, refit_every):
    options = {"horizon": HORIZON, "cumulative": True, "n_paths": PATHS}
    tracemalloc.start()
    try:
        backtest(GARCH(), y, window=500, refit_every=refit_every, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_days_between_refits(returns):
    y = returns[:570]
    peak(y[:515], 5)  # compiles
    assert peak(y, 60) < peak(y, 5) + 2 * ONE_ORIGIN
