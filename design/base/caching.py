"""`cached_property` without a lock.

In Python 3.11 it holds one lock for all instances of a class. One thread then waits inside it for
`precise`, while another waits inside `precise` for it, for ever. Without the lock, two threads may
work out the same value, which does no harm.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from functools import cached_property
else:
    import functools

    class cached_property(functools.cached_property):
        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))


__all__ = ["cached_property"]
