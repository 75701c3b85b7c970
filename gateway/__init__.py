"""Order entry and the operator's API, each request and report carried over its account's links."""

import protocol  # noqa: F401
