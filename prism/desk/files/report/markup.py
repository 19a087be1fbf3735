"""Tables and numbers for the report. Users' text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_NAMED = 5


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Nothing, if there are no rows. The first column holds text, and the others numbers."""

    def line(tag: str, row: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row) + "</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return body and (
        f'<div class="table"><table><thead>{line("th", header)}</thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def item(title: str, tag: str, tone: str, text: str) -> str:
    """One entry of a list: whom it concerns, a word on its state, and the reason."""
    state = tag and f' <span class="tag {tone}">{escape(tag)}</span>'
    return f'<li class="{tone}"><b>{escape(title)}</b>{state}<p>{escape(text)}</p></li>\n'


def some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "none"
    return f"{1e3 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.1f} s"
