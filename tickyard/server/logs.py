"""Log lines, which may quote what a client or a file said, in a form that is safe to show."""

import logging

from protocol.reading.text import printable


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record), keep="\n\t")


def log_to_stderr(layout: str = "%(message)s") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Plain(layout))
    logging.basicConfig(handlers=[handler], force=True)
    logging.raiseExceptions = False  # The log itself may be on the disk that is full.
