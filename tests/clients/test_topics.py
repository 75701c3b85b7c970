"""Bots' messages to each other, and a value that is kept from some of them."""

import asyncio
from contextlib import AsyncExitStack

import pytest

from clients.runner import playing
from engine.store.layout import Keys
from lab.chaos.rig import open_rig
from lab.sim.failure import RunFailed
from protocol.api.wire import MAX_PUBLISHED, MAX_TEXT, MAX_TOPICS
from tests.lab.sim.stage import links, play
from tests.live import ONE_MARKET, Live, eventually, order, pick
from tickyard import Published, Refused, Strategy

HIDDEN = ONE_MARKET + '[[value]]\nevery = "never"\nhidden_from = ["bob"]\n'


def say(text, topic="chat", **more):
    return {"type": "publish", "symbol": "ACME", "topic": topic, "text": text, **more}


class Caller(Strategy):
    def on_start(self):
        self.listen("answers", self.hear)
        self.every("50ms", lambda: self.publish("calls", str(self.now_us)))

    def hear(self, message):
        self.heard.append((message.sender, self.now_us - int(message.text)))


class Answerer(Strategy):
    def on_start(self):
        self.listen("calls", lambda call: self.publish("answers", call.text))


def test_a_message_crosses_the_senders_order_link_and_the_listeners_feed_link():
    Caller.heard = []
    near, far = links(order="1ms", feed="2ms", report="1s"), links(order="4ms", feed="8ms")
    play((Caller, near), (Answerer, far), duration="140ms")
    assert Caller.heard == [("Answerer.ACME.main.1", 15_000)] * 2


async def test_so_it_does_live_and_after_a_cut(live):
    caller, Caller.heard = Caller(), []
    await live.set_latency("bob", order="20ms", feed={"delay": "30ms", "disconnect_every": "400ms"})
    async with (
        playing(caller, live.url, "alice-key"),
        playing(Answerer(), live.url, "bob-key"),
    ):
        await eventually(lambda: len(caller.heard) > 20)
    assert {sender for sender, _ in caller.heard} == {"bob"}
    assert min(took_us for _, took_us in caller.heard) >= 50_000


async def test_it_keeps_its_place_among_the_orders_and_reaches_only_its_topic(live):
    alice, bob = await live.trader(), await live.watcher("topic", "bob", topic="chat")
    trades = await bob.ask({"type": "subscribe", "channel": "trades", "symbol": "ACME"})
    assert (bob.first["topic"], "topic" in trades) == ("chat", False)
    trade = [order("s", "sell", 1, "9"), order("b", "buy", 1, "9", self_trade="allow")]
    await alice.send([say("before"), say("aside", "other"), *trade, say("after ☃")])
    first, traded, last = await bob.take(3)
    assert pick(first, "type", "topic", "sender", "text") == (
        "published",
        "chat",
        "alice",
        "before",
    )
    assert (traded["type"], last["text"]) == ("trade", "after ☃")


async def test_between_separate_services_nothing_of_it_stands_or_comes_again(tmp_path):
    async with AsyncExitStack() as stack:
        rig = await stack.enter_async_context(open_rig(tmp_path, ONE_MARKET))
        live = Live(rig.url("gateway"), stack)
        alice, bob = [await live.client(n, feed_url=rig.url("feed")) for n in ("alice", "bob")]
        alice.publish("chat", "too early", "ACME")
        await alice.ping()
        rig.services["feed"].kill()
        rig.services["feed"].start()
        await bob.subscribe("topic", "ACME", topic="chat")
        alice.publish("chat", "hello", "ACME")
        while not isinstance(message := await bob.receive(), Published):
            pass
        assert (message.text, await rig.redis.hlen(Keys().notices)) == ("hello", 0)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        (say("x" * (MAX_TEXT + 1)), "bad_request"),
        (say("", ""), "bad_request"),
        (say({"a": 1}), "bad_request"),
        (say("", symbol="NONE"), "unknown_symbol"),
        (say("", id="x"), "unknown_field"),
    ],
)
async def test_a_bad_one_gets_an_error_that_takes_no_seq(live, request_, code):
    alice = await live.trader()
    assert pick(await alice.ask(request_), "type", "code") == ("error", code)
    assert (await alice.ask(order("a", "buy", 1, "9")))["seq"] == 1


async def test_a_flood_is_dropped_and_holds_no_order_up(live):
    alice = await live.trader()
    await alice.send([*[say("x")] * 3 * MAX_PUBLISHED, order("a", "buy", 1, "9")])
    assert (await alice.next())["code"] == "rate_limited"
    assert (await alice.until("accepted"))["seq"] == 1


def test_a_simulated_flood_is_dropped_too_and_logged(caplog):
    heard = []

    class Flood(Strategy):
        def on_start(self):
            self.listen("chat", heard.append)
            for _ in range(MAX_PUBLISHED + 1):
                self.publish("chat", "x")

    play(Flood)
    assert len(heard) == MAX_PUBLISHED
    assert "publish rejected" in caplog.text


async def test_listening_takes_a_key_and_has_a_bound_and_leaves_nothing_behind(live):
    assert (await live.watcher("topic", topic="chat")).first["code"] == "not_logged_in"
    assert (await live.watcher("topic", "bob")).first["code"] == "bad_request"
    assert (await live.watcher("trades", "bob", topic="chat")).first["code"] == "bad_request"
    bob = await live.watcher("topic", "bob", topic="0")
    ask = {"type": "subscribe", "channel": "topic", "symbol": "ACME"}
    await bob.send([ask | {"topic": str(number)} for number in range(MAX_TOPICS + 1)])
    answers = await bob.take(MAX_TOPICS + 1)
    assert [each.get("code") for each in answers] == [None] * MAX_TOPICS + ["too_many_topics"]
    await bob.socket.close()
    await eventually(lambda: not live.exchange.feed._named)


@pytest.mark.parametrize(
    "text", [{"a": 1}, "x" * (MAX_TEXT + 1), "\ud800"], ids=["a dict", "too long", "half"]
)
def test_a_bots_mistake_is_told_at_its_own_line(text):
    class Careless(Strategy):
        def on_start(self):
            self.publish("chat", text)

    with pytest.raises(RunFailed, match=r'(?s)self.publish\("chat", text\).*a message'):
        play(Careless)


async def test_a_subscription_that_cannot_be_sent_blocks_no_later_one(live):
    alice = await live.client()
    with pytest.raises(Refused, match="cannot be sent"):
        await alice.subscribe("topic", "ACME", topic="\ud800")
    await asyncio.wait_for(alice.subscribe("topic", "ACME", topic="chat"), 30)


def test_the_new_names_give_way_to_a_bots_own_settings():
    seen = []

    class Older(Strategy):
        publish, listen = False, 1

        def on_start(self):
            seen.append((self.publish, self.listen))

    play((Older, {"settings": {"publish": True, "listen": 5}}))
    assert seen == [(True, 5)]


async def test_a_hidden_value_is_kept_from_the_named_and_from_the_keyless(start):
    live = await start(HIDDEN)
    for who, value in (("alice", "100.00"), ("admin", "100.00"), ("bob", None), (None, None)):
        assert (await live.get("/v1/markets", who))[0]["value"] == value
    assert (await (await live.watcher("value", "alice")).next())["value"] == "100.00"
    for who in ("bob", None):
        assert (await live.watcher("value", who)).first["code"] == "hidden_value"
        assert (await (await live.watcher("headlines", who)).next())["value"] == "100.00"
    with pytest.raises(Refused, match="hides the value of ACME from bob"):
        await asyncio.wait_for((await live.client("bob")).subscribe("value", "ACME"), 30)


def test_and_from_a_simulated_bot_by_its_name():
    with pytest.raises(RunFailed, match=r"hides the value of ACME from sniper\.ACME"):
        play("market_maker", "sniper", value=[{"hidden_from": ["sniper"]}])
    with pytest.raises(Exception, match="account or bot 'snipe'"):
        play("sniper", value=[{"hidden_from": ["snipe"]}])
