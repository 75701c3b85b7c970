"""One run of a user's scenario, as a job that any process or machine can do."""

import linecache
import random
import sys
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
from msgspec import Struct

from clients.strategy import Strategy
from lab.measures.market import measure
from lab.measures.rounds import round_tables
from lab.measures.tape import tape
from lab.sim.failure import RunFailed
from lab.sim.run import run
from protocol.plugins import class_in
from protocol.scenario import Scenario

_ONE_AT_A_TIME = threading.RLock()  # Threads would share the globals of users' modules.


class Code(Struct):
    """Users' bots, by the scenario's names for them, so that a worker needs none of their files."""

    sources: dict[str, str]
    pickled: dict[str, bytes]
    import_path: list[str]

    @classmethod
    def of(cls, scenario: Scenario, classes: dict[str, type[Strategy]]) -> "Code":
        files = {bot.strategy: Path(bot.strategy.partition(":")[0]) for bot in scenario.bots}
        sources = {
            name: file.read_text("utf-8-sig")
            for name, file in files.items()
            if file.suffix == ".py"
        }
        pickled = {name: cloudpickle.dumps(kind) for name, kind in classes.items()}
        return cls(sources, pickled, list(dict.fromkeys(sys.path)))

    def load(self) -> dict[str, type[Strategy]]:
        """A file is run afresh, so that what it keeps in globals cannot pass between runs."""
        sys.path += [folder for folder in self.import_path if folder not in sys.path]
        classes = {name: cloudpickle.loads(data) for name, data in self.pickled.items()}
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
    """The run's tables as rows, or its `failures`."""
    with _ONE_AT_A_TIME:
        outside = random.getstate()
        random.seed(seed)  # For a bot that draws from the module and not from `self.random`.
        try:
            record = run(scenario, seed, strategies=code.load())
        except RunFailed as failure:
            return {"failures": [{"message": str(failure)}]}
        finally:
            random.setstate(outside)
    markets, traders = measure(record)
    tables = {"runs": markets, "traders": traders}
    return tables | tape(record) | round_tables(record) if detail else tables
