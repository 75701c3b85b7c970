"""Recorded flow, fed straight to the core. It trades as its bot would over links of no delay."""

from collections.abc import Callable

from engine.core.accounts import Account
from lab.replay.participant import RecordedFlow
from lab.replay.player import ENDED, Player, Sender, advice
from lab.sim.failure import describe
from lab.sim.timeline import Timeline
from lab.sim.venue import Venue
from protocol.errors import Refused
from protocol.journal import events
from protocol.journal.commands import Amend, Cancel, Command, Place
from protocol.money import price_nanos
from protocol.scenario import Scenario, Seat
from protocol.settings.limits import USUAL_RATE


def is_direct(flow: RecordedFlow, seat: Seat, scenario: Scenario) -> bool:
    """A subclass may want its callbacks, and a link or a rate limit needs a client."""
    links = next(each.latency for each in scenario.every_account() if each.name == seat.account)
    is_linked = links.order is not None or links.report is not None or bool(links.venues)
    is_limited = scenario.limits.message_rate < USUAL_RATE
    return type(flow) is RecordedFlow and not is_linked and not is_limited


class DirectFlow(Sender):
    def __init__(self, flow: RecordedFlow, seat: Seat, venue: Venue, timeline: Timeline) -> None:
        self._name: str = seat.account
        self._symbol: str = seat.market.symbol
        self._venue_name: str = seat.market.venue
        self._venue = venue
        self._timeline = timeline
        self._account: Account = venue.engine.context.accounts[self._name]
        self._account.may_repeat_ids = False
        if len(venue.engine.registry.directory.venues(self._symbol)) == 1:
            self._venue_name = ""  # The engine finds a symbol's only market faster.
        self._player: Player = flow._new_player(price_nanos(seat.market.tick), self)
        self._last_id = 0
        self._is_running = True
        self._is_tidying = False
        self._play_on: Callable[[], None] = self._play
        venue.after_command.append(self._tidy_soon)
        timeline.call_at(0, self._start)

    def stop(self) -> None:
        self._is_running = False

    def place(self, buy: bool, nanos: int, qty: int, ioc: bool) -> str:
        self._last_id += 1
        id, tif = str(self._last_id), "ioc" if ioc else "gtc"
        symbol, venue = self._symbol, self._venue_name
        self._send(Place(self._name, id, symbol, venue, buy, nanos, qty, tif, False, 0, 0, "allow"))
        return id

    def amend(self, id: str, nanos: int, qty: int) -> None:
        self._send(Amend(self._name, id, nanos, qty))

    def cancel(self, id: str) -> None:
        self._send(Cancel(self._name, id))

    def is_open(self, id: str) -> bool:
        return id in self._account.orders

    def _send(self, command: Command) -> None:
        engine = self._venue.engine
        engine.apply(command, self._timeline.now)
        last = engine.context.events[-1]
        if type(last) is events.Rejected and (why := advice(last.code, last.message)):
            error, seed = Refused(last.code, why), self._venue.record.seed
            raise describe(error, self._name, seed, self._timeline.now)

    def _start(self) -> None:
        while not self._player.pass_over(100_000):
            self._timeline.steps += 1
        self._player.lay_book()
        self._venue.end_recorded()
        self._play()

    def _play(self) -> None:
        """It runs on from instant to instant, for as long as nothing else has a turn."""
        player, timeline, context = self._player, self._timeline, self._venue.engine.context
        while self._is_running and player.next_us != ENDED:
            due_us = player.due_us()
            if due_us > timeline.now and not timeline.jump(due_us, context):
                timeline.call_at(due_us, self._play_on)
                break
            player.play_instant()
            self._venue.end_recorded()
            if player.used_up:
                self._tidy_soon()

    def _tidy_soon(self) -> None:
        if self._player.used_up and not self._is_tidying:
            self._is_tidying = True
            self._timeline.call_at(self._timeline.now, self._tidy)

    def _tidy(self) -> None:
        if self._is_running:
            self._player.tidy()
            self._venue.end_recorded()
        self._is_tidying = False
