"""Our reading of the usual frames, against the library's reading of the same bytes."""

import asyncio
from itertools import pairwise
from types import SimpleNamespace

import uvicorn
from hypothesis import given, settings
from hypothesis import strategies as st
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from uvicorn.server import ServerState
from websockets.frames import Frame, Opcode

from protocol.live.peer import frames_in
from tickyard.server.frames import Framing

UPGRADE = (
    b"GET / HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


class Transport:
    def __init__(self):
        self.written, self.closed = [], False
        self.write = self.written.append
        self.pause_reading = self.resume_reading = self.get_extra_info = lambda *_: None

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed


async def outcome(kind, reads):
    """What the application is given, and what goes back."""
    heard, accepted = [], asyncio.Event()

    async def app(scope, receive, send):
        await receive()
        await send({"type": "websocket.accept"})
        accepted.set()
        while (event := await receive())["type"] == "websocket.receive":
            heard.extend(frames_in(event))

    options = {"ws_max_size": 70_000, "ws_ping_interval": None, "ws_per_message_deflate": False}
    config, state = uvicorn.Config(app, log_config=None, **options), ServerState()
    protocol, transport = kind(config, state, {}), Transport()
    protocol.connection_made(transport)
    protocol.data_received(UPGRADE)
    await accepted.wait()
    for data in reads:
        if not transport.closed:
            protocol.data_received(data)
    closed, written = transport.closed, b"".join(transport.written[1:])
    protocol.connection_lost(None)
    await asyncio.gather(*state.tasks)
    return SimpleNamespace(heard=heard, closed=closed, written=written)


def frame(opcode, data, fin=True, mask=True):
    return Frame(opcode, data, fin).serialize(mask=mask)


sizes = st.sampled_from([0, 1, 5, 125, 126, 127, 300, 65_535, 65_536])
good = st.one_of(
    st.builds(lambda n: [frame(Opcode.TEXT, b"x" * n)], sizes),
    st.builds(lambda n: [frame(Opcode.BINARY, b"\x81" * n)], sizes),
    st.builds(lambda text: [frame(Opcode.TEXT, text.encode())], st.text(max_size=9)),
    st.just([frame(Opcode.PING, b"hi")]),
    st.just(
        [frame(Opcode.TEXT, b"\xc3", False), frame(Opcode.PONG, b""), frame(Opcode.CONT, b"\xa9")]
    ),
)
last = st.sampled_from(
    [
        [],
        [],
        [frame(Opcode.CLOSE, b"")],
        [frame(Opcode.TEXT, b"\xff")],
        [frame(Opcode.TEXT, b"bare of a mask", mask=False)],
        [frame(Opcode.TEXT, b"x" * 70_001)],
        [frame(Opcode.TEXT, b"begun", False), frame(Opcode.TEXT, b"another")],
        [frame(Opcode.CONT, b"of nothing")],
        [b"\xc1" + frame(Opcode.TEXT, b"reserved bit")[1:]],
    ]
)


@settings(max_examples=100)
@given(st.lists(good, max_size=6), last, st.data())
def test_frames_mean_the_same_however_the_reads_cut_them(messages, ending, data):
    frames = [each for some in (*messages, ending) for each in some]
    frames.append(frame(Opcode.TEXT, b"after"))
    stream, starts = b"".join(frames), [len(b"".join(frames[:at])) for at in range(len(frames))]
    near_starts = st.builds(int.__add__, st.sampled_from(starts), st.integers(0, 15))
    cuts = [0, *sorted(data.draw(st.lists(near_starts, max_size=8))), len(stream)]
    reads = [stream[one:other] for one, other in pairwise(cuts)]
    theirs = asyncio.run(outcome(WebSocketsSansIOProtocol, frames))
    assert asyncio.run(outcome(Framing, filter(None, reads))) == theirs
    assert theirs.closed == bool(ending)
    assert len(theirs.heard) == len([some for some in messages if some[0][0] != 0x89]) + (
        not ending
    )
