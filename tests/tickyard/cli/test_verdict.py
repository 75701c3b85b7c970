"""`tickyard chaos --run` on small real programs. The example bots are in tests/outside."""

import asyncio
import html
import json
import os
import signal
import sys
from xml.etree import ElementTree

import psutil
import pytest
from junitparser import JUnitXml

from protocol.reading.text import printable
from tests.live import ONE_MARKET, TICKYARD, eventually, tickyard
from tests.tickyard.conftest import all_gone

POLLER = """
import itertools, json, os, sys, time, urllib.request

def place(number):
    order = {"symbol": "ACME", "side": "buy", "qty": 1, "price": 10 + number / 100}
    key = {"Authorization": "Bearer " + os.environ["TICKYARD_API_KEY"]}
    url = os.environ["TICKYARD_URL"] + "/v1/orders"
    urllib.request.urlopen(urllib.request.Request(url, json.dumps(order).encode(), key))

for number in itertools.count():
    time.sleep(0.05)
    try:
        place(number)
    except OSError:
        print("no answer \\x1b[2J")
        exec(sys.argv[1])
"""


@pytest.fixture
def poller(tmp_path):
    """The words that judge a program which does `on_error` when an order fails."""
    (tmp_path / "poller.py").write_text(POLLER)
    (tmp_path / "s.toml").write_text(ONE_MARKET)

    def words(on_error, faults, duration="2s"):
        run = ["--run", f"{sys.executable} poller.py '{on_error}'", "--scenario", "s.toml"]
        return ["chaos", *run, "--faults", faults, *["--duration", duration] * bool(duration)]

    return words


def results(folder):
    (suite,) = JUnitXml.fromfile(folder / "junit.xml")
    found = {case.name: type(next(iter(case.result), None)).__name__ for case in suite}
    assert (suite.tests, suite.failures) == (len(found), [*found.values()].count("Failure"))
    return found


def test_a_blind_resend_fails_with_its_evidence(poller, tmp_path):
    words = [*poller("place(number)", "lost-answer"), "--json", "--out", "out", "--seed", 4]
    done = tickyard(*words, cwd=tmp_path, env=os.environ | {"http_proxy": "http://127.0.0.1:1"})
    verdict = json.loads(done.stdout)
    assert (done.returncode, verdict["passed"], verdict["seed"]) == (3, False, 4)
    (finding,) = verdict["findings"]
    assert (finding["kind"], finding["fault"]) == ("duplicate_order", "lost_answer")
    first, second, *_ = finding["orders"]
    assert first["price"] == second["price"]
    assert first["id"] != second["id"]
    assert "no answer" in done.stderr
    assert "no answer" in (tmp_path / "out/program.log").read_text()
    assert first["id"] in (tmp_path / "out/report.html").read_text()
    assert json.loads((tmp_path / "out/results.json").read_text()).items() >= verdict.items()
    found = results(tmp_path / "out")
    kinds = ("duplicate_order", "crashed", "ignored_rate_limit", "position_limit")
    assert [found[kind] for kind in kinds] == ["Failure", "NoneType", "Skipped", "Skipped"]


def test_a_program_passes_through_a_real_restart_and_is_told_what_it_never_met(poller, tmp_path):
    done = tickyard(*poller("pass", "restart,feed_gap", None), "--mode", "fba", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "no answer" in done.stderr
    assert "Never met: feed_gap, since the program followed no book" in done.stdout
    assert done.stdout.endswith("PASSED: it met 1 of 2 kinds of fault.\n")


@pytest.mark.parametrize(
    ("ending", "advice"), [("sys.exit()", "until it gets SIGTERM"), ("", "choose --faults")]
)
def test_a_program_that_met_no_fault_has_not_passed(poller, tmp_path, ending, advice):
    words = [*poller("pass", "feed_gap"), "--out", "out"]
    (tmp_path / "poller.py").write_text(f"{POLLER}    {ending}\n")
    done = tickyard(*words, cwd=tmp_path)
    assert done.returncode == 4, done.stdout + done.stderr
    assert json.loads((tmp_path / "out/results.json").read_text())["passed"] is False
    found = results(tmp_path / "out")
    assert (found.pop("met_a_fault"), set(found.values())) == ("Error", {"Skipped"})
    files = [(tmp_path / "out" / name).read_text() for name in ("report.html", "junit.xml")]
    for text in (done.stdout, *files):
        assert ("NOT TESTED" in text, advice in text, "PASSED" in text) == (True, True, False)


def test_no_character_makes_a_result_unreadable(tmp_path):
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    command = r"printf 'a\357\277\276b\013c'; exit 1 # " + "\udcff"
    tickyard("chaos", "--run", command, "--scenario", "s.toml", "--out", "out", cwd=tmp_path)
    assert results(tmp_path / "out")["crashed"] == "Failure"
    for name, shown in {"junit.xml": r"a\ufffeb", "report.html": r"# \udcff"}.items():
        assert shown in (tmp_path / "out" / name).read_text()


def test_whatever_is_printable_is_well_formed_xml():
    text = printable("".join(map(chr, range(sys.maxunicode + 1))))
    assert ElementTree.fromstring(f"<a>{html.escape(text)}</a>".encode()).text == text


def test_a_crash_ends_the_run_and_names_its_fault(poller, tmp_path):
    done = tickyard(*poller("sys.exit(7)", "outage", "8s"), "--out", "out", cwd=tmp_path)
    assert done.returncode == 3
    assert "crashed after outage" in done.stdout
    assert "status 7, and its last words were: no answer \\x1b[2J" in done.stdout
    assert results(tmp_path / "out")["crashed"] == "Failure"


def test_a_program_that_never_trades_does_not_pass_and_is_ended_even_if_it_resists(tmp_path):
    command = "trap '' TERM; sleep 1000 & echo $! > pid; wait"
    words = ["--run", command, "--duration", "1s", "--patience", "1s", "--json"]
    done = tickyard("chaos", *words, cwd=tmp_path)
    verdict = json.loads(done.stdout)
    assert (done.returncode, [each["kind"] for each in verdict["findings"]]) == (
        3,
        ["never_traded"],
    )
    assert len(verdict["never_met"]) == 12
    assert verdict["notes"] == ["The program was killed, 1 s after SIGTERM."]
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("victim", "number", "status"),
    [("chaos", signal.SIGINT, 130), ("chaos", signal.SIGKILL, -9), ("up", signal.SIGKILL, 1)],
)
async def test_nothing_outlives_a_run_that_is_cut_short(poller, tmp_path, victim, number, status):
    process = await asyncio.create_subprocess_exec(
        *(TICKYARD, *poller("pass", "latency", "20s")),
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )

    def has_begun():
        return any(path.stat().st_size for path in tmp_path.glob("*/trace.jsonl"))

    await eventually(lambda: has_begun() or process.returncode is not None)
    assert process.returncode is None, (await process.communicate())[0].decode()
    family = [top := psutil.Process(process.pid), *top.children(recursive=True)]
    next(each for each in family if victim in each.cmdline()).send_signal(number)
    printed = (await process.communicate())[0].decode()
    assert process.returncode == status, printed
    assert ("NO VERDICT: the exchange itself failed" in printed) == (victim == "up")
    await all_gone(family)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--faults outage", "it needs --run"),
        ("--run true --kills 2", "does not go with --run"),
        ("--run true --faults outgae", "did you mean 'outage'"),
        ("--run true --scenario s.toml --faults price_gap", "has no [[value]]"),
        ("--run true --scenario faulty.toml", "gives 'alice' faults"),
        ("--run true --position-limit NaN", "takes a quantity"),
        ("--run true --scenario crypto --position-limit 1", "opens with 2 of ETHUSDT"),
        ("--run true --position-limit 1 --position-limit 2", "two limits"),
        ("--run true --out s.toml", "cannot write to s.toml"),
    ],
)
def test_bad_input_is_neither_a_finding_nor_a_fault_of_the_exchange(tmp_path, words, said):
    (tmp_path / "s.toml").write_text(ONE_MARKET)
    faulty = ONE_MARKET.replace('"alice-key"', '"alice-key"\nfaults = [{ kind = "outage" }]')
    (tmp_path / "faulty.toml").write_text(faulty)
    done = tickyard("chaos", *words.split(), cwd=tmp_path)
    assert (done.returncode, said in done.stderr) == (2, True), done.stderr
