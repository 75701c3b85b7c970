"""Finds things on a page as a person would."""

MARKUP = "<img src=x onerror=alert(1)><b>&amp;/#?"
DESK, PHONE = {"width": 1440, "height": 900}, {"width": 390, "height": 844}


def press(page, name):
    return page.get_by_role("button", name=name, exact=True).click()


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def rung(page, label):
    return page.get_by_role("button", name=label, exact=True)


async def sign_in(page, key):
    await page.get_by_label("API key").fill(key)
    await press(page, "Use this key")


async def is_in_sight(page, locator):
    """Without any scrolling."""
    box, size = await locator.bounding_box(), page.viewport_size
    return box["y"] + box["height"] <= size["height"] and box["x"] + box["width"] <= size["width"]
