"""What an open dashboard costs the exchange, and how the page bears 10,000 events a second."""

import asyncio
from decimal import Decimal
from statistics import median
from time import perf_counter

from playwright.async_api import Page, async_playwright

from benchmarks.browser import FLAGS, find_chromium
from benchmarks.flows import Flows
from benchmarks.sockets import process_of
from benchmarks.targets import Target
from tickyard import Client, New, PrivateExchange

SCENARIO = """
[[market]]
symbol = "X"
[[account]]
name = "alice"
unlimited = true
self_trade = "allow"
"""
VIEWS, ROUNDS, ROUND_S, SOAK_S = ("overview", "market", "accounts", "risk"), 3, 2.0, 70.0
ORDERS_A_SECOND = 7_000  # Every second one trades, so these make 10,500 events.
WATCH = """
window.longest = 0;
new PerformanceObserver((tasks) => {
  longest = Math.max(longest, ...tasks.getEntries().map((task) => task.duration));
}).observe({type: "longtask"});
"""


async def _flood(client: Client, seconds: float, rate: float = float("inf")) -> float:
    """Returns the orders answered in a second."""
    prices = [Decimal(9_950 + number) / 100 for number in range(100)]
    sent, started = 0, perf_counter()
    while (passed := perf_counter() - started) < seconds:
        await asyncio.sleep(max(0, sent / rate - passed))
        for number in range(sent, sent + 100):
            price = prices[number // 2 * 7 % 100]
            client.send(New(client.new_id(), "X", "buy" if number % 2 else "sell", 1, price))
        sent += 100
        await client.drain(2_000)
    await client.drain()
    return sent / (perf_counter() - started)


async def _heap_mb(page: Page) -> float:
    session = await page.context.new_cdp_session(page)
    await session.send("HeapProfiler.collectGarbage")
    return float((await session.send("Runtime.getHeapUsage"))["usedSize"]) / 1e6


async def _measure(exchange: PrivateExchange, chromium: str) -> list[Target]:
    server = process_of(exchange)

    async def speed() -> tuple[float, float]:
        """Orders in a second, and in a second of the exchange's own processor time."""
        before = sum(server.cpu_times()[:4])
        rate = await _flood(client, ROUND_S)
        return rate, rate * ROUND_S / (sum(server.cpu_times()[:4]) - before)

    async def show(view: str) -> None:
        await page.goto(f"{exchange.url}/?token={exchange.admin_token}#{view}")
        await page.get_by_role("link", name="Risk").wait_for()

    async with (
        async_playwright() as playwright,
        exchange.client(msgpack=True, on_message=lambda _: None) as client,
    ):
        page = await (
            await playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        ).new_page()
        await _flood(client, 2 * ROUND_S)
        print(
            "\nThroughput with a dashboard open, against none: by the exchange's time, by the clock"
        )
        kept = []
        for view in VIEWS:
            ratios = []
            for _ in range(ROUNDS):
                await page.goto("about:blank")
                alone = await speed()
                await show(view)
                ratios.append([a / b for a, b in zip(await speed(), alone, strict=True)])
            clock, own = map(median, zip(*ratios, strict=True))
            print(f"  {view:9} {own:.2f} x  {clock:.2f} x")
            kept.append(own)
        await show("market")
        await page.evaluate(WATCH)
        rate = await _flood(client, SOAK_S, ORDERS_A_SECOND)
        early = await _heap_mb(page)
        await _flood(client, SOAK_S, ORDERS_A_SECOND)
        late, longest = await _heap_mb(page), await page.evaluate("longest")
    stall = f"{longest:.0f} ms" if longest else "under 50 ms"
    print(f"At {1.5 * rate:,.0f} events a second: longest task {stall}; heap {early:.1f} MB after")
    print(f"{SOAK_S:.0f} s and {late:.1f} MB after {2 * SOAK_S:.0f} s")
    return [
        Target("throughput with a dashboard open, against none", min(kept), least=0.9),
        Target("events a second under the dashboard", 1.5 * rate, least=10_000, unit=""),
        Target("the page's longest task, if 50 ms or more", longest, most=200, unit="ms"),
        Target("the page's heap, late against early", late / early, most=1.25),
    ]


def report(_: Flows) -> list[Target]:
    if (chromium := find_chromium()) is None:
        print("\nThe dashboard is not measured: there is no Chromium")
        return []
    with PrivateExchange(SCENARIO) as exchange:
        return asyncio.run(_measure(exchange, chromium))
