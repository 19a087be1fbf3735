"""Says, in a portfolio manager's words, which constraints conflict and how far one must move."""

from itertools import groupby

import numpy as np

from prism.engine.conflict import MOST_NAMED, RISK_CAPS, Conflict, ConvexConflict
from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete_conflict import Answers, DiscreteConflict
from prism.engine.program.answer import Effort
from prism.engine.program.arrays import NORM, UPPER
from prism.engine.program.structure import Structure
from prism.model.constraints import RiskCap, ScaledSum, deviation
from prism.model.discrete_rules import holding_shortfalls
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem

# What the limits that are not convex apply to.
_SUBJECTS = {
    "names": "a count of names",
    "gains": "a net gain",
    "min_holding": "a smallest holding",
}
# A smaller share of its magnitude is rounding, which a square root magnifies.
_LEAST_DRIFT = 1e-6


def explain_ray(problem: Problem, direction: Array) -> str:
    """Why nothing stops a trade along which the objective falls without limit."""
    traded, risk = np.abs(direction), deviation(problem.risk, direction)
    is_risky = risk > _LEAST_DRIFT * np.sqrt(problem.risk.variance).dot(traded)
    is_risky = is_risky and not problem.risk_aversion
    gain = problem.return_weight * problem.expected_return.dot(direction)
    gain -= np.where(direction > 0.0, problem.buy_cost, problem.sell_cost).dot(traded)
    gain -= problem.short_cost.dot(np.maximum(-direction, 0.0))
    charged, far = [], 1e15 * problem.unit / traded.sum()
    for each in problem.constraints:
        if each.penalty is not None:
            # The rate at which the ray adds to the violation.
            drift = each.excess(each.values(problem, far * direction)).sum() / far
            is_cap = isinstance(each, RiskCap)
            least = 0.0 if is_cap else _LEAST_DRIFT * each.row_limits[:, NORM].max(initial=0.0)
            if drift > least * traded.sum() and (is_risky or not is_cap):
                gain -= each.penalty * drift
                charged.append((is_cap, each.penalty * drift, drift, each.penalty, each.name))
    trade = "trade" if is_risky else "riskless trade"
    text = f"The {trade} in `direction` improves the objective without limit"
    if charged:
        *_, drift, penalty, name = max(charged)
        return (
            f"{text}, since the penalty of {penalty:g} on {name} is too low; that trade needs one "
            f"above {penalty + gain / drift:.4g}. Raise it, or bound the positions that it uses."
        )
    if is_risky:
        return (
            f"{text}, since risk_aversion is zero; raise it, cap the risk or bound the positions."
        )
    return f"{text}; bound the positions that it uses."


def describe_conflict(
    structure: Structure, certificate: Multipliers, effort: Effort, answers: Answers
) -> str:
    """A sentence on one conflict: that of the convex constraints, if they have one."""
    problem = structure.problem
    if not structure.is_discrete:
        convex = ConvexConflict(structure, structure.to_vector(certificate), effort)
        return _sentence(problem, convex.reduce())
    discrete = DiscreteConflict(structure, effort, answers)
    if (relaxed := solve_convex(structure, effort)).claims_conflict:
        convex = ConvexConflict(structure, structure.to_vector(relaxed.multipliers), effort)
        return _sentence(problem, discrete.extend(convex.reduce()))
    text, reach = _sentence(problem, discrete.reduce()), np.maximum(problem.ceiling, -problem.lower)
    stuck = (problem.lower > 0.0) | (problem.ceiling < 0.0)
    if (stuck := stuck & (holding_shortfalls(problem, reach) > 0.0)).any():
        name = problem.risk.axis.name(int(stuck.argmax()))
        text += f" The bounds of {name} allow neither a weight of zero nor one of min_holding."
    return text


def _sentence(problem: Problem, conflict: Conflict) -> str:
    target, is_upper = conflict.target, conflict.side == UPPER
    if conflict.closest is None:
        return f"No portfolio meets all of {_joined(_names(problem, conflict, conflict.rows))}."
    others = _names(problem, conflict, [row for row in conflict.rows if row != target])
    needed = _shown(problem, conflict, conflict.rounded(conflict.closest))
    is_near = abs(conflict.closest - conflict.limit) < 1e-4 * abs(conflict.limit)
    allowed = _shown(problem, conflict, conflict.limit, 15 if is_near else 6)
    name = _name(conflict, target) if target else "total weight"
    subject = _SUBJECTS.get(conflict.kind(target), name)
    extreme = "at least" if is_upper else "at most"
    verb = "forces" if len(conflict.rows) == 2 and not conflict.families else "force"
    clause = f"{_joined(others)} {verb} {subject} of" if others else f"{subject} is always"
    if not conflict.is_least:
        beside = f" together with {_joined(others)}" * bool(others)
        text = f"No portfolio can keep {name} of {allowed}{beside}; a limit of {needed} is enough."
    elif subject != name:
        text = f"No portfolio can keep {name} of {allowed}: {clause} {extreme} {needed}."
    else:
        noun = "budget" if not target else "limit" if is_upper else "lower limit"
        text = (
            f"No portfolio meets the rules: {clause} {extreme} {needed}; the {noun} is {allowed}."
        )
    return text + " Other rules conflict too." * (not conflict.is_alone)


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _name(conflict: Conflict, row: int) -> str:
    return conflict.constraint(row).row_name(conflict.owners[row][1]) if row else "the budget"


def _names(problem: Problem, conflict: Conflict, rows: list[int]) -> list[str]:
    """The bounds, then these rows and lastly the budget. Many of one constraint are counted."""
    names, axis = [], problem.risk.axis
    for name, _, assets in conflict.families:
        members = np.flatnonzero(assets).tolist()
        is_short = len(members) <= MOST_NAMED and len(members) < axis.size
        names.append(f"{name} ({', '.join(map(axis.name, members))})" if is_short else name)
    rows = sorted(rows, key=lambda row: (row == 0, conflict.owners[row]))
    for constraint, group in groupby(rows, conflict.constraint):
        if len(own := list(group)) <= MOST_NAMED or conflict.is_small:
            is_cap = isinstance(constraint, ScaledSum | RiskCap)
            names += ["the limit on " * is_cap + _name(conflict, row) for row in own]
        else:
            multipliers = conflict.certificate[own]
            side = "upper " if (multipliers > 0).all() else "lower " * bool((multipliers < 0).all())
            example = _name(conflict, own[np.abs(multipliers).argmax()])
            count = f"{len(own):,} {constraint.name} rows"
            names.append(f"the {side}limits of {count} (such as {example})")
    return names


def _shown(problem: Problem, conflict: Conflict, value: float, digits: int = 15) -> str:
    kind = conflict.kind(conflict.target)
    if kind in RISK_CAPS and problem.unit < 10.0:
        return f"{100.0 * value:.{digits}g}%"
    if kind == "gains":
        return f"{value + 0.0:,.15g}"
    text = f"{value + 0.0:.{digits}g}"
    return text + "0" * (kind != "leverage" and text[-2:-1] == ".")
