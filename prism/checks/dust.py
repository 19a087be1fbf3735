"""Cleans a portfolio that no method finished, before it is judged."""

import numpy as np

from prism.model.frozen import Array
from prism.model.problem import Problem

# One dollar in an account of a hundred million.
_DUST = 1e-8


def without_dust(problem: Problem, weights: Array) -> Array:
    """`weights` within their bounds, and exactly at a bound, holding or zero that is near."""
    lower, upper, dust = problem.lower, problem.ceiling, _DUST * problem.unit
    clean, free = weights, np.ones(len(weights), bool)
    for rest in (0.0, problem.holdings, lower, upper):
        near = np.abs(weights - rest) <= dust
        clean, free = np.where(near, rest, clean), free & ~near
    clean = np.clip(clean, lower, upper)
    if swept := float((weights - clean).sum()):
        # The traded asset with the most room takes what was swept up, so the budget still holds.
        room = np.minimum(upper - clean, clean - lower)
        room = np.minimum(room, np.minimum(np.abs(clean), np.abs(clean - problem.holdings))) * free
        if room.max() > abs(swept) + dust:
            clean[room.argmax()] += swept
    return clean
