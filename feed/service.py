"""The feed: hands committed events to each market's channels, and subscribers to their topics."""

from collections import defaultdict
from typing import Final, get_args

from engine.port import Batch
from feed.market import MarketFeed
from feed.sip import Sip
from feed.topics import Parcel, Subscriber, Topic
from protocol import events
from protocol import marketdata as md
from protocol.admission import admit
from protocol.directory import Directory
from protocol.keyring import Keyring
from protocol.links import Network
from protocol.money import without_exponents
from protocol.notices import Notice, ValueSet
from protocol.scenario import Scenario
from protocol.scheduling import Line, Scheduler
from protocol.state import State
from protocol.tape import Tape

NEWS_CHANNELS = ("value", "headlines")
_OF_A_MARKET: Final = {
    kind for kind in get_args(events.Event) if "market" in kind.__struct_fields__
}


class Feed:
    def __init__(
        self,
        scenario: Scenario,
        keys: Keyring,
        network: Network,
        clock: Scheduler,
        checksums: bool = True,
    ) -> None:
        """Without `checksums`, every message has the same stand-in for one."""
        self._checksums = checksums
        self.keys = keys
        self._scenario = scenario
        self.network = network
        self.clock = clock
        self.directory: Directory[MarketFeed] = Directory()
        self._markets: list[MarketFeed] = []
        self._sip = Sip(Line(clock, network.open("sip")))
        self._values: dict[str, md.Value] = {}
        self._value_topics: defaultdict[str, Topic] = defaultdict(Topic)
        self._headlines: dict[str, md.Headline] = {}
        self._headline_topics: defaultdict[str, Topic] = defaultdict(Topic)

    def start(self, state: State, history: list[events.Event]) -> None:
        for market in state.markets:
            self._open(market.rules).restore(market, state.now_us)
        for account in state.accounts:
            admit(account.terms, self.keys, self.network)

    def on_notice(self, notice: Notice) -> None:
        self.network.on_notice(notice)
        if isinstance(notice, ValueSet):
            value = without_exponents(notice.value)
            for symbol in notice.symbols:
                if not notice.fake:
                    self._values[symbol] = md.Value(symbol, notice.ts_us, value)
                    self._value_topics[symbol].publish(self._values[symbol])
                self._headlines[symbol] = md.Headline(symbol, notice.ts_us, value)
                self._headline_topics[symbol].publish(self._headlines[symbol])

    def on_batch(self, batch: Batch) -> None:
        """A watched market is shown after each command, and any other once for the whole batch."""
        happened, markets, at = batch.events, self._markets, 0
        watched = [market for market in markets if market.watched()]
        for end in batch.ends if watched else [len(happened)]:
            while at < end:
                event = happened[at]
                at += 1
                if type(event) in _OF_A_MARKET:
                    index: int = event.market  # type: ignore[union-attr]
                    if index == len(markets) and type(event) is events.MarketSet:
                        self._open(event)
                    markets[index].apply(event)
                elif type(event) is events.AccountSet:
                    admit(event.terms, self.keys, self.network)
            for market in watched:
                market.settle()
        for market in markets:
            market.settle()

    def subscribe(self, subscriber: Subscriber, request: md.Subscribe) -> Topic:
        """Subscribing again is allowed, and brings a fresh snapshot."""
        topic, opening = self._find(request)
        topic.subscribers[subscriber] = None
        if request.channel not in ("book", "orders"):
            opening = [
                md.Subscribed(request.channel, request.symbol, topic.venue or None),
                *opening,
            ]
        for message in opening:
            subscriber.send(Parcel(message), topic.venue)
        return topic

    def unsubscribe(self, subscriber: Subscriber, request: md.Subscribe) -> None:
        topic, _ = self._find(request)
        topic.subscribers.pop(subscriber, None)
        done = md.Unsubscribed(request.channel, request.symbol, topic.venue or None)
        subscriber.send(Parcel(done), topic.venue)

    def summaries(self) -> list[md.MarketSummary]:
        return [market.summary(self._values.get(market.listing.symbol)) for market in self._markets]

    def tape(self, since_us: int) -> Tape:
        markets = []
        for market in self._markets:
            symbol = market.listing.symbol
            nbbo = next(iter(self._sip.opening(symbol)), None)
            markets.append(market.tape(since_us, nbbo, self._headlines.get(symbol)))
        return Tape(self.clock.now_us(), markets)

    def _open(self, rules: events.MarketSet) -> MarketFeed:
        market = MarketFeed(rules, self._sip.on_quote, self._checksums)
        self._markets.append(market)
        self.directory.add(rules.settings.symbol, rules.settings.venue, market)
        return market

    def _find(self, request: md.Subscribe) -> tuple[Topic, list[md.FeedMessage]]:
        symbol = request.symbol
        if request.channel in NEWS_CHANNELS:
            self.directory.venues(symbol)
            self._scenario.sharing_value(symbol)
            true = request.channel == "value"
            latest = (self._values if true else self._headlines).get(symbol)
            topic = (self._value_topics if true else self._headline_topics)[symbol]
            return topic, [] if latest is None else [latest]
        if request.channel == "nbbo":
            self.directory.venues(symbol)
            return self._sip.topics[symbol], [*self._sip.opening(symbol)]
        market = self.directory.find(symbol, request.venue)
        return market.topics[request.channel], market.opening(request.channel)
