"""One run of a user's scenario, as a job that any process or machine can do."""

import io
import linecache
import random
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from msgspec import Struct

from clients.bots import InventoryMaker, find_strategy
from clients.settings import configure
from clients.strategy import Strategy
from lab.measures.market import measure
from lab.measures.rounds import round_tables
from lab.measures.tape import tape
from lab.replay.participant import STRATEGY, RecordedFlow
from lab.sim.failure import RunFailed
from lab.sim.run import run
from protocol.reading.plugins import class_in
from protocol.scenario import Scenario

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
        sources = {
            name: file.read_text("utf-8-sig")
            for name, file in files.items()
            if file.suffix == ".py"
        }
        modes = sorted({Path(market.mode.partition(":")[0]) for market in scenario.markets})
        inputs = [file.read_bytes() for file in modes if file.suffix == ".py"]
        inputs += [
            configure(RecordedFlow, bot.settings)._stream.key.encode()
            for bot in scenario.bots
            if bot.strategy == STRATEGY
        ]
        _Copier(pickled := io.BytesIO()).dump(classes)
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


def trial(scenario: Scenario, seed: int, code: Code, detail: bool) -> dict[str, Any]:
    """The run's tables as rows and its `tape` as columns, or else its `failures`."""
    with _ONE_AT_A_TIME:
        outside = random.getstate()
        random.seed(seed)  # For a bot that draws from the module and not from `self.random`.
        try:
            classes = code.load()
            kinds = [classes.get(b.strategy) or find_strategy(b.strategy) for b in scenario.bots]
            # Only the tables of rounds need every event, and a long run has millions.
            has_rounds = detail and any(issubclass(kind, InventoryMaker) for kind in kinds)
            record = run(scenario, seed, strategies=classes, events=has_rounds)
        except RunFailed as failure:
            return {"failures": [{"message": str(failure)}]}
        finally:
            random.setstate(outside)
    markets, traders = measure(record)
    tables = {"runs": markets, "traders": traders}
    return tables | {"tape": tape(record)} | round_tables(record) if detail else tables
