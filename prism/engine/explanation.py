"""Says, in a portfolio manager's words, which constraints conflict and how far one must move."""

from collections.abc import Callable
from itertools import groupby
from math import ceil, floor, inf, log10
from typing import Any

import numpy as np

from prism.engine.conflict import Conflict
from prism.engine.convex.reformulation import solve_convex
from prism.engine.discrete.lowering import Lowered
from prism.engine.program.answer import Effort
from prism.engine.program.arrays import NORM, UPPER
from prism.engine.program.structure import Structure
from prism.model.constraints import LinearRule, RiskCap, deviation
from prism.model.frozen import Array
from prism.model.multipliers import Multipliers
from prism.model.problem import Problem

_MOST_NAMED = 3  # assets of a family of bounds, or rows of one constraint in a long list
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
    structure: Structure, certificate: Multipliers, effort: Effort, answers: Callable[..., Any]
) -> str:
    """A sentence on one conflict: that of the convex constraints, if they have one."""
    if structure.is_discrete:
        relaxed = solve_convex(structure, effort)
        if not (relaxed.claims_conflict and relaxed.multipliers):
            return _discrete_conflict(structure, certificate)
        certificate = relaxed.multipliers
    conflict = Conflict(structure, structure.to_vector(certificate), effort).reduce()
    problem, target, closest = structure.problem, conflict.target, conflict.closest
    others = _names(problem, conflict, [row for row in conflict.rows if row != target])
    if closest is None:
        return f"No portfolio meets all of {_joined([*others, _name(conflict, target)])}."

    overall = None
    if conflict.is_small or not conflict.is_linear:
        overall = conflict.under_all_constraints()
    needed, allowed, enough = _figures(problem, conflict, closest, overall)
    subject = _name(conflict, target) if target else "total weight"
    extreme = "at least" if conflict.side == UPPER else "at most"
    if others:
        verb = "forces" if len(conflict.rows) == 2 and not conflict.families else "force"
        clause = f"{_joined(others)} {verb} {subject} of {extreme} {needed}"
    else:
        clause = f"{subject} is always {extreme} {needed}"
    noun = "budget" if not target else "limit" if conflict.side == UPPER else "lower limit"
    sentence = f"No portfolio meets the rules: {clause}; the {noun} is {allowed}."
    if overall == inf:
        return f"{sentence} Other rules conflict too."
    if overall is not None and abs(overall - closest) > 1e-8 * conflict.limits[target, NORM]:
        # Under a constraint that is not convex, `enough` is only a bound on how far it must move.
        is_exact = len(structure.kept) == len(structure.places) and not problem.min_holding.any()
        further = "" if is_exact else " or further"
        return f"{sentence} To keep every other rule, move it to {enough}{further}."
    return sentence


def _discrete_conflict(structure: Structure, certificate: Multipliers) -> str:
    problem, lots = structure.problem, structure.problem.tax_schedule
    if (stuck := Lowered(problem).stuck).any():
        name = problem.risk.axis.name(int(stuck.argmax()))
        return f"The bounds of {name} allow neither a weight of zero nor one of min_holding."
    causes = ["min_holding"] * bool(problem.largest["min_holding"])
    causes += ["the bar on wash sales between identical names"] * bool(lots and lots.groups)
    others = ["the bounds", *["the budget"] * bool(certificate.budget)]
    for at, constraint in enumerate(problem.constraints):
        if certificate.constraints[at].any() and at in structure.places:
            others.append(constraint.name)
        elif certificate.constraints[at].any():
            causes.append(f"{constraint.name} of {constraint.row_limits[0, UPPER]:,.15g}")
    if not causes:
        return f"No portfolio meets all of {_joined(others)}."
    return f"No portfolio can keep {' and '.join(causes)} together with {_joined(others)}."


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _name(conflict: Conflict, row: int) -> str:
    return conflict.constraint(row).row_name(conflict.owners[row][1]) if row else "the budget"


def _names(problem: Problem, conflict: Conflict, rows: list[int]) -> list[str]:
    """The bounds, then these rows and lastly the budget. Many of one constraint are counted."""
    names, axis = [], problem.risk.axis
    for name, _, assets in conflict.families:
        members = np.flatnonzero(assets).tolist()
        is_short = len(members) <= _MOST_NAMED and len(members) < axis.size
        names.append(f"{name} ({', '.join(map(axis.name, members))})" if is_short else name)
    rows = sorted(rows, key=lambda row: (row == 0, conflict.owners[row]))
    for constraint, group in groupby(rows, conflict.constraint):
        if len(own := list(group)) <= _MOST_NAMED or conflict.is_small:
            is_cap = constraint is not None and not isinstance(constraint, LinearRule)
            names += ["the limit on " * is_cap + _name(conflict, row) for row in own]
        else:
            multipliers = conflict.certificate[own]
            side = "upper " if (multipliers > 0).all() else "lower " * bool((multipliers < 0).all())
            example = _name(conflict, own[np.abs(multipliers).argmax()])
            count = f"{len(own):,} {constraint.name} rows"
            names.append(f"the {side}limits of {count} (such as {example})")
    return names


def _figures(
    problem: Problem, conflict: Conflict, closest: float, overall: float | None
) -> list[str]:
    """`closest`, the limit and `overall`, with digits enough to tell the first two apart.

    The first is rounded towards the limit, so that it is true as shown. The last is rounded away
    from it, so that a limit moved there is enough.
    """
    kind = getattr(conflict.constraint(conflict.target), "kind", "")
    is_risk = kind in ("tracking_error", "volatility")
    limit, norm = conflict.limits[conflict.target, [conflict.side, NORM]].tolist()
    apart = abs(closest - limit) / max(abs(closest), abs(limit), 1e-300)
    digits = min(max(int(2 - log10(apart or 1e-300)), 4 if is_risk else 6), 15)
    scale, suffix = (100.0, "%") if is_risk and problem.unit < 10.0 else (1.0, "")

    def shown(value: float, upwards: bool | None) -> str:
        value *= scale if abs(value) > 1e-13 * norm else 0.0
        if value and upwards is not None:
            step = 10.0 ** (floor(log10(abs(value))) + 1 - digits)
            value = step * (ceil(value / step - 1e-4) if upwards else floor(value / step + 1e-4))
        text = f"{value + 0.0:.{digits}g}"
        return text + "0" * (conflict.is_linear and text[-2:-1] == ".") + suffix

    is_upper, known = conflict.side == UPPER, closest if overall in (None, inf) else overall
    return [shown(closest, not is_upper), shown(limit, None), shown(known or 0.0, is_upper)]
