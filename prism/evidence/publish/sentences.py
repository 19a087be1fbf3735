"""What E9 to E13 show, in sentences that follow the rows whatever those are."""

import math
from collections.abc import Callable

from prism.evidence.harness.rows import ACCEPTED
from prism.evidence.instances.regimes import REGIMES
from prism.evidence.publish import regime_map
from prism.evidence.publish import wording as say
from prism.evidence.publish.evidence import PEERS, SHORT_PROGRAMS, Evidence, ResultRows, median
from prism.evidence.publish.regime_map import LEAST_COUNT, SMALL, Standing, geometric_mean
from prism.evidence.publish.summaries import (
    BASIS_POINT,
    FAMILY_CASES,
    TIE,
    conflict_verdicts,
    order_results,
    slowdowns,
)
from prism.evidence.publish.tables.races import regime_name

ABSENT = "This run has no such measurement."


def _told(standing: Standing) -> str:
    low, high = REGIMES[standing.regime].names
    names = " to ".join(dict.fromkeys(map(say.count, (low, high))))
    count = say.some(len(standing.ratios), "account")
    return f"*{regime_name(standing.regime)}*, {count} of {names} names"


def _single(evidence: Evidence) -> list[Standing]:
    return regime_map.single(regime_map.standings(evidence("e10")))


def _ranked(evidence: Evidence) -> list[Standing]:
    found = (standing for standing in _single(evidence) if standing.ratios)
    return sorted(found, key=lambda standing: standing.mean.value)


def _map(evidence: Evidence) -> str:
    found, ranked = _single(evidence), _ranked(evidence)
    if not ranked:
        return ABSENT
    accounts = sum(len(standing.races) for standing in found)
    proved = accounts - sum(len(standing.undecided) for standing in found)
    ratios, (worst, best) = [r for each in ranked for r in each.ratios], (ranked[0], ranked[-1])
    few = min(len(standing.ratios) for standing in ranked) < LEAST_COUNT
    return (
        f"On random accounts from {say.some(len(found), 'regime')}, PRISM proves its answer to "
        f"{say.tally(proved, accounts, 'accounts')}. Its speed-up over the fastest peer of each "
        f"account is {worst.mean} in the worst regime ({_told(worst)}), {geometric_mean(ratios)} "
        f"over {say.tally(len(ratios), accounts, 'accounts')}, and {best.mean} in the best "
        f"({_told(best)}). These are geometric means, with 95% intervals."
        + " This run has too few accounts in a regime to quote its mean."
        * few
    )


def _map_losses(evidence: Evidence) -> str:
    if not (ranked := _ranked(evidence)):
        return ABSENT
    lost = [race for standing in ranked for race in standing.races if race.ratio < 1]
    large = [race for race in lost if race.ours["n"] > SMALL]
    told = "No peer is faster on any account."
    if lost:
        kinds = dict.fromkeys(f"*{regime_name(race.ours['case'])}*" for race in large)
        told = (
            f"A peer is faster on {say.some(len(lost), 'account')}, and the least speed-up is "
            f"{say.times(min(race.ratio for race in lost))}. Of those accounts, "
            f"{len(large) or 'none'} {'have' if len(large) > 1 else 'has'} over {SMALL} names"
            + (f" (in {say.listed(kinds)})." if large else ".")
        )
    if wider := [each for each in ranked if REGIMES[each.regime].names[1] > SMALL]:
        told += f" The worst regime beyond that size is {_told(wider[0])}, at {wider[0].mean}."
    return told


def _map_agreement(evidence: Evidence) -> str:
    rows = evidence("e10")
    if not (certified := rows.ours().where(status="certified").distinct("instance")):
        return ABSENT
    matched = rows.where(status="solved", instance=frozenset(certified)).distinct("instance")
    beaten = len(regime_map.disagreements(rows))
    return (
        f"A peer matched the objective of {say.tally(len(matched), len(certified), 'accounts')} "
        f"that PRISM certified, and {beaten or 'no'} answer{'s' * (beaten > 1)} within the rules "
        "contradicted a proof."
    )


def _short_programs(evidence: Evidence) -> str:
    parts = []
    for case, program in (("transition", "bisection"), ("dense", "working set")):
        groups = list(evidence("e9", case=case, lane="native").split("n"))
        means = [
            [regime_map.mean_speedup(group, peers).value for group in groups]
            for peers in (PEERS, SHORT_PROGRAMS)
        ]
        if groups and not any(math.isnan(value) for side in means for value in side):
            parts.append(
                f"On the {case} family, a speed-up of {say.span(means[0])} over the general "
                f"solvers is {say.span(means[1])} over the {program}."
            )
    return " ".join(parts) or ABSENT


def _families_certified(evidence: Evidence) -> str:
    ours = evidence("e9", case=FAMILY_CASES, lane="native").ours().attempted()
    return f"PRISM certifies {say.tally(len(ours.complete()), len(ours), 'accounts')}."


def _conflicts(evidence: Evidence) -> str:
    rows = evidence("e11").attempted()
    if not (ours := rows.ours()):
        return ABSENT
    peers = rows.where(solver=PEERS)
    missed, met = (
        ResultRows(row for row in peers if (float(row["case"]) > 0) == side)
        for side in (True, False)
    )
    alarms = sum("infeasible" in row["status"] + row["reason"].lower() for row in met)
    always = [
        name for name in PEERS if len(conflict_verdicts(rows.where(solver=name))) == len(ours)
    ]
    return (
        f"PRISM proves the right verdict on "
        f"{say.tally(len(conflict_verdicts(ours)), len(ours), 'accounts')}. "
        + f"Every verdict of {say.listed(always)} is right. "
        * bool(always)
        + f"In {len(missed)} "
        f"attempts on infeasible accounts, the peers report the conflict in "
        f"{len(conflict_verdicts(missed))}, return weights that pass the gates in "
        f"{len(missed.where(status=ACCEPTED))}, and reach the ceiling in "
        f"{len(missed.where(status='timeout'))}. In {len(met)} attempts on feasible ones, they "
        f"report a conflict in {alarms or 'none'}."
    )


def _orders(evidence: Evidence) -> str:
    results = order_results(evidence("e12"))
    ours = ResultRows(result.ours for result in results if result.ours)
    if not ours:
        return ABSENT
    rounded = sum(result.rounded is not None for result in results)
    proved = len(evidence("e12", lane="orders", status="infeasible"))
    left = len(evidence("e12", lane="native", status="infeasible"))
    undecided = len(results) - len(ours) - proved
    return (
        f"The search finds orders in whole shares that keep every rule on "
        f"{say.tally(len(ours), len(results), 'taxed accounts')}, where plain rounding does on "
        f"{rounded or 'none'}. "
        + f"It proves that {proved} {'has' if proved == 1 else 'have'} none. " * (proved > 0)
        + f"On {undecided} it finds neither orders nor a proof. " * (undecided > 0)
        + "The orders' median gap to their verified "
        f"bound is {say.small(ours.median('gap') / BASIS_POINT)} basis points of account value, "
        f"and the worst {say.small(ours.worst('gap') / BASIS_POINT)}."
        + f" That leaves out {say.some(left, 'account')} that no weights satisfy."
        * (left > 0)
    )


def _orders_beside_scip(evidence: Evidence) -> str:
    results, tried = order_results(evidence("e12")), evidence("e12", solver="SCIP").attempted()
    if not (results and tried):
        return ABSENT
    pairs = [(each.scip, each.ours) for each in results if each.scip and each.ours]
    better = sum(theirs["objective"] < ours["objective"] - TIE for theirs, ours in pairs)
    below = sum(theirs["objective"] < ours["bound"] - TIE for theirs, ours in pairs)
    missed = sum(each.scip is not None and each.ours is None for each in results)
    return (
        f"Given a median of {say.duration(tried.median('ceiling'))}, SCIP finds orders on "
        f"{say.tally(len(pairs) + missed, len(tried), 'accounts')}"
        + f", including {missed} on which our search finds none"
        * (missed > 0)
        + f". Where both find orders, SCIP's are better on {better or 'none'}, and below our "
        f"bound on {below or 'none'}."
    )


def _search_time(evidence: Evidence) -> str:
    results = order_results(evidence("e12"))
    solves = [r.ours["seconds"] / r.weights["seconds"] for r in results if r.ours and r.weights]
    if not solves:
        return ABSENT
    return f"A successful search takes a median of {say.times(median(solves))} the solve's time."


def _name_caps(evidence: Evidence) -> str:
    parts = []
    for group in evidence("e12", lane="native").complete(ACCEPTED).split("case"):
        kind, _, cap = group[0]["case"].partition("_")
        if kind == "names":
            gaps = [row["gap"] / row["objective"] for row in group]
            parts.append(
                f"under a cap of {cap} names is {say.percent(median(gaps))} of the objective, and "
                f"at worst {say.percent(max(gaps))}"
            )
    return " ".join(f"The median gap {part}." for part in parts) or ABSENT


def _ablation(evidence: Evidence) -> str:
    means = [
        geometric_mean(slowdowns(evidence, variant, REGIMES))
        for variant in ("interior_only", "newton_only", "unchecked")
    ]
    if any(math.isnan(mean.value) for mean in means):
        return ABSENT
    return (
        f"Over all its accounts, the engine takes {means[0]} as long without Newton's method, and "
        f"{means[1]} as long without the interior-point method. The certificate is "
        f"{say.share(1 - means[2].value)} of a call."
    )


def _steps(evidence: Evidence) -> str:
    steps = evidence("e10").ours().where(status="certified").numbers("steps")
    if not steps:
        return ABSENT
    return (
        f"A certified account of the regime map takes a median of {say.count(median(steps))} "
        f"steps, over both methods and all attempts, and none takes over {say.count(max(steps))}."
    )


def _device(evidence: Evidence) -> str:
    if not (rows := evidence("e13", case="device").complete()):
        return ABSENT
    if rows.worst("launches") == rows.worst("waits") == 1:
        return (
            f"Over {say.some(len(rows), 'account')} at {say.sizes(rows.numbers('n'))}, one solve "
            "makes one launch, and waits for the device once."
        )
    launches, waits = (
        f"{say.count(min(rows.numbers(field)))} to {say.count(rows.worst(field))}"
        for field in ("launches", "waits")
    )
    return (
        f"Over {say.some(len(rows), 'account')} at {say.sizes(rows.numbers('n'))}, the loop of one "
        f"solve makes {launches} launches, and waits for the device {waits} times."
    )


SENTENCES: dict[str, Callable[[Evidence], str]] = {
    "map_sentence": _map,
    "map_losses": _map_losses,
    "map_agreement": _map_agreement,
    "short_programs": _short_programs,
    "families_certified": _families_certified,
    "conflict_sentence": _conflicts,
    "orders_sentence": _orders,
    "search_time_sentence": _search_time,
    "scip_sentence": _orders_beside_scip,
    "name_caps_sentence": _name_caps,
    "ablation_sentence": _ablation,
    "steps_sentence": _steps,
    "device_sentence": _device,
}
