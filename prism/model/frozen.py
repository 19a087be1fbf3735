"""Immutable objects that own read-only arrays."""

from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from prism.model.old_pickles import with_current_names

Array = NDArray[np.float64]
Flags = NDArray[np.bool_]
_Value = TypeVar("_Value")


def freeze(array: NDArray[Any]) -> NDArray[Any]:
    """Mark an array that nobody else holds as read-only."""
    array.setflags(False)  # type: ignore[call-arg]  # `write`, without the cost of a keyword
    return array


class Lazy(cached_property[_Value]):
    """A cached property without Python 3.11's lock, which costs more than a small value does."""

    def __get__(self, instance: Any, owner: Any = None) -> _Value:  # type: ignore[override]
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self.attrname, self.func(instance))


class Frozen:
    """Refuses assignment, so that validation and cached work cannot go stale."""

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one to set {name}")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; {name} cannot be deleted")

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**{name: _restored(value) for name, value in with_current_names(state).items()})


def _restored(value: Any) -> Any:
    """Unpickled arrays can arrive writable, which compiled code refuses, or slowly unaligned."""
    if type(value) is tuple:
        return tuple(map(_restored, value))
    if isinstance(value, np.ndarray):
        return freeze(np.require(value, requirements=["C", "A"]))
    return value
