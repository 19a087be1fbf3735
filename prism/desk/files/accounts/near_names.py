"""Finds the accounts or households that a name may have been meant for."""

import re
from collections.abc import Iterable

_WORD = re.compile(r"[^\W\d_]{3,}")


def lookalike(name: str) -> str:
    """What a name has in common with the ways in which a spreadsheet or a typist writes it."""
    return re.sub(r"(?<!\d)0+(?=\d)|[\W_]", "", name.casefold())


def _slips(name: str) -> set[str]:
    """The name, and the name less one letter. Digits and initials tell real names apart."""
    letters = (at for word in _WORD.finditer(name) for at in range(*word.span()))
    return {lookalike(name), *(lookalike(name[:at] + name[at + 1 :]) for at in letters)}


class NearNames:
    """An index of names, whose look-ups take no longer as it grows."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_slip: dict[str, list[str]] = {}
        for name in names:
            for slip in _slips(name):
                self._by_slip.setdefault(slip, []).append(name)

    def of(self, name: str) -> list[str]:
        """The other names that differ by a letter added, lost, changed or moved, or by less."""
        found = {other for slip in _slips(name) for other in self._by_slip.get(slip, ())}
        return sorted(found - {name})
