"""Which venue a request or a report concerns, for an account whose links differ by venue."""

from collections import OrderedDict

from protocol.api import trading
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.journal import commands
from protocol.journal.listing import Listing
from protocol.network.links import EVERY_VENUE

_REMEMBERED_ORDERS = 100_000


class VenueFinder:
    def __init__(self, directory: Directory[Listing]) -> None:
        self._directory = directory
        self._venues: OrderedDict[str, str] = OrderedDict()

    def of_command(self, command: commands.Command) -> str:
        """Where the venue is not known the request waits for every path, so it overtakes none."""
        if isinstance(command, commands.Amend | commands.Cancel | commands.Reject):
            return self._venues.get(command.id, EVERY_VENUE)
        try:
            if isinstance(command, commands.Place):
                venue = self._directory.find(command.symbol, command.venue).venue
                if len(self._venues) >= _REMEMBERED_ORDERS:
                    self._venues.popitem(last=False)
                self._venues[command.id] = venue
                return venue
            if isinstance(command, commands.CancelAll):
                listings = self._directory.matching(command.symbol, command.venue)
                if len(venues := {listing.venue for listing in listings}) == 1:
                    return venues.pop()
        except Refused:
            pass
        return EVERY_VENUE

    def of_report(self, report: trading.Report) -> str:
        return getattr(report, "venue", None) or self._venues.get(report.id, "")
