import re
from contextlib import AsyncExitStack

import pytest
from playwright.async_api import async_playwright, expect

from benchmarks.browser import FLAGS, find_chromium
from tests.dashboard.pages import DESK
from tests.live import PATIENCE_S

expect.set_options(timeout=PATIENCE_S * 1000)


@pytest.fixture
async def visit():
    """Fails the test if the page throws, breaks its policy or reaches for another host."""
    if (chromium := find_chromium()) is None:
        pytest.skip("there is no Chromium")
    faults = []
    async with async_playwright() as playwright, AsyncExitStack() as stack:
        browser = await playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        stack.push_async_callback(browser.close)

        async def visit(url, size=DESK, **options):
            page = await browser.new_page(viewport=size, **options)
            page.on("pageerror", lambda error: faults.append(error.stack))
            page.on("console", lambda m: "Security Policy" in m.text and faults.append(m.text))
            page.on(
                "request",
                lambda r: (
                    re.match(r"http://127\.0\.0\.1|data:|blob:", r.url) or faults.append(r.url)
                ),
            )
            await page.goto(url)
            return page

        yield visit
    assert faults == []
