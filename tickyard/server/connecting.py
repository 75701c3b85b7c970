"""Configurations that point outside clients here. A URL that one left out would stay real."""

import hmac
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from protocol.errors import TickyardError, unknown
from tickyard.server.quickfix import find_dictionary, quickfix_settings

QUICKFIX = "quickfix"
_CCXT_REST = {
    "/api/v1": "v1",
    "/api/v3": "public private",
    "/sapi/v1": "sapi",
    "/sapi/v2": "sapiV2",
    "/sapi/v3": "sapiV3",
    "/sapi/v4": "sapiV4",
    "/dapi/v1": "dapiPublic dapiPrivate",
    "/dapi/v2": "dapiPrivateV2",
    "/eapi/v1": "eapiPublic eapiPrivate",
    "/fapi/v1": "fapiPublic fapiPrivate",
    "/fapi/v2": "fapiPublicV2 fapiPrivateV2",
    "/fapi/v3": "fapiPublicV3 fapiPrivateV3",
    "/futures/data": "dapiData fapiData",
    "/papi/v1": "papi",
    "/papi/v2": "papiV2",
}
_CCXT_STREAMS = {
    "/ws": "spot margin",
    "/futures/ws": "linear inverse stock option optionMarket optionPrivate papi",
}
_CCXT_API = {"/ws-api/v3": "spot", "/ws-fapi/v1": "linear", "/ws-dapi/v1": "inverse"}

_PYTHON_BINANCE = """\
# Import this before you make a client, since a client copies these URLs and calls one at once.
import re

from binance import BinanceSocketManager, Client
from binance.base_client import BaseClient

API_KEY = {key!r}
API_SECRET = {secret!r}

for owner in (BaseClient, BinanceSocketManager):
    for name in [name for name in vars(owner) if name.endswith("_URL")]:
        scheme, path = re.fullmatch(r"(\\w+)://[^/]*(.*)", getattr(owner, name)).groups()
        here = {sockets!r} if scheme.startswith("ws") else {url!r}
        is_futures = name.startswith(("FSTREAM", "DSTREAM"))
        setattr(owner, name, here + ("/futures/" if is_futures else path))

client = Client(API_KEY, API_SECRET)
"""
_BINANCE_SDK = """\
from binance_common.configuration import (
    ConfigurationRestAPI,
    ConfigurationWebSocketAPI,
    ConfigurationWebSocketStreams,
)
from binance_sdk_spot.spot import Spot

API_KEY = {key!r}
API_SECRET = {secret!r}

client = Spot(
    config_rest_api=ConfigurationRestAPI(
        api_key=API_KEY, api_secret=API_SECRET, base_path={url!r}
    ),
    config_ws_api=ConfigurationWebSocketAPI(
        api_key=API_KEY, api_secret=API_SECRET, stream_url={api!r}
    ),
    config_ws_streams=ConfigurationWebSocketStreams(stream_url={sockets!r}),
)
"""
_NAUTILUS = """\
# Give these to TradingNodeConfig, as data_clients and exec_clients.
from nautilus_trader.adapters.binance import BinanceDataClientConfig, BinanceExecClientConfig
from nautilus_trader.config import InstrumentProviderConfig

BOTH = dict(
    api_key={key!r},
    api_secret={secret!r},
    base_url_http={url!r},
    base_url_ws={sockets!r},
    instrument_provider=InstrumentProviderConfig(load_all=True),
)
data_clients = {{"BINANCE": BinanceDataClientConfig(**BOTH)}}
exec_clients = {{"BINANCE": BinanceExecClientConfig(**BOTH)}}
"""


class Access(NamedTuple):
    url: str
    key: str
    secret: str
    pairs: list[tuple[str, str]]  # Each market's base and quote.

    @property
    def sockets(self) -> str:
        return self.url.replace("http", "ws", 1)


def configuration(
    client: str, url: str, key: str, secret: str, public_url: str | None = None
) -> Any:
    """A dictionary where the client reads JSON, and else the text of a file."""
    if client == QUICKFIX:
        return fix_configuration(url, key, public_url, find_dictionary())
    if client not in CLIENTS:
        raise TickyardError(unknown("client", client, [*CLIENTS, QUICKFIX], list_all=True))
    return CLIENTS[client](Access((public_url or _http(url)).rstrip("/"), key, secret, _pairs(url)))


def fix_configuration(url: str, key: str, public_url: str | None, dictionary: Path | None) -> str:
    access = _get(url, "/v1/fix", {"Authorization": f"Bearer {key}"})
    return quickfix_settings(access, public_url or _http(url), key, dictionary)


def check_keys(url: str, key: str, secret: str) -> None:
    query = f"timestamp={time.time_ns() // 10**6}&recvWindow=60000"
    query += f"&signature={hmac.digest(secret.encode(), query.encode(), 'sha256').hex()}"
    found = _get(url, f"/api/v3/openOrderList?{query}", {"X-MBX-APIKEY": key})
    wrong = {-2015: "--api-key", -1022: "--api-secret"}
    if isinstance(found, dict) and found.get("code") in wrong:
        raise TickyardError(f"the exchange at {url} refuses this {wrong[found['code']]}")


def _http(url: str) -> str:
    return re.sub(r"^ws", "http", url).rstrip("/")


def _get(url: str, path: str, headers: dict[str, str] | None = None) -> object:
    import httpx  # It is slow to import, and every command imports this module.

    try:
        return httpx.get(_http(url) + path, headers=headers, trust_env=False, timeout=30).json()
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        raise TickyardError(f"no exchange answers at {url}: {error}") from None


def _pairs(url: str) -> list[tuple[str, str]]:
    found = _get(url, "/api/v3/exchangeInfo")
    if isinstance(found, dict) and "msg" in found:
        raise TickyardError(f"cannot read the markets at {url}: {found['msg']}")
    listed = found.get("symbols") if isinstance(found, dict) else None
    if not listed:
        raise TickyardError(
            "no market has a `base`, so Binance's clients would find none. Give one to a "
            "[[market]], or start `tickyard up crypto`"
        )
    return [(each["baseAsset"], each["quoteAsset"]) for each in listed]


def _ccxt_urls(access: Access) -> dict[str, Any]:
    def under(root: str, paths: dict[str, str]) -> dict[str, Any]:
        return {name: root + path for path, names in paths.items() for name in names.split()}

    streams = under(access.sockets, _CCXT_STREAMS) | {"ws-api": under(access.sockets, _CCXT_API)}
    # The last two are where ccxt's sandbox and demo modes go.
    return {
        kind: under(access.url, _CCXT_REST) | {"ws": streams} for kind in ("api", "test", "demo")
    }


def _ccxt(access: Access) -> dict[str, Any]:
    return {"apiKey": access.key, "secret": access.secret, "urls": _ccxt_urls(access)}


def _freqtrade(access: Access) -> dict[str, Any]:
    pricing = {"price_side": "other", "use_order_book": True, "order_book_top": 1}
    return {
        "dry_run": False,
        "db_url": "sqlite:///tradesv3.tickyard.sqlite",  # Apart from any real trades.
        "initial_state": "running",
        "stake_currency": access.pairs[0][1],
        "stake_amount": 100,
        "max_open_trades": len(access.pairs),
        "fiat_display_currency": "",  # With one, it would ask another host for the rate.
        "entry_pricing": pricing,
        "exit_pricing": pricing,
        "pairlists": [{"method": "StaticPairList"}],
        "exchange": {
            "name": "binance",
            "key": access.key,
            "secret": access.secret,
            "only_from_ccxt": True,  # Or it would download candles from Binance's archive.
            "pair_whitelist": ["/".join(pair) for pair in access.pairs],
            "ccxt_config": {"urls": _ccxt_urls(access)},
        },
    }


def _source(template: str) -> Callable[[Access], str]:
    return lambda access: template.format(
        **access._asdict(), sockets=access.sockets, api=f"{access.sockets}/ws-api/v3"
    )


CLIENTS: dict[str, Callable[[Access], Any]] = {
    "ccxt": _ccxt,
    "freqtrade": _freqtrade,
    "python-binance": _source(_PYTHON_BINANCE),
    "binance-sdk": _source(_BINANCE_SDK),
    "nautilus": _source(_NAUTILUS),
}
