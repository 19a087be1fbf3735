"""A block's part of an account: a run of consecutive assets, and its memory for them."""

from typing import NamedTuple

from numba import cuda

from prism.engine.gpu.intrinsics import pointer_to, vectors_of
from prism.engine.gpu.layout import WORD, Account, Launch, State
from prism.engine.gpu.team import room_address
from prism.model.frozen import Array

_accounts, _state = pointer_to(Account), vectors_of(State)


class Block(NamedTuple):
    """`interface.Passes`, with the methods of `passes.py`. Each pass reads the account again, so
    that its addresses need not occupy registers throughout the loop."""

    launch: Launch
    at: int  # the account's place in the chunk
    first: int
    last: int
    values: Array
    hessian: Array


def account_at(launch: Launch, at: int) -> Account:
    return _accounts(launch.accounts)[at]


def opened(block: Block) -> tuple[Account, State]:
    """The account, and the state, whose vectors take the same indices as the account's."""
    launch = block.launch
    address = room_address(launch, cuda.blockIdx.x, launch.state_at - block.first)
    return account_at(launch, block.at), _state(address, WORD * launch.span)
