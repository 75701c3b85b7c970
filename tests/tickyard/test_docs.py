"""The manual against the code."""

import asyncio
import json
import re
import runpy
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import get_args

import msgspec
import pytest
from msgspec import structs

import tickyard
from benchmarks.records import write_lobster
from lab.verdict.findings import CURES
from protocol.api import marketdata, trading
from protocol.api.wire import Unanswered
from protocol.journal.commands import Halt, Resume, SetMarket
from protocol.scenario import BotSettings, SimSettings
from protocol.settings.accounts import AccountSettings
from protocol.settings.faults import FAULTS
from protocol.settings.markets import Breaker, MarketSettings
from protocol.settings.room import RoomSettings, RoundSettings
from protocol.settings.values import Shock, ValueSettings
from tests import live as running
from tests.core import Core
from tests.gateway.admin.test_margin import example_2, lay_book
from tickyard.scenarios.loading import load_scenario

ROOT = Path(__file__).resolve().parents[2]
FILES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
INDEX = ROOT / "docs/README.md"
PAGES = {"index" if path == INDEX else path.stem: path.read_text() for path in FILES}
MAKER = ROOT / "examples/inventory_maker.py"
MESSAGES = get_args(trading.TradeRequest | trading.TradeMessage | marketdata.FeedRequest)
MESSAGES += get_args(marketdata.FeedMessage)
SAID_ELSEWHERE = (marketdata.FeedWelcome, marketdata.Subscribed, marketdata.Unsubscribed)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.S)


def transcript(page):
    """Each `tickyard` command in the page's console blocks, as its words and what it printed."""
    return [
        (command.split(), printed)
        for block in blocks(page, "console")
        for command, printed in re.findall(r"^\$ tickyard (.*)\n((?:[^$].*\n)*)", block, re.M)
    ]


def json_examples(text):
    text = "".join(re.findall(r"```json\n(.*?)```", text, re.S))
    while text := text.lstrip():
        example, end = json.JSONDecoder().raw_decode(text)
        yield example
        text = text[end:]


def decoded(example, model):
    """Readers ignore unknown fields, so only encoding it again shows that an example is exact."""
    message = msgspec.json.decode(json.dumps(example), type=model)
    assert json.loads(msgspec.json.encode(message)) == example
    return message


def assert_shown(shown, printed):
    """A line of three dots stands for any number of lines."""
    pattern = "".join(
        r"(?:.*\n)*" if line == "..." else re.escape(line) + r"\n" for line in shown.splitlines()
    )
    assert re.fullmatch(pattern, printed), printed


@pytest.mark.parametrize("model", [each for each in MESSAGES if each not in SAID_ELSEWHERE])
def test_each_message_has_its_fields_listed(model):
    (row,) = re.findall(rf"^\| `{model.__struct_config__.tag}` \|.*", PAGES["protocol"], re.M)
    fields = set(model.__struct_fields__) - {"id", "seq", "ts_us", "symbol", "venue"}
    assert fields <= set(re.findall(r"`(\w+)`", row))


@pytest.mark.parametrize(
    ("part", "requests", "messages"),
    [
        (0, trading.TradeRequest, trading.TradeMessage),
        (1, marketdata.FeedRequest, marketdata.FeedMessage),
    ],
    ids=["trade", "feed"],
)
def test_each_message_has_an_exact_example(part, requests, messages):
    shown = []
    for example in json_examples(PAGES["protocol"].split("\n## Market data")[part]):
        is_frame = isinstance(example, list)
        shown += decoded(example, list[messages]) if is_frame else [decoded(example, requests)]
    assert {type(message) for message in shown} == set(get_args(requests | messages))


def test_the_other_json_examples_are_exact():
    others = "".join(text for page, text in PAGES.items() if page != "protocol")
    for example in json_examples(others):
        decoded(example, list[trading.Report] | trading.Rejected | Unanswered)


@pytest.mark.parametrize(
    "model",
    [
        MarketSettings,
        AccountSettings,
        BotSettings,
        ValueSettings,
        Breaker,
        Shock,
        SimSettings,
        RoomSettings,
        RoundSettings,
    ],
)
def test_each_setting_is_listed(model):
    text = PAGES["settings"] + PAGES["operating"] + PAGES["rooms"]
    keys = " ".join(re.findall(r"^\| ([^|]*)\|", text, re.M))
    written = [field.name for field in structs.fields(model) if field.type is not bytes]
    assert [name for name in written if f"`{name}`" not in keys] == []


def test_each_export_is_named():
    text = "".join(PAGES.values()).lower()
    assert [
        name for name in tickyard.__all__ if name.lower() not in text.replace("_", "") + text
    ] == []


async def test_each_route_is_listed(live):
    paths = (await live.get("/openapi.json"))["paths"]
    served = {f"{method.upper()} {path}" for path, methods in paths.items() for method in methods}
    assert served == set(re.findall(r"`([A-Z]+ /[^`]*)`", PAGES["rest"]))


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")])
def test_the_scenarios_load(tmp_path, text):
    write_lobster(tmp_path, 10, depth=1, every_s=600).rename(tmp_path / "day.csv")
    (tmp_path / "btc.csv").write_text("time_s,price\n0,60000\n200000,50000\n")
    (tmp_path / "s.toml").write_text(text)
    assert load_scenario(tmp_path / "s.toml").markets


def test_the_lessons_figures():
    (command,) = re.findall(r"`tickyard (compare [^`]*)`", PAGES["lesson"])
    rows = [
        re.split(r"\s{2,}", row) for row in running.tickyard(*command.split()).stdout.split("\n")
    ]
    sniper, volume = (row[1:] for row in rows if row[0] in ("sniper profit", "volume"))
    shown = re.findall(r"\| ([^|]* ± [^|]*) \| ([^|]* ± [^|]*) \|", PAGES["lesson"])
    assert shown == list(zip(sniper, volume, strict=True))


def test_the_match_example_and_the_mechanism_example(tmp_path):
    (tmp_path / "orders.csv").write_text(blocks("commands", "csv")[0])
    ((words, printed),) = (each for each in transcript("commands") if each[0][0] == "match")
    done = running.tickyard(*words, cwd=tmp_path)
    assert done.stdout.splitlines() + done.stderr.splitlines()[-1:] == printed.splitlines()
    (tmp_path / "quiet.py").write_text(blocks("mechanisms", "python")[0])
    done = running.tickyard("match", "orders.csv", "--mode", "quiet.py:AfterQuiet", cwd=tmp_path)
    assert done.stdout.splitlines()[1:] == ["3,100.04,4,b1,s1"]


def test_the_market_rules_transcripts(tmp_path):
    for name, text in zip(["three.csv", "call.csv"], blocks("market-rules", "csv"), strict=True):
        (tmp_path / name).write_text(text)
    assert len(transcript("market-rules")) == 4
    for words, printed in transcript("market-rules"):
        assert running.tickyard(*words, cwd=tmp_path).stdout == printed


@pytest.mark.parametrize(
    ("steps", "ending"),
    [
        ({}, (6, "100.00")),
        ({4: "100.02"}, (9, "100.02")),
        ({4: "100.02", 8: "100.00", 12: "100.02"}, (13, "100.02")),
        ({4: lambda core: core.cancel("s1")}, None),
        ({4: lambda core: core.clear()}, (4, "100.00")),
        ({4: lambda core: core.apply(SetMarket(MarketSettings(symbol="ACME")))}, (4, "100.00")),
        (
            {4: lambda core: core.apply(Halt(0)), 100: lambda core: core.apply(Resume(0))},
            (100, "100.00"),
        ),
    ],
    ids=["x", "restart", "y", "uncrossed", "clear", "new rules", "halt"],
)
def test_the_worked_endings_of_a_call(steps, ending):
    core, trades = Core("ama", tick="0.01", call="5ms", limit="12ms"), []
    core.sell("s1", 10, "100.00")
    steps = {1: lambda core: core.buy("b1", 6, "100.04", tif="ioc"), **steps}
    for ms in range(1, 120):
        told = core.at(ms)
        if step := steps.get(ms):
            told += core.amend("s1", at=step) if isinstance(step, str) else step(core)
        trades += [(ms, *event[3:]) for event in told if event[0] == "trade"]
    assert core.bids == []
    if ending is None:
        assert trades == []
    else:
        ms, price = ending
        assert trades == [(ms, 6, price)]
        assert f"at {ms} ms, and 6 shares trade at {price}." in PAGES["market-rules"]


def test_the_walk_through_quotes_the_maker_and_its_output():
    _, _, *excerpts, _ = blocks("bots", "python")
    source = re.sub(r"^ +", "", MAKER.read_text(), flags=re.M)
    assert [text for text in excerpts if re.sub(r"^ +", "", text, flags=re.M) not in source] == []
    ((words, shown),) = (each for each in transcript("bots") if each[0][0] == "sim")
    assert_shown(shown, running.tickyard(*words, cwd=ROOT).stdout)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("delay", ["2ms", "1ms..80ms"])
def test_the_maker_amends_trades_and_keeps_its_limit(tmp_path, monkeypatch, mode, delay):
    class Watched(runpy.run_path(str(MAKER))["AmendingMaker"]):
        limit = 12

        def on_start(self):
            self.positions_held, self.amends, self.refusals = [], 0, []
            super().on_start()

        def on_fill(self, fill):
            self.positions_held.append(self.position)
            super().on_fill(fill)

        def on_accepted(self, report):
            assert [order.side for order in self.orders.values()].count(report.side) == 1
            super().on_accepted(report)

        def on_amended(self, report):
            self.amends += 1
            super().on_amended(report)

        def on_rejected(self, report):
            self.refusals.append((report.request, report.code))
            super().on_rejected(report)

        def on_stop(self):
            Path("seen.json").write_text(
                json.dumps([self.positions_held, self.amends, self.refusals])
            )
            super().on_stop()

    monkeypatch.chdir(tmp_path)
    links = {f"account.alice.latency.{link}": delay for link in ("order", "report")}
    tickyard.simulate("sniping", bot=Watched, mode=mode, settings=links, workers=1)
    positions, amends, refusals = json.loads(Path("seen.json").read_text())
    assert amends > 20
    assert len(positions) > 10
    assert max(map(abs, positions)) <= Watched.limit
    assert all(refusal == ["amend", "unknown_order"] for refusal in refusals)
    if mode == "cda":  # The limit binds, and amends do lose races.
        assert max(map(abs, positions)) == Watched.limit
        assert refusals


def test_the_bots_that_talk_and_that_take_a_seat(tmp_path):
    (herd,) = [text for text in blocks("bots", "python") if "Herd" in text]
    (tmp_path / "herd.py").write_text(herd)
    (tmp_path / "seat.py").write_text(blocks("built-in-bots", "python")[0])
    done = running.tickyard("sim", "empty", "--bot", "herd.py", cwd=tmp_path)
    assert "herd.ACME.main.1 says" in done.stdout
    traders = tickyard.simulate("flash-crash", bot=tmp_path / "seat.py", runs=1).traders
    assert traders["volume"][traders["trader"].index("seat")] > 0


def test_the_crypto_guide_plays_a_frame(tmp_path, monkeypatch):
    (tmp_path / "btc.csv").write_text("time_s,price\n0,50000\n60,50100\n")
    monkeypatch.chdir(tmp_path)
    exec(blocks("crypto", "python")[1].replace('"10m"', '"61s"'), names := {})
    assert {50_000, 50_100} <= {*names["results"].values["value"]}


def test_the_crypto_bot_buys_and_protects(tmp_path):
    (tmp_path / "breakout.py").write_text(blocks("crypto", "python")[0])
    results = tickyard.simulate(
        "crypto", bot=tmp_path / "breakout.py", symbol="BTCUSDT", duration="12m"
    )
    assert "breakout.BTCUSDT.main.1" in {*results.trades["buyer"]} & {*results.trades["seller"]}


async def test_the_bots_and_clients_run(up, tmp_path):
    strategy, *_, client = blocks("bots", "python")
    crowd = '[[value]]\nevery = "50ms"\n'
    for name, text in {"first.py": blocks("README", "python")[-1], "dip.py": strategy}.items():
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


# The one that needs QuickFIX runs among the outside clients.
@pytest.mark.parametrize(
    "name", sorted({path.name for path in ROOT.glob("examples/*.py")} - {"quickfix_trader.py"})
)
async def test_each_example_runs(live, tmp_path, name):
    arguments, printed = {
        "inventory_maker.py": ([], ""),  # It only defines a bot, which is simulated above.
        "latency_sweep.py": (["2"], r"((cda|fba|ama) +\d+ms: +-?[\d.]+ ± [\d.]+\n){9}"),
        "train_maker.py": (["1", "2"], r"Profit in 2 .*\n(\w+ +-?[\d.]+ ± [\d.]+\n){3}"),
        "round_trip.py": ([live.url, "alice-key"], r"fastest [\d.]+ ms, median [\d.]+ ms\n"),
    }[name]
    command = [sys.executable, ROOT / "examples" / name, *arguments]
    output = await asyncio.to_thread(subprocess.check_output, command, cwd=tmp_path, text=True)
    assert re.fullmatch(printed, output)


async def test_the_readme(up, tmp_path):
    (tmp_path / "bot.py").write_text(blocks("README", "python")[-1])
    lines = blocks("README", "sh")[-1].splitlines()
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


@pytest.fixture
def tutorial(tmp_path):
    for name, text in zip(["careful.py", "mended.py"], blocks("tutorial", "python"), strict=True):
        (tmp_path / name).write_text(text)
    assert running.tickyard("init", cwd=tmp_path).returncode == 0
    return tmp_path


async def test_the_tutorial_live(up, tutorial):
    _, (start, _), (bot, _), *_ = transcript("tutorial")
    await up(*start[1:])
    done = await asyncio.to_thread(running.tickyard, *bot, "--duration", "1s", cwd=tutorial)
    assert done.returncode == 0, done.stderr


def test_the_tutorials_bot_is_sniped_and_mended(tutorial):
    sniped, mended, *comparisons = transcript("tutorial")[3:]
    for words, shown in (sniped, mended):
        assert_shown(shown, running.tickyard(*words, cwd=tutorial).stdout)
    for words, _ in comparisons:
        done = running.tickyard(*words, "--runs", 2, "--duration", "2s", cwd=tutorial)
        assert "market_maker profit" in done.stdout, done.stderr


def test_the_debrief_guide(tutorial):
    (sim, _), (explain, shown) = transcript("debrief")
    sim[sim.index("--runs") + 1] = 1
    running.tickyard(*sim, cwd=tutorial)
    assert running.tickyard(*explain, cwd=tutorial).stdout.strip() == shown.strip()
    command = [sys.executable, "-c", blocks("debrief", "python")[0]]
    assert " ".join(shown.split()) in subprocess.check_output(command, cwd=tutorial, text=True)


def test_the_learning_guide(tmp_path):
    *programs, bot = blocks("learning", "python")
    for text in programs:
        (tmp_path / "mine.py").write_text(text)
        printed = subprocess.check_output([sys.executable, "mine.py"], cwd=tmp_path, text=True)
        assert re.search(r"\d\.\d", printed)
    (tmp_path / "trained.py").write_text(bot)
    assert tickyard.simulate("calm", bot=tmp_path / "trained.py").fills["trader"].count("trained")


def links(path):
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text())
    return [((path.parent / file).resolve() if file else path, anchor) for file, anchor in found]


@pytest.mark.parametrize("path", FILES, ids=lambda path: str(path.relative_to(ROOT)))
def test_links_lead_somewhere(path):
    for target, anchor in links(path):
        assert target.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, (target, anchor)


def test_the_index_lists_every_page():
    assert len(PAGES) == len(FILES), "two pages have the same name"
    assert {target for target, _ in links(INDEX)} == set(ROOT.glob("docs/*/*.md"))


def test_the_chaos_guide_quotes_its_bots_and_lists_every_fault_and_finding():
    bots = "".join(path.read_text() for path in ROOT.glob("examples/chaos/*.py"))
    source, *excerpts = (re.sub(r"(?m)^ +", "", e) for e in (bots, *blocks("chaos", "python")))
    assert [text for text in excerpts if text not in source] == []
    assert [kind for kind in CURES if f"\n| `{kind}` |" not in PAGES["chaos"]] == []
    for kind, options in FAULTS.items():
        row = re.search(rf"^\| `{kind}` \|.*", PAGES["faults"], re.M)[0]
        for name, default in options.items():
            assert f"`{name}{'' if default is None else ' = ' + json.dumps(default)}`" in row


@pytest.mark.parametrize("page", ["testing", "faults"])
def test_the_fixture_example(tmp_path, page):
    (tmp_path / "test_mine.py").write_text(blocks(page, "python")[0])
    command = [sys.executable, "-m", "pytest", "--strict-markers"]
    assert "1 passed" in subprocess.check_output(command, cwd=tmp_path, text=True)


async def test_the_what_if_transcript(start, whole_searches):
    live = await start(example_2())
    await lay_book(live)
    assert len(transcript("margin")) == 2
    for command, printed in transcript("margin"):
        words = [*command, "--url", live.url, "--admin-token", "admin-key"]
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


def test_the_variations_on_the_worked_margin_example():
    thin = Core(tick="0.01")
    thin.holder("X", 4000, "1.65", "0.04", cash=500)
    thin.buy("b", 4000, "1.50")
    thin.trade_at("1.58")
    assert (thin.statement("X").cash, thin.statement("X").deficit) == (-100, 100)
    assert "a `deficit` of 100" in PAGES["margin"]
    cross = Core(tick="0.01")
    cross.holder("X", 4000, "1.65", "0.04", cash=500, margin_mode="cross")
    (position,) = cross.statement("X").positions
    assert f"{position.trigger_price:.4f}." in PAGES["margin"]
