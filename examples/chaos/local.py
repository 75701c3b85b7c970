"""Points ccxt at the exchange that `tickyard chaos --run` has started."""

import json
import os
import re
from typing import Any

import ccxt.pro


def local_binance() -> Any:
    url = os.environ["TICKYARD_URL"]
    keys = {"apiKey": os.environ["TICKYARD_API_KEY"], "secret": os.environ["TICKYARD_API_SECRET"]}
    exchange = ccxt.pro.binance(keys)
    # Every URL is replaced, since one that was left out would reach the real Binance.
    urls = re.sub(r'https?://[^/"]+', url, json.dumps(exchange.urls))
    exchange.urls = json.loads(re.sub(r'wss?://[^/"]+', url.replace("http", "ws", 1), urls))
    return exchange
