"""Lays a chunk of accounts out in memory. An array that several of them hold is sent once."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain
from struct import Struct
from typing import Any, get_type_hints

import numpy as np

from prism.compiler.options import compiled
from prism.engine.gpu.layout import (
    MULTIPLIERS,
    VALUES,
    WARP,
    WORD,
    Account,
    Launch,
    Shape,
    State,
)
from prism.engine.newton.dual import dual_table, row_squares
from prism.engine.newton.scales import estimate_scales
from prism.engine.program.arrays import Program, packed, unpacked
from prism.engine.program.settings import Settings
from prism.model.frozen import Array


def _codes(kind: Any) -> Iterator[str]:
    for each in get_type_hints(kind).values():
        yield from _codes(each) if hasattr(each, "_fields") else "d" if each is float else "q"


_RECORD = Struct("".join(_codes(Account)))


@compiled
def _first_state(given: Any, squares: Array, multipliers: Array) -> tuple[Any, Array]:
    """Numba takes long to return a named tuple, so the scales come as a plain one."""
    program, settings = unpacked(given)
    return estimate_scales(program, settings)[:5], dual_table(program, squares, multipliers, False)


def describe(
    program: Program, settings: Settings, weights: Array, multipliers: Array, known: dict[Any, Any]
) -> Account:
    """A run of Newton's method from this start, with no screening. It has no `answer` yet.

    `known` keeps what the accounts of a chunk need not each work out, if they share their rows.
    """
    rows, pieces, dense_at = program.rows, program.pieces, len(program.rows.factors)
    turnover_at = dense_at + len(rows.dense)
    ends = turnover_at, turnover_at + len(rows.turnover), len(multipliers)
    shape = Shape(len(weights), dense_at, *ends, has_pieces=len(pieces.end) > 0)
    if (key := (len(program.limits), *map(id, rows[1:]))) not in known:
        known[key] = row_squares(rows, len(program.limits)), rows  # which keeps their ids in use
    scales, table = _first_state(packed(program, settings), known[key][0], multipliers)
    parts: Any = program.costs, rows, pieces, (*scales, 0.0), settings, weights, table, None
    return Account(shape, *parts)


def _aligned(words: int) -> int:
    """So that a warp's reads from the start of an array fill whole lines of the cache."""
    return -(-words // WARP) * WARP


class Plan:
    """Where everything of one launch goes, in words. `team` is one block, or all the `blocks`."""

    def __init__(self, accounts: Sequence[Account], blocks: int, team: int) -> None:
        self.accounts, self.team = accounts, team
        self.blocks = min(blocks, team * len(accounts))
        # Arrays are known by their id, which is theirs alone while this holds them.
        risks = (array for each in accounts for array in (each.rows.factors, each.costs.specific))
        self.models = {id(array): array for array in risks if array.size}
        self._fields = [[*chain(*each[:-3]), each.start, each.table] for each in accounts]
        arrays = {id(x): x for x in chain(*self._fields) if type(x) is np.ndarray}
        self._arrays = [array for key, array in arrays.items() if key not in self.models]
        records, sizes = len(accounts) * _RECORD.size // WORD, (x.size for x in self._arrays)
        *self._array_at, self.inputs = accumulate(map(_aligned, chain([records], sizes)))
        sizes = (MULTIPLIERS + each.shape.rows + each.shape.size for each in accounts)
        *self.answer_at, self.answers = accumulate(map(_aligned, sizes), initial=0)
        rows = max(each.shape.rows for each in accounts)
        self._span = _aligned(-(-max(each.shape.size for each in accounts) // team))
        self._state_at = _aligned(VALUES + rows + 2 * rows * rows)
        self._room = self._state_at + len(State._fields) * self._span
        self.rooms = self.blocks * self._room

    def write(self, staged: Array, inputs: int, answers: int, models: dict[int, int]) -> None:
        """Fill `staged` with what belongs at the address `inputs`."""
        addresses = dict(models)
        for at, array in zip(self._array_at, self._arrays, strict=True):
            np.ndarray(array.shape, array.dtype, staged, WORD * at)[...] = array
            addresses[id(array)] = inputs + WORD * at
        for at, fields in enumerate(self._fields):
            words = map(addresses.get, map(id, fields), fields)
            _RECORD.pack_into(
                staged.data, at * _RECORD.size, *words, answers + WORD * self.answer_at[at]
            )

    def launch(self, inputs: int, rooms: int, seconds: float) -> Launch:
        memory = rooms, self._room, self._state_at, self._span
        return Launch(inputs, len(self.accounts), seconds, self.team, *memory)
