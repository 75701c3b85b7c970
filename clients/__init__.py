"""The client, the `Strategy` class and the bots."""

import protocol  # noqa: F401
