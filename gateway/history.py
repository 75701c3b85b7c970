"""An account's latest events, for a client that comes back and asks what it missed.

They are kept encoded, a batch at a time. As objects they would take several times the memory, and
would scatter every later allocation across it.
"""

from collections import deque

from protocol.api.codec import MSGPACK
from protocol.journal.events import Reportable

_decode = MSGPACK.decoder(list[Reportable])


class History:
    def __init__(self, most: int) -> None:
        self._most = most
        self._batches: deque[tuple[int, bytes]] = deque()
        self._count = 0

    def __len__(self) -> int:
        return min(self._count, self._most)

    def add(self, events: list[Reportable]) -> None:
        batches = self._batches
        batches.append((len(events), MSGPACK.encode(events)))
        self._count += len(events)
        while self._count - batches[0][0] >= self._most:
            self._count -= batches.popleft()[0]

    def latest(self, count: int) -> list[Reportable]:
        newest_first: list[Reportable] = []
        for _, batch in reversed(self._batches):
            if len(newest_first) >= count:
                break
            newest_first += reversed(_decode(batch))
        return newest_first[:count][::-1]
