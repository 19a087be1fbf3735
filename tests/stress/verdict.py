"""Solves one hard instance, and says what is wrong with the outcome, if anything."""

import numpy as np

import prism

_RECOVERED_EVERY = 11  # seeds, whose weights are also checked without their multipliers
# An almost singular covariance and no limit on shorts can put the optimum at this many times the
# account. The rounding of such offsetting positions exceeds what the checks allow a certificate.
# Such a portfolio may be `feasible`, if its gap is as small as a certified one's.
_TOO_LEVERED = 1e5


def fault(kind, seed):
    draft = kind(seed)
    problem = draft.problem()
    return solution_fault(draft, problem, prism.solve(problem), seed % _RECOVERED_EVERY == 0)


def solution_fault(draft, problem, solution, recover=False):
    """Every solution is checked again, whatever status it claims."""
    report = prism.check(
        problem, solution.weights, solution.multipliers, direction=solution.direction
    )
    if report.status != solution.status:
        return f"{solution.status}, but {report.status} when checked again"
    is_levered = (
        solution.status == "feasible"
        and "certified" in draft.expected
        and np.abs(solution.weights).sum() > _TOO_LEVERED * problem.unit
    )
    if solution.status not in draft.expected.split() and not is_levered:
        return f"{solution.status} after {solution.steps} steps, not {draft.expected}"
    if solution.status not in ("certified", "feasible"):
        return None
    magnitude = sum(map(abs, report.terms.values()))
    for figure in ("objective", "bound"):
        stated, found = getattr(solution, figure), getattr(report, figure)
        if stated != found and not abs(stated - found) <= 1e-11 * magnitude:
            return f"its {figure} is {stated!r}, but {found!r} when checked again"
    if (
        report.status == "feasible"
        and not report.gap <= (1e-8 if is_levered else 1e-11) * magnitude
    ):
        return f"feasible, with a gap of {report.gap:g} that is more than rounding"
    if recover and solution.status == "certified":
        alone = prism.check(problem, solution.weights)
        if alone.status != "certified" and alone.gap > 1e-8 * magnitude:
            return f"the weights alone leave a gap of {alone.gap:g}"
    return bound_fault(draft, problem, solution.bound)


def bound_fault(draft, problem, bound):
    """No bound may exceed the objective of another portfolio that meets the rules."""
    rival = draft.witness
    if "infeasible" in draft.expected:  # the rules were tightened past the witness
        nearest = prism.FactorRisk(np.zeros((draft.size, 1)), 1.0)
        rules = {name: getattr(problem, name) for name in ("budget", "lower", "upper")}
        rules.update(holdings=problem.holdings, constraints=problem.constraints)
        rival = prism.solve(prism.Problem(nearest, benchmark=rival, **rules)).weights
    if rival is None or breach(draft, rival) > 1e-9:
        return "there is no portfolio within the rules to test the bound against"
    report = prism.check(problem, rival, prism.Multipliers())
    excess = bound - report.objective
    if excess > 1e-8 * sum(map(abs, report.terms.values())) + 1e-30:
        return f"the bound is {excess:g} above a feasible portfolio"
    return None


def breach(draft, weights):
    """The worst breach of the draft's rules, relative to each row, without the checks."""
    fields = draft.fields
    worst = [abs(weights.sum() - fields["budget"])]
    worst += [np.max(fields["lower"] - weights), np.max(weights - fields["upper"])]
    for rule in draft.rules:
        if "matrix" in rule:
            rows, amounts = rule["matrix"], weights
        else:
            rows = np.ones((1, draft.size)) * rule.get("scale", 1.0)
            amounts = np.abs(weights - fields["holdings"])
        value, norm = rows @ amounts, np.abs(rows).max(axis=1)
        upper = rule["limit"] if "limit" in rule else rule["upper"]
        beyond = np.maximum(value - upper, rule.get("lower", -np.inf) - value)
        worst.append(np.max(beyond / np.where(norm > 0, norm, 1.0)))
    return max(worst) / np.abs(weights).sum()
