import argparse
import gc
from pathlib import Path

from benchmarks import book, dashboard, failover, flows, margin, replay, scaling
from engine import WHY_UNCOMPILED

parser = argparse.ArgumentParser(prog="make bench ARGS=")
parser.add_argument("--lobster", type=Path, help="a LOBSTER message file to measure on as well")
arguments = parser.parse_args()
if WHY_UNCOMPILED is not None:
    raise SystemExit(f"the benchmarks need the compiled core, but {WHY_UNCOMPILED}")

chosen = {"seeded": flows.seeded(400_000)}
if arguments.lobster:
    chosen["recorded"] = flows.recorded(arguments.lobster)
gc.freeze()
level = [book.compare(name, steps) for name, steps in chosen.items()]
scaling.report()
met = {"the book is level with bourse": all(level), "margin scales": margin.report()}
met["failover takes under 3 s"] = failover.report()
met["a dashboard costs under 10% and keeps up"] = dashboard.report()
met["a replay scales"] = replay.report()
if missed := [target for target, held in met.items() if not held]:
    raise SystemExit(f"missed: {'; '.join(missed)}")
