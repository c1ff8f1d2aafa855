"""A fit of each class, on data simulated from the test suite's first case for it."""

from functools import partial

from tests.registry import FIRSTS


def fits_of_every_model(n):
    return {entry.name: partial(entry.model().fit, entry.simulate(n)) for entry in FIRSTS}
