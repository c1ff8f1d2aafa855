"""Tasks of one layout, put into the arrays from which the lanes of a search load them."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from threading import get_ident
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._engine.compiler import LANES
from .._engine.fused import Fused
from .._engine.objective import KernelSum
from .._engine.script import Handle
from .._optimize.newton import Problems, Region, plain_starts
from .._recursions.capabilities import Start
from .._utils.columns import stacked
from .._utils.lazy import cached_property
from .layout import Layout
from .problem import Task

FEWEST = 8
"""The fewest problems for which it pays to compile a function on lanes."""

_KEPT_ROWS = 100_000
_Table = tuple[Sequence[Start], np.ndarray, list[str]]
_last: WeakKeyDictionary[Layout, _Table] = WeakKeyDictionary()  # many models' starts never change


class Batch:
    """Some tasks of one series each, or the one task of a cohort. Each series is a problem."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.tasks, self.layout, self.is_cohort = tasks, tasks[0].layout, tasks[0].problem.is_cohort
        self.size = len(tasks) * tasks[0].problem.size
        if self.is_cohort:
            self._values = tasks[0].table(list(tasks[0].values.values()))
            read = tasks[0].table([tasks[0].values[name] for name in self.layout.region_reads])
            kinds = list(map(tuple, read.tolist()))
            examples = {kind: k for k, kind in enumerate(kinds)}
            regions = {kind: self[k].region() for kind, k in examples.items()}
            self.regions = [regions[kind] for kind in kinds]
        else:
            self.regions = [task.region() for task in tasks]

    def __getitem__(self, k: int) -> Task:
        """Return one problem's task. That of a cohort's member still has the cohort's rows."""
        if not self.is_cohort:
            return self.tasks[k]
        values = dict(zip(self.tasks[0].values, self._values[k].tolist(), strict=True))
        return Task(self.layout, values, self.tasks[0].problem)

    @cached_property
    def region(self) -> Region:
        """The region that all problems share, or else each one's along a first axis."""
        if all(own is self.regions[0] for own in self.regions):
            return self.regions[0]
        boxes, rows = (stacked([own[j][None] for own in self.regions]) for j in (0, 1))
        rows[~rows.any(axis=2), -1] = 1.0  # a row that only fills the table is always met
        return Region(boxes, rows)

    def objective(self) -> Problems | KernelSum:
        """Return what the search climbs: the fused function, or else the one task's sum."""
        layout, tasks = self.layout, self.tasks
        alone = None if tasks[0].problem.is_weighted else layout.fused(False)
        if self.size == 1 and alone is None:
            return tasks[0].objective
        data = stacked([task.problem.data for task in tasks], -1.0)
        lengths = np.array([task.problem.n for task in tasks] * (self.size // len(tasks)), np.int64)
        scalars = stacked([task.table([task.values[n] for n in layout.names]) for task in tasks])

        def handle(n_jobs: int) -> Handle:
            fused: Any = layout.fused(True) if n_jobs >= LANES or alone is None else alone
            n = data.shape[2]
            return _kept(fused, n, get_ident()) if fused.width * n <= _KEPT_ROWS else fused.bind(n)

        return Problems(handle, data, lengths, scalars)

    def points(
        self, points: Sequence[Sequence[Mapping[str, Any]]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each task's points as a table of starts, and how many each problem has.

        A point takes the task's values for what it leaves out. A cohort's may be NaN for some.
        """
        free, tables = self.layout.free, []
        for task, own in zip(self.tasks, points, strict=True):
            numbers = [point.get(name, task.values[name]) for point in own for name in free]
            table = task.table(numbers)
            tables.append(table.reshape(len(table), len(own), len(free)))
        table = stacked(tables, math.nan)
        return plain_starts(table), (table[:, :, 0] == table[:, :, 0]).sum(axis=1)

    def starts(self) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Return the model's own starts, the defaults that they refer to, and how many each has."""
        tables, defaults = [], []
        for task in self.tasks:
            starts = task.problem.model.hints.starts(task.problem.exposed)
            if (known := _last.get(self.layout)) is None or known[0] is not starts:
                known = _last[self.layout] = starts, *_tabulate(task, starts)
            tables.append(known[1])
            defaults.append(task.table([task.values[name] for name in known[2]]))
        counts = [table.shape[1] for table in tables] * (self.size // len(tables))
        return stacked(tables), stacked(defaults), counts


@lru_cache(maxsize=8)
def _kept(fused: Fused, n: int, thread: int) -> Handle:
    """Return memory that one thread's searches use in turn, as making it would slow short fits."""
    return fused.bind(n)


def has_lanes(task: Task) -> bool:
    problem = task.problem
    is_plain = not problem.is_weighted and problem.model.hints.cusp_power is None
    return is_plain and bool(task.layout.free) and task.layout.fused(True) is not None


def _tabulate(task: Task, starts: Sequence[Start]) -> tuple[np.ndarray, list[str]]:
    """Return the table of the distinct starts, and the names of the values that it refers to."""
    spec, free = task.layout.spec, task.layout.free
    position = {name: i for i, name in enumerate(free)}
    inherited = [-1 if name in spec.started else i for name, i in position.items()]
    rows = {}
    for start in starts:
        values, sources = [math.nan] * len(free), inherited.copy()
        for name, value in start.values.items():
            if (i := position.get(name, len(free))) >= len(free):
                continue
            if not isinstance(value, str):
                values[i], sources[i] = value, -1
            elif value in task.values:
                sources[i] = position.setdefault(value, len(position))
        own = (*values, *sources, *[name in start.hold for name in free])
        rows[tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in own)] = own
    numbers = [number for own in rows.values() for number in own]
    is_shared = not any(isinstance(number, np.ndarray) for number in numbers)
    table = np.array([numbers], float) if is_shared else task.table(numbers)
    return table.reshape(len(table), -1, 3, len(free)), list(position)
