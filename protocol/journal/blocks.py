"""Encoded rows as they are kept in memory and in snapshots. Compressed, they take a tenth."""

import sys

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

_MAGIC = b"\x28\xb5\x2f\xfd"  # No MessagePack array begins as Zstandard does.


def compressed(encoded: bytes) -> bytes:
    return zstd.compress(encoded, -1)  # The quickest level that gains nearly all.


def expanded(block: bytes) -> bytes:
    """A block may also be one that has not been compressed."""
    try:
        return zstd.decompress(block) if block.startswith(_MAGIC) else block
    except zstd.ZstdError as error:
        raise ValueError(f"a block of rows is damaged: {error}") from None
