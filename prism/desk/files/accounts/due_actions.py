"""What the corporate actions up to a folder's date mean for reading it.

`prism roll` books an action when it passes its date. One that is listed only later is applied as
the folder is read, if the record of the last roll shows that the positions are from before it.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import numpy as np

from prism.desk.files.accounts.corporate_actions import (
    DIVIDEND,
    MERGER,
    RENAME,
    SPLIT,
    Action,
    in_order,
    read_actions,
)
from prism.desk.files.accounts.folder import Folder
from prism.desk.files.accounts.risk_tables import RiskTables
from prism.desk.files.accounts.roll_record import RollRecord, read_record
from prism.desk.files.parse.notes import Notes
from prism.desk.files.parse.table import Mask, Table
from prism.desk.files.parse.tickers import Tickers, spelling
from prism.model.errors import InputError
from prism.model.labels import listed
from prism.model.tax_rules import WASH_WINDOW
from prism.model.wash_sales import LOOK_BACK

# After this, a ticker that was given up may be another company's.
_RESERVED: timedelta = LOOK_BACK.item()
_CORRECTION = timedelta(7)
_SAY_WHICH = "set its `booked` to true once they do, or to false to have it applied"


@dataclass
class DueActions:
    """A folder's corporate actions, by whether its positions include them."""

    as_of: date | None
    record: RollRecord
    listed: list[Action]  # the table's rows that no roll has booked
    included: list[Action] = field(default_factory=list)  # by the user's own files
    late: list[Action] = field(default_factory=list)  # the positions are from before these
    unclear: list[Action] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Folder) -> "DueActions":
        record, as_of, unbooked = read_record(folder), folder.settings.as_of, []
        rows = read_actions(folder)
        renames = {each.key: each for each in (*rows, *record.booked) if each.kind == RENAME}
        booked = {each.key: _into_new_ticker(each, renames) for each in record.booked}
        for action in (_into_new_ticker(each, renames) for each in rows):
            if action.key not in booked and action.booked is None and _is_redated(action, record):
                folder.notes.doubt(
                    f"{action.where}: {action} was booked under another date; if it is a second "
                    "one, set its `booked` to false"
                )
            elif action.key not in booked:
                # A vendor's file may go back years, to tickers that are now other companies'.
                first = record.since or as_of or action.day
                if first - action.day <= _RESERVED or action.booked is False:
                    unbooked.append(action)
            elif action.terms != booked[action.key].terms:
                folder.notes.doubt(
                    f"{action.where}: {action} was booked on other terms, and is not booked "
                    "again; correct the holdings, and then the row"
                )
        _refuse_reused_tickers(in_order([*booked.values(), *unbooked]))
        return cls(as_of, record, unbooked)

    @property
    def past(self) -> list[Action]:
        """Every action up to the folder's date, booked or not."""
        due = [each for each in self.listed if self.as_of and each.day <= self.as_of]
        return in_order([*self.record.booked, *due])

    def is_recent(self, action: Action) -> bool:
        return self.as_of is not None and self.as_of - action.day <= _RESERVED

    def renamed(self, model: RiskTables) -> tuple[RiskTables, dict[str, str]]:
        """The model under today's tickers, and the old tickers as their aliases."""
        names, aliases = list(model.tickers), dict[str, str]()
        for action in (each for each in self.past if each.kind == RENAME):
            known, old, new = Tickers(names), action.ticker, action.successor
            if old in known and new in known and not self.is_recent(action):
                continue
            if old in known:
                old = names[known.find(old)]
            if new in known:
                new = names[known.find(new)]
            elif old in known:
                names[known.find(old)] = new
            else:
                continue
            aliases = {alias: new if to == old else to for alias, to in aliases.items()}
            aliases[old] = new
        return replace(model, tickers=names), {old: to for old, to in aliases.items() if old != to}

    def classify(self, holdings: Table, tickers: Tickers, notes: Notes) -> None:
        """Decide, for each action that is due, whether `holdings` include it."""
        since = self.record.since
        self._question_strangers(tickers, notes)
        for action in self.listed:
            if self.as_of is None or action.day > self.as_of:
                continue
            if action.kind == RENAME or action.booked is False:
                self.late.append(action)
            elif action.booked or since is None or action.day <= since:
                self.included.append(action)
                recent = self.as_of - action.day <= WASH_WINDOW.item()
                if (
                    action.kind == SPLIT
                    and recent
                    and action.ticker in tickers
                    and not action.booked
                ):
                    notes.doubt(
                        f"{action.where}: the holdings, lots and recent trades are taken to "
                        f"include {action}; {_SAY_WHICH}"
                    )
            elif self._is_untouched(action, holdings, tickers):
                self.late.append(action)
            else:
                self.unclear.append(action)
        for action in self.late:
            if action.kind != MERGER:
                done = "is paid by the next roll" if action.kind == DIVIDEND else "is applied"
                notes.assume(f"{action.where}: {action} was listed after its date, and {done}")
        for action in (each for each in self.unclear if each.kind == DIVIDEND):
            notes.doubt(_unclear(action))

    def _question_strangers(self, tickers: Tickers, notes: Notes) -> None:
        coming = {
            spelling(each.successor) for each in self.listed if each.ends_ticker and each.ratio
        }
        strange = [
            a for a in self.listed if a.ticker not in tickers and spelling(a.ticker) not in coming
        ]
        if names := list(dict.fromkeys(action.ticker for action in strange)):
            notes.doubt(
                f"{strange[0].where}: these have a corporate action, and are not in the risk "
                f"model; check their spelling: {listed(names, len(names), 20)}"
            )

    def _is_untouched(self, action: Action, holdings: Table, tickers: Tickers) -> bool:
        """Whether the shares are those that the last roll wrote, with no trade since its date."""
        record = self.record
        name = tickers.names[tickers.find(action.ticker)] if action.ticker in tickers else None
        name = name or action.ticker
        held = np.nansum(holdings.amounts("quantity")[_rows_of(holdings, action, tickers)])
        return (
            action.key not in record.unclear
            and record.traded.get(name, date.min) < action.day
            and math.isclose(held, record.shares.get(name, 0.0), rel_tol=1e-9, abs_tol=1e-6)
        )

    def apply_splits(self, table: Table, tickers: Tickers) -> None:
        """Restate holdings, lots or recent trades in the shares after each late split.

        A broker's history gives each trade in the shares of its own day, so every split counts.
        """
        dated = {"lots": "acquired", "recent_trades": "date"}.get(table.layout.name)
        history = table.is_download and len(table.origin.labels) == 1
        for action in (a for a in (self.past if history else self.late) if a.kind == SPLIT):
            rows = _rows_of(table, action, tickers)
            if dated:
                rows &= ~(table.days(dated, flag=False) >= np.datetime64(action.day))
            for column, power in (("quantity", 1), ("price", -1), ("cost_per_share", -1)):
                numbers = table.amounts(column) * action.ratio**power
                if (at := np.flatnonzero(rows & np.isfinite(numbers))).size:
                    mark = table.decimal or "."
                    texts = [f"{each:.15e}".replace(".", mark) for each in numbers[at].tolist()]
                    table.rewrite(column, at, texts)

    def refusals(self, tickers: Tickers) -> dict[int, str]:
        """The assets that no account may hold or trade, each with the reason."""
        found = {}
        for action in self.past:
            if action.kind == MERGER and self.is_recent(action):
                late = action in self.late
                remedy = "the next roll books it" if late else "replace it with what it became"
                found[action.ticker] = f"it holds shares that ended in {action}; {remedy}"
        found |= {each.ticker: _unclear(each) for each in self.unclear if each.kind != DIVIDEND}
        by_asset = {tickers.find(name): why for name, why in found.items() if name in tickers}
        if any(action.kind == RENAME for action in self.past):
            # A model may list a security under both tickers, of which only the new one trades.
            old = (at for at, name in enumerate(tickers.names) if tickers.find(name) != at)
            by_asset |= dict.fromkeys(old, "it holds a ticker that has been changed")
        return by_asset


def _into_new_ticker(action: Action, renames: dict[str, Action]) -> Action:
    """A merger may name its acquirer by the ticker that it gives up that day."""
    if action.kind != MERGER or not action.ratio:
        return action
    rename = renames.get(action._replace(kind=RENAME, ticker=action.successor).key)
    return action._replace(successor=rename.successor) if rename else action


def _is_redated(action: Action, record: RollRecord) -> bool:
    """A vendor that corrects the date of a split must not have it booked twice."""
    return action.kind == SPLIT and any(
        (each.kind, each.terms) == (SPLIT, action.terms)
        and abs(each.day - action.day) <= _CORRECTION
        for each in record.booked
    )


def _unclear(action: Action) -> str:
    return (
        f"{action.where}: no roll booked {action}, and the files do not show whether the "
        f"holdings include it; {_SAY_WHICH}"
    )


def _rows_of(table: Table, action: Action, tickers: Tickers) -> Mask:
    if action.ticker in tickers:
        return tickers.locate(table.names("ticker")) == tickers.find(action.ticker)
    return table.test("ticker", lambda name: spelling(name) == spelling(action.ticker))


def _refuse_reused_tickers(actions: list[Action]) -> None:
    """Prices and risk models have no dates by which to tell two owners of one ticker apart."""
    ended = {spelling(action.ticker): action for action in actions if action.ends_ticker}
    for action in (each for each in actions if each.ends_ticker and each.ratio):
        other = ended.get(spelling(action.successor))
        if other and timedelta(0) <= action.day - other.day <= _RESERVED:
            raise InputError(
                f"{action.where or other.where}: {action.successor!r} is given up in {other}, and "
                f"taken in {action}; remove the row, and change the ticker in each table"
            )
