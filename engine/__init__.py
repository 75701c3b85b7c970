"""The matching core, the sequencer that drives it live, and the store."""

from engine.binary import choose_core

WHY_UNCOMPILED = choose_core()
