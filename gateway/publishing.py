"""An account's messages to topics: checked on their way out, and stamped as they arrive."""

from protocol.api.marketdata import Published
from protocol.api.trading import Publish
from protocol.api.wire import MAX_PUBLISHED
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.journal.listing import Listing
from protocol.network.scheduling import Scheduler
from protocol.network.throttle import Throttle


class Publisher:
    def __init__(self, account: str, markets: Directory[Listing], clock: Scheduler) -> None:
        self._account = account
        self._markets = markets
        self._clock = clock
        self._rate = Throttle(MAX_PUBLISHED, clock)

    def admit(self, request: Publish) -> str:
        """Returns the venue, or raises `Refused`. What is past the rate must not delay orders."""
        venue = self._markets.find(request.symbol, request.venue).venue
        if not self._rate.admits(1):
            message = f"an account may publish {MAX_PUBLISHED:,} messages a second"
            raise Refused("rate_limited", f"{message}, so one to {request.topic!r} was dropped")
        return venue

    def stamp(self, request: Publish, venue: str) -> Published:
        now_us = self._clock.now_us()
        return Published(request.symbol, venue, now_us, request.topic, self._account, request.text)
