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
        self.traced = case.model.setup().model
        self.target, self.support = self.traced.target, self.traced.support
        self.scalable = not self.support.discrete and np.isinf(self.support.high)

    def model(self, **changes):
        return clone(self.case.model).set_params(**changes)

    def simulate(self, n, seed=0):
        if self.case.source:
            return self.case.source(n, seed)["y"].to_numpy(float, copy=True)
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
        return self._frame.copy()

    @cached_property
    def _frame(self):
        return self.rows(1300)

    def rows(self, n, seed=0):
        columns = self.case.source(n, seed) if self.case.source else {"y": self.simulate(n, seed)}
        frame = pd.DataFrame(columns).assign(x=np.random.default_rng(1).gamma(2.0, size=n))
        return frame.set_axis(pd.bdate_range("2001-01-01", periods=n))

    def on_frame(self, **changes):
        """The model, set to find its series in `frame`."""
        return self.model(series="y", **changes)

    @cached_property
    def takes_covariates(self):
        return "x" in self.traced.predictors

    @property
    def methods(self):
        return list(self.target.methods)


def _firsts(entries):
    return list({type(entry.case.model): entry for entry in reversed(entries)}.values())[::-1]


ALL = [Entry(case) for module in _MODULES for case in getattr(module, "CASES", ())]
ENTRIES = [entry for entry in ALL if not entry.case.source]  # a lone series with a density
LAWS = [law for module in _MODULES for law in getattr(module, "LAWS", ())]
FIRSTS, ALL_FIRSTS = _firsts(ENTRIES), _firsts(ALL)


def over(entries):
    return pytest.mark.parametrize("entry", entries, ids=[entry.name for entry in entries])


every_case, every_class = over(ENTRIES), over(FIRSTS)
every_model = over(ALL_FIRSTS + [e for e in ALL if e.case.source and e not in ALL_FIRSTS])
every_law = pytest.mark.parametrize(
    "law", LAWS, ids=[f"{_label(law.density)}-{_label(law.params)}" for law in LAWS]
)
every_method = pytest.mark.parametrize(
    ("entry", "method"),
    [pytest.param(e, m, id=f"{e.name}-{m}") for e in FIRSTS for m in e.methods],
)
