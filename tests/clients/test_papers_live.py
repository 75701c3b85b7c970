"""The papers' traders over real WebSockets."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager

from clients.bots import BUILT_IN
from engine.modes import new_engine
from engine.store.layout import Keys, decode_events, decode_steps
from engine.store.reader import Reader
from lab.service import TICKYARD, launch
from protocol.journal import events
from tests.live import ACCOUNTS, eventually
from tickyard import Operator
from tickyard.scenarios.loading import find_scenario
from tickyard.server.crowd import Plan, crowd


class Witness:
    def __init__(self):
        self.events = []

    def on_batch(self, batch):
        self.events += batch.events

    def on_notice(self, notice):
        pass

    def take(self, kind):
        taken, self.events = self.events, []
        return [event for event in taken if isinstance(event, kind)]


@asynccontextmanager
async def playing(start, text):
    live = await start(text)
    exchange, witness = live.exchange, Witness()
    exchange.port.listeners.append(witness)
    plan = Plan(live.url, 1, exchange.scenario.seats(), exchange.secrets.api_keys, [])
    async with crowd(plan), Operator(live.url, exchange.secrets.admin_token) as operator:
        yield live, witness, operator


async def test_every_bot_trades_and_the_journal_gives_the_same_events_offline(start, tmp_path):
    quick = {
        "background_traders": "rate = 20, noise = 0.3, surplus = 0.01, lifetime = 1",
        "bargain_hunter": "edge = 0.02, think = 0.05, hold = 0.3, size = 5",
        "bayesian_maker": "start = 100, turn = 0.05",
        "block_seller": "size = 10, period = 0.5",
        "contrarian": "size = 2",
        "fundamental_seller": "size = 1, rounds = 1000",
        "halt_dodger": "halt_at = 0.02, ahead = 0.01, size = 1",
        "inventory_maker": "limit = 20",
        "latency_arbitrageur": "threshold = 0",
        "momentum_trader": "trigger = 0.01",
        "sniper": "edge = 0.02",
        "spoofer": "period = 0.3, hold = 0.2, wall = 20",
    }
    text = ACCOUNTS + '[latency]\nsip = "200ms"\n[[value]]\nevery = "300ms"\n'
    text += '[[market]]\nsymbol = "ACME"\n[[market]]\nsymbol = "ACME"\nvenue = "other"\n'
    for name in BUILT_IN:
        text += (
            f'[[bot]]\nstrategy = "{name}"\nvenue = "main"\nsettings = {{{quick.get(name, "")}}}\n'
        )
    idle = set(BUILT_IN)
    async with playing(start, text) as (live, witness, _):

        def all_have_traded():
            for trade in witness.take(events.Traded):
                idle.difference_update(name.split(".")[0] for name in (trade.buyer, trade.seller))
            return not idle

        await eventually(all_have_traded)
    reader, offline, trades = Reader(live.redis(), Keys("main")), new_engine(), 0
    head = await reader.head()
    async for entry in reader.history(tmp_path / "data/journal" / head.id, head.seq):
        for now_us, commands in decode_steps(entry.commands):
            for command in commands:
                offline.apply(command, now_us)
        happened = offline.take_events()
        assert happened == decode_events(entry.events)
        trades += sum(isinstance(event, events.Traded) for event in happened)
    assert trades >= len(BUILT_IN) / 2


async def quiet_spell(witness, is_step, is_trouble, steps):
    """Waits for so many steps in a row without trouble."""
    calm = 0

    def over():
        nonlocal calm
        for event in witness.take(events.Accepted):
            calm = 0 if is_trouble(event) else calm + is_step(event)
        return calm >= steps

    await eventually(over)


async def troubles(witness, is_trouble, count):
    found = []
    await eventually(
        lambda: found.extend(filter(is_trouble, witness.take(events.Accepted))) or found[count:]
    )
    return found


async def test_late_reports_start_the_hot_potato_and_prompt_ones_end_it(start):
    text = ACCOUNTS + '[[market]]\nsymbol = "ACME"\n'
    # The seller must meet the same maker twice. At one price, a draw would put either first.
    for skew in (2, 6):
        text += '[[bot]]\nstrategy = "inventory_maker"\n'
        text += f"settings = {{ limit = 10, round = 0.5, skew = {skew} }}\n"
    makers = [f"inventory_maker.ACME.main.{number}" for number in (1, 2)]

    def panic(order):
        return order.account in makers and not order.price

    async with playing(start, text) as (live, witness, operator):
        alice = await live.client()
        book = await alice.book("ACME")

        async def push():
            """The paper's seller: it takes one maker's bid in two rounds running, and leaves."""
            await alice.until(lambda: sum(qty for _, qty in book.bids()) == 18)
            await alice.sell("ACME", 9)

        await quiet_spell(witness, lambda order: True, panic, 8)
        for name in makers:
            await operator.set_latency(name, report="500ms")
        async with asyncio.timeout(30):
            await push()
            await alice.until(lambda: sum(qty for _, qty in book.bids()) < 18)
            await push()
        assert {order.account for order in await troubles(witness, panic, 6)} == set(makers)
        for name in makers:
            await operator.set_latency(name)
        await quiet_spell(witness, lambda order: True, panic, 20)


async def test_the_arbitrageur_profits_only_while_the_sip_lags(start):
    text = find_scenario("latency-arbitrage").read_text().replace('every = "1ms"', 'every = "20ms"')
    text = text.replace(
        'name = "investors"', 'name = "investors"\nsettings = { rate = 30, lifetime = 2 }'
    )

    def arbitrage(order):
        return order.account.startswith("arbitrageur")

    async with playing(start, 'admin_token = "admin-key"\n' + text) as (live, witness, operator):
        when_flat = []

        async def has_gained():
            """On a busy machine a leg can miss at a loss, so this waits for a pair that did not."""
            (own,) = [a for a in await operator.accounts() if a.name.startswith("arbitrageur")]
            if not any(position.qty for position in own.positions):
                when_flat.append(own.profit)
            return len(when_flat) > 1 and when_flat[-1] > when_flat[-2]

        await live.ok("PUT", "/v1/admin/latency", "admin", json={"sip": "1s"})
        await troubles(witness, arbitrage, 10)
        await eventually(has_gained)
        await live.ok("PUT", "/v1/admin/latency", "admin", json={"sip": "0"})
        await quiet_spell(witness, lambda order: True, arbitrage, 70)


async def test_in_eleven_processes_a_fake_shock_brings_a_crash_and_a_recovery(start, tmp_path):
    cast = {"bayesian_maker": 1, "informed_trader": 2, "learning_trader": 6, "random_trader": 2}
    bots = {f"{kind}{number}": kind for kind, count in cast.items() for number in range(count)}
    text = ACCOUNTS + '[[market]]\nsymbol = "ACME"\ntick = "0.001"\n'
    text += '[[value]]\nstart = "20"\nevery = "never"\n'
    text += f"hidden_from = {[name for name in bots if not name.startswith('informed')]}\n"
    for name in bots:
        text += f'[[account]]\nname = "{name}"\napi_key = "{name}"\nunlimited = true\n'
    live, witness = await start(text), Witness()
    live.exchange.port.listeners.append(witness)
    processes = []
    live.stack.push_async_callback(
        lambda: asyncio.gather(*(asyncio.to_thread(each.communicate) for each in processes))
    )
    for name, kind in bots.items():
        # With more noise it is rarer that a lucky turn gives the rumour away at once.
        words = ["bot", kind, "--url", live.url, "--api-key", name, "--quiet"]
        words += ["--set", "noise=0.25"] * (kind != "random_trader")
        processes.append(launch([*TICKYARD, *words], tmp_path / f"{name}.log"))
    traded, prices = Counter(), []

    def follow():
        for trade in witness.take(events.Traded):
            traded.update([trade.buyer, trade.seller])
            prices.append(trade.price / 1000)
        return prices

    for count in (1, 11):  # Eleven interpreters take a while to start.
        await eventually(lambda count=count: follow() and len(traded) >= count)
    truth, headlines = await live.watcher("value", "alice"), await live.watcher("headlines")
    async with Operator(live.url, "admin-key") as operator:
        assert (await headlines.next())["value"] == "20.00"
        for _ in range(10):  # Where one does, the price never falls, and the rumour comes again.
            await operator.set_value("ACME", 19, fake=True)
            assert (await headlines.next())["value"] == "19.00"
            prices.clear()
            await eventually(lambda: min(follow(), default=20) < 19.4 or len(prices) > 100)
            if min(prices) < 19.4:
                break
        assert min(prices) < 19.4
        prices.clear()
        await eventually(lambda: sum(follow()[-40:]) / 40 > 19.85)
        await operator.set_value("ACME", 21)
    assert [m["value"] for m in await truth.take(2)] == ["20.00", "21.00"]
