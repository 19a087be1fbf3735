"""Vectors that are ours and frozen, which problems can share without a copy or a second check."""

import weakref
from functools import partial
from typing import Any

import numpy as np

from prism.model.frozen import Array, freeze

# By `id`, for as long as the vector lives.
_known: dict[int, tuple["weakref.ref[Array]", tuple[float, float]]] = {}


def share(vector: Array, extremes: tuple[float, float] | None = None) -> Array:
    """Freeze a vector that nobody else holds, and remember its least and greatest value."""
    extremes = extremes or (float(vector.min()), float(vector.max()))
    _known[id(vector)] = weakref.ref(vector, partial(_known.pop, id(vector))), extremes
    return freeze(vector)


def shared_extremes(value: Any) -> tuple[float, float] | None:
    """The least and greatest value of a shared vector, and None for anything else."""
    if type(value) is not np.ndarray or value.flags.writeable:
        return None
    known = _known.get(id(value))
    return known[1] if known and known[0]() is value else None
