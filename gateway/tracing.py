"""Copies an account's reports into the trace."""

from gateway.reports import Reporter
from protocol.journal.events import Deposited, Reportable
from protocol.live.trace import Told, Trace


class Tracing:
    """A follower that is no connection."""

    def __init__(self, trace: Trace, reporter: Reporter) -> None:
        self._trace = trace
        self._reporter = reporter

    def record(self, first_seq: int, events: list[Reportable]) -> None:
        for report in self._reporter.reports(self._trace.account, first_seq, events):
            self._trace.add(Told(report))

    def tell_deposit(self, deposit: Deposited) -> None:
        """No verdict turns on cash."""

    def cut(self) -> None:
        """It crosses no link."""
