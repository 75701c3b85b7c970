"""Frames to messages and back, in JSON or MessagePack."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any, Generic, SupportsIndex, TypeVar, get_args

import msgspec

from protocol.api.wire import MAX_BATCH
from protocol.errors import unknown
from protocol.reading.validation import explain

T = TypeVar("T")
_MOST_IN_A_PART = 100
_MALFORMED = (msgspec.DecodeError, UnicodeError, RecursionError)


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        return str(value)
    if type(value).__module__ == "numpy" and getattr(value, "shape", None) == ():
        return value.item()  # type: ignore[attr-defined]
    if isinstance(value, SupportsIndex):
        return value.__index__()
    raise NotImplementedError(f"cannot encode {type(value).__name__}")


class Codec:
    def __init__(self, name: str, module: Any) -> None:
        self.name = name
        self.binary = module is msgspec.msgpack
        self.encode: Callable[[object], bytes] = module.Encoder(enc_hook=_plain).encode
        self._module = module

    def parts(self, messages: Sequence[object]) -> list[bytes]:
        """To be joined into frames. In JSON a part may hold many messages, which is quicker."""
        if self.binary or len(messages) == 1:
            return list(map(self.encode, messages))
        starts = range(0, len(messages), _MOST_IN_A_PART)
        return [self.encode(messages[at : at + _MOST_IN_A_PART])[1:-1] for at in starts]

    def decoder(self, model: Any) -> Callable[[bytes | str | msgspec.Raw], Any]:
        decode: Callable[[bytes | str | msgspec.Raw], Any] = self._module.Decoder(model).decode
        return decode


JSON = Codec("JSON", msgspec.json)
MSGPACK = Codec("MessagePack", msgspec.msgpack)
MSGPACK_SUBPROTOCOL = "msgpack"


def malformed(codec: Codec, error: Exception, frame: bytes | str) -> str:
    cause = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)
    cause = re.sub(r"^\w+( data)? is malformed: ", "", cause)
    if (at := re.search(r"\(byte (\d+)\)", cause)) and not codec.binary:
        data = frame.encode() if isinstance(frame, str) else frame
        near = data[max(0, int(at[1]) - 12) : int(at[1]) + 12].decode(errors="replace")
        cause += f" near {near!r}"
    return f"malformed {codec.name}: {cause}"


class Unreadable(msgspec.Struct):
    """A message that failed its checks, with as much of its type and ID as could be read."""

    code: str
    message: str
    type: str | None = None
    id: str | None = None


_TOO_MANY: list[Any] = [
    Unreadable("too_large", f"a frame may hold at most {MAX_BATCH} messages; none was acted on")
]


class _Envelope(msgspec.Struct):
    type: Any = None
    id: Any = None


class Reader(Generic[T]):
    """Reads a frame of one message or many. A bad message does not spoil its neighbours."""

    def __init__(self, codec: Codec, union: Any) -> None:
        self._codec = codec
        self._models = {model.__struct_config__.tag: model for model in get_args(union)}
        self._decoders = {tag: codec.decoder(model) for tag, model in self._models.items()}
        self._whole = codec.decoder(list[union] | union)
        self._parts = codec.decoder(list[msgspec.Raw])
        self._envelope = codec.decoder(_Envelope)

    def read(self, frame: bytes | str) -> list[T | Unreadable]:
        return list(self.read_lazily(frame))

    def read_lazily(self, frame: bytes | str) -> Iterable[T | Unreadable]:
        """A list if the frame was quick to read. Faults are slow to explain, so each one waits."""
        if self._codec.binary and isinstance(frame, str):
            return [Unreadable("malformed", "MessagePack travels in binary frames, not text")]
        try:
            whole = self._whole(frame)
        except msgspec.ValidationError:
            return self._one_by_one(frame)
        except _MALFORMED as error:
            return [Unreadable("malformed", malformed(self._codec, error, frame))]
        if type(whole) is not list:
            return [whole]
        return [*_TOO_MANY] if len(whole) > MAX_BATCH else whole

    def _one_by_one(self, frame: bytes | str) -> Iterator[T | Unreadable]:
        try:
            parts = self._split(frame)
            yield from _TOO_MANY if len(parts) > MAX_BATCH else map(self._read_one, parts)
        except _MALFORMED as error:
            yield Unreadable("malformed", malformed(self._codec, error, frame))

    def _read_one(self, part: bytes | str | msgspec.Raw) -> T | Unreadable:
        try:
            envelope = self._envelope(part)
        except msgspec.ValidationError:
            return Unreadable("malformed", "a message must be an object with a `type`")
        tag = envelope.type if isinstance(envelope.type, str) else None
        named = envelope.id if isinstance(envelope.id, str) and 0 < len(envelope.id) <= 64 else None
        if tag is None:
            return Unreadable("malformed", f"a message needs a `type`: {', '.join(self._models)}")
        if tag not in self._models:
            return Unreadable("unknown_type", unknown("type", tag, self._models))
        try:
            message: T = self._decoders[tag](part)
        except msgspec.ValidationError as error:
            path, text = explain(error, self._models[tag])
            code = "unknown_field" if text.startswith("unknown field") else "bad_request"
            return Unreadable(f"bad_{path}" if path in ("qty", "price") else code, text, tag, named)
        return message

    def _split(self, frame: bytes | str) -> list[Any]:
        try:
            parts: list[Any] = self._parts(frame)
        except msgspec.ValidationError:
            return [frame]
        return parts
