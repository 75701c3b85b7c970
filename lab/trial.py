"""One run of a user's scenario, as a job that any process or machine can do."""

import io
import linecache
import random
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from msgspec import Struct

from clients.bots import InventoryMaker, find_strategy
from clients.settings import configure
from clients.strategy import Strategy
from lab.debrief.orders import OrderLog
from lab.debrief.past import Opening, Past, markets_of
from lab.debrief.profit import PARTS
from lab.debrief.tables import itemised, summed
from lab.measures.market import OF_TRADERS, measure
from lab.measures.rounds import round_tables
from lab.measures.tape import tape
from lab.replay.participant import STRATEGY, RecordedFlow
from lab.sim.failure import RunFailed
from lab.sim.record import Record
from lab.sim.run import Simulation
from protocol.errors import TickyardError
from protocol.money import exact_nanos
from protocol.reading.plugins import class_in, source_of
from protocol.scenario import Scenario

_TAKEN = {*OF_TRADERS, *PARTS, "drawdown", "races_lost", "seed", "symbol", "trader", "home", "mode"}
_ONE_AT_A_TIME = threading.RLock()  # Threads would share the globals of users' modules.


class _Copier(cloudpickle.Pickler):  # type: ignore[misc]
    """Makes copies of a script's classes.

    cloudpickle would know a class again by a tracking ID when it is loaded in the same process, and
    give the original the copy's methods, whose globals stand still from then on.
    """

    def reducer_override(self, value: object) -> Any:
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            make, arguments, *state = reduced
            if make.__name__ in ("_make_skeleton_class", "_make_skeleton_enum"):
                state[0][0].pop("__msgspec_cache__", None)  # Reading an enum leaves it there.
                return make, (*arguments[:-2], None, arguments[-1]), *state
        return reduced


class Code(Struct):
    """Users' bots, by the scenario's names for them, so that a worker needs none of their files."""

    sources: dict[str, str]
    pickled: bytes
    import_path: list[str]
    inputs: list[bytes]  # Mechanisms and recordings, so that a change makes a sweep start afresh.

    @classmethod
    def of(cls, scenario: Scenario, classes: dict[str, type[Strategy]]) -> "Code":
        files = {bot.strategy: Path(bot.strategy.partition(":")[0]) for bot in scenario.bots}
        sources = {name: source_of(file) for name, file in files.items() if file.suffix == ".py"}
        modes = sorted({Path(market.mode.partition(":")[0]) for market in scenario.markets})
        inputs = [file.read_bytes() for file in modes if file.suffix == ".py"]
        inputs += [
            configure(RecordedFlow, bot.settings)._stream.key.encode()
            for bot in scenario.bots
            if bot.strategy == STRATEGY
        ]
        try:
            _Copier(pickled := io.BytesIO()).dump(classes)
        except Exception as error:
            raise TickyardError(
                f"each run needs its own copy of your bot, which cannot be pickled: {error}. Open "
                "files and load models in on_start, or put the bot in a file"
            ) from error
        return cls(sources, pickled.getvalue(), list(dict.fromkeys(sys.path)), inputs)

    def load(self) -> dict[str, type[Strategy]]:
        """A file is run afresh, so that what it keeps in globals cannot pass between runs."""
        sys.path += [folder for folder in self.import_path if folder not in sys.path]
        classes: dict[str, type[Strategy]] = cloudpickle.loads(self.pickled)
        modules: dict[str, ModuleType] = {}
        for name, text in self.sources.items():
            file = name.partition(":")[0]
            if file not in modules:
                module = modules[file] = ModuleType(f"tickyard_run_{Path(file).stem}")
                module.__file__, sys.modules[module.__name__] = file, module
                linecache.cache[file] = (len(text), None, text.splitlines(True), file)
                exec(compile(text, file, "exec"), vars(module))
            classes[name] = class_in(modules[file], name, Strategy)
        return classes


class Wanted(Struct):
    """What a run is to give besides its measures."""

    tape: bool = False  # Every trade and quote, and the debrief of every trader.
    traders: Sequence[str] = ()  # Those to debrief in any case.
    items: bool = False  # Each order and fill of those who are debriefed.
    most_orders: int | None = None  # With more, it gives only those that a debrief tells of.


def trial(scenario: Scenario, seed: int, code: Code, wanted: Wanted) -> dict[str, Any]:
    """The run's tables as rows and its `tape` as columns, or else its `failures`."""
    with _ONE_AT_A_TIME:
        outside = random.getstate()
        random.seed(seed)  # For a bot that draws from the module and not from `self.random`.
        try:
            classes = code.load()
            kinds = [classes.get(b.strategy) or find_strategy(b.strategy) for b in scenario.bots]
            # Only the tables of rounds need every event, and a long run has millions.
            has_rounds = wanted.tape and any(issubclass(kind, InventoryMaker) for kind in kinds)
            simulation = Simulation(scenario, seed, classes, events=has_rounds)
            everyone = [bot.kind for bot in scenario.bots]
            simulation.follow(everyone if wanted.tape else wanted.traders, wanted.items)
            return tables_of(simulation.run(), wanted)
        except RunFailed as failure:
            return {"failures": [{"message": str(failure)}]}
        finally:
            random.setstate(outside)


def tables_of(record: Record, wanted: Wanted) -> dict[str, Any]:
    for account, own in record.measures.items():
        if taken := sorted(own.keys() & _TAKEN):
            why = "which is the name of a column or a measure that Tickyard has"
            raise RunFailed(f"the bot {account} records a measure called {taken[0]!r}, {why}")
    markets, traders = measure(record)
    tables: dict[str, Any] = {"runs": markets, "traders": traders, "tape": {}}
    if wanted.tape:
        tables |= {"tape": tape(record)} | round_tables(record)
    if record.orders is not None:
        past = _past(record, record.orders)
        tables |= summed(past, wanted.items)
        if wanted.items:
            too_many = wanted.most_orders is not None and len(past.orders) > wanted.most_orders
            tables["tape"] |= itemised(past, every_order=not too_many)
            tables["abridged"] = too_many
    return tables


def _past(record: Record, log: OrderLog) -> Past:
    markets, marks = markets_of(record.engine, record.best_prices, record.trades())
    for symbol, values in record.values.items():
        if values[-1][1]:
            marks[symbol] = [(ts_us, exact_nanos(value)) for ts_us, value in values]
    seats, accounts = record.scenario.seats(), record.engine.context.accounts
    homes = {seat.account: seat.market.symbol for seat in seats if log.follows(seat.account)}
    openings = [
        Opening(name, symbol, qty, qty * nanos)
        for name in homes
        for symbol, qty, nanos in accounts[name].terms.positions
    ]
    logged = (log.orders, log.fills, openings)
    return Past(0, record.end_us, markets, *logged, record.kinds, homes, marks)
