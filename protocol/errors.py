"""Errors that are the caller's fault, and say so in words meant for a person."""

from collections.abc import Iterable
from difflib import get_close_matches


class TickyardError(Exception):
    """A problem that the user can mend. Commands print it without a traceback."""


class Refused(TickyardError):
    """The exchange turned a request down. `code` is stable; `message` is for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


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
