"""A lesson in headless Chromium: a teacher, players on a phone and a laptop, and a projector."""

import csv
import json
import re
from urllib.parse import urlsplit

from playwright.async_api import expect

from benchmarks.parts.room import SOCKETS, hellos
from tests.dashboard.pages import PHONE, is_in_sight, press, region, rung
from tests.live import ONE_MARKET, eventually, order
from tickyard import Client

NAME = "<img src=x><b>&amp;"
LESSON = f"""{ONE_MARKET}call = "1ms"
[[value]]
every = "never"
[room]
[[round]]
name = "First"
[[round]]
mode = "fba"
latency = {{ order = "20ms" }}
"""


async def join(page, code, name):
    await page.get_by_label("Join code").fill(code)
    await page.get_by_label("Your name").fill(name)
    await press(page, "Join")


async def test_players_join_trade_and_finish_two_rounds(start, visit, tmp_path):
    live = await start(LESSON)
    teacher, projector = (
        await visit(live.url + "/?token=admin-key"),
        await visit(live.url + "/#scoreboard"),
    )
    await expect(teacher.locator(".code")).to_have_text(re.compile(r"^\w{6}$"))
    code = await teacher.locator(".code").text_content()
    ada, bo = await visit(live.url, PHONE), await visit(live.url)
    await join(ada, "WRONG", "Ada")
    await expect(ada.get_by_text("that is not the join code")).to_be_visible()
    await join(ada, code.lower(), "Ada")
    await join(bo, code, NAME)
    await expect(region(teacher, "Joining")).to_contain_text("2 of 100 seats")

    async def play(number, value, price):
        await press(teacher, f"Start round {number}")
        for page in (ada, bo):
            await expect(page.locator("#round")).to_contain_text(
                re.compile(rf"Round {number} · \d:\d\d left")
            )
            await expect(region(page, "Your account")).to_contain_text("Position0 ACME")
            await expect(region(page, "Your account")).to_contain_text("Cash1,000,000")
        await ada.get_by_label("Price", exact=True).fill(price)
        assert await is_in_sight(ada, ada.get_by_role("button", name="Cancel all"))
        await press(ada, "Sell")
        await rung(bo, f"{price}, ask 10").click()
        await press(bo, "Buy")
        await expect(region(ada, "Your account")).to_contain_text("\u221210 ACME")
        await expect(region(ada, "Trade ACME")).to_contain_text(f"Sold 10 ACME at {price}.")
        await live.ok("PUT", "/v1/admin/values/ACME", "admin", json={"value": value})
        await press(teacher, "End the round now")
        await expect(projector.get_by_text(f"It settled ACME at {value}.")).to_be_visible()
        await expect(bo.get_by_role("button", name="Buy", exact=True)).to_be_disabled()

    await play(1, "101.00", "100.02")
    await expect(projector.get_by_role("row").nth(1)).to_have_text(f"1. {NAME}+9.80")
    await play(2, "99.00", "101.01")
    await expect(projector.get_by_role("row").nth(1)).to_have_text("1. Ada\u22129.80+20.10+10.30")
    await expect(region(bo, "ACME")).to_contain_text("Modefba")
    await expect(region(bo, "Your fills")).to_contain_text("sell 10 ACME99.00settled")

    await ada.evaluate("sessionStorage.clear()")  # As when a phone has closed the tab.
    await ada.goto(live.url + "/?again#room")
    await expect(region(ada, "Debrief")).to_contain_text("profit20.10")
    assert await ada.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    await ada.get_by_text("The key for your bot").click()
    *_, url, _, key = (await ada.locator("code").first.text_content()).split()
    async with Client(url, key) as bot:
        assert bot.welcome.account.name == "player-1"
    async with teacher.expect_download() as download:
        await press(teacher, "Download the results")
    with open(await (await download.value).path(), encoding="utf-8-sig") as file:
        firsts = [
            (row["name"], row["profit"]) for row in csv.DictReader(file) if row["rank"] == "1"
        ]
    assert firsts == [(NAME, "9.80"), ("Ada", "20.10")]
    assert [await page.locator("img, b").count() for page in (teacher, projector, ada, bo)] == [
        0
    ] * 4


async def test_a_teacher_adds_seats_keeps_a_choice_and_lets_the_class_practise(start, visit):
    live = await start(LESSON.replace("[room]", "[room]\nseats = 1"))
    code, teacher = live.exchange.secrets.join_code, await visit(live.url + "/?token=admin-key")
    await join(ada := await visit(live.url), code, "Ada")
    await press(teacher, "Add 10 seats")
    await expect(region(teacher, "Joining")).to_contain_text(f"{code}1 of 11 seats")
    await region(teacher, "Rounds").get_by_label("Mode").select_option("ama")
    await teacher.get_by_label("Lasts").fill("7m")
    await teacher.get_by_role("link", name="Race").click()
    await expect(region(teacher, "Rounds")).to_be_hidden()
    await teacher.get_by_role("link", name="Room").click()
    await press(teacher, "Start round 1")
    await press(teacher, "End the round now")
    await expect(ada.locator("#round")).to_contain_text("Round 1 is over")
    (played,) = (await live.get("/v1/scoreboard", None))["rounds"]
    assert (played["mode"], played["duration_us"]) == ("ama", 420_000_000)

    await live.ok("PATCH", "/v1/admin/markets/ACME", "admin", json={"mode": "cda"})
    await live.ok("POST", "/v1/admin/markets/ACME/resume", "admin")
    for price in ("100.00", "102.00"):
        await live.ok("POST", "/v1/orders", json=order(price, "sell", 10, price))
        await ada.get_by_label("Price", exact=True).fill(price)
        await press(ada, "Buy")
        await expect(region(ada, "Your fills")).to_contain_text(price)
    await expect(region(ada, "Your account")).to_contain_text("Practice profit+20.00")
    await expect(ada.locator("#round")).not_to_contain_text("you are")


async def test_a_players_page_asks_just_what_the_benchmark_asks(start, visit):
    live, said, frames, requests = await start(LESSON), {}, [], []
    code = live.exchange.secrets.join_code
    page = await visit(live.url)
    await join(page, code, "Ada")
    await expect(region(page, "Your account")).to_be_visible()

    def opened(socket):
        said[path := urlsplit(socket.url).path] = None
        socket.on("framesent", lambda text: said.update({path: json.loads(text)}))
        socket.on("framereceived", frames.append)

    page.on("websocket", opened)
    await page.reload()
    await expect(page.get_by_text("No fills yet.")).to_be_visible()
    await eventually(lambda: len(frames) > 6)
    page.on("request", lambda request: requests.append(request.url))
    await eventually(lambda: len(frames) > 14)
    key = await page.evaluate("localStorage.getItem('key')")
    assert (said, requests) == (dict(zip(SOCKETS, hellos(key), strict=True)), [])
