"""What the gateway needs of a client's connection, whichever protocol it speaks."""

from collections.abc import Callable
from typing import Protocol

from protocol.api.wire import Error


class Encoding(Protocol):
    """Connections that share one are sent the same bytes."""

    @property
    def encode(self) -> Callable[[object], bytes]: ...


class Connection(Protocol):
    @property
    def codec(self) -> Encoding: ...
    @property
    def closed(self) -> bool: ...
    def send(self, encoded: list[bytes]) -> None: ...
    def close(self, error: Error | None) -> None: ...
    def cut(self) -> None: ...
    def drop_as_slow(self) -> None: ...
