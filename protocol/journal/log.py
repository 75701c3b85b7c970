"""The latest rows of one kind. All but the newest are compressed, which takes far less room."""

from collections.abc import Callable
from functools import cache
from typing import Any, Final

import msgspec

from protocol.journal.blocks import compressed, expanded
from protocol.journal.history import LogState, Row, Span

_BLOCK: Final = 250
_FAR: Final = 1 << 61


@cache
def _decoder(kind: type[Row]) -> Callable[[bytes], list[Any]]:
    return msgspec.msgpack.Decoder(list.__class_getitem__(kind)).decode


class Log:
    def __init__(self, kind: type[Row], least: int, state: LogState | None = None) -> None:
        """It keeps at least the last `least` rows."""
        self._decode: Callable[[bytes], list[Any]] = _decoder(kind)
        self._most_blocks = -(-least // _BLOCK)
        self._blocks: list[tuple[int, int, bytes]] = [] if state is None else state.blocks[:-1]
        self.newest: list[Any] = self._decode(state.blocks[-1][2]) if state and state.blocks else []
        self.is_whole = state is None or state.is_whole

    def add(self, row: Row) -> None:
        """The last row may still be changed, until another is added."""
        if len(self.newest) == _BLOCK:
            key, ts_us, encoded = self._packed()
            self._blocks.append((key, ts_us, compressed(encoded)))
            self.newest = []
            if len(self._blocks) > self._most_blocks:
                del self._blocks[0]
                self.is_whole = False
        self.newest.append(row)

    def state(self) -> LogState:
        return LogState([*self._blocks, self._packed()] if self.newest else [], self.is_whole)

    def first_us(self) -> int | None:
        if self._blocks:
            return self._blocks[0][1]
        return int(self.newest[0].ts_us) if self.newest else None

    def page(self, span: Span, markets: list[int] | None = None) -> list[Any]:
        """The oldest first."""
        after = -_FAR if span.after is None else span.after
        before = _FAR if span.before is None else span.before
        since_us = -_FAR if span.since_us is None else span.since_us
        until_us = _FAR if span.until_us is None else span.until_us
        firsts = [(key, ts_us) for key, ts_us, _ in self._blocks]
        firsts += [(row.key, row.ts_us) for row in self.newest[:1]]
        firsts.append((_FAR, _FAR))
        places = [
            at
            for at in range(len(firsts) - 1)
            if firsts[at][0] < before and firsts[at][1] < until_us
            if firsts[at + 1][0] > after and firsts[at + 1][1] >= since_us
        ]
        is_forward = span.after is not None or span.since_us is not None
        found: list[Any] = []
        for at in places if is_forward else places[::-1]:
            rows = [
                row
                for row in self._rows(at)
                if after < row.key < before and since_us <= row.ts_us < until_us
                if markets is None or row.market in markets
            ]
            found += rows if is_forward else rows[::-1]
            if len(found) >= span.limit:
                break
        return found[: span.limit] if is_forward else found[: span.limit][::-1]

    def find(self, mark: object, fits: Callable[[Any], bool]) -> Any:
        """The last row that fits, or None. Only blocks in which a field is `mark` are decoded."""
        encoded = msgspec.msgpack.encode(mark)
        for at in range(len(self._blocks), -1, -1):
            if at == len(self._blocks) or encoded in expanded(self._blocks[at][2]):
                for row in self._rows(at)[::-1]:
                    if fits(row):
                        return row
        return None

    def _rows(self, at: int) -> list[Any]:
        return (
            self.newest if at == len(self._blocks) else self._decode(expanded(self._blocks[at][2]))
        )

    def _packed(self) -> tuple[int, int, bytes]:
        return self.newest[0].key, self.newest[0].ts_us, msgspec.msgpack.encode(self.newest)
