"""The manual against the code."""

import asyncio
import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import get_args

import pytest
from msgspec import structs

import tickyard
from benchmarks.records import write_lobster
from protocol.api import marketdata, trading
from protocol.scenario import BotSettings, SimSettings
from protocol.settings.accounts import AccountSettings
from protocol.settings.markets import Breaker, MarketSettings
from protocol.settings.values import Shock, ValueSettings
from tests import live as running
from tests.core import Core
from tests.gateway.admin.test_margin import example_2, lay_book
from tickyard.scenarios.loading import load_scenario

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
MESSAGES = get_args(trading.TradeRequest | trading.TradeMessage | marketdata.FeedRequest)
MESSAGES += get_args(marketdata.FeedMessage)
SAID_ELSEWHERE = (marketdata.FeedWelcome, marketdata.Subscribed, marketdata.Unsubscribed)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


@pytest.mark.parametrize("model", [each for each in MESSAGES if each not in SAID_ELSEWHERE])
def test_each_message_has_its_fields_listed(model):
    (row,) = re.findall(rf"^\| `{model.__struct_config__.tag}` \|.*", PAGES["protocol"], re.M)
    fields = set(model.__struct_fields__) - {"id", "seq", "ts_us", "symbol", "venue"}
    assert fields <= set(re.findall(r"`(\w+)`", row))


@pytest.mark.parametrize(
    "model",
    [MarketSettings, AccountSettings, BotSettings, ValueSettings, Breaker, Shock, SimSettings],
)
def test_each_setting_is_listed(model):
    keys = " ".join(re.findall(r"^\| ([^|]*)\|", PAGES["settings"] + PAGES["operating"], re.M))
    assert [field.name for field in structs.fields(model) if f"`{field.name}`" not in keys] == []


def test_each_export_is_named():
    text = "".join(PAGES.values()).lower()
    assert [
        name for name in tickyard.__all__ if name.lower() not in text.replace("_", "") + text
    ] == []


async def test_each_route_is_listed(live):
    paths = (await live.get("/openapi.json"))["paths"]
    served = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert served == set(re.findall(r"`([A-Z]+ /[^`]*)`", PAGES["protocol"]))


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_the_scenarios_load(tmp_path, text):
    write_lobster(tmp_path, 10, depth=1).rename(tmp_path / "day.csv")
    (tmp_path / "s.toml").write_text(text)
    assert load_scenario(tmp_path / "s.toml").markets


def test_the_match_example_and_the_mechanism_example(tmp_path):
    (tmp_path / "orders.csv").write_text(blocks("commands", "csv")[0])
    command, *printed = blocks("commands", "console")[0].splitlines()
    done = running.tickyard(*command.split()[2:], cwd=tmp_path)
    assert done.stdout.splitlines() + done.stderr.splitlines()[-1:] == printed
    (tmp_path / "quiet.py").write_text(blocks("mechanisms", "python")[0])
    done = running.tickyard("match", "orders.csv", "--mode", "quiet.py:AfterQuiet", cwd=tmp_path)
    assert done.stdout.splitlines()[1:] == ["3,100.04,4,b1,s1"]


async def test_the_bots_and_clients_run(up, tmp_path):
    strategy, client = blocks("bots", "python")
    crowd = '[[value]]\nevery = "50ms"\n'
    for name, text in {"first.py": blocks("README", "python")[0], "dip.py": strategy}.items():
        (tmp_path / name).write_text(text)
        crowd += f'[[bot]]\nstrategy = "{name}"\n'
    (tmp_path / "s.toml").write_text(running.ONE_MARKET + crowd)
    (tmp_path / "client.py").write_text(client)
    live = await up("s.toml")
    command = [sys.executable, tmp_path / "client.py", live.url, "alice-key"]
    assert "bought at" in await asyncio.to_thread(subprocess.check_output, command, text=True)

    (tmp_path / "steer.py").write_text(blocks("operating", "python")[0])

    async def dip_has_bought():
        accounts = await live.get("/v1/admin/accounts", "admin")
        return any(account["positions"] for account in accounts if "dip" in account["name"])

    await running.eventually(dip_has_bought)
    command = [sys.executable, tmp_path / "steer.py", live.url, "admin-key"]
    assert "carol's key" in await asyncio.to_thread(subprocess.check_output, command, text=True)


@pytest.mark.parametrize("name", sorted(path.name for path in ROOT.glob("examples/*.py")))
async def test_each_example_runs(live, tmp_path, name):
    arguments, printed = {
        "latency_sweep.py": (["2"], r"((cda|fba|ama) +\d+ms: +-?[\d.]+ ± [\d.]+\n){9}"),
        "round_trip.py": ([live.url, "alice-key"], r"fastest [\d.]+ ms, median [\d.]+ ms\n"),
    }[name]
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    output = await asyncio.to_thread(subprocess.check_output, command, cwd=tmp_path, text=True)
    assert re.fullmatch(printed, output)


async def test_the_readme(up, tmp_path):
    (tmp_path / "bot.py").write_text(blocks("README", "python")[0])
    lines = "".join(blocks("README", "sh")).splitlines()
    bot, compare = (
        line.split("#")[0].split()[1:] for line in lines if line.startswith("tickyard ")
    )
    await up("--set", "value.every=100ms")
    done = await asyncio.to_thread(running.tickyard, *bot, "--duration", "1s", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    done = running.tickyard(*compare, "--runs", 2, "--duration", "2s", cwd=tmp_path)
    assert "bot profit" in done.stdout


def test_the_simulation_example(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("simulation", "python")[0])
    printed = subprocess.check_output([sys.executable, "mine.py"], cwd=tmp_path, text=True)
    assert len(re.findall(r"(cda|fba|ama) +-?\d", printed)) == 3


async def test_the_tutorial(up, tmp_path):
    (tmp_path / "careful.py").write_text(blocks("tutorial", "python")[0])
    lines = "".join(blocks("tutorial", "sh")).splitlines()
    commands = [line.split()[1:] for line in lines if line.startswith("tickyard ")]
    assert [words[0] for words in commands] == ["init", "up", "bot", "compare", "compare"]
    for name, *words in commands:
        if name == "up":
            await up(*words)
            continue
        brief = {"init": [], "bot": ["--duration", "1s"]}.get(
            name, ["--runs", 2, "--duration", "2s"]
        )
        done = await asyncio.to_thread(running.tickyard, name, *words, *brief, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert name != "compare" or "careful profit" in done.stdout


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            assert (ROOT / ("." if page == "README" else "docs") / file).exists(), (page, file)
            headings = re.findall(r"^#+ (.*)", PAGES.get(Path(file).stem or page, ""), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in ["", *anchors], (page, file, anchor)


def test_the_fixture_example(tmp_path):
    (tmp_path / "test_mine.py").write_text(blocks("chaos", "python")[0])
    command = [sys.executable, "-m", "pytest", "--strict-markers"]
    assert "1 passed" in subprocess.check_output(command, cwd=tmp_path, text=True)


async def test_the_what_if_transcript(start):
    live = await start(example_2())
    await lay_book(live)
    for exchange in blocks("margin", "console")[0].split("$ tickyard ")[1:]:
        command, _, printed = exchange.partition("\n")
        words = [*command.split(), "--url", live.url, "--admin-token", "admin-key"]
        assert (await asyncio.to_thread(running.tickyard, *words)).stdout == printed


def test_the_worked_margin_example():
    core, seen = Core(tick="0.01"), []
    core.account("X", 500, "0.04")
    for step in (
        lambda: None,
        lambda: core.buy("x", 4000, "1.65", by="X"),
        lambda: core.sell("s", 4000),
        lambda: core.trade_at("1.59"),
        lambda: (core.buy("b", 4000, "1.57"), core.trade_at("1.58")),
    ):
        step()
        seen.append(core.statement("X"))
    for name in ("cash", "equity", "margin_reserved", "margin_used", "free"):
        (row,) = re.findall(rf"^\| `{name}` \| (.*) \|$", PAGES["margin"], re.M)
        cells = row.replace("\N{MINUS SIGN}", "-").replace(",", "").split(" | ")
        assert list(map(Decimal, cells)) == [getattr(account, name) for account in seen]
