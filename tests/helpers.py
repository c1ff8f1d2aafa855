import traceback
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

import skqsd
from skqsd._engine import compiler


@contextmanager
def recording():
    """Collect warnings' texts in a list, which is filled on exit."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    numpy_noise = [str(w.message) for w in caught if "encountered in" in str(w.message)]
    assert not numpy_noise
    texts += [
        str(w.message) for w in caught if issubclass(w.category, UserWarning | RuntimeWarning)
    ]


def central_differences(function, at, step=1e-6):
    moves = step * np.eye(len(at))
    return np.array([(function(at + h) - function(at - h)) / (2 * step) for h in moves])


def is_refusal(error):
    """Whether an error comes from one of the library's own `raise` statements."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(skqsd.__file__).parent in Path(frame.filename).parents
    return ours and frame.line.startswith("raise ")


def checked_gradient(objective, theta):
    """Hold an objective's gradient and Hessian to central differences, and return the gradient."""

    def derivatives(point):
        objective.value(point)
        return objective.derivatives()

    gradient, hessian = derivatives(theta)
    assert_allclose(gradient, central_differences(objective.value, theta), rtol=1e-5, atol=1e-5)
    numeric = central_differences(lambda point: derivatives(point)[0], theta)
    assert_allclose(hessian, numeric, rtol=1e-5, atol=1e-3)
    return gradient


def loops_loaded():
    """Return how many distinct loops this process has compiled or fetched."""
    return len(compiler._addresses)
