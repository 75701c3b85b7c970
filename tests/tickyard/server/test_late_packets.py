"""What hung in the network arrives after its sender has given up and sent it again."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from engine.remote.port import RemotePort
from engine.store.connection import connected
from engine.store.layout import Keys
from engine.store.reader import Reader
from protocol.live.tasks import Crew
from tests.live import ONE_MARKET, eventually, order, pick
from tests.servers import redis_server


class Relay:
    """Once `hanging`, it keeps the next thing sent, and cuts only the sender's half of the path."""

    def __init__(self, port):
        self.port, self.hanging, self.kept, self.returning = port, False, None, None

    async def carry(self, near_reader, near):
        far_reader, far = await asyncio.open_connection("127.0.0.1", self.port)
        back = asyncio.create_task(self._return(far_reader, near))
        with suppress(OSError):
            while data := await near_reader.read(1 << 16):
                if self.hanging:
                    self.hanging, self.kept, self.returning = False, (far, data), back
                    return near.close()
                far.write(data)
        far.close()
        await back

    async def _return(self, far_reader, near):
        with suppress(OSError):
            while data := await far_reader.read(1 << 16):
                if not near.is_closing():
                    near.write(data)
        near.close()

    async def deliver_late(self):
        """Returns when the receiver has dealt with it, and has closed that connection."""
        far, data = self.kept
        with suppress(OSError, RuntimeError):
            far.write(data)
            far.write_eof()
        await self.returning
        far.close()


@asynccontextmanager
async def relayed(url):
    scheme, _, port = url.rpartition(":")
    relay = Relay(int(port))
    async with await asyncio.start_server(relay.carry, "127.0.0.1", 0) as server:
        yield relay, f"{scheme}:{server.sockets[0].getsockname()[1]}"


async def test_a_clients_late_amend_does_not_undo_a_later_one(live):
    async with relayed(live.url) as (relay, url):
        alice = await live.client(url=url, feed_url=live.url)
        id = (await alice.buy("ACME", 1, 9)).id
        relay.hanging = True
        await alice.amend(id, price=10)
        await alice.amend(id, price=11)
        await relay.deliver_late()
        await alice.ping()
        assert (alice.holdings.seq, alice.holdings.orders[id].price) == (3, 11)
        await alice.close()


async def test_the_end_of_a_replaced_connection_cancels_no_later_order(live):
    old = await live.trader(cancel_on_disconnect=True)
    await old.ask(order("early", "buy", 1, "9"))
    new = await live.trader(cancel_on_disconnect=True, since=1, session=old.welcome["session"])
    assert pick(await new.next(), "type", "id") == ("cancelled", "early")
    await new.ask(order("late", "buy", 1, "9"))
    assert (await old.next())["code"] == "replaced"
    await old.socket.wait_closed()
    assert (await new.ask({"type": "ping"}))["type"] == "pong"
    assert [each["id"] for each in await live.get("/v1/orders")] == ["late"]


async def test_a_session_is_its_accounts_own_and_needs_no_second_place(start):
    live = await start("limits.connections_per_account = 1\n" + ONE_MARKET)
    bob = await live.trader("bob", session="same")
    await live.trader(session="same")
    assert (await live.trader(session="same")).welcome["session"] == "same"
    assert (await bob.ask({"type": "ping"}))["type"] == "pong"


async def test_a_gateways_late_request_is_not_queued_again(tmp_path):
    async with AsyncExitStack() as stack:
        direct = await stack.enter_async_context(redis_server(tmp_path))
        redis = await stack.enter_async_context(connected(direct))
        relay, url = await stack.enter_async_context(relayed(direct))
        port = RemotePort(Reader(await stack.enter_async_context(connected(url)), Keys()), "gate")
        (await stack.enter_async_context(Crew())).start(port.send())

        async def queued(count):
            return await redis.xlen(Keys().requests) == count

        for count in (1, 2, 3):
            relay.hanging = count == 2
            port.submit(())
            await eventually(lambda count=count: queued(count))
        await relay.deliver_late()
        assert await queued(3)
