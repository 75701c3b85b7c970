"""Sets off scheduled faults, and does to the markets what a fault asks.

It runs beside the engine, so that each happens once however many gateways there are.
"""

from collections import defaultdict
from decimal import Decimal
from functools import partial

from engine.sequencer import Sequencer
from protocol.journal.commands import Halt
from protocol.journal.notices import FaultSet, FaultStruck, Notice, ValueSet
from protocol.money import MAX_PRICE_NANOS, amount, exact_nanos
from protocol.network.scheduling import Scheduler, next_beat
from protocol.scenario import Scenario
from protocol.settings.faults import FaultSettings


class FaultSchedule:
    def __init__(self, scenario: Scenario, sequencer: Sequencer, clock: Scheduler) -> None:
        self._scenario = scenario
        self._sequencer = sequencer
        self._clock = clock
        self._values: dict[tuple[str, ...], Decimal] = {}  # By the symbols that share one.
        self._clearings: defaultdict[str, int] = defaultdict(int)

    def start(self, state: object, history: object) -> None:
        """The scenario's faults begin once its markets have opened."""

    def begin(self) -> None:
        for account in self._scenario.every_account():
            for fault in account.faults:
                self._add(account.name, fault)

    def on_batch(self, batch: object) -> None:
        """Trades set off no fault."""

    def on_notice(self, notice: Notice) -> None:
        if type(notice) is ValueSet and not notice.fake:
            self._values[tuple(notice.symbols)] = notice.value
        elif type(notice) is FaultStruck:
            self._strike(notice.fault)
        elif type(notice) is FaultSet and notice.fault is not None:
            self._add(notice.account, notice.fault)
        elif type(notice) is FaultSet:
            self._clearings[notice.account] += 1

    def _add(self, account: str, fault: FaultSettings) -> None:
        if fault.is_scheduled():
            first_us = fault.us("every" if fault.at is None else "at")
            self._plan(account, fault, self._clock.now_us() + first_us)
        elif not fault.waits_for_orders():
            self._strike(fault)

    def _plan(self, account: str, fault: FaultSettings, due_us: int) -> None:
        ring = partial(self._ring, account, fault, due_us, self._clearings[account])
        self._clock.call_at(due_us, ring)

    def _ring(self, account: str, fault: FaultSettings, due_us: int, clearings: int) -> None:
        if clearings == self._clearings[account]:
            self._sequencer.broadcast(FaultStruck(account, fault))
            if every_us := fault.us("every"):
                self._plan(account, fault, next_beat(due_us, every_us, self._clock.now_us()))

    def _strike(self, fault: FaultSettings) -> None:
        if fault.kind == "halt":
            # A market that is halted already keeps the end that its halt has.
            markets = [each for each in self._sequencer.engine.markets if each.halt is None]
            chosen = [each for each in markets if fault.symbol in (None, each.settings.symbol)]
            self._sequencer.submit([Halt(each.index, fault.us("lasts")) for each in chosen])
        elif fault.kind == "price_gap":
            for symbols, value in self._values.items():
                if fault.symbol in (None, *symbols):
                    nanos = min(MAX_PRICE_NANOS, round(exact_nanos(value) * fault.factor()))
                    moved = ValueSet(self._clock.now_us(), list(symbols), amount(max(1, nanos)))
                    self._sequencer.broadcast(moved)
