"""The exchange by its own protocol, as the truth to which each client is held."""

import asyncio
import inspect
import json
import re
import sys
import time
from decimal import Decimal
from pathlib import Path
from urllib.request import Request, urlopen

NATIVE = json.loads(Path("native.json").read_text())
LOT = Decimal("0.00001")
PATIENCE_S = 30


def call(who, method, path, body=None):
    data = None if body is None else json.dumps(body).encode()
    headers = {"Authorization": f"Bearer {NATIVE[who]}"}
    with urlopen(Request(NATIVE["url"] + path, data, headers, method=method)) as answer:
        return json.load(answer)


def order(who, side, units, price=None, **more):
    body = {"symbol": "BTCUSDT", "side": side, "qty": int(Decimal(units) / LOT), "price": price}
    return call(who, "POST", "/v1/orders", body | more)


def balances(who="alice"):
    held = call(who, "GET", "/v1/account")["balances"]
    return {each["asset"]: (float(each["free"]), float(each["locked"])) for each in held}


def assert_local(*holders, least):
    """Every URL in these strings and dictionaries is the exchange's."""
    urls = re.findall(r"(?:http|ws)s?://[^/'\"]*", repr(holders))
    assert len(urls) >= least, urls
    assert {url.partition("://")[2] for url in urls} == {NATIVE["url"].partition("://")[2]}, urls
    assert NATIVE["url"].startswith("http://127.0.0.1:")


def restart():
    print("restart", flush=True)
    input()


async def eventually(check):
    give_up = time.monotonic() + PATIENCE_S
    while not (found := check()):
        assert time.monotonic() < give_up, inspect.getsource(check)
        await asyncio.sleep(0.01)
    return found


def main(cases):
    result = cases[sys.argv[1]]()
    if inspect.iscoroutine(result):
        asyncio.run(asyncio.wait_for(result, 240))
    print(sys.argv[1], "is done", flush=True)
