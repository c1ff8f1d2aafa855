"""Long loops on joblib, with a progress bar."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from .memo import collector_paused

T = TypeVar("T")

_WORTH_SENDING = 100  # items in a batch
_RETRIES = 3  # a task that kills its own worker must not be run for ever
_LOSSES = ("KilledWorker", "CancelledError", "FutureCancelledError", "CommClosedError")  # Dask's


def run_in_batches(
    function: Callable[..., Iterable[T]],
    items: Sequence[Any],
    largest: int,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    arguments: Callable[[Any], tuple[Any, ...]] = lambda batch: (batch,),
) -> list[T]:
    """Call ``function(*arguments(batch))`` on batches of the items, and join what it yields.

    The batches are of equal size, and each worker gets as many.
    """
    n, workers = len(items), effective_n_jobs(n_jobs)
    # A few batches for each worker even out slow items, unless they would be too small to pay.
    each = max(math.ceil(n / (largest * workers)), min(n // (_WORTH_SENDING * workers), workers, 4))
    ends = np.linspace(0, n, min(max(each, 1) * workers, n) + 1).round().astype(int).tolist()
    batches = [items[first:stop] for first, stop in pairwise(ends)]
    tasks = ((function, *arguments(batch)) for batch in batches)
    done = run_tasks(_listed, tasks, n_jobs, progress, label, [len(own) for own in batches])
    return [result for batch in done for result in batch]


def _listed(function: Callable[..., Iterable[T]], *arguments: Any) -> list[T]:
    return list(function(*arguments))


def run_tasks(
    function: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    sizes: Sequence[int],
) -> Iterator[T]:
    """Yield `function(*task)` for each task, in order.

    `progress=None` shows the bar on a terminal only. `sizes` say how far each task moves it.
    """
    hidden = True if sys.stderr is None else None if progress is None else not progress
    with tqdm(desc=label, total=sum(sizes), disable=hidden, leave=False) as bar:
        for result, size in zip(_results(function, tasks, n_jobs), sizes, strict=True):
            bar.update(size)
            yield result


def _results(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Yield the tasks' results in order, rerunning the remaining ones if a worker dies."""
    if effective_n_jobs(n_jobs) == 1:
        yield from (_undisturbed(function, *task) for task in tasks)
        return
    tasks, n_done, n_losses = list(tasks), 0, 0
    while n_done < len(tasks):
        try:
            calls = (delayed(_undisturbed)(function, *task) for task in tasks[n_done:])
            for result in _pool(n_jobs)(calls):
                n_done += 1
                yield result
        except BaseException as error:  # a cancellation need not be an Exception
            lost = isinstance(error, BrokenExecutor) or type(error).__name__ in _LOSSES
            if not lost or (n_losses := n_losses + 1) > _RETRIES:
                raise


def _undisturbed(function: Callable[..., T], *arguments: Any) -> T:
    with collector_paused():
        return function(*arguments)


def _pool(n_jobs: int | None) -> Parallel:
    """Return a joblib pool without memory mapping, which is wasted on unshared arrays."""
    try:
        return Parallel(n_jobs=n_jobs, return_as="generator", max_nbytes=None)
    except ValueError:  # a backend that hands over all results at the end
        return Parallel(n_jobs=n_jobs, max_nbytes=None)
