"""What a trader has to look at before sending a run's orders, and what is only noted."""

from collections.abc import Iterator, Sequence
from enum import Enum

from prism.desk.files.report.breaches import Record, describe, hard_breaches, soft_breaches
from prism.desk.files.report.markup import counted, money, some
from prism.desk.files.report.remarks import Remark, accounts_of

ACCEPTED_WORDS = ("certified", "feasible")
# A gap is usual with tax losses. It is wide above a basis point and a tenth of the objective.
_WIDE_GAP, _WIDE_SHARE = 1e-4, 0.1


class Concern(Enum):
    """A reason for attention, with the gravest first."""

    REFUSED = "Not to be traded", "not to be traded", "bad"
    BREACH = "Orders that break a rule", "breaks a rule", "bad"
    WASH = "Wash sales that cannot be avoided", "wash sale", "bad"
    DOUBT = "Check the inputs", "check inputs", "warn"
    SOFT = "Soft rules exceeded", "soft rule", "warn"
    GAP = "Wide gaps", "wide gap", "warn"

    def __init__(self, heading: str, tag: str, tone: str) -> None:
        self.heading, self.tag, self.tone = heading, tag, tone


Concerns = dict[Concern, list[Remark]]


def find_concerns(summary: Record, records: Sequence[Record]) -> Concerns:
    """Everything that is refused, broken or questioned, under each reason that occurs."""
    found: Concerns = {concern: [] for concern in Concern}
    found[Concern.WASH] += _forced_washes(summary, records)
    # A run of format 1 has no doubts.
    of_accounts = {doubt for record in records for doubt in record.get("doubts", ())}
    found[Concern.DOUBT] += (Remark(d) for d in summary.get("doubts", ()) if d not in of_accounts)
    for record in records:
        for concern, text in _own_concerns(record):
            found[concern].append(Remark(text, (record["account"],)))
    return {concern: remarks for concern, remarks in found.items() if remarks}


def _forced_washes(summary: Record, records: Sequence[Record]) -> Iterator[Remark]:
    """Each concerns the accounts whose losses are disallowed, or else all that trade."""
    orders = {r["account"]: r["orders"] or {} for r in records if r["status"] in ACCEPTED_WORDS}
    for name, household in summary.get("joint", {}).get("households", {}).items():
        accounts = [each for each in household["accounts"] if each in orders]
        if household["washed"] and accounts:
            sellers = [n for n in accounts if orders[n].get("realised", {}).get("disallowed")]
            booked = f"gains.csv disallows {money(household['disallowed'])} of its losses"
            text = (
                f"in the household {name!r}, a forced purchase of "
                f"{some(list(map(str, household['washed'])))} meets a forced sale at a loss; "
                f"{booked if sellers else 'the next roll disallows that loss'}"
            )
            yield Remark(text, tuple(sellers or accounts))


def _own_concerns(record: Record) -> Iterator[tuple[Concern, str]]:
    yield from ((Concern.DOUBT, doubt) for doubt in record.get("doubts", ()))
    if record["status"] not in ACCEPTED_WORDS:
        yield Concern.REFUSED, f"{record['status']}: {record['explanation']}"
        return
    answer = record["orders"] or record
    if found := hard_breaches(record):
        why = ". No orders can keep every rule" if answer.get("status") == "infeasible" else ""
        yield Concern.BREACH, f"its orders break {describe(found)}{why}"
    if found := soft_breaches(record):
        yield Concern.SOFT, f"exceeds {describe(found)}"
    if answer.get("status") == "feasible":
        gap, size = answer["gap"], sum(map(abs, record["terms"].values()))
        if gap is None or gap > max(_WIDE_GAP, _WIDE_SHARE * size):
            by = "an unknown amount" if gap is None else f"up to {1e4 * gap:,.1f} bp"
            yield Concern.GAP, f"it meets the rules, but other trades may be better by {by}"


def plain_notes(sources: Sequence[Record]) -> list[Remark]:
    """What was skipped or assumed, from a summary or from records."""
    remarks = []
    for source in sources:
        doubts = set(source.get("doubts", ()))
        accounts = (source["account"],) if "account" in source else ()
        remarks += [Remark(note, accounts) for note in source["notes"] if note not in doubts]
    return remarks


def tally(remarks: Sequence[Remark]) -> list[tuple[int, str]]:
    """How many accounts the remarks concern, and how many concern the whole folder, in words."""
    accounts, shared = len(accounts_of(remarks)), sum(not each.accounts for each in remarks)
    counts = (
        (accounts, counted(accounts, "account")),
        (shared, f"{counted(shared, 'question')} about the folder"),
    )
    return [(count, words) for count, words in counts if count]


def verdict(concerns: Concerns) -> str:
    """The report's headline."""
    counts = tally([remark for remarks in concerns.values() for remark in remarks])
    if not counts:
        return "No account needs attention"
    verb = "needs" if sum(count for count, _ in counts) == 1 else "need"
    return f"{' and '.join(words for _, words in counts)} {verb} attention"
