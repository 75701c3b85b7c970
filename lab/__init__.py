"""Work beside the live exchange: simulation, studies, replay, audit and chaos runs."""

import protocol  # noqa: F401
