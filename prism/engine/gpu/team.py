"""How the threads of a team add up, wait for one another and tell the time.

No sum is atomic, so its order follows from the account's shape and the size of the team. Every
thread gets every total, and so all of them take the same branches of the Newton loop.
"""

from numba import cuda

from prism.engine.gpu.intrinsics import nanoseconds, pointer_to, shared_memory, thread_number
from prism.engine.gpu.layout import (
    CLOCK,
    FIRST_SUM,
    SECOND_SUM,
    THREADS,
    VALUES,
    WARP,
    WORD,
    Launch,
)
from prism.model.frozen import Array

WARPS, ALL_LANES = THREADS // WARP, 0xFFFFFFFF
_numbers, _board = pointer_to(float), shared_memory("board", 2 * WARPS)
_began, _elapsed = shared_memory("began", 1, int), shared_memory("elapsed", 1)


def barrier() -> None:
    cuda.syncthreads()


def lane_and_warp() -> tuple[int, int]:
    thread = thread_number()
    return thread & (WARP - 1), thread // WARP


def room_address(launch: Launch, block: int, word: int) -> int:
    return launch.rooms + WORD * (block * launch.room + word)


def own_room(launch: Launch, word: int) -> Array:
    return _numbers(room_address(launch, cuda.blockIdx.x, word))


def start_clock() -> None:
    if cuda.threadIdx.x == 0:
        _began()[0] = nanoseconds()


def now() -> float:
    """The time of the latest `add_up`, which is the same for the whole team."""
    barrier()
    return _elapsed()[0]


def warp_total(value: float) -> float:
    for distance in (16, 8, 4, 2, 1):
        value += cuda.shfl_xor_sync(ALL_LANES, value, distance)
    return value


def add_rooms(launch: Launch, first: int, last: int) -> None:
    """Replace these words of each block's room by their totals over the team, a warp to each."""
    barrier()
    if launch.team > 1:
        lane, warp = lane_and_warp()
        cuda.cg.this_grid().sync()
        for word in range(first + warp * launch.team + cuda.blockIdx.x, last, WARPS * launch.team):
            total = 0.0
            for block in range(lane, launch.team, WARP):
                total += _numbers(room_address(launch, block, word))[0]
            total = warp_total(total)
            for block in range(lane, launch.team, WARP):
                _numbers(room_address(launch, block, word))[0] = total
        cuda.cg.this_grid().sync()


def add_up(launch: Launch, first: float, second: float) -> tuple[float, float]:
    """The totals of two numbers over the team's threads."""
    board, sums = _board(), own_room(launch, 0)
    (lane, warp), first, second = lane_and_warp(), warp_total(first), warp_total(second)
    if lane == 0:
        board[warp], board[WARPS + warp] = first, second
    barrier()
    if cuda.threadIdx.x == 0:
        for other in range(1, WARPS):
            first, second = first + board[other], second + board[WARPS + other]
        sums[FIRST_SUM], sums[SECOND_SUM] = first, second
        keeps_time = cuda.blockIdx.x % launch.team == 0
        sums[CLOCK] = 1e-9 * (nanoseconds() - _began()[0]) if keeps_time else 0.0
    add_rooms(launch, 0, VALUES)
    if cuda.threadIdx.x == 0:
        _elapsed()[0] = sums[CLOCK]
    return sums[FIRST_SUM], sums[SECOND_SUM]
