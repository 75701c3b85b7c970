"""QuickFIX, with its own dictionary and with validation on."""

import asyncio
import json
import subprocess
from collections import Counter, defaultdict
from contextlib import AsyncExitStack, asynccontextmanager
from decimal import Decimal
from pathlib import Path
from random import Random
from xml.etree import ElementTree

import pytest

from engine.store.layout import Keys
from engine.store.reader import Reader
from engine.store.watermark import Watermark
from lab.audit import audit
from lab.chaos.rig import open_rig
from lab.service import free_ports
from protocol.fix import dictionary
from protocol.journal.events import Traded
from tests.fix import Got
from tests.live import ONE_MARKET, TICKYARD, Live, eventually, tickyard
from tests.outside.conftest import ENVIRONMENTS, PROGRAMS, bare_environment
from tests.tickyard.conftest import up  # noqa: F401
from tests.tickyard.server.test_tls import certify

PYTHON = ENVIRONMENTS / "quickfix/bin/python"
XML = ENVIRONMENTS / "quickfix/share/quickfix/FIX44.xml"
EXAMPLE = Path(__file__).parents[2] / "examples/quickfix_trader.py"
FORMATS = {
    "int": "INT",
    "count": "LENGTH NUMINGROUP SEQNUM",
    "decimal": "AMT FLOAT PERCENTAGE PRICE PRICEOFFSET QTY",
    "char": "CHAR",
    "flag": "BOOLEAN",
    "date": "LOCALMKTDATE",
    "month": "MONTHYEAR",
    "time": "UTCTIMESTAMP",
    "list": "MULTIPLEVALUESTRING",
}
# Their lists are open-ended in the standard. MsgType has a reject of its own.
UNLISTED = {"35", "233", "235", "347", "847"}


def test_our_dictionary_is_quickfixs():
    root = ElementTree.parse(XML).getroot()
    fields = {each.get("name"): each for each in root.find("fields")}
    components = {each.get("name"): each for each in root.find("components")}
    messages = {each.get("msgtype"): each for each in root.find("messages")}
    used = {}

    def theirs(node):
        for each in node:
            if each.tag == "component":
                yield from theirs(components[each.get("name")])
            else:
                used[tag := fields[each.get("name")].get("number")] = fields[each.get("name")]
                members = list(theirs(each))
                yield (
                    tag,
                    each.get("required") == "Y",
                    (members[0][0], members) if members else None,
                )

    def shape(members):
        return {
            t: (r and t not in ("8", "9", "10", "35"), g and (g[0], shape(g[1])))
            for t, r, g in members
        }

    def ours(layout):
        required = {*layout.required} - {"55"}  # They leave a choice of ways to name a security.
        groups = {tag: field.group for tag, field in layout.tags.items()}
        return {t: (t in required, g and (g.first, ours(g))) for t, g in groups.items()}

    for type, layout in dictionary.LAYOUTS.items():
        parts = (root.find("header"), messages[type], root.find("trailer"))
        assert ours(layout) == shape(each for part in parts for each in theirs(part)), type
    assert set(messages) == dictionary.TYPES
    assert {each.get("number") for each in fields.values()} == dictionary.TAGS
    data = {each.get("number") for each in fields.values() if each.get("type") == "DATA"}
    assert data == set(dictionary.DATA)
    formats = {kind: name for name, kinds in FORMATS.items() for kind in kinds.split()}
    for tag, field in used.items():
        assert dictionary.FORMATS.get(tag) == formats.get(field.get("type")), tag
        if tag not in UNLISTED and field.get("type") != "BOOLEAN":
            assert dictionary.CHOICES.get(tag, set()) == {each.get("enum") for each in field}, tag


@asynccontextmanager
async def firms(folder, url, *words, more=""):
    """They trade for as long as the block lasts. Afterwards, what it yields holds their story."""
    for name in ("alice", "bob"):
        access = ["--url", url, "--api-key", f"{name}-key", "--dictionary", XML, *words]
        done = await asyncio.to_thread(tickyard, "connect", "quickfix", *access)
        (folder / f"{name}.cfg").write_text(done.stdout.replace("[SESSION]", f"{more}[SESSION]"))
    process = await asyncio.create_subprocess_exec(
        *(PYTHON, PROGRAMS / "with_quickfix.py", *["tls"] * bool(more)),
        cwd=folder,
        env=bare_environment(folder),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    try:
        assert await asyncio.wait_for(process.stdout.readline(), 30) == b"trading\n"
        yield (story := {})
        await asyncio.wait_for(process.communicate(b"\n"), 60)
        story |= json.loads((folder / "story.json").read_text())
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()


async def trades(live, least):
    return await eventually(lambda: _has_traded(live, least))


async def _has_traded(live, least):
    fills = await live.get("/v1/fills?limit=1")
    return fills and fills[0]["trade_id"] >= least and fills[0]["trade_id"]


async def journal_fills(rig):
    fills = defaultdict(list)

    def witness(events):
        for trade in (each for each in events if type(each) is Traded):
            for account, seq in ((trade.buyer, trade.buy_seq), (trade.seller, trade.sell_seq)):
                fills[account].append((seq, trade.trade_id, trade.qty, Decimal(trade.price) / 100))

    found, _ = await audit(Watermark(rig.folder / "journal", Reader(rig.redis, Keys())), witness)
    assert found.findings == []
    return fills


def check(told, true_fills):
    """Gives how many messages of each kind it was told."""
    assert told["complaints"] == []
    heard = [Got(text) for text in told["heard"]]
    reports = [got for got in heard if got[35] == "8" and got[150] != "I"]
    fills = [got for got in reports if got[150] == "F"]
    filled = [(int(f[17][-10:]), int(f[527]), int(f[32]), Decimal(f[31])) for f in fills]
    assert filled == true_fills
    answers = [got for got in heard if got[35] in "9r"]
    answers += [got for got in reports if got[150] in "08" or 41 in got]
    assert sorted(got[11] for got in answers) == sorted(told["sent"])
    done, worth, left = Counter(), Counter(), {}
    for got in (got for got in reports if got[150] != "8"):
        order = got[37]
        done[order] += int(got.get(32, 0))
        worth[order] += int(got.get(32, 0)) * Decimal(got.get(31, 0))
        left[order] = int(got[151])
        assert int(got[14]) == done[order]
        assert left[order] == (int(got[38]) - done[order] if got[39] in "01" else 0)
        assert abs(Decimal(got[6]) - worth[order] / (done[order] or Decimal(1))) < Decimal("1e-9")
    assert set(left.values()) == {0}
    return Counter(got[35] + got.get(150, "") + "again" * (43 in got) for got in heard)


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
async def test_it_trades_in_each_mode(tmp_path, mode):
    scenario = f'{ONE_MARKET}mode = "{mode}"\nauction_fee = "0.01%"\ntaker_fee = "0.01%"\n'
    opening = open_rig(tmp_path, scenario, split=False, fix_port=0)
    async with opening as rig, AsyncExitStack() as stack:
        live = Live(rig.url("gateway"), stack)
        async with firms(tmp_path, live.url) as story:
            await trades(live, 60)
        true = await journal_fills(rig)
    for name, told in story.items():
        kinds = check(told, true[name])
        assert {"80", "84", "85", "88", "8F", "8I", "r", "W", "X", "y", "f"} <= set(kinds), kinds
        assert told["logons"] == 1


async def test_it_misses_nothing_over_bad_links_and_with_lost_messages(tmp_path):
    terms = """
    latency = { order = "1ms..20ms", report = "1ms..30ms", feed = "5ms" }
    faults = [{ kind = "lost_answer", chance = 0.01 }, { kind = "lost_request", chance = 0.01 }]
    """
    scenario = ONE_MARKET.replace('"alice-key"', f'"alice-key"{terms}')
    opening = open_rig(tmp_path, scenario, split=False, fix_port=0)
    async with opening as rig, AsyncExitStack() as stack:
        live = Live(rig.url("gateway"), stack)

        async def has_met_both():
            met = (await live.get("/v1/admin/accounts/alice/faults", "admin"))["met"]
            return min(met.get("lost_answer", 0), met.get("lost_request", 0)) >= 2

        async with firms(tmp_path, live.url) as story:
            await eventually(has_met_both)
            await live.ok("DELETE", "/v1/admin/accounts/alice/faults", "admin")
        true = await journal_fills(rig)
    assert check(story["alice"], true["alice"])["80again"] > 0


async def test_it_comes_through_twenty_kills_with_exactly_the_journals_fills(tmp_path):
    options, random, (port,) = ["--snapshot-every", "1000"], Random(1), free_ports(1)
    opening = open_rig(tmp_path, ONE_MARKET, engine_options=options, fix_port=port)
    async with opening as rig, AsyncExitStack() as stack:
        live, traded = Live(rig.url("gateway"), stack), 0
        async with firms(tmp_path, live.url) as story:
            for target in random.sample(["gateway", "engine"] * 10, 20):
                traded = await trades(live, traded + random.randint(20, 100))
                service = await rig.leader() if target == "engine" else rig.services[target]
                service.kill()
                service.start()
                await rig.healthy()
        true = await journal_fills(rig)
    for name, told in story.items():
        print(name, len(true[name]), "fills;", told["logons"], "logons;", check(told, true[name]))
        assert told["logons"] > 5


async def test_it_trades_over_tls(up, tmp_path):  # noqa: F811
    certificate, key = certify(tmp_path)
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    live = await up("s.toml", "--fix-port=0", "--tls-cert", certificate, "--tls-key", key)
    secure = ["--public-url", live.url.replace("http", "https")]
    trust = f"CertificationAuthoritiesFile={certificate}\nSSLProtocol=+TLSv1_2\n"
    async with firms(tmp_path, live.url, *secure, more=trust) as story:
        await trades(live, 10)
    assert story["alice"]["complaints"] == []


def test_the_example_is_given_the_address_and_a_verdict(tmp_path):
    show = (
        "echo $TICKYARD_FIX_SENDER to $TICKYARD_FIX_TARGET at $TICKYARD_FIX_HOST:$TICKYARD_FIX_PORT"
    )
    connect = f"{TICKYARD} connect quickfix --dictionary {XML} > t.cfg"
    run = f"{show}; {connect}; exec {PYTHON} {EXAMPLE} t.cfg ACME"
    faults = "lost_answer,lost_request,latency,disconnect,restart,outage,halt"
    done = tickyard(
        *("chaos", "--run", run, "--faults", faults, "--json"),
        cwd=tmp_path,
        env=bare_environment(tmp_path),
    )
    verdict = json.loads(done.stdout)
    port = (tmp_path / "t.cfg").read_text().partition("SocketConnectPort=")[2].split()[0]
    assert f"alice to TICKYARD at 127.0.0.1:{port}\n" in done.stderr
    assert (done.returncode, verdict["findings"], verdict["never_met"]) == (0, [], {})
    assert verdict["fills"] > 20
