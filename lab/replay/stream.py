"""A recording as a file of engine commands, which is read a block at a time.

A block is its length, and then rows of five 64-bit numbers, compressed. After the blocks come the
facts about the recording as JSON, their length, and a checksum of all that went before.
"""

import os
import struct
import zlib
from array import array
from collections.abc import Iterator
from typing import IO

import msgspec

from protocol.journal.blocks import zstd

_LENGTH = struct.Struct("<I")
_CHUNK = 1 << 20


class Facts(msgspec.Struct):
    """Times count from the first order."""

    tick_nanos: int
    span_us: int
    first_trade_us: int | None
    notices: list[str]


class StreamWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._checksum = 0

    def block(self, rows: list[int]) -> None:
        packed = zstd.compress(array("q", rows).tobytes(), 1)
        self._write(_LENGTH.pack(len(packed)) + packed)

    def finish(self, facts: Facts) -> None:
        text = msgspec.json.encode(facts)
        self._write(text + _LENGTH.pack(len(text)))
        self._file.write(_LENGTH.pack(self._checksum))
        self._file.flush()

    def _write(self, data: bytes) -> None:
        self._checksum = zlib.crc32(data, self._checksum)
        self._file.write(data)


class Stream:
    """It holds its file open, so the cache may drop that at any time. Damage is a `ValueError`."""

    def __init__(self, file: IO[bytes], key: str) -> None:
        self.key = key
        self._file = file
        end, checksum = os.fstat(file.fileno()).st_size - _LENGTH.size, 0
        for at in range(0, end, _CHUNK):
            checksum = zlib.crc32(self._read(at, min(_CHUNK, end - at)), checksum)
        if end < _LENGTH.size or checksum != self._length_at(end):
            raise ValueError("the checksum is wrong")
        length = self._length_at(end - _LENGTH.size)
        self._end = end - _LENGTH.size - length
        self.facts = msgspec.json.decode(self._read(self._end, length), type=Facts)

    def __del__(self) -> None:
        self._file.close()

    def blocks(self) -> Iterator[list[int]]:
        at = 0
        while at < self._end:
            length = self._length_at(at)
            yield array("q", zstd.decompress(self._read(at + _LENGTH.size, length))).tolist()
            at += _LENGTH.size + length

    def _length_at(self, at: int) -> int:
        return int(_LENGTH.unpack(self._read(at, _LENGTH.size))[0])

    def _read(self, at: int, length: int) -> bytes:
        return os.pread(self._file.fileno(), length, at)
