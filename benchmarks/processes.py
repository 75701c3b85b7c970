"""Each part runs in a new process, so that no figure depends on what ran before it."""

import gc
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context

from benchmarks.flows import Flows
from benchmarks.targets import Target
from lab.sweep import GC_THRESHOLDS


def fresh_process() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, get_context("spawn"))


def run_part(name: str, flows: Flows) -> list[Target]:
    part = import_module(f"benchmarks.parts.{name}")
    # As the `tickyard` command does.
    gc.set_threshold(*GC_THRESHOLDS)
    gc.freeze()
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    targets: list[Target] = part.report(flows)
    return targets
