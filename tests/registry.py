"""Every case in tests/cases, with simulated data and a fit for each."""

import importlib
import pkgutil
import re
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skqsd

from . import cases

_MODULES = [
    importlib.import_module(f"{cases.__name__}.{module.name}")
    for module in pkgutil.iter_modules(cases.__path__)
]


def _label(thing):
    return re.sub(r"\s+at\s+0x\w+|\s+|'", "", repr(thing))


class Entry:
    """A case with what tests need of it. Copy `fitted` before changing it."""

    def __init__(self, case):
        self.case, self.params, self.name = case, case.params, _label(case.model)
        recursion, density = case.model._parts()
        self.family, self.support = recursion.family, density.support
        self.scalable = not self.support.discrete and np.isinf(self.support.high)

    def model(self, **changes):
        return clone(self.case.model).set_params(**changes)

    def simulate(self, n, seed=0):
        return skqsd.simulate(self.model(), self.params, n, random_state=seed).astype(float)

    @cached_property
    def y(self):
        """1,300 rows, of which `fitted` has seen 1,200."""
        y = self.simulate(1300)
        y.flags.writeable = False
        return y

    @cached_property
    def fitted(self):
        return self.model().fit(self.y[:1200])

    @property
    def frame(self):
        """The series as `y`, beside a positive covariate `x`, on business days."""
        x = np.random.default_rng(1).gamma(2.0, size=len(self.y))
        return pd.DataFrame({"y": self.y, "x": x}, pd.bdate_range("2001-01-01", periods=len(x)))

    @cached_property
    def takes_covariates(self):
        return "x" in self.fitted._training.spec.model.predictors

    @property
    def methods(self):
        logs = ["ngqmle", "lse", "lse0", "lseq", "lad"] if self.family == "volatility" else []
        return ["mle", "qmle", "qle", *logs]


ENTRIES = [Entry(case) for module in _MODULES for case in getattr(module, "CASES", ())]
LAWS = [law for module in _MODULES for law in getattr(module, "LAWS", ())]
FIRSTS = list({type(entry.case.model): entry for entry in reversed(ENTRIES)}.values())[::-1]


def over(entries):
    return pytest.mark.parametrize("entry", entries, ids=[entry.name for entry in entries])


every_case, every_class = over(ENTRIES), over(FIRSTS)
every_law = pytest.mark.parametrize(
    "law", LAWS, ids=[f"{_label(law.density)}-{_label(law.params)}" for law in LAWS]
)
every_method = pytest.mark.parametrize(
    ("entry", "method"),
    [pytest.param(e, m, id=f"{e.name}-{m}") for e in FIRSTS for m in e.methods],
)
