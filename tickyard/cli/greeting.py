"""How to connect, as an exchange prints it when it starts.

A key or token that the scenario supplies may be a real secret, so only generated ones are printed.
"""

import shlex
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

from engine.store.connection import shown
from feed.service import Feed
from protocol.api.codec import JSON
from protocol.reading.text import printable
from protocol.scenario import Scenario
from tickyard.cli.terminal import command_name
from tickyard.server.data_folder import Secrets
from tickyard.server.endpoint import Endpoint
from tickyard.server.exchange import Exchange


def greeting(exchange: Exchange, folder: Path, endpoint: Endpoint) -> str:
    url, scenario, kept = exchange.url, exchange.scenario, exchange.secrets
    places = _addresses(url, endpoint, scenario, kept)
    places += [("Keys", str(folder / "keys.json")), ("Redis", shown(exchange.redis_url))]
    places += [("From elsewhere", endpoint.address)] if endpoint.address else []
    lines = _opening(f"Tickyard is running at {url}. Ctrl-C stops it.", scenario, places)
    if scenario.has_room():
        lines += _room_steps(exchange, endpoint)
        if not scenario.accounts:
            return "\n".join(lines)
    init = f"{command_name()} init && " * (not Path("bot.py").exists())
    bot = f"{init}{command_name()} bot bot.py"
    lines += _first_steps(url, scenario, kept, exchange.feed, bot)
    lines += _binance_steps(scenario, f"{command_name()} connect ccxt")
    return "\n".join(lines + _fix_steps(scenario, endpoint, f"{command_name()} connect quickfix"))


def _room_steps(exchange: Exchange, endpoint: Endpoint) -> list[str]:
    url, entry = endpoint.address or exchange.url, exchange.gateway.room.entry
    is_given = exchange.scenario.room is not None and exchange.scenario.room.code
    code = "the scenario's join code" if is_given else f"the code {entry and entry.code}"
    lines = [f"Players open {url} and enter {code}."] if entry and entry.code else []
    lines += [f"The scoreboard for a projector is {url}/#scoreboard"]
    lines += ["Start each round in the dashboard, under Room."]
    if not endpoint.is_open:
        lines += ["Only this machine can connect. For others, start with --host 0.0.0.0"]
    elif endpoint.tls is None:
        lines += ["Keys cross the network unencrypted, unless you give --tls-cert and --tls-key."]
    return [*lines, ""]


def gateway_greeting(
    url: str, endpoint: Endpoint, scenario: Scenario, kept: Secrets, feed: Feed
) -> str:
    """For a reader who has the log, but not the data folder."""
    keys = _keys(scenario, kept)
    places = _addresses(url, endpoint, scenario, kept)
    places += [(f"Key of {name}", key) for name, key in keys.items()]
    secrets = _secrets(scenario, kept)
    places += [(f"Secret of {name}", secret) for name, secret in secrets.items()]
    lines = _opening(f"Tickyard is running at {url}.", scenario, places)
    access = f"--url {url} --api-key {next(iter(keys.values()), '')}"
    signer = next((f"--api-key {keys[name]} --api-secret {secrets[name]}" for name in secrets), "")
    lines += _first_steps(url, scenario, kept, feed, f"tickyard bot bot.py {access}")
    lines += _binance_steps(scenario, f"tickyard connect ccxt --url {url} {signer}")
    return "\n".join(lines + _fix_steps(scenario, endpoint, f"tickyard connect quickfix {access}"))


def _secrets(scenario: Scenario, kept: Secrets) -> dict[str, str]:
    """They matter only where a market has a base."""
    return {
        account.name: "$API_SECRET" if account.api_secret else kept.api_secrets[account.name]
        for account in scenario.accounts
        if any(market.base for market in scenario.markets)
    }


def _binance_steps(scenario: Scenario, command: str) -> list[str]:
    if not (scenario.accounts and any(market.base for market in scenario.markets)):
        return []
    return ["To point a bot that speaks Binance's API here:", f"  {command}", ""]


def _fix_steps(scenario: Scenario, endpoint: Endpoint, command: str) -> list[str]:
    if not scenario.accounts or endpoint.fix_port is None:
        return []
    return ["To point a FIX client here:", f"  {command}", ""]


def _keys(scenario: Scenario, kept: Secrets) -> dict[str, str]:
    return {
        account.name: "$API_KEY" if account.api_key else kept.api_keys[account.name]
        for account in scenario.accounts
    }


def _addresses(
    url: str, endpoint: Endpoint, scenario: Scenario, kept: Secrets
) -> list[tuple[str, str]]:
    sockets = url.replace("http", "ws", 1)
    token = "$ADMIN_TOKEN" if scenario.admin_token else kept.admin_token
    fix = f"{urlsplit(url).hostname} port {endpoint.fix_port}, as {scenario.fix.comp_id}"
    return [
        ("Dashboard", f"{url}/?token={token}"),
        ("Orders", f"{sockets}/v1/trade"),
        ("Market data", f"{sockets}/v1/feed"),
        ("REST", f"{url}/docs"),
        *[("FIX 4.4", fix)] * (endpoint.fix_port is not None),
    ]


def _opening(headline: str, scenario: Scenario, places: list[tuple[str, str]]) -> list[str]:
    width = max(len(name) for name, _ in places)
    lines = [
        headline,
        *(["", scenario.description.strip()] if scenario.description else []),
        "",
        *(f"  {name:{width}}  {place}" for name, place in places),
        "",
    ]
    return [printable(line, keep="\n\t") for line in lines]


def _first_steps(url: str, scenario: Scenario, kept: Secrets, feed: Feed, bot: str) -> list[str]:
    if not scenario.accounts:
        return ["To send orders, add an [[account]] to the scenario.", ""]
    name, market = scenario.accounts[0].name, feed.summaries()[0]
    price = (market.value or market.last or Decimal(100)) // market.tick * market.tick
    order = {
        "symbol": market.symbol,
        "side": "buy",
        "price": f"{price or market.tick:f}",
        "qty": max(10, int(2 * (market.min_notional or 0) / ((price or market.tick) * market.lot))),
    }
    if len(feed.directory.venues(market.symbol)) > 1:
        order["venue"] = market.venue
    return [
        f"Send a first order as {name}:",
        f"  curl {url}/v1/orders \\",
        f'    -H "Authorization: Bearer {_keys(scenario, kept)[name]}" \\',
        f"    -d {shlex.quote(JSON.encode(order).decode())}",
        "Or write a bot:",
        f"  {bot}",
        "",
    ]
