"""Errors that are the caller's fault, and say so in words meant for a person."""

from collections.abc import Iterable
from difflib import get_close_matches


class TickyardError(Exception):
    """A problem that the user can mend. Commands print it without a traceback."""


class Damaged(TickyardError):
    """A store has lost entries, or cannot be read. `tickyard repair` is the way on."""


class Refused(TickyardError):
    """The exchange turned a request down. `code` is stable; `message` is for people."""

    def __init__(self, code: str, message: str, retry_after: int | None = None) -> None:
        super().__init__(code, message)
        self.retry_after = retry_after  # In seconds.
        self.code = str(code)  # A user's mechanism may give anything, and it has to be stored.
        self.message = str(message)

    def __str__(self) -> str:
        return self.message


class Unavailable(Refused):
    """The engine is not answering. With `may_stand`, the request may yet be carried out."""

    def __init__(self, message: str, may_stand: bool, id: str | None = None) -> None:
        super().__init__("unavailable", message)
        self.may_stand = may_stand
        self.id = id


def unknown(kind: str, name: object, known: Iterable[str], *, list_all: bool = False) -> str:
    """Says that `name` is no known `kind`, and offers the nearest one or else the choices."""
    choices = {choice.lower(): choice for choice in known}
    given = str(name)[:64]
    nearest = get_close_matches(given.lower(), choices, n=1)
    listed = ", ".join(list(choices.values())[:30]) or "none"
    if nearest:
        guess = f"unknown {kind} {given!r}; did you mean {choices[nearest[0]]!r}?"
        return f"{guess} Known: {listed}" if list_all else guess
    return f"unknown {kind} {given!r}; known: {listed}"
