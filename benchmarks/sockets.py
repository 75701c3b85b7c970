"""A lean client for the benchmarks over the wire, and the exchange that it talks to."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from itertools import count
from time import perf_counter

import msgspec
import psutil
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.flows import Step, Trades
from tickyard import PrivateExchange

ACCOUNT = """
[[account]]
name = "alice"
api_key = "alice-key"
cash = "1000000000"
margin = "0.1"
self_trade = "allow"
"""
SCENARIO = f'{ACCOUNT}\n[[market]]\nsymbol = "X"\n'
_runs = count()


def open_socket(url: str) -> connect:
    return connect(url.replace("http", "ws", 1), compression=None, ping_interval=None, proxy=None)


@asynccontextmanager
async def trading(url: str) -> AsyncIterator[ClientConnection]:
    """A connection whose orders are gone when it ends, so the next finds an empty book."""
    async with open_socket(f"{url}/v1/trade") as socket:
        await socket.send('{"type":"login","api_key":"alice-key"}')
        await socket.recv()
        yield socket
        await socket.send(f'{{"type":"cancel_all","id":"end-{next(_runs)}"}}')
        while "cancelled_all" not in str(await socket.recv()):
            pass


def process_of(exchange: PrivateExchange) -> psutil.Process:
    assert exchange._process is not None
    return psutil.Process(exchange._process.pid)


def requests(steps: Sequence[Step]) -> list[bytes]:
    """As JSON, with IDs that have not been used."""
    run = next(_runs)
    return [
        msgspec.json.encode(
            {
                "type": "new",
                "id": f"{run}-{number}",
                "symbol": "X",
                "side": "buy" if buy else "sell",
                "price": f"{price // 100}.{price % 100:02}",
                "qty": qty,
            }
            if qty
            else {"type": "cancel", "id": f"{run}-{number}"}
        )
        for number, buy, price, qty in steps
    ]


def answers(frame: bytes) -> int:
    """Each request has one answer. Fills come on top."""
    return frame.count(b'"type":') - frame.count(b'"type":"fill"')


async def flood(
    socket: ClientConnection, messages: list[bytes], per_frame: int, in_flight: int
) -> tuple[float, list[bytes]]:
    """Returns the messages answered in a second, and the frames that came back."""
    frames = messages
    if per_frame > 1:
        starts = range(0, len(messages), per_frame)
        frames = [b"[%b]" % b",".join(messages[first : first + per_frame]) for first in starts]
    heard, sent, answered = [], 0, 0
    started = perf_counter()
    while answered < len(messages):
        while sent < len(frames) and (sent + 1) * per_frame - answered <= in_flight:
            await socket.send(frames[sent], text=True)
            sent += 1
        heard.append(await socket.recv(decode=False))
        answered += answers(heard[-1])
    return len(messages) / (perf_counter() - started), heard


def trades_in(frames: list[bytes]) -> Trades:
    told = [each for frame in frames for each in msgspec.json.decode(frame)]
    return paired([(e["id"], e["price"], e["qty"]) for e in told if e["type"] == "fill"])


def paired(fills: list[tuple[str, str, int]]) -> Trades:
    """Each trade reaches us twice, as the buyer and then as the seller: ID, price and quantity."""
    return [
        (int(price.replace(".", "")), qty, max(ids), min(ids))
        for (buy, price, qty), (sell, _, _) in zip(fills[::2], fills[1::2], strict=True)
        for ids in [[int(id.partition("-")[2]) for id in (buy, sell)]]
    ]
