"""What `prism inspect` shows."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any

from prism.desk.files.accounts.inspection import Inspection
from prism.desk.files.accounts.joint_limits import Household
from prism.desk.files.accounts.reader import Accounts
from prism.desk.files.report.markup import counted, money
from prism.desk.files.report.remarks import Remark, as_line, grouped


def as_json(account: Inspection) -> dict[str, Any]:
    """A position is its quantity, which is null where the files do not settle it."""
    return {
        "account": account.account,
        "value": account.value,
        "cash": account.cash,
        "positions": {ticker: held.quantity for ticker, held in account.positions.items()},
        "error": account.error,
    }


def as_text(accounts: Accounts, inspections: Sequence[Inspection]) -> Iterator[str]:
    """Doubts come first, and the count of what was read comes last, where the eye lands."""
    doubts = [Remark(doubt) for doubt in accounts.doubts]
    doubts += [Remark(doubt, (each.account,)) for each in inspections for doubt in each.doubts]
    # This is the command for detail, so a doubt is stated once but no account is left out.
    lines = [as_line(each, len(inspections)) for group in grouped(doubts) for each in group]
    yield from _section("Check", lines)
    for account in inspections:
        yield from _account(account)
        yield ""
    yield from _section("Households", list(map(_household, accounts.groups)))
    yield from _section("Limits on all accounts' trades", list(_limits(accounts)))
    yield from _section("Skipped", accounts.skipped)
    yield from _section("Assumed", accounts.assumed)
    refused = sum(bool(account.error) for account in inspections)
    total = sum(account.value or 0.0 for account in inspections if not account.error)
    yield (
        f"Read {counted(len(inspections) - refused, 'account')}"
        + (f" worth {money(total)}" if total else "")
        + (f", as of {accounts.settings.as_of}" if accounts.settings.as_of else "")
        + (f"; refused {refused:,}" if refused else "")
    )


def _household(household: Household) -> str:
    said = f"{household.name}: {', '.join(household.accounts)}"
    if household.gains_allowed < inf:
        said += f"; may realise {money(household.gains_allowed)}"
    if household.yearly_gains_budget < inf:
        spent, budget = money(household.realised_this_year), money(household.yearly_gains_budget)
        said += f", having realised {spent} of {budget} this year"
    return said


def _limits(accounts: Accounts) -> Iterator[str]:
    limits = accounts.trade_limits
    for ticker in accounts.universe.tickers.names if limits else ():
        if own := [
            f"{side} {money(limits[side][ticker])}" for side in limits if ticker in limits[side]
        ]:
            yield f"{ticker}: {', '.join(own)}"


def _section(title: str, notes: Sequence[str]) -> list[str]:
    return [f"{title}:", *(f"  {note}" for note in notes), ""] if notes else []


def _account(account: Inspection) -> Iterator[str]:
    amounts = {"value": account.value, "cash": account.cash}
    facts = [f"{name} {money(amount)}" for name, amount in amounts.items() if amount is not None]
    if account.positions or not account.error:
        facts.append(counted(len(account.positions), "position"))
    yield f"{account.account}: {', '.join(facts) or 'not read'}"
    if account.error:
        yield f"  REFUSED: {account.error}"
    width = max(map(len, ("ticker", *account.positions)))
    if account.positions:
        yield f"  {'ticker':<{width}} {'quantity':>14} {'value':>16} {'weight':>8}"
    for ticker, held in account.positions.items():
        quantity = "" if held.quantity is None else f"{held.quantity:,.10g}"
        value = "" if held.value is None else money(held.value)
        yield f"  {ticker:<{width}} {quantity:>14} {value:>16} {held.weight:>8.2%}"
    yield from (f"  note: {note}" for note in account.notes if note not in account.doubts)
