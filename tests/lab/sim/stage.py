"""Small scenarios for the simulator, with bots that a test defines."""

import msgspec

from lab.sim.run import run
from protocol.scenario import Scenario
from tickyard.scenarios.loading import find_scenario, load_scenario


def built_in(name, **changes):
    changes = {path.replace("__", "."): value for path, value in changes.items()}
    return load_scenario(find_scenario(name), None, changes)


def play(*bots, duration="1s", seed=1, market=None, **more):
    """Each bot is a class or a built-in name, or one of those with a table of its keys."""
    tables, classes = [], {}
    for bot in bots:
        kind, keys = bot if isinstance(bot, tuple) else (bot, {})
        name = kind if isinstance(kind, str) else kind.__name__
        classes |= {} if isinstance(kind, str) else {name: kind}
        tables.append({"strategy": name, **keys})
    table = {"market": market or [{"symbol": "ACME"}], "bot": tables, "sim": {"duration": duration}}
    return run(msgspec.convert(table | more, Scenario), seed, strategies=classes)


def links(**latency):
    return {"account": {"latency": latency}}
