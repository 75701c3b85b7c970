"""The trading screen, the chart of profits and the race, in headless Chromium."""

import re

from playwright.async_api import expect

from tests.dashboard.pages import PHONE, is_in_sight, press, region, rung, sign_in
from tests.live import ONE_MARKET, eventually, order, pick

VALUE = '[[value]]\nevery = "never"\n'
# Where a canvas has the colour of bids and of asks: the mean height of each, from 0 at the top.
HEIGHTS = """canvas => {
  const { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const found = [[], []];
  for (let at = 0; at < data.length; at += 4) {
    const lean = data[at + 2] - data[at];
    const isPainted = data[at + 3] > 20 && Math.abs(lean) > 80;
    if (isPainted) found[Number(lean < 0)].push(at / 4 / width / height);
  }
  return found.map((ys) => ys.reduce((sum, y) => sum + y, 0) / ys.length || 0);
}"""


async def lay_quotes(live):
    for id, side, price in [("far", "buy", "1"), ("b", "buy", "99.96"), ("s", "sell", "100.04")]:
        await live.ok("POST", "/v1/orders", "bob", json=order(id, side, 20, price))


async def test_the_screen_fits_and_a_far_bid_squashes_nothing(start, visit):
    live = await start(ONE_MARKET + VALUE)
    await lay_quotes(live)
    page = await visit(live.url + "/#market")
    await sign_in(page, "alice-key")
    await rung(page, "100.04, ask 20").click()
    await press(page, "Buy")
    await expect(region(page, "Your account")).to_contain_text(
        "+10 ACMEEntry price100.04Profit\u22120.40"
    )
    await expect(region(page, "Your fills")).to_contain_text(re.compile(r":\d\d\.\d{3}buy 10 ACME"))
    for name in (
        "Chart",
        "Book",
        "Trade ACME",
        "Your account",
        "Your orders",
        "Your fills",
        "Trades",
    ):
        assert await is_in_sight(page, region(page, name)), name
    await expect(region(page, "Auctions and halts")).to_be_hidden()

    async def has_asks_well_above_bids():
        bids, asks = await region(page, "Chart").locator("canvas").evaluate(HEIGHTS)
        return asks > 0 and bids - asks > 0.1

    await eventually(has_asks_well_above_bids)
    await press(page, "Depth")
    await expect(region(page, "Chart")).to_contain_text(
        re.compile(r"99\.\d\d to 100\.\d\d.*out: 1")
    )
    await press(page, "Candles")
    await expect(region(page, "Chart")).to_contain_text("close 100.04")

    await page.set_viewport_size(PHONE)
    await page.reload()
    await expect(region(page, "Your fills")).to_contain_text("buy 10 ACME")
    assert await is_in_sight(page, page.get_by_role("button", name="Sell", exact=True))
    assert await page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


async def test_a_fill_does_not_move_the_ticket_on_a_narrow_phone(start, visit):
    live = await start(ONE_MARKET + VALUE)
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 5_000, "100"))
    page = await visit(live.url + "/#market", {"width": 320, "height": 640})
    await sign_in(page, "alice-key")
    await expect(region(page, "Your account")).to_be_visible()
    await page.get_by_label("Price", exact=True).fill("100")
    await page.get_by_label("Quantity").fill("4321")
    top = "node => node.getBoundingClientRect().top + scrollY"
    before = await page.get_by_role("button", name="Cancel all").evaluate(top)
    await press(page, "Buy")
    await expect(region(page, "Your account")).to_contain_text("+4,321 ACME")
    await expect(region(page, "Trades")).to_contain_text("100.00")
    assert await page.get_by_role("button", name="Cancel all").evaluate(top) == before


async def test_inventories_from_before_the_page_opened_are_drawn(start, visit):
    live = await start(ONE_MARKET + VALUE)

    async def trade(buyer, seller, held):
        await live.ok("POST", "/v1/orders", seller, json=order("s", "sell", 20, "100"))
        await live.ok("POST", "/v1/orders", buyer, json=order("b", "buy", 20, "100"))

        async def is_sampled():
            kept = await live.get("/v1/admin/inventories/ACME", "admin")
            return kept["positions"]["alice"][-1:] == [held]

        await eventually(is_sampled)

    await trade("alice", "bob", 20)
    await trade("bob", "alice", 0)
    page = await visit(live.url + "/?token=admin-key#accounts")

    async def has_one_line_above_the_other():
        """Both are flat by now, so only their past can part them."""
        one, other = await region(page, "Inventories of ACME").locator("canvas").evaluate(HEIGHTS)
        return one and other and abs(one - other) > 0.1

    await eventually(has_one_line_above_the_other)
    await expect(region(page, "Liquidations")).to_be_hidden()


async def test_the_ticket_takes_units_and_every_type_of_order(start, visit):
    live = await start(f'{ONE_MARKET}lot = "0.001"\n{VALUE}')
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 5_000, "100"))
    page = await visit(live.url + "/#market")
    await sign_in(page, "alice-key")
    await expect(rung(page, "100.00, ask 5.000")).to_be_visible()
    await page.get_by_label("Type").select_option("Market")
    for typed in ("0.0005", "1,000", "x"):
        await page.get_by_label("Quantity").fill(typed)
        await press(page, "Buy")
        await expect(page.get_by_text("must be 0.001 or a multiple of it")).to_be_visible()
    await page.get_by_label("Quantity").fill("1,1")
    await press(page, "Buy")
    await expect(region(page, "Your account")).to_contain_text("+1.100 ACME")
    await page.get_by_label("Quantity").fill("0.007")
    await page.get_by_text("More").click()
    await page.get_by_label("Reduce only").check()
    await page.get_by_label("Expires after").fill("1h")
    for kind, trigger, price, shown in [
        ("Stop", "90", None, "at market, stop 90.00"),
        ("Stop limit", "91", "89", "at 89.00, stop 91.00"),
        ("Take profit", "110", None, "at market, take-profit 110.00"),
        ("Take-profit limit", "111", "112", "at 112.00, take-profit 111.00"),
    ]:
        await page.get_by_label("Type").select_option(kind)
        await page.get_by_label("Trigger price").fill(trigger)
        if price:
            await page.get_by_label("Price", exact=True).fill(price)
        await press(page, "Sell")
        await expect(page.get_by_text(f"sell 0.007 ACME {shown}")).to_be_visible()
    placed = await live.get("/v1/orders")
    assert {(*pick(o, "qty", "reduce_only"), bool(o["expires_us"])) for o in placed} == {
        (7, True, True)
    }
    await press(page, "Cancel all")
    await expect(page.get_by_text("No open orders.")).to_be_visible()


async def test_the_operator_sees_who_won_and_replays_the_race(start, visit):
    live = await start(f'{ONE_MARKET}call = "1m"\nlimit = "1m"\n{VALUE}')

    async def race(quote, value, is_cleared=False):
        await live.ok("POST", "/v1/orders", json=order(f"q{value}", "sell", 10, quote))
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": value})
        await live.ok("POST", "/v1/orders", "bob", json=order(value, "buy", 10, value, tif="ioc"))
        if is_cleared:
            await live.ok("POST", "/v1/admin/markets/ACME/clear", "admin")
        await live.ok("DELETE", "/v1/orders")

    await race("100.04", "101")
    page = await visit(live.url + "/?token=admin-key#race", reduced_motion="reduce")
    await expect(page.locator(".story")).to_contain_text(
        re.compile(r"Bob won\. .* before the cancel of alice\. It took 10 ACME, worth 9\.60")
    )
    await expect(page.locator(".leg.hit")).to_be_visible()
    await page.get_by_label("Time in the race").press("Home")
    await expect(page.locator(".leg.hit")).to_be_hidden()
    await press(page, "Play")
    await expect(page.locator(".leg.takes.arrived")).to_be_visible()
    await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"mode": "ama"})
    await live.ok("POST", "/v1/orders", "bob", json=order("wait", "buy", 1, "1"))
    races = live.exchange.port._races
    await eventually(lambda: live.exchange.feed.clock.now_us() > races._began_us["ACME"] + 200_000)
    await race("101.04", "102")
    await expect(region(page, "Latest races")).to_contain_text("the call saved the makers")
    await press(page, "Latest race")
    await expect(region(page, "Step by step")).to_contain_text("The call ends, and nothing trades.")
    await expect(page.locator(".leg.call").first).to_be_visible()
    await eventually(lambda: live.exchange.feed.clock.now_us() > races._began_us["ACME"] + 200_000)
    await race("102.04", "103", is_cleared=True)
    await expect(region(page, "Latest races")).to_contain_text("the auction came too soon")
    await page.get_by_role("link", name="Overview").click()
    await expect(region(page, "ACME")).to_contain_text(re.compile(r"bob\+34\.40"))


async def test_a_liquidation_is_called_one_and_a_lost_order_has_its_reason(live, visit):
    page = await visit(live.url + "/#market")
    await sign_in(page, "alice-key")
    await expect(region(page, "Your account")).to_contain_text("alice")
    for who, id, side, qty, price in [
        ("bob", "a", "buy", 10, "100"),
        ("alice", "short", "sell", 10, "100"),
        ("alice", "cover", "buy", 10, "90"),
        ("bob", "b", "sell", 20, "210"),
        ("bob", "c", "buy", 1, "210"),
    ]:
        terms = order(id, side, qty, price, self_trade="allow")
        await live.ok("POST", "/v1/orders", who, json=terms)
    alarm, ticket = page.get_by_role("alert"), region(page, "Trade ACME").get_by_role("status")
    await expect(alarm).to_contain_text("ACME was liquidated, by buying at 210.00")
    await expect(alarm).to_contain_text("Your open orders there were cancelled.")
    await expect(ticket).to_have_text("Liquidated: bought 10 ACME at 210.00.")
    await expect(region(page, "Your fills")).to_contain_text("210.00liquidated")
    await press(page, "Dismiss")
    await expect(alarm).to_be_hidden()
    await live.ok("POST", "/v1/orders", json=order("d", "buy", 3, "90"))
    await live.ok("POST", "/v1/admin/accounts/alice/kill", "admin")
    await expect(ticket).to_have_text("Your order to buy 3 ACME was cancelled: killed.")
