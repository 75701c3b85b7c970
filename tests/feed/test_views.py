"""The feed against the core, with no sockets between them."""

from collections import Counter
from random import Random

import pytest

from clients.book import LocalBook
from engine.core import recovery
from engine.port import Batch
from feed.service import Feed
from protocol.api import marketdata as md
from protocol.journal import events
from protocol.network.keyring import Keyring
from protocol.network.links import Network
from protocol.scenario import Scenario
from protocol.settings.delays import SharedLatency
from tests.core import Core
from tests.flow import TIMING, TRADERS, random_flow, random_rules


class Stopped:
    def now_us(self):
        return 0


class Watcher:
    def __init__(self, feed):
        self.book, self.orders, self.messages = LocalBook("ACME", "main"), {}, []
        self.is_sealed = feed.summaries()[0].sealed
        for channel in ("book", "orders", "quotes", "auction"):
            feed.subscribe(self, md.Subscribe(channel, "ACME"))

    def send(self, publication, venue):
        message = publication.message
        self.messages.append(message)
        if isinstance(message, md.Snapshot | md.Update):
            assert self.book.apply(message)
        elif isinstance(message, md.OrdersSnapshot | md.OrdersUpdate):
            self.orders |= {
                o.number: (o.side == "buy", o.price, o.qty, o.place) for o in message.orders
            }
            self.orders = {number: order for number, order in self.orders.items() if order[2]}
        elif isinstance(message, md.Quote):
            self.quote = message

    def seen(self):
        assert (self.quote.bid, self.quote.ask) == (self.book.bid, self.book.ask)
        queue = sorted(self.orders.items(), key=lambda item: item[1][3])
        # A sealed market's feed numbers its orders by itself, so only their sequence is compared.
        return self.book.bids(), self.book.asks(), [(self.is_sealed or n, *o[:3]) for n, o in queue]


def random_core(mode, seed):
    core = Core(**random_rules(mode, seed), **TIMING)
    for name, rule in TRADERS.items():
        core.account(name, self_trade=rule)
    return core


def feed_of(core):
    scenario = Scenario(markets=[core.market.settings])
    feed = Feed(scenario, Keyring("admin", {}), Network(0, {}, SharedLatency(), 0), Stopped())
    feed.start(recovery.snapshot(core.engine), [])
    return feed


def public(market):
    """What the rules allow to be seen of a book now, worked out from scratch."""
    cap, orders, levels = market.call and market.call.price, [], {True: Counter(), False: Counter()}
    queue = sorted(market.book.orders(), key=lambda order: order.place)
    for order in queue if market.rules.transparency != "price" else ():
        price = (min if order.buy else max)(order.price or cap, cap) if cap else order.price
        if price:
            orders.append((market.sealed or order.number, order.buy, price, order.left))
            levels[order.buy][price] += order.left
    shown = orders if market.rules.transparency == "orders" else []
    return sorted(levels[True].items(), reverse=True), sorted(levels[False].items()), shown


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("seed", range(20))
def test_early_late_and_restarted_feeds_show_exactly_what_the_rules_allow(mode, seed):
    core, random = random_core(mode, seed), Random(seed)
    watched, idle = feed_of(core), feed_of(core)
    feeds, watchers, allowed = [watched, idle], [Watcher(watched)], public(core.market)
    late_at, restart_at = random.sample(range(20, 130), 2)
    for step, (now_us, command) in enumerate(random_flow(seed)):
        for timers_only in (True, False):
            core.at(now_us / 1000) if timers_only else core.apply(command)
            for feed in feeds:
                feed.on_batch(Batch(core.events, [len(core.events)]))
            cleared = [isinstance(event, events.BatchStarted) for event in core.events]
            if mode != "fba" or (cleared and cleared[-1]):
                allowed = public(core.market)
            elif any(cleared):
                allowed = watchers[0].seen()  # An order expired after the clear, in the same step.
            assert [watcher.seen() for watcher in watchers] == [allowed] * len(watchers)
        if step == late_at:
            watchers.append(Watcher(idle))
        if step == restart_at:
            feeds.append(feed_of(core))
            watchers.append(Watcher(feeds[-1]))


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("seed", range(6))
def test_a_feed_that_nobody_hears_gives_the_same_answers_at_any_look(mode, seed):
    core, random = random_core(mode, seed), Random(seed)
    watched, idle = feed_of(core), feed_of(core)
    Watcher(watched)
    looks = [
        lambda feed: feed.markets[0].levels(None),
        lambda feed: feed.markets[0].snapshot().checksum,
        lambda feed: feed.summaries(),
        lambda feed: feed.size(md.Subscribe("orders", "ACME")),
        lambda feed: feed.tape(0, None).markets[0].quote.bid_qty,
        lambda feed: [
            (n.bid, n.ask) for n in feed.opening(md.Subscribe("nbbo", "ACME"))[1:] if n.bid
        ],
    ]
    for now_us, command in random_flow(seed):
        for timers_only in (True, False):
            core.at(now_us / 1000) if timers_only else core.apply(command)
            for feed in (watched, idle):
                feed.on_batch(Batch(core.events, [len(core.events)]))
        if random.random() < 0.3:
            look = random.choice(looks)
            assert look(idle) == look(watched)


def test_whoever_joins_a_feed_that_is_behind_hears_nothing_that_its_snapshot_has():
    core, heard = Core(), []
    feed = feed_of(core)
    core.sell("A", 5, at=100)
    feed.on_batch(Batch(core.events, [len(core.events)]))
    late = type("Late", (), {"send": lambda _, publication, venue: heard.append(publication)})
    feed.topic(md.Subscribe("book", "ACME")).join(late())
    assert (feed.markets[0].snapshot().asks, heard) == ([(100, 5)], [])


@pytest.mark.parametrize(
    ("transparency", "calls"),
    [
        ("levels", [(102, 5, 0), (104, 5, 3), (104, 5, 4)]),
        ("price", [(102, None, None), (104, None, None)]),
    ],
)
def test_a_call_shows_its_volume_only_where_levels_are_public(transparency, calls):
    core = Core("ama", transparency=transparency)
    feed, start = feed_of(core), len(core.journal)
    watcher = Watcher(feed)
    core.sell("A", 5, at=100)
    for name, qty in (("x", 5), ("y", 3), ("z", 1)):
        core.buy(name, qty, at=104)
    core.at(100)
    feed.on_batch(Batch(core.journal[start:], [len(core.journal) - start]))
    *during, result = [message for message in watcher.messages if isinstance(message, md.Auction)]
    assert [(call.price, call.volume, call.imbalance) for call in during] == calls
    assert (result.state, result.price, result.volume) == ("cleared", 104, 5)
