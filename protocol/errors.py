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


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Says that `name` is no known `kind`, and offers the nearest one or else the choices."""
    choices = {choice.lower(): choice for choice in known}
    given = str(name)[:64]
    nearest = get_close_matches(given.lower(), choices, n=1)
    if nearest:
        return f"unknown {kind} {given!r}; did you mean {choices[nearest[0]]!r}?"
    listed = ", ".join(list(choices.values())[:20]) or "none"
    return f"unknown {kind} {given!r}; known: {listed}"
