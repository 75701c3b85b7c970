import asyncio
from decimal import Decimal

import pytest

from gateway import trader
from tests.live import order, start_exchange
from tickyard import Accepted, Client, Fill, New, Refused, TickyardError, Trade, Welcome


@pytest.mark.parametrize("msgpack", [False, True])
async def test_orders_holdings_and_the_book(live, msgpack):
    alice, bob = await live.client(msgpack=msgpack), await live.client("bob")
    book = await alice.book("ACME")
    await alice.subscribe("trades", "ACME")
    placed = await alice.sell("ACME", 10, 0.1 + 0.2)
    await bob.buy("ACME", 4)
    assert (await alice.amend(placed.id, price="0.31")).left == 6
    await alice.until(lambda: book.asks() == [(Decimal("0.31"), 6)])
    held = alice.holdings
    assert (held.positions, held.cash) == ({"ACME": -4}, Decimal("1000001.20"))
    assert (held.orders[placed.id].price, held.orders[placed.id].left) == (book.ask, 6)
    async for message in alice:
        if isinstance(message, Trade):
            break
    assert message.qty == 4
    assert await alice.cancel_all() == 1
    assert held.orders == {}


async def test_refusals_raise_with_their_cause(live):
    alice = await live.client()
    for call, code in [
        (alice.buy("ACME", 0, 1), "bad_qty"),
        (alice.buy("ACME", 1, "1.001"), "off_tick"),
        (alice.buy("ACME", 1, float("nan")), "bad_price"),
        (alice.buy("ACME", 1, 1, id=""), "bad_request"),
        (alice.buy("ACME", 1, "abc"), "bad_price"),
        ((await live.client(msgpack=True)).buy("ACME", 10**30), "bad_request"),
        (alice.cancel("nothing"), "unknown_order"),
        (alice.cancel_all("ACNE"), "unknown_symbol"),
        (alice.book("ACNE"), "unknown_symbol"),
        (live.client("eve"), "unauthorized"),
    ]:
        with pytest.raises(Refused) as caught:
            await call
        assert caught.value.code == code


async def test_an_absent_exchange_is_an_error_at_once(tmp_path):
    async with start_exchange(tmp_path) as live:
        url = live.url
    with pytest.raises(TickyardError, match="cannot reach an exchange"):
        await Client(url, "alice-key").connect()


async def test_no_order_or_report_is_lost_or_doubled_by_disconnects(live):
    heard = []
    alice = await live.client(on_message=heard.append)
    book = await alice.book("ACME")
    flaky = {"delay": "1ms..4ms", "disconnect_every": "60ms"}
    await live.set_latency("alice", order=flaky, report="1ms..4ms", feed=flaky)
    sent = 0
    while sum(isinstance(message, Welcome) for message in heard) < 8:
        for _ in range(5):
            alice.send(New(str(sent), "ACME", "buy", 1, Decimal(9)))
            sent += 1
        await alice.drain(10)
    await live.set_latency("alice")
    await alice.drain()
    reports = [message for message in heard if hasattr(message, "id")]
    assert [(type(r), r.id, r.seq) for r in reports] == [
        (Accepted, str(n), n + 1) for n in range(sent)
    ]
    await alice.until(lambda: book.live and book.bids() == [(9, sent)])


@pytest.mark.parametrize("remembered", [100, 1])
async def test_it_carries_on_across_a_restart(tmp_path, monkeypatch, remembered):
    monkeypatch.setattr(trader, "REMEMBERED_REPORTS", remembered)
    heard = []
    async with start_exchange(tmp_path) as live:
        alice = Client(live.url, "alice-key", on_message=heard.append)
        await alice.connect()
        book, port = await alice.book("ACME"), int(live.url.rpartition(":")[2])
        await alice.sell("ACME", 10, 100)
    meanwhile = asyncio.create_task(alice.sell("ACME", 1, 105))
    async with start_exchange(tmp_path) as elsewhere:
        for name in "xy":
            await elsewhere.ok("POST", "/v1/orders", "bob", json=order(name, "buy", 2))
    async with start_exchange(tmp_path, port=port):
        assert (await meanwhile).seq == 4
        await alice.until(lambda: book.live and book.asks() == [(100, 6), (105, 1)])
        assert alice.holdings.positions == {"ACME": -4}
        assert alice.welcome.reports_gone == (remembered == 1)
        assert sum(isinstance(message, Fill) for message in heard) == (0 if remembered == 1 else 2)
        await alice.close()


async def test_a_book_that_fails_its_checksum_mends_itself(live):
    alice = await live.client()
    book = await alice.book("ACME")
    book._bids.set(Decimal(50), 7)
    await alice.buy("ACME", 1, 9)
    await alice.until(lambda: book.live and book.bids() == [(9, 1)])
    assert book.seq == (await live.get("/v1/book/ACME"))["seq"]
