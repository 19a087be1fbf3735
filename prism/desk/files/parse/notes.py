"""What a reader has to say that is not an error."""

from collections.abc import Iterable


class Notes:
    """What was assumed, what was skipped, and what is legal but implausible."""

    def __init__(self, assumed: Iterable[str] = ()) -> None:
        self.assumed, self.skipped, self.doubts = list(assumed), list[str](), list[str]()

    def assume(self, text: str) -> None:
        _add(self.assumed, text)

    def skip(self, text: str) -> None:
        _add(self.skipped, text)

    def doubt(self, text: str) -> None:
        _add(self.doubts, text)

    @property
    def all(self) -> list[str]:
        """The most urgent first."""
        return [*self.doubts, *self.skipped, *self.assumed]


def _add(notes: list[str], text: str) -> None:
    if text not in notes:  # a file with two roles is read twice
        notes.append(text)
