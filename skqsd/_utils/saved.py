"""The version of the saved format, and the hook by which older saved objects are brought to it."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

FORMAT = 3

MIGRATIONS: dict[type, Callable[[Any, dict[str, Any]], dict[str, Any]]] = {}
"""By class, a function that upgrades an older saved state. `_saving.migrations` fills it."""


def check_format(version: Any) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise ValueError(f"This saved model is damaged: its format version is {version!r}.")
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format version {version} by a newer skqsd, and this one "
            f"reads up to version {FORMAT}. Upgrade skqsd."
        )


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn whatever is raised while a saved model is read into one error that says so."""
    try:
        yield
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RuntimeError) as why:
        raise ValueError(
            f"This saved model is damaged, or is from a newer skqsd: {why!r}. Restore it, upgrade "
            "skqsd, or fit it again."
        ) from why


def current(thing: object, state: dict[str, Any]) -> dict[str, Any]:
    """Return the saved state of an object in today's format."""
    check_format(state.get("format", 1))
    if state.get("format") == FORMAT:
        return state
    migrate = next(MIGRATIONS[cls] for cls in type(thing).__mro__ if cls in MIGRATIONS)
    return migrate(thing, state)


class Saved:
    """A result that is pickled as its attributes, with the format's version beside them."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "attributes": dict(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(current(self, state)["attributes"])
