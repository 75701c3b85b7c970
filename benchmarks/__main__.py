import argparse
import gc
import os
import platform
from importlib import import_module
from pathlib import Path

from benchmarks import flows
from protocol import WHY_UNCOMPILED

PARTS = ["book", "modes", "scaling", "margin", "simulation", "wire", "load", "timers", "fanout"]
PARTS += ["startup", "failover", "dashboard", "replay"]
ONLY_BY_NAME = ["endurance"]

parser = argparse.ArgumentParser(prog="make bench ARGS=")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS + ONLY_BY_NAME)}")
parser.add_argument("--lobster", type=Path, help="a LOBSTER message file, for the recorded flow")
parser.add_argument("--strict", action="store_true", help="fail if any target is missed")
arguments = parser.parse_args()
if strange := set(arguments.parts) - {*PARTS, *ONLY_BY_NAME}:
    parser.error(f"unknown part {min(strange)!r}; known: {', '.join(PARTS + ONLY_BY_NAME)}")
if WHY_UNCOMPILED is not None:
    raise SystemExit(f"the benchmarks need the compiled core, but {WHY_UNCOMPILED}")

print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
gc.set_threshold(50_000, 20, 100)
chosen = flows.both(arguments.lobster)
targets = []
for part in arguments.parts or PARTS:
    targets += import_module(f"benchmarks.{part}").report(chosen)
print("", *targets, sep="\n")
raise SystemExit(arguments.strict and not all(target.met for target in targets))
