"""`make bench`. A wrong result fails it, and a missed target does with --strict."""

import argparse
import os
import platform
from pathlib import Path

from benchmarks import flows
from benchmarks.processes import fresh_process, run_part
from protocol import WHY_UNCOMPILED
from protocol.errors import TickyardError

PARTS = ["book", "modes", "scaling", "margin", "simulation", "wire", "load", "timers", "fanout"]
PARTS += ["signed", "fix", "episodes", "startup", "failover", "dashboard", "room", "replay"]
PARTS += ["match", "agreement"]
ONLY_BY_NAME = ["endurance", "day"]

known = ", ".join(PARTS + ONLY_BY_NAME)
parser = argparse.ArgumentParser(prog="make bench ARGS=")
parser.add_argument("parts", nargs="*", help=f"any of {known}; by default all but the last two")
parser.add_argument("--lobster", type=Path, help="a LOBSTER message file, for the recorded flow")
parser.add_argument("--strict", action="store_true", help="fail if any target is missed")
arguments = parser.parse_args()
if strange := set(arguments.parts) - {*PARTS, *ONLY_BY_NAME}:
    parser.error(f"unknown part {min(strange)!r}; known: {known}")
if WHY_UNCOMPILED is not None:
    raise SystemExit(f"the benchmarks need the compiled core, but {WHY_UNCOMPILED}")
try:
    chosen = flows.both(arguments.lobster)
except TickyardError as error:
    raise SystemExit(f"error: {error}") from None

print(
    f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True
)
targets = []
for part in arguments.parts or PARTS:
    with fresh_process() as process:
        targets += process.submit(run_part, part, chosen).result()
print("", *targets, sep="\n")
raise SystemExit(arguments.strict and not all(target.met for target in targets))
