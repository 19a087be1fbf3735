"""Random combinations of risk caps, leverage, soft rules, short cost and budgets, against Clarabel.

`python -m tests.stress.mandates [--count 500] [--first 0]`
"""

import numpy as np

import prism
from tests.drafts import Draft
from tests.oracle import clarabel
from tests.stress.runs import main, tally

_STATUS = {"optimal": "certified", "infeasible": "infeasible", "unbounded": "unbounded"}


def mandate(seed, size=None, **shape):
    """A draft with the newer rules added. A limit set below its witness can make it infeasible."""
    size = size or int(np.random.default_rng([seed, 1]).choice([2, 3, 5, 10, 25, 60, 120]))
    draft = Draft(seed, size, **shape)
    rng, chance, witness, fields = draft.rng, draft.chance, draft.witness, draft.fields
    if chance(0.5):
        fields["lower"] = np.minimum(fields["lower"], -rng.uniform(0, 4 / size, size))
    if chance(0.08):
        fields["lower"], fields["upper"] = -np.inf, np.inf
    if chance(0.45):
        fields["short_cost"] = 10 ** rng.uniform(-4, -1.5) * rng.random(size).round(1)
    if chance(0.4):
        low, high = fields["budget"] + rng.uniform(0, 0.3, 2) * [-1, 1]
        ranges = [(low, high), (low, high), (low, np.inf), (-np.inf, high), None]
        fields["budget"] = ranges[rng.integers(len(ranges))]
    if chance(0.3):
        fields["risk_aversion"] = 0.0
    for rule in draft.rules:
        if chance(0.15):
            for side in {"lower", "upper", "limit"} & set(rule):
                rule[side] = rule[side] * 0.5
        if chance(0.3):
            rule["penalty"] = 10 ** rng.uniform(-4, 0)
    problem = draft.problem()

    def terms(used, least, most):
        penalty = 10 ** rng.uniform(-3, 1) if chance(0.3) else None
        limit = 0.0 if penalty and chance(0.15) else used * rng.uniform(least, most)
        return {"limit": limit, "penalty": penalty}

    rules = list(problem.constraints)
    for _ in range(rng.choice([0, 1, 1, 1, 2])):
        scale = rng.uniform(0, 2, size).round(1) if chance(0.4) else np.ones(size)
        rules.append(prism.Leverage(scale=scale, **terms(scale @ np.abs(witness), 0.92, 1.8)))
    for kind, offset in [
        (prism.TrackingError, witness - problem.benchmark),
        (prism.Volatility, witness),
    ]:
        deviation = max(offset @ problem.risk.times(offset), 0.0) ** 0.5
        rules += [kind(**terms(deviation, 0.8, 1.5)) for _ in range(rng.choice([0, 0, 1, 1, 1, 2]))]
    rules = [rules[at] for at in rng.permutation(len(rules))]
    if seed % 10 == 9:  # only the risk caps and the penalties stand in the way of endless profit
        sums = prism.Turnover | prism.Leverage
        rules = [rule for rule in rules if rule.penalty or not isinstance(rule, sums)]
        problem = problem.replace(lower=-np.inf, upper=np.inf, risk_aversion=0, impact=0, ridge=0)
    return problem.replace(constraints=rules)


def compare(problem, device="cpu"):
    """PRISM's status, and what is wrong with its answer, if anything."""
    solution = prism.solve(problem, device=device)
    status, objective = clarabel(problem)
    if solution.status != _STATUS.get(status.removesuffix("_inaccurate") if status else None):
        return solution.status, f"{solution.status} where Clarabel says {status}"
    report = prism.check(
        problem, solution.weights, solution.multipliers, direction=solution.direction
    )
    if report.status != solution.status:
        return solution.status, f"{solution.status}, but {report.status} when checked again"
    if solution.status == "certified":
        allowed = 1e-7 * sum(map(abs, solution.terms.values())) + 1e-9
        if not abs(solution.objective - objective) <= allowed:
            return solution.status, f"{solution.objective!r} where Clarabel says {objective!r}"
    return solution.status, None


def run(count, first=0):
    return tally(lambda seed: compare(mandate(seed)), "mandate", "Clarabel", count, first)


if __name__ == "__main__":
    main(run, __doc__, 500)
