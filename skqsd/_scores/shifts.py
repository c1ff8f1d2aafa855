"""A gate that lets a lasting shift into a level, and keeps outliers out."""

from .._trace.functions import absolute, clip, tanh, where
from .._trace.graph import Value
from .._trace.parameters import Names

FIRST = {"doubt": 0.0, "youth": 0.1}
"""The gate's first states. A first level is worth about ten rows."""

_FAR = 2.5  # standard deviations; an error of this size counts as half a far one
_AJAR, _OPEN = 0.56, 0.75  # of the doubt, which passes the first after about `patience` far errors
_ROWS, _LEANING = 10, (0.65, 0.95)  # the watch's memory, and its limits: about 3 and 4 deviations


def alarm(s: Names, error: Value, seen: Value, youth: Value) -> dict[str, Value]:
    """Return the next states of a watch for a long run of moderate errors, which renews `youth`.

    Small counts can double without one far error. `lean` is a moving average of the errors.
    """
    lean = where(seen, s.lean + (3 * tanh(error / 3) - s.lean) / _ROWS, s.lean)
    share = where(seen, _step(absolute(lean), *_LEANING), 0.0)
    return {"lean": lean * (1 - 0.3 * share), "youth": youth + share * (0.5 - youth)}


def _step(x: Value, low: float, high: float) -> Value:
    """Rise from 0 to 1 between two values, with a slope everywhere."""
    opening = clip((x - low) / (high - low), 0.0, 1.0)
    return opening**2 * (3 - 2 * opening)


def gate(s: Names, error: Value, seen: Value, patience: int) -> tuple[Value, dict[str, Value]]:
    """Return the share of a standardised error that is a shift, and the next states.

    `doubt` is a moving average of the signs of far errors. `youth` is an extra gain that falls as
    one over the rows since the last shift, so that a new level is the mean of its own rows.
    """
    size = (error / _FAR) ** 3 * absolute(error / _FAR)
    doubt = s.doubt + (size / (1 + absolute(size)) - s.doubt) / patience
    share = _step(absolute(doubt), _AJAR, _OPEN)
    youth = (1 - share) * s.youth / (1 + s.youth) + 0.5 * share
    states = {"doubt": doubt, "youth": youth}
    return where(seen, share, 0.0), {name: where(seen, x, s[name]) for name, x in states.items()}
