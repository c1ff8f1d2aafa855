"""A `cached_property` that holds no lock.

Python 3.11's holds one for each class while it computes. A process that is forked meanwhile
inherits that lock, held by a thread that it does not have, and hangs.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property  # noqa: TID251
else:

    class cached_property:
        """Compute an attribute on first use. If two threads do, the first value stays."""

        def __init__(self, function):
            self._function, self.__doc__ = function, function.__doc__

        def __set_name__(self, owner, name):
            self._name = name

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self._name, self._function(instance))
