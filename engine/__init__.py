"""The matching core, the sequencer that drives it live, and the store."""

import protocol  # noqa: F401
