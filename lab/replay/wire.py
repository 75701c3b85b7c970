"""Sends a replay to a running exchange, and checks that it does as the local engine did."""

import secrets
from collections import deque
from collections.abc import Callable

from msgspec import Struct

from clients.client import Client, Incoming
from clients.driver import directory_of
from gateway.reports import Reporter, addressed
from lab.replay.follower import Follower
from lab.replay.recording import Recording
from protocol.api import trading
from protocol.api.marketdata import MarketInfo, Snapshot
from protocol.errors import TickyardError
from protocol.journal import commands
from protocol.journal.events import MarketSet
from protocol.money import plain, price_nanos

_IN_FLIGHT = 4_000
_COMPARED = ("id", "price", "qty", "left")


class WireResult(Struct):
    reports_differing: int
    same_book: bool


class WireReplay:
    def __init__(self, recording: Recording, repairs: bool, url: str, api_key: str) -> None:
        # The prefix lets one account replay a file again, though it has used the record's IDs.
        self._prefix = f"{secrets.token_hex(3)}-"
        self.follower = Follower(recording, self._prefix, repairs)
        self._client = Client(url, api_key, msgpack=True, on_message=self._compare)
        self._expected: deque[trading.Report] = deque()
        self._differing = 0
        self._began_empty = False

    async def run(
        self, symbol: str | None, venue: str | None, grid_nanos: int, advance: Callable[[], None]
    ) -> WireResult:
        """Every recorded price is a multiple of `grid_nanos`."""
        reporter = Reporter()
        settings = self.follower.shadow.settings
        reporter.list_market(MarketSet(0, 0, settings, 0, False, "orders", settings))
        async with self._client as client:
            market = _choose(
                client.welcome.markets, self.follower.recording.ticker(), symbol, venue
            )
            await client.subscribe("book", market.symbol, market.venue)
            if market.mode != "cda" or not self._began_empty:
                raise TickyardError(
                    f"a replay needs an empty cda market, and {market.symbol} is not one. "
                    "Start `tickyard up replay` with a new --data-dir"
                )
            if grid_nanos % price_nanos(market.tick):
                raise TickyardError(
                    f"the record has prices that are off {market.symbol}'s tick of {market.tick}. "
                    f"Start `tickyard up replay --set tick={plain(grid_nanos)}` with a new "
                    "--data-dir"
                )
            await client.unsubscribe("book", market.symbol, market.venue)
            count = 0
            for sent, happened in self.follower.run():
                self._expected.extend(reporter.report(*each) for each in addressed(happened))
                for command in sent:
                    client.send(_request(command, market))
                    if (count := count + 1) % 500 == 0:
                        advance()
                        await client.drain(_IN_FLIGHT)
            # An answered request behind all the others shows that their fills have arrived too.
            client.send(trading.Cancel(f"end-{self._prefix}"))
            await client.drain()
            book = await client.book(market.symbol, market.venue)
        priced = self.follower.shadow.priced()
        return WireResult(
            self._differing + len(self._expected), [book.bids(), book.asks()] == priced
        )

    def _compare(self, message: Incoming) -> None:
        if isinstance(message, Snapshot):
            self._began_empty = not (message.bids or message.asks)
        if not isinstance(message, trading.Report) or not message.id.startswith(self._prefix):
            return
        if isinstance(message, trading.Rejected) and message.code != "unknown_order":
            raise TickyardError(
                f"the exchange rejected a recorded order: {message.message}. "
                "`tickyard up replay` starts one that takes them all"
            )
        if self._expected and _gist(message) == _gist(self._expected[0]):
            self._expected.popleft()
        else:
            self._differing += 1


def _gist(report: trading.Report) -> list[object]:
    return [type(report), *(getattr(report, name, None) for name in _COMPARED)]


def _choose(
    markets: list[MarketInfo], ticker: str, symbol: str | None, venue: str | None
) -> MarketInfo:
    directory = directory_of(markets)
    symbols = {market.symbol for market in markets}
    if symbol is None and ticker not in symbols and len(symbols) > 1:
        raise TickyardError(f"choose the market with --symbol: {', '.join(sorted(symbols))}")
    return directory.find(symbol or (ticker if ticker in symbols else markets[0].symbol), venue)


def _request(command: commands.Command, market: MarketInfo) -> trading.OrderRequest:
    if isinstance(command, commands.Place):
        return trading.New(
            command.id,
            market.symbol,
            "buy" if command.buy else "sell",
            command.qty,
            plain(command.price_nanos),
            market.venue,
            "ioc" if command.tif == "ioc" else "gtc",
            self_trade="allow",
        )
    if isinstance(command, commands.Amend):
        price = plain(command.price_nanos) if command.price_nanos else None
        return trading.Amend(command.id, price, command.qty)
    assert isinstance(command, commands.Cancel)
    return trading.Cancel(command.id)
