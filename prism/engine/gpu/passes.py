"""The passes over the assets on a CUDA device. See `interface.Passes` for what each promises."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from prism.engine.gpu import assets, runtime, sums
from prism.engine.gpu.account import DISPLACEMENT, GROSS, SIDE, SQUARES, VALUES, flatten
from prism.engine.gpu.transfer import shape_of, upload_account
from prism.engine.program.arrays import Program
from prism.model.frozen import Array

# These fix the order of the sums, so they do not depend on the device.
_MOST_BLOCKS = 512
_MOST_PARTIALS = 1 << 23


class DevicePasses:
    """The host waits for the device once in `trial`, once in `recentre` and once in `move`."""

    def __init__(self, program: Program, weights: Array) -> None:
        shape = shape_of(program)
        count = VALUES + shape.rows + sums.triangle(shape.rows)
        self._blocks = min(sums.tiles(shape.size, SIDE * SIDE), _MOST_BLOCKS)
        self._parts = min(self._blocks, max(_MOST_PARTIALS // count, 1))
        self._tasks = sum(sums.tasks(shape, SIDE))
        partials = max(count * self._parts, 2 * self._blocks)
        self._launchers = runtime.launchers()
        self._account: Any = upload_account(program, weights, count, partials)
        self._parameters = tuple(flatten(self._account))
        self._multipliers, self._sums = runtime.pinned(shape.rows), runtime.pinned(count)
        self._lower = np.tri(shape.rows, dtype=bool)
        self._proximal_sums, self._has_kept = (0.0, 0.0), False
        self.values, self.hessian = np.zeros(shape.rows), np.zeros((shape.rows, shape.rows))

    def _launch(self, kernel: Callable[..., None], grid: tuple[int, ...], *numbers: object) -> None:
        self._launchers[kernel](grid, (SIDE, SIDE), self._parameters + numbers)

    def _over_assets(self, kernel: Callable[..., None], *numbers: float) -> None:
        self._launch(kernel, (self._blocks,), *map(np.float64, numbers))

    def _fetch(self, count: int, parts: int) -> Array:
        grid = (min(sums.tiles(count, SIDE), _MOST_BLOCKS),)
        self._launch(sums.add_up, grid, np.int64(count), np.int64(parts))
        totals = self._sums[:count]
        self._account.sums[:count].get(out=totals)
        return totals

    def _send(self, multipliers: Array) -> None:
        """The copy is only queued. The loop always waits for a sum before it sends again."""
        self._multipliers[:] = multipliers
        self._account.multipliers.set(self._multipliers)

    def _measure(self) -> float:
        self._launch(sums.measure, (self._tasks, self._parts))
        totals, hessian_at = self._fetch(len(self._sums), self._parts), VALUES + len(self.values)
        self.values[:], self.hessian[self._lower] = totals[VALUES:hessian_at], totals[hessian_at:]
        self._proximal_sums = totals.item(SQUARES), totals.item(DISPLACEMENT)
        return totals.item(GROSS)

    def recentre(self, multipliers: Array, proximal: float) -> float:
        self._send(multipliers)
        self._over_assets(assets.recentre, proximal)
        return self._measure()

    def set_step(self, step: Array) -> None:
        self._send(step)
        self._over_assets(assets.set_step)

    def trial(self, length: float) -> tuple[float, float]:
        self._over_assets(sums.trial, length)
        slope, curvature = self._fetch(2, self._blocks).tolist()
        return slope, curvature

    def move(self, length: float) -> float:
        self._over_assets(assets.move, length)
        return self._measure()

    def proximal_sums(self) -> tuple[float, float]:
        return self._proximal_sums

    def keep(self) -> None:
        """On the device: under a deadline most steps are kept, and only the last is wanted."""
        self._over_assets(assets.keep)
        self._has_kept = True

    def hand_back(self, weights: Array) -> None:
        if self._has_kept:
            self._account.state.kept.get(out=weights)


@contextmanager
def open_passes(program: Program, weights: Array) -> Iterator[DevicePasses]:
    """Passes that start from `weights`, and leave there whatever they were last told to keep."""
    with runtime.own_stream():
        passes = DevicePasses(program, weights)
        yield passes
        passes.hand_back(weights)
