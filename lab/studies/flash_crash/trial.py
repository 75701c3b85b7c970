"""One run of the thesis's market, boiled down to its measures."""

from copy import deepcopy
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from lab.sim.record import Record
from lab.sim.run import run
from lab.studies.flash_crash.series import Series, mser5, runs_test, spread_parts
from protocol.scenario import Scenario

TRADERS, TURNS, SHOCK, TURN_US = 10, 1500, 500, 20_000
BEFORE, AFTER = 20.0, 19.0
WINDOWS = (1, 5, 10, 25, 50)
PATH_STEP, SAMPLE_STEP = 10, 50
KINDS = ("informed", "uninformed", "random", "maker")


class Design(NamedTuple):
    learning: bool = True
    batch: int = 1
    network: str = "messy"
    fake: bool = True
    rule: str = "reset"
    width: float = 1.0  # Of the maker's belief, as a share of the noise.


class Cell(NamedTuple):
    design: Design
    informed: int
    uninformed: int
    noise: float


def arrange(base: Scenario, cell: Cell, mid_batch: bool = False) -> Scenario:
    """The shock waits for a batch to open, unless `mid_batch`. That matters for batches of 6."""
    scenario, design = deepcopy(base), cell.design
    maker, informed, uninformed, random = scenario.bots
    informed.count, uninformed.count = cell.informed, cell.uninformed
    random.count = TRADERS - cell.informed - cell.uninformed
    maker.settings = {"noise": cell.noise, "batch": design.batch, "rule": design.rule}
    maker.settings["width"] = design.width * cell.noise
    informed.settings = uninformed.settings = {"noise": cell.noise}
    if design.learning:
        uninformed.settings = {"noise": cell.noise, "network": design.network}
    else:
        uninformed.strategy = "credulous_trader"
    if design.batch > 1:
        scenario.markets[0].mode = "fba"
        scenario.markets[0].interval = f"{design.batch * TURN_US}us"
    shock = scenario.values[0].shocks[0]
    turn = SHOCK if mid_batch else ceil(SHOCK / design.batch) * design.batch
    shock.fake, shock.at = design.fake, f"{turn * TURN_US}us"
    return scenario


def verdicts_only(base: Scenario, cell: Cell, seed: int) -> dict[str, Any]:
    """The run ends with the last of them."""

    def decided(record: Record) -> bool:
        return len(record.notes["verdict"]) == cell.uninformed

    return _verdicts(run(arrange(base, cell), seed, quotes=False, until=decided))


def crash_in_mid_batch(base: Scenario, cell: Cell, seed: int) -> dict[str, Any]:
    return {
        "crash": _measure(run(arrange(base, cell, True), seed, quotes=False), cell, False)["crash"]
    }


def trial(base: Scenario, cell: Cell, seed: int, paths: bool) -> dict[str, Any]:
    return _measure(run(arrange(base, cell), seed, quotes=False), cell, paths)


def _measure(record: Record, cell: Cell, paths: bool) -> dict[str, Any]:
    calls = np.array([note.what for note in record.notes["call"]])
    bids, asks = (np.repeat(calls[:, side], cell.design.batch)[:TURNS] for side in (0, 1))
    mids, spreads = (bids + asks) / 2, asks - bids
    active = mids[SHOCK:]
    steady = mser5(active)
    lowest = int(np.argmin(active[: steady + 1]))
    deciding = active[: _last_verdict(record, cell) + 1]
    profits, at_last = _profits(record, cell, float(mids[-1]))
    result: dict[str, Any] = (
        _verdicts(record)
        | {
            "crash": BEFORE - float(deciding.min()),  # Table 4.1
            "fall_to_steady": abs(BEFORE - float(active[steady])),  # 4.2.2
            "settled": float(active[steady:].mean()),
            "crash_turns": lowest if cell.design.learning else steady,
            "recovery_turns": steady - lowest,
            "profit_gap": float((profits["informed"] - profits["uninformed"])[SHOCK:].sum())
            - float((profits["informed"] - profits["uninformed"])[SHOCK - 1]) * (TURNS - SHOCK),
            **{f"profit_{kind}": float(profits[kind][-1]) for kind in KINDS},
            **{f"profit_at_last_{kind}": _mean(at_last, record, kind) for kind in KINDS},
        }
    )
    if cell.design.network == "cycle":
        result["seats"] = _seats(record, at_last)
    if not cell.design.learning:
        signs = np.append(calls[1:, 2] - calls[1:, 3], 0)[:TURNS]
        result |= _microstructure(mids, spreads, signs, SHOCK + steady)
    if paths:
        series = {"mid": mids, "spread": spreads, **profits}
        result["paths"] = {name: each[::PATH_STEP].tolist() for name, each in series.items()}
    return result


def _last_verdict(record: Record, cell: Cell) -> int:
    """The turn, counted from the shock, at which the last learner decided, if all of them did."""
    notes = record.notes["verdict"]
    return notes[-1].ts_us // TURN_US - SHOCK if len(notes) == cell.uninformed else TURNS


def _verdicts(record: Record) -> dict[str, Any]:
    notes = record.notes["verdict"]
    turns = [note.ts_us / TURN_US - SHOCK for note in notes]
    return {
        "found_fake": sum(note.what for note in notes),
        "found_real": sum(not note.what for note in notes),
        "inference_turns": sum(turns) / len(turns) if turns else float("nan"),
    }


def _profits(record: Record, cell: Cell, last: float) -> tuple[dict[str, Series], dict[str, float]]:
    """A trader's running profit at the true price, by kind; and each account's at the last mid."""
    gains = {kind: [0.0] * (TURNS + 1) for kind in KINDS}
    at_last = dict.fromkeys(record.kinds, 0.0)
    kinds, tick = record.kinds, record.ticks[0]
    for trade in record.trades():
        price, turn = trade.price * tick, trade.ts_us // TURN_US
        gains[kinds[trade.buyer]][turn] += (BEFORE - price) * trade.qty
        gains[kinds[trade.seller]][turn] -= (BEFORE - price) * trade.qty
        at_last[trade.buyer] += (last - price) * trade.qty
        at_last[trade.seller] -= (last - price) * trade.qty
    counts = {kind: list(kinds.values()).count(kind) or np.nan for kind in KINDS}
    return {kind: np.cumsum(gains[kind])[1:] / counts[kind] for kind in KINDS}, at_last


def _mean(by_account: dict[str, float], record: Record, kind: str) -> float:
    own = [value for name, value in by_account.items() if record.kinds[name] == kind]
    return sum(own) / len(own) if own else float("nan")


def _seats(record: Record, profits: dict[str, float]) -> list[tuple[bool, float, float]]:
    """For each learner: whether an informed trader sits beside it, its profit, and its turns."""
    turns = {note.account: note.ts_us / TURN_US - SHOCK for note in record.notes["verdict"]}
    return [
        (
            any(record.kinds[name] == "informed" for name in note.what),
            profits[note.account],
            turns.get(note.account, TURNS - SHOCK),
        )
        for note in record.notes["neighbours"]
    ]


def _microstructure(mids: Series, spreads: Series, signs: Series, steady: int) -> dict[str, Any]:
    prices = mids + signs * spreads / 2
    phases = {"before": slice(SHOCK), "during": slice(SHOCK, steady), "after": slice(steady, None)}
    result: dict[str, Any] = {}
    for phase, part in phases.items():
        result[f"spread_{phase}"] = float(spreads[part].mean()) if len(mids[part]) else np.nan
        parts = spread_parts(prices[part], signs[part])
        result[f"selection_{phase}"], result[f"processing_{phase}"] = parts
    for window in WINDOWS:
        result[f"unsteady_{window}"] = runs_test(mids[steady:], window)
    samples = mids[SHOCK + 2 * SAMPLE_STEP :: SAMPLE_STEP]
    return result | {"samples": samples.tolist()}
