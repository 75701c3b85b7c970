"""The feed: hands committed events to each market's channels, and subscribers to their topics."""

from collections import defaultdict
from decimal import Decimal
from typing import Final, get_args
from weakref import WeakValueDictionary

from msgspec import UNSET, UnsetType

from engine.port import Batch
from feed.candles import Candles, interval_name, interval_us
from feed.market import CHANNELS, MarketFeed
from feed.sip import Sip
from feed.topics import Publication, Subscriber, Topic
from protocol.api import marketdata as md
from protocol.api.tape import Tape
from protocol.api.wire import MAX_TOPICS
from protocol.directory import Directory
from protocol.errors import Refused
from protocol.journal import events
from protocol.journal.history import PrintsState
from protocol.journal.listing import Listing
from protocol.journal.notices import Notice, ValueSet
from protocol.journal.prints import Prints
from protocol.journal.state import State
from protocol.money import without_exponents
from protocol.network.admission import admit
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.network.scheduling import Line, Scheduler
from protocol.scenario import Scenario

NEWS_CHANNELS = ("value", "headlines", "topic")
_OF_A_MARKET: Final = {
    kind for kind in get_args(events.Event) if "market" in kind.__struct_fields__
}


def details(request: md.Subscribe) -> tuple[str | UnsetType, str | UnsetType]:
    """The topic and the interval, as an answer repeats them."""
    interval = request.interval and interval_name(interval_us(request.interval))
    return request.topic or UNSET, interval or UNSET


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
        self.markets: list[MarketFeed] = []
        self._sip = Sip(Line(clock, network.open("sip")))
        self._values: dict[str, md.Value] = {}
        self._value_topics: defaultdict[str, Topic] = defaultdict(Topic)
        self._headlines: dict[str, md.Headline] = {}
        self._headline_topics: defaultdict[str, Topic] = defaultdict(Topic)
        # By symbol, venue and name. One lasts for as long as a subscriber holds it.
        self._named: WeakValueDictionary[tuple[str, str, str], Topic] = WeakValueDictionary()
        self._in_the_dark = scenario.kept_in_the_dark()
        self._insiders = set(scenario.bot_kinds()) if scenario.hides_value() else None

    def start(self, state: State, history: list[events.Event]) -> None:
        for at, market in enumerate(state.markets):
            saved = None if state.history is None else state.history.markets[at]
            self._open(market.rules, saved).restore(market, self.clock.now_us())
        for account in state.accounts:
            admit(account.terms, self.keys, self.network)

    def on_notice(self, notice: Notice) -> None:
        if isinstance(notice, md.Published):
            topic = self._named.get((notice.symbol, notice.venue, notice.topic))
            if topic is not None:
                topic.publish(notice)
            return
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
        """A watched book is shown after each command, and an unheard market only at a look."""
        happened, markets, at = batch.events, self.markets, 0
        for market in markets:
            market.expect(self._sip.is_waiting_for(market.listing.symbol))
        watched = [market for market in markets if market.watchers()]
        for end in batch.ends if watched else [len(happened)]:
            while at < end:
                event = happened[at]
                at += 1
                if type(event) in _OF_A_MARKET:
                    index: int = event.market  # type: ignore[union-attr]
                    if index == len(markets) and type(event) is events.MarketSet:
                        self._open(event, None)
                    markets[index].apply(event)
                elif type(event) is events.AccountSet:
                    admit(event.terms, self.keys, self.network)
            for market in watched:
                market.settle()
        for market in markets:
            market.settle()

    def check(self, request: md.Subscribe, account: str, others: int) -> None:
        """`account` is "" without a key. It already listens to so many `others` named topics."""
        if request.channel in ("value", "headlines") and not self.hears_news(account):
            message = f"in this room only the scenario's bots hear the value of {request.symbol}"
            raise Refused("hidden_value", f"{message}; follow the book, as with on_quote")
        if request.channel == "value" and not self.knows_value(account, request.symbol):
            whom = account or "callers without a key"
            message = f"the scenario hides the value of {request.symbol} from {whom}"
            raise Refused("hidden_value", f"{message}; the headlines are open to all")
        if request.channel == "topic" and not account:
            raise Refused("not_logged_in", "a topic needs a login before the first subscribe")
        if request.channel == "topic" and others >= MAX_TOPICS:
            raise Refused("too_many_topics", f"a connection may listen to {MAX_TOPICS:,} topics")

    def subscribe(self, subscriber: Subscriber, request: md.Subscribe) -> Topic:
        """Subscribing again is allowed, and brings a fresh snapshot."""
        topic, opening = self.topic(request), self.opening(request)
        topic.join(subscriber)
        for message in opening:
            subscriber.send(Publication(message), topic.venue)
        return topic

    def topic(self, request: md.Subscribe) -> Topic:
        symbol, channel = request.symbol, request.channel
        if (channel == "topic") != (request.topic is not None):
            raise Refused("bad_request", "the channel `topic`, and no other, takes a `topic`")
        if channel == "candles":
            candles = self.directory.find(symbol, request.venue).candles
            return candles.topic(interval_us(request.interval))
        if request.interval is not None or request.past:
            raise Refused("bad_request", "only the channel `candles` takes `interval` and `past`")
        if request.topic is not None:
            venue = self.directory.find(symbol, request.venue).listing.venue
            return self._named.setdefault((symbol, venue, request.topic), Topic(venue))
        if channel in CHANNELS:
            return self.directory.find(symbol, request.venue).topics[channel]
        self.directory.venues(symbol)
        if channel == "nbbo":
            return self._sip.topics[symbol]
        self._scenario.sharing_value(symbol)
        return (self._value_topics if channel == "value" else self._headline_topics)[symbol]

    def opening(self, request: md.Subscribe) -> list[md.FeedMessage]:
        """What a new subscriber gets, from which the topic's messages follow without a gap."""
        symbol, channel = request.symbol, request.channel
        messages: list[md.FeedMessage] = []
        if channel not in ("book", "orders"):
            venue = self.topic(request).venue or None
            messages.append(md.Subscribed(channel, symbol, venue, *details(request)))
        if channel == "candles":
            candles = self.directory.find(symbol, request.venue).candles
            messages.extend(candles.opening(interval_us(request.interval), request.past))
        elif channel in CHANNELS:
            messages.extend(self.directory.find(symbol, request.venue).opening(channel))
        elif channel == "nbbo":
            messages.extend(self._nbbo(symbol))
        elif channel == "value" and symbol in self._values:
            messages.append(self._values[symbol])
        elif channel == "headlines" and symbol in self._headlines:
            messages.append(self._headlines[symbol])
        return messages

    def size(self, request: md.Subscribe) -> int:
        if request.channel not in CHANNELS:
            return 0
        return self.directory.find(request.symbol, request.venue).size(request.channel)

    def watchers(self) -> int:
        """How many subscriptions hear of an order that joins or leaves a book."""
        count = 0
        for market in self.markets:
            count += market.watchers()
        for topic in self._sip.topics.values():
            count += len(topic.subscribers)
        return count

    def hides_orders(self) -> bool:
        return any(market.listing.hidden for market in self.markets)

    def value(self, symbol: str) -> Decimal | None:
        return self._values[symbol].value if symbol in self._values else None

    def hears_news(self, account: str | None) -> bool:
        """Here and below, `account` is "" without a key, and None for the operator."""
        return account is None or self._insiders is None or account in self._insiders

    def knows_value(self, account: str | None, symbol: str) -> bool:
        return self.hears_news(account) and account not in self._in_the_dark.get(symbol, ())

    def summaries(self, account: str | None = None) -> list[md.MarketSummary]:
        known = {s: value for s, value in self._values.items() if self.knows_value(account, s)}
        return [market.summary(known.get(market.listing.symbol)) for market in self.markets]

    def tape(self, since_us: int, account: str | None) -> Tape:
        markets = []
        for market in self.markets:
            symbol = market.listing.symbol
            nbbo = next(iter(self._nbbo(symbol)), None)
            headline = self._headlines.get(symbol) if self.hears_news(account) else None
            markets.append(market.tape(since_us, nbbo, headline))
        return Tape(self.clock.now_us(), markets)

    def _nbbo(self, symbol: str) -> list[md.Nbbo]:
        for market in self.directory.matching(symbol, ""):
            market.catch_up()
        return self._sip.opening(symbol)

    def _open(self, rules: events.MarketSet, saved: PrintsState | None) -> MarketFeed:
        prints, scenario = Prints(rules.ts_us, saved), self._scenario
        values = [v for v in scenario.values if rules.settings.symbol in scenario.symbols_of(v)]
        value = values[0] if values else None
        seed = "" if value is None else f"{rules.seed}/{scenario.symbols_of(value)[0]}"
        candles = Candles(Listing(rules), prints, self.clock, value, seed, scenario.hides_value())
        market = MarketFeed(rules, self._sip.on_quote, self._checksums, prints, candles)
        self.markets.append(market)
        self.directory.add(rules.settings.symbol, rules.settings.venue, market)
        return market
