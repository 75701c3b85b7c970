"""Runs a scenario's room: opens it, ends each round on time, and gives each its links and bots.

It runs beside the engine, so that each happens once however many gateways there are.
"""

from functools import partial

from msgspec import structs

from engine.port import Batch
from engine.sequencer import Sequencer
from protocol.journal import events
from protocol.journal.commands import EndRound, Remember, SetJoinCode
from protocol.journal.notices import BotSet, LatencySet, Notice, SharedLatencySet, ValueSet
from protocol.journal.room import BAND_KEY, ROOM_EVENTS, remembering
from protocol.money import MAX_PRICE_NANOS, NANOS, exact_nanos
from protocol.network.scheduling import Scheduler
from protocol.scenario import Scenario
from protocol.settings.delays import Latency
from protocol.settings.room import RoomSettings

_FOLLOWED = (*ROOM_EVENTS, events.Traded)
_STEPS = 5  # A band moves once its price has gone a fifth of the way to its edge.


class RoomKeeper:
    def __init__(
        self, scenario: Scenario, code: str, sequencer: Sequencer, clock: Scheduler
    ) -> None:
        self._scenario = scenario
        self._settings = scenario.room or RoomSettings(join=False)
        self._code = code
        self._sequencer = sequencer
        self._clock = clock
        self._room = sequencer.engine.context.room
        self._kinds = scenario.bot_kinds()
        self._usual = {account.name: account.latency for account in scenario.every_account()}
        self._values: dict[str, ValueSet] = {}
        valued = {symbol for value in scenario.values for symbol in scenario.symbols_of(value)}
        hidden = valued if scenario.hides_value() else scenario.kept_in_the_dark().keys()
        self._shown = valued - hidden  # The symbols whose value everyone may know.

    def start(self, state: object, history: object) -> None:
        """The room begins once the markets have opened."""

    def begin(self) -> None:
        code, seats = self._code * self._settings.join, self._settings.seats
        # A scenario that says what it said before leaves the operator's change in force.
        declared, entry = f"{code} {seats}", self._room.entry
        if entry is None or entry.declared != declared:
            self._sequencer.submit([SetJoinCode(code, seats, declared)])
        self._set_conditions()
        if (running := self._room.running()) is not None:
            self._end_on_time(running)

    def on_batch(self, batch: Batch) -> None:
        for event in [event for event in batch.events if type(event) in _FOLLOWED]:
            if type(event) is events.Traded:
                self._follow_trade(event)
            elif type(event) is events.Joined:
                self._set_links(event.account)
            elif type(event) is events.RoundEnded:
                for symbol, price in event.prices.items():
                    self._move_band(symbol, exact_nanos(price))
                self._set_conditions()
            elif type(event) is events.RoundStarted:
                self._set_conditions()
                self._end_on_time(event)
                # The books are empty, and this makes those who quote on news do so.
                for value in self._values.values():
                    self._sequencer.broadcast(structs.replace(value, ts_us=self._clock.now_us()))

    def on_notice(self, notice: Notice) -> None:
        """The core keeps the true value, so that it can settle by it, even after a restart."""
        if type(notice) is ValueSet and not notice.fake:
            self._values[notice.symbols[0]] = notice
            nanos = min(MAX_PRICE_NANOS, exact_nanos(notice.value))
            self._sequencer.submit(remembering(notice.symbols, nanos))
            for symbol in self._shown.intersection(notice.symbols):
                self._move_band(symbol, nanos)

    def _follow_trade(self, trade: events.Traded) -> None:
        """With no value to show, a band goes by the trades that players cannot stage.

        Those are the bots' trades. Where no bot has traded, it stays where the first trade put it.
        """
        market = self._sequencer.engine.markets[trade.market]
        has_bot = trade.buyer in self._kinds or trade.seller in self._kinds
        is_sound = has_bot and not (trade.buy_closure or trade.sell_closure)
        if market.settings.symbol not in self._shown and (is_sound or not market.recall(BAND_KEY)):
            self._move_band(market.settings.symbol, trade.price * market.tick_nanos)

    def _move_band(self, symbol: str, nanos: int) -> None:
        """It moves in steps, so that a refused order is no way to hear news before the feed."""
        engine = self._sequencer.engine
        for market in (engine.markets[at] for at in engine.context.instrument(symbol).markets):
            middle, share = market.recall(BAND_KEY), market.band_share
            if share and abs(nanos - middle) * _STEPS * NANOS > middle * share:
                self._sequencer.submit([Remember(symbol, BAND_KEY, nanos, on_every_venue=True)])

    def _end_on_time(self, started: events.RoundStarted) -> None:
        self._clock.call_at(started.ends_us, partial(self._end, started))

    def _end(self, started: events.RoundStarted) -> None:
        if self._room.running() == started:
            self._sequencer.submit([EndRound(started.number)])

    def _set_conditions(self) -> None:
        """Between two rounds they are those of the next, so that bots are ready when it begins."""
        rounds, now_us = self._scenario.rounds, self._clock.now_us()
        plan = self._scenario.round(len(self._room.ended) + 1)
        has_latency = any(each.latency is not None for each in rounds)
        for name in self._sequencer.engine.context.accounts:
            if (kind := self._kinds.get(name)) is None:
                if name in self._room.names or (has_latency and not name.startswith("house:")):
                    self._set_links(name)
                continue
            if any(kind in each.bot_latency for each in rounds):
                links = plan.bot_latency.get(kind, self._usual[name])
                self._sequencer.broadcast(LatencySet(now_us, name, links))
            if any(kind in each.without for each in rounds):
                self._sequencer.broadcast(BotSet(now_us, name, kind not in plan.without))
        if has_latency:  # Or a player could get round a slow feed by leaving out the key.
            shared, feed = self._scenario.latency, plan.latency and plan.latency.feed
            slowed = structs.replace(shared, public_feed=feed or shared.public_feed)
            self._sequencer.broadcast(SharedLatencySet(now_us, slowed))

    def _set_links(self, account: str) -> None:
        usual = self._settings.account.latency if account in self._room.names else Latency()
        links = self._scenario.round(len(self._room.ended) + 1).latency
        chosen = self._usual.get(account, usual) if links is None else links
        self._sequencer.broadcast(LatencySet(self._clock.now_us(), account, chosen))
