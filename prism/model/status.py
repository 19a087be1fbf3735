"""The outcomes of a solve."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Members compare equal to their strings.

    - ``certified``: the portfolio is feasible, and the multipliers prove it optimal.
    - ``feasible``: it meets every hard constraint, and ``gap`` bounds its distance from optimal.
    - ``infeasible``: the multipliers are a Farkas certificate that no portfolio is feasible.
    - ``unbounded``: the objective falls without limit along ``direction``.
    - ``timeout``: the deadline came before a feasible portfolio was found.
    - ``late``: `rebalance` had an answer only after its window closed, so it is not to be traded.
    - ``rejected``: in `rebalance`, the orders violate a constraint, and ``breaches="reject"``.
    - ``no_feasible_return``: there is neither a feasible portfolio nor a proof that none exists.
    - ``invalid_input``: `rebalance` could not read or build the account.
    - ``allocation_failure``: there was not enough memory.
    - ``numerical_failure``: in `rebalance`, the solve raised an error or its worker was lost.
    """

    CERTIFIED = "certified"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIMEOUT = "timeout"
    LATE = "late"
    REJECTED = "rejected"
    NO_FEASIBLE_RETURN = "no_feasible_return"
    INVALID_INPUT = "invalid_input"
    ALLOCATION_FAILURE = "allocation_failure"
    NUMERICAL_FAILURE = "numerical_failure"
