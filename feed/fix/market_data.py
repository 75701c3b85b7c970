"""One FIX connection's requests for books, trades, statuses and the list of markets."""

from collections.abc import Callable
from functools import partial

from feed.fix.watches import BookWatch, StatusWatch, Watch, Wish, security_list
from feed.market import MarketFeed
from feed.relay import MAX_WAITING
from feed.service import Feed
from feed.topics import Publication, Topic
from protocol.api.codec import JSON
from protocol.api.marketdata import Update
from protocol.errors import Refused
from protocol.fix.checks import business_reject
from protocol.fix.codec import MAX_ECHO, Message, fields_of
from protocol.live.chores import Chores
from protocol.live.faults import Faults
from protocol.live.streams import Stream, topic_name
from protocol.live.trace import Call
from protocol.network.scheduling import Line

MAX_WATCHES = 256  # A request counts once for each market that it names.
_MOST_UNANSWERED = 1_000
_SUBSCRIBE, _UNSUBSCRIBE = "1", "2"
_REASONS = {"unknown_symbol": 0, "unknown_venue": 0, "duplicate_id": 1, "too_many_topics": 2}
_REASONS |= {"bad_depth": 5, "not_aggregated": 7, "bad_entry": 8}
_BUSINESS_REASONS = {"unknown_request": 1, "unknown_symbol": 2, "unknown_venue": 2}


class MarketData:
    def __init__(
        self,
        feed: Feed,
        faults: Faults,
        stream: Stream,
        chores: Chores,
        say: Callable[[str, str], None],
    ) -> None:
        self._feed = feed
        self._faults = faults
        self._stream = stream
        self._chores = chores
        self._say = say
        self._unanswered = 0
        self._line: Line | None = None  # Only a session that uses the link is cut with it.
        self._requests: dict[tuple[str, str], list[_Subscription]] = {}  # By MsgType and ID.

    def answer(self, request: Message) -> None:
        self._unanswered += 1
        self._queue(partial(self._answer, request))
        if self._unanswered > _MOST_UNANSWERED:
            self._stream.peer.cut()

    def close(self) -> None:
        if self._line is not None:
            self._line.close()
        for key in list(self._requests):
            self._end(key)

    def carry(self, chore: Callable[[], None], news: object, venue: str) -> None:
        """Over the account's feed link."""
        stream = self._stream
        if self._line is None:
            link = self._feed.network.open("feed", stream.owner)
            self._line = Line(self._feed.clock, link, stream.peer.cut)
        size = len(JSON.encode(news)) if self._line.link.by_size else 0
        self._line.send(partial(self._queue, chore), size, venue)
        if self._line.full:
            self._feed.clock.call_at(0, stream.peer.cut)  # Not while a topic is being published.

    def show(self, watch: Watch, news: object, name: str) -> None:
        is_lost = type(news) is Update and name in self._stream.gaps and self._stream.loses(name)
        for type_, body in watch.messages(news):
            self._say("" if is_lost else type_, body)

    def _queue(self, chore: Callable[[], None]) -> None:
        if len(self._chores.waiting) < MAX_WAITING:
            self._chores.add(chore)
        else:
            self._feed.clock.call_at(0, self._stream.peer.cut)

    def _answer(self, request: Message) -> None:
        self._unanswered -= 1
        if not self._faults.admits(self._stream):
            return
        id = request.get({"V": "262", "e": "324", "x": "320"}[request.type])[:MAX_ECHO]
        try:
            if request.type == "x":
                self._tell("y", security_list(request, id, self._feed))
            elif request.get("263") == _UNSUBSCRIBE:
                if (request.type, id) not in self._requests:
                    raise Refused("unknown_request", "no subscription has this ID")
                self._end((request.type, id))
            else:
                self._begin(request, id)
        except Refused as refusal:
            why = f"{refusal.code}: {refusal.message}"
            if request.type == "V":
                self._tell("Y", fields_of({262: id, 281: _REASONS.get(refusal.code), 58: why}))
            else:
                reason = _BUSINESS_REASONS.get(refusal.code, 0)
                self._tell("j", business_reject(request, reason, why, id))

    def _tell(self, type: str, body: str) -> None:
        self.carry(partial(self._say, type, body), body, "")

    def _begin(self, request: Message, id: str) -> None:
        if (request.type, id) in self._requests:
            raise Refused("duplicate_id", "a subscription has this ID")
        named = request.groups["146"] if request.type == "V" else [request.fields]
        if len(named) + sum(map(len, self._requests.values())) > MAX_WATCHES:
            raise Refused("too_many_topics", f"a session may follow {MAX_WATCHES} markets")
        if not named:
            raise Refused("unknown_symbol", "NoRelatedSym (146) names no symbol")
        find, stays = self._feed.directory.find, request.get("263") == _SUBSCRIBE
        markets = [find(each["55"], each.get("207")) for each in named]
        watch = (
            partial(BookWatch, Wish.of(request, id))
            if request.type == "V"
            else partial(StatusWatch, id)
        )
        begun = [_Subscription(self, market, watch(market)) for market in markets]
        if stays:
            self._requests[request.type, id] = begun
        for each in begun:
            self._queue(partial(self._open, each, stays))

    def _open(self, subscription: "_Subscription", stays: bool) -> None:
        watch, market = subscription.watch, subscription.market
        symbol = market.listing.symbol
        if "book" in watch.channels:
            self._faults.note(self._stream.owner, Call("book", symbol=symbol))
        subscription.send(Publication(watch.opening()), market.listing.venue)
        if stays and not subscription.is_over:
            self._stream.join(subscription.name, symbol if watch.name == "book" else "")
            for topic in subscription.topics():
                topic.join(subscription)

    def _end(self, key: tuple[str, str]) -> None:
        for subscription in self._requests.pop(key):
            subscription.is_over = True
            for topic in subscription.topics():
                topic.subscribers.pop(subscription, None)
            others = [each.name for request in self._requests.values() for each in request]
            if subscription.name not in others:
                self._stream.leave(subscription.name)


class _Subscription:
    def __init__(self, owner: MarketData, market: MarketFeed, watch: Watch) -> None:
        self.market = market
        self.watch = watch
        self.name = topic_name(watch.name, market.listing.symbol, market.listing.venue)
        self.is_over = False
        self._owner = owner

    def topics(self) -> list[Topic]:
        return [self.market.topics[channel] for channel in self.watch.channels]

    def send(self, publication: Publication, venue: str) -> None:
        self._owner.carry(partial(self._arrive, publication.message), publication.message, venue)

    def _arrive(self, news: object) -> None:
        if not self.is_over:
            self._owner.show(self.watch, news, self.name)
