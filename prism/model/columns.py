"""Arithmetic that serves one problem and many alike.

With many problems, a number becomes an array with one entry for each, and a vector becomes a matrix
with one column for each, or with one column for all. The two broadcast together. With one problem,
numbers stay Python's own, which are many times quicker than NumPy's.
"""

from math import sqrt
from typing import Any

import numpy as np
from numpy import ndarray

from prism.model.frozen import Array


def some(flags: Any) -> Any:
    """Whether a number is true, or nonzero, for any problem."""
    return flags.any() if type(flags) is ndarray else flags


def pick(flags: Any, chosen: Any, otherwise: Any) -> Any:
    if type(flags) is ndarray:
        return np.where(flags, chosen, otherwise)
    return chosen if flags else otherwise


def larger(first: Any, second: Any) -> Any:
    if type(first) is ndarray or type(second) is ndarray:
        return np.maximum(first, second)
    return second if second > first else first


def smaller(first: Any, second: Any) -> Any:
    if type(first) is ndarray or type(second) is ndarray:
        return np.minimum(first, second)
    return second if second < first else first


def root(number: Any) -> Any:
    return np.sqrt(number) if type(number) is ndarray else sqrt(number)


def summed(vector: Array) -> Any:
    return float(np.add.reduce(vector)) if vector.ndim == 1 else np.add.reduce(vector)


def greatest(vector: Array) -> Any:
    return vector.item(vector.argmax()) if vector.ndim == 1 else np.maximum.reduce(vector)


def least(vector: Array) -> Any:
    return vector.item(vector.argmin()) if vector.ndim == 1 else np.minimum.reduce(vector)


def dot(first: Array, second: Array) -> Any:
    return float(first.dot(second)) if first.ndim == 1 else np.einsum("ij,ij->j", first, second)
