"""A solution as text for a terminal, and as HTML for a notebook. Both show the same tables."""

from html import escape
from typing import NamedTuple, Self

Table = list[list[str]]  # the first row is the heading
MOST_ROWS = 8


class Binding(NamedTuple):
    """A row of a constraint whose multiplier, `price`, is not zero."""

    rule: str
    side: str
    limit: float
    price: float

    @classmethod
    def of(cls, rule: str, lower: float, upper: float, price: float) -> Self:
        side = "equal" if lower == upper else "upper" if price > 0 else "lower"
        return cls(rule, side, upper if price > 0 else lower, price)


def amount(value: float, fractions: bool, sign: str = "") -> str:
    """A weight as a percentage, unless the account is in some other unit."""
    if fractions and (abs(value) >= 5e-5 or not value):
        return f"{value:{sign}.2%}"
    return f"{100 * value:{sign}.1g}%" if fractions else f"{value:{sign},.8g}"


def shortened(rows: Table, total: int) -> Table:
    more = [f"and {total - MOST_ROWS} more", *[""] * (len(rows[0]) - 1)]
    return rows[: MOST_ROWS + 1] + [more] * (total > MOST_ROWS)


def as_text(status: str, explanation: str, tables: list[Table]) -> str:
    lines = [f"{status}: {explanation}"]
    for table in tables:
        first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
        lines.append("")
        for name, *cells in table:
            lines.append("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip())
    return "\n".join(lines)


def as_html(status: str, explanation: str, tables: list[Table]) -> str:
    def line(tag: str, cells: list[str]) -> str:
        sides = ["left;white-space:pre", *["right"] * len(cells)]
        inner = (
            f'<{tag} style="text-align:{side};padding:0.15em 0.6em">{escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
        return f"<tr>{''.join(inner)}</tr>"

    markup = "".join(
        f'<table style="margin:0;width:auto"><thead>{line("th", heading)}</thead>'
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table>"
        for heading, *rows in tables
    )
    # The two classes keep notebooks from reading a ticker with dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(status)}</strong>: {escape(explanation)}</p>"
        f'<div style="display:flex;flex-wrap:wrap;gap:1.5em;align-items:flex-start">{markup}</div>'
        "</div>"
    )
