"""An account's latest events, for a client that comes back and asks what it missed.

They are kept compressed, in blocks. As objects they would take several times the memory, and would
scatter every later allocation across it. So would a block for each commit, which often has one.
"""

from collections import deque

from msgspec import Raw

from protocol.api.codec import MSGPACK
from protocol.journal.blocks import compressed, expanded
from protocol.journal.events import Reportable

_BLOCK = 250
_decode = MSGPACK.decoder(list[list[Reportable]])


class History:
    def __init__(self, most: int) -> None:
        self._most = most
        self._blocks: deque[tuple[int, bytes]] = deque()
        self._count = 0
        self._newest: list[Raw] = []  # The batches of the block that is filling.
        self._newest_count = 0

    def __len__(self) -> int:
        return min(self._count + self._newest_count, self._most)

    def add(self, events: list[Reportable]) -> None:
        self._newest.append(Raw(MSGPACK.encode(events)))
        self._newest_count += len(events)
        if self._newest_count >= _BLOCK:
            self._blocks.append((self._newest_count, compressed(MSGPACK.encode(self._newest))))
            self._count += self._newest_count
            self._newest, self._newest_count = [], 0
            while self._count - self._blocks[0][0] >= self._most:
                self._count -= self._blocks.popleft()[0]

    def latest(self, count: int) -> list[Reportable]:
        newest_first: list[Reportable] = []
        for _, block in reversed([*self._blocks, (0, MSGPACK.encode(self._newest))]):
            if len(newest_first) >= count:
                break
            batches = _decode(expanded(block))
            newest_first += reversed([event for batch in batches for event in batch])
        return newest_first[:count][::-1]
