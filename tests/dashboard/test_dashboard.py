"""The dashboard in headless Chromium."""

import asyncio
import re
from contextlib import AsyncExitStack

import pytest
from playwright.async_api import expect

from lab.chaos.rig import open_rig
from tests.dashboard.pages import MARKUP, press, region, rung
from tests.gateway.admin.test_margin import example_2, lay_book
from tests.live import ONE_MARKET, eventually, order
from tests.tickyard.conftest import up  # noqa: F401
from tickyard import PrivateExchange


async def test_an_order_is_placed_refused_and_cancelled_and_markup_stays_text(start, visit):
    live = await start(f"description = '{MARKUP}'\n{ONE_MARKET}")
    page = await visit(live.url + "/#market")
    await page.get_by_label("API key").fill("wrong")
    await press(page, "Use this key")
    await expect(page.get_by_text("Refused: wrong API key")).to_be_visible()
    await page.get_by_label("API key").fill("alice-key")
    await page.keyboard.press("Enter")
    await page.get_by_text("More").click()
    await page.get_by_label("Order ID").fill(MARKUP)
    await page.get_by_label("Price", exact=True).fill("99.505")
    await press(page, "Buy")
    await expect(page.get_by_text("Refused: price 99.505 is off the tick")).to_be_visible()
    await page.get_by_label("Price", exact=True).fill("99.50")
    await page.keyboard.press("Enter")  # It must not choose a side.
    await press(page, "Sell")
    await expect(page.get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()
    await expect(rung(page, "99.50, ask 10, your ask 10")).to_be_visible()
    assert [(o["id"], o["side"]) for o in await live.get("/v1/orders")] == [(MARKUP, "sell")]
    assert await page.locator("img, b").count() == 0
    await press(page, f"Cancel {MARKUP}")
    await expect(page.get_by_text("No open orders.")).to_be_visible()
    assert await live.get("/v1/orders") == []
    await page.get_by_role("link", name="Overview").click()
    await expect(page.locator(".story")).to_have_text(MARKUP)


async def test_it_says_when_the_machine_is_busy(live, visit, monkeypatch):
    page, watch = await visit(live.url + "/?token=admin-key"), live.exchange.gateway.lag
    monkeypatch.setattr(watch, "_note", lambda _: None)
    watch._extras_us.extend([40_000] * 50)
    await expect(page.get_by_text("it often adds 40 ms or more")).to_be_visible()
    watch._extras_us.extend([1_000] * 50)
    await expect(page.locator("#lag")).to_be_hidden()


async def test_without_the_token_only_public_data_is_shown(live, visit):
    page = await visit(live.url + "/?token=wrong#accounts")
    await expect(page.get_by_text("Refused: wrong admin token")).to_be_visible()
    await expect(region(page, "For the operator")).to_be_visible()
    assert "alice" not in await page.content()
    await expect(page.get_by_role("button", name="Halt")).to_be_hidden()
    await page.get_by_label("Admin token").fill("admin-key")
    await page.keyboard.press("Enter")
    await expect(region(page, "Leaderboard")).to_contain_text("alice")
    assert "token" not in page.url
    policy = (await live.http.get("/")).headers["content-security-policy"]
    assert ("default-src 'none'" in policy, "unsafe" in policy) == (True, False)
    docs = await visit(live.url + "/docs")
    await expect(docs.get_by_text("/v1/tape")).to_be_visible()


async def test_the_operator_changes_latency_and_rules(start, visit):
    live = await start(ONE_MARKET + '[[value]]\nevery = "never"\n')
    page, alice = await visit(live.url + "/?token=admin-key#accounts"), await live.trader()
    await page.get_by_label("Whose links").select_option("alice")
    await expect(page.get_by_label("Orders latency")).to_be_enabled()
    await page.get_by_label("Orders latency").press("End")
    await expect(page.get_by_text("Orders: 2000ms.")).to_be_visible()
    await page.get_by_label("Orders latency").fill("10")
    await expect(page.get_by_text("Orders: 20ms.")).to_be_visible()
    for _ in range(9):
        await alice.ask({"type": "ping"})
    await expect(region(page, "Latency")).to_contain_text(re.compile(r"20ms → ([2-9]\d|\d{3})"))
    await press(page, "Inject a spike")
    await expect(page.get_by_text("A delay of 500ms")).to_be_visible()
    link = (await live.get("/v1/admin/accounts/alice/latency", "admin"))["order"]
    assert link == {"delay": "500ms", "schedule": [{"at": "2s", "delay": "20ms"}]}

    await page.get_by_label("Mode").select_option("ama")
    await page.get_by_label("Call (X)").fill("soon")
    await press(page, "Apply")
    await expect(page.get_by_text("Refused: 'soon' is no duration")).to_be_visible()
    await page.get_by_label("Call (X)").fill("7ms")
    await press(page, "Apply")
    await expect(page.get_by_text("ACME now runs micro auctions")).to_be_visible()
    rules = await live.get("/v1/admin/markets/ACME", "admin")
    assert (rules["mode"], rules["call"]) == ("ama", "7ms")
    bob = await live.trader("bob")
    await bob.send([order("s", "sell", 5, "100"), order("b", "buy", 5, "100", self_trade="allow")])
    await page.get_by_role("link", name="Market").click()
    await expect(region(page, "Auctions and halts")).to_contain_text("7 ms100.005")
    await press(page, "Controls")
    await press(page, "Halt")
    await expect(page.get_by_text("Halted by the operator")).to_be_visible()
    await press(page, "Resume")
    await page.get_by_text("Shocks").click()
    await press(page, "Fake shock")
    await expect(page.get_by_text("Rumour: 95.00")).to_be_visible()
    await press(page, "Real shock")
    await expect(page.get_by_text("Rumour: 95.00")).to_be_hidden()
    assert (await live.get("/v1/markets"))[0]["value"] == "95.00"


async def test_the_slider_draws_a_cascade_and_closures_are_listed(start, visit):
    live = await start(example_2())
    await lay_book(live)
    page = await visit(live.url + "/?token=admin-key#risk")
    slider = page.get_by_label("Size of the sale")
    await expect(slider).to_have_attribute("max", "12500")
    await live.ok("POST", "/v1/orders", json=order("more", "buy", 9_000, "0.01"))
    for _ in range(2):  # The first may have been asked before the order.
        await page.wait_for_event("requestfinished", lambda request: "/curve/" in request.url)
    assert (await slider.get_attribute("max"), await slider.input_value()) == ("12500", "3125")
    await page.get_by_label("Sell this much").fill("5000")
    await expect(region(page, "What if ACME is sold?")).to_contain_text(
        "Positions closed2Traded11,000"
    )
    await expect(page.locator(".u-marker").nth(1)).to_have_css("border-top-style", "dashed")
    await live.ok("POST", "/v1/orders", json={"symbol": "ACME", "side": "sell", "qty": 5000})
    await page.get_by_role("link", name="Accounts").click()
    ended = region(page, "Liquidations").get_by_role("cell", name=re.compile("closed|owes"))
    await expect(ended).to_have_count(2)


async def test_the_controls_stay_put_while_they_load(start, visit):
    live = await start(ONE_MARKET + 'mode = "ama"\n')
    page, answered = await visit(live.url), asyncio.Event()

    async def hold(route):
        await answered.wait()
        await route.continue_()

    await page.route(re.compile(r"/v1/admin/(latency|markets/)"), hold)
    await page.goto(live.url + "/?token=admin-key")
    last = page.get_by_text("Bots", exact=True)
    await expect(last).to_be_visible()
    before = await last.bounding_box()
    answered.set()
    await expect(page.get_by_label("Call (X)")).to_have_value("5ms")
    await expect(page.get_by_label("SIP latency")).to_have_attribute("aria-valuetext", "0")
    assert await last.bounding_box() == before


@pytest.mark.parametrize("name", ["main.js", "ladder.js", "views.css"])
async def test_a_file_that_is_lost_on_the_way_is_fetched_again(live, visit, name):
    page, is_cut = await visit("about:blank"), True
    await page.route(f"**/{name}", lambda route: route.abort() if is_cut else route.continue_())
    await page.goto(live.url + "/?token=admin-key#accounts")
    await expect(page.get_by_text("Part of the page did not load")).to_be_visible()
    is_cut = False
    await expect(page.get_by_text("Part of the page did not load")).to_be_hidden()
    await expect(page.locator("main")).to_contain_text("alice")
    assert await page.evaluate("[...document.styleSheets].every((s) => s.cssRules.length)")


async def test_the_page_outlives_a_restart(visit):
    with PrivateExchange() as exchange:
        page = await visit(f"{exchange.url}/?token={exchange.admin_token}#market")
        await press(page, "Open an account")
        await page.get_by_label("Price", exact=True).fill("99")
        await press(page, "Buy")
        await expect(page.get_by_text("buy 10 ACME at 99.00")).to_be_visible()
        restarting = asyncio.create_task(asyncio.to_thread(exchange.restart))
        await page.get_by_text("Connection lost").wait_for()
        await restarting
        await expect(page.get_by_text("Connection lost")).to_be_hidden()
        async with exchange.client("bob") as bob:
            await bob.sell("ACME", 4)
        await expect(region(page, "ACME")).to_contain_text("Price99.00")
        await expect(page.get_by_text("buy 6 ACME at 99.00")).to_be_visible()


async def test_the_printed_link_opens_it_and_bots_start_and_stop(up, visit):  # noqa: F811
    live = await up("sniping", "--no-bots")
    page = await visit(re.search(r"Dashboard +(\S+)", live.greeting)[1])
    await page.get_by_text("Bots", exact=True).click()
    for _ in range(2):
        await press(page, "Start market maker")
        await expect(page.get_by_role("cell", name="2 of 2")).to_be_visible()
        await expect(region(page, "ACME")).to_contain_text(re.compile(r"Spread0\.\d\d"))
        await expect(page.get_by_role("cell", name="0 of 4")).to_be_visible()
        await press(page, "Stop market maker")

        async def book_is_empty():
            return await live.levels() == ([], [])

        await eventually(book_is_empty)


async def test_it_works_with_the_services_apart(start_apart, visit):
    gateway = await start_apart()
    page = await visit(gateway + "/?token=admin-key#accounts")
    await expect(region(page, "Latency")).to_contain_text("the SIP")
    await page.get_by_role("link", name="Market").click()
    await press(page, "Open an account")
    await page.get_by_label("Price", exact=True).fill("99")
    await press(page, "Buy")
    await expect(rung(page, "99.00, bid 10, your bid 10")).to_be_visible()
    await press(page, "Candles")
    await expect(page.get_by_text("No candle yet.")).to_be_visible()
    await expect(page.get_by_text("Connection lost")).to_be_hidden()


@pytest.fixture
async def start_apart(tmp_path):
    async with AsyncExitStack() as stack:

        async def start():
            rig = await stack.enter_async_context(open_rig(tmp_path, ONE_MARKET))
            for name, words in (
                ("gateway", ["--feed-url", rig.url("feed")]),
                ("feed", ["--allow-origin", rig.url("gateway")]),
            ):
                rig.services[name].kill()
                rig.services[name]._command += words
                rig.services[name].start()
            await rig.healthy()
            return rig.url("gateway")

        yield start
