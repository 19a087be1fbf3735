"""Tables and numbers for the report. Users' text is escaped here."""

from collections.abc import Iterable, Sequence
from html import escape


class Markup(str):
    """HTML in which users' text is already escaped."""


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    """Nothing, if there are no rows. `kind` is the class that styles it."""
    # The end tags of cells are optional, and would add a quarter to a large page.
    body = "".join(f"<tr><td>{'<td>'.join(map(_html, row))}</tr>\n" for row in rows)
    titles = "".join(f"<th>{escape(title)}</th>" for title in header)
    styled = kind and f' class="{kind}"'
    return body and f"<table{styled}><thead><tr>{titles}</tr></thead><tbody>{body}</tbody></table>"


def _html(text: str) -> str:
    return text if isinstance(text, Markup) else escape(text, quote=False)


def sortable(label: str, header: Sequence[str], rows: Iterable[Sequence[str]], texts: int) -> str:
    """A table that scrolls under its header. The columns after the first `texts` hold numbers."""
    return (
        f'<div class="sortable" role="region" aria-label="{escape(label)}" tabindex="0" '
        f'data-texts="{texts}">{table(header, rows)}</div>'
    )


def cards(figures: dict[str, str]) -> str:
    shown = (f"<div><dt>{escape(name)}</dt><dd>{each}</dd></div>" for name, each in figures.items())
    return f"<dl>{''.join(shown)}</dl>"


def tag(word: str, tone: str) -> Markup:
    return Markup(f'<span class="tag {tone}">{escape(word)}</span>')


def more(count: int, file: str) -> str:
    """Where to find the rows that a table leaves out, if it does."""
    verb = "is" if count == 1 else "are"
    return f'<p class="soft">{count:,} more {verb} in {file}.</p>' if count > 0 else ""


def some(names: Sequence[str], most: int = 5) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "none"
    return f"{1e3 * seconds:.1f} ms" if seconds < 1 else f"{seconds:,.1f} s"
