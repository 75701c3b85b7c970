"""ccxt, python-binance and Binance's own SDK. What each does is in `programs/`."""

import ast
import os
import re
import subprocess
import sys

import pytest

from tests.live import eventually, tickyard
from tests.outside.conftest import ENVIRONMENTS, bare_environment
from tests.tickyard.conftest import up  # noqa: F401
from tests.tickyard.test_docs import blocks
from tickyard import PrivateExchange

# It goes before an example from the manual, so that this too is checked before its first call.
CHECKED = """
import re, ccxt

def checked(config, make=ccxt.binance):
    exchange = make(config)
    assert set(re.findall("://([^:/]*)", str(exchange.urls["api"]))) == {"127.0.0.1"}
    return exchange

ccxt.binance = checked
"""


@pytest.mark.parametrize(
    ("client", "case"),
    [
        *(("ccxt", case) for case in ("market_data", "orders", "errors", "streams")),
        *((client, "by_rest") for client in ("python-binance", "binance-sdk")),
        *((client, "by_stream") for client in ("python-binance", "binance-sdk")),
    ],
)
def test_against_one_other_trader(play, client, case):
    with PrivateExchange("crypto", bots=False) as exchange:
        play(exchange, client, case)


@pytest.mark.parametrize("case", ["local_book", "restarted"])
def test_ccxt_among_the_crowd(play, case):
    with PrivateExchange("crypto") as exchange:
        play(exchange, "ccxt", case)


async def test_the_ccxt_bots_of_the_readme_and_the_guide_trade(up, tmp_path):  # noqa: F811
    lines = blocks("README", "sh")[1].splitlines()
    _, start, connect, _ = (line.split("#")[0].split() for line in lines)
    live = await up(*start[2:])
    printed = tickyard(*connect[1:-2], cwd=tmp_path).stdout
    (tmp_path / connect[-1]).write_text(printed)

    async def has_offers():
        return (await live.levels("/v1/book/BTCUSDT"))[1]

    def output(page):
        program = [ENVIRONMENTS / "ccxt/bin/python", "-c", CHECKED + blocks(page, "python")[0]]
        return subprocess.check_output(
            program, cwd=tmp_path, env=bare_environment(tmp_path)
        ).decode()

    await eventually(has_offers)
    trades = ast.literal_eval(output("binance"))
    assert sum(each["amount"] for each in trades) == pytest.approx(0.001)
    assert re.fullmatch(r"(bought at [\d.]+\n){20}", output("README"))


def test_the_readmes_ccxt_bot_gets_the_verdict_shown(tmp_path):
    (tmp_path / "buyer.py").write_text(CHECKED + blocks("README", "python")[0])
    command, _, finding, cure = blocks("README", "console")[0].splitlines()
    path = os.pathsep.join(
        [str(ENVIRONMENTS / "ccxt/bin"), os.path.dirname(sys.executable), os.defpath]
    )
    done = subprocess.run(
        command.removeprefix("$ "),
        shell=True,
        cwd=tmp_path,
        env=bare_environment(tmp_path) | {"PATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 3, done.stderr
    assert finding.partition(",")[0] in done.stdout
    assert cure in done.stdout


def test_the_guides_test_with_the_fixture(tmp_path):
    (tmp_path / "test_mine.py").write_text(CHECKED + blocks("binance", "python")[1])
    command = [ENVIRONMENTS / "fixture/bin/pytest", "-q"]
    done = subprocess.run(
        command, cwd=tmp_path, env=bare_environment(tmp_path), stdout=subprocess.PIPE
    )
    assert b"1 passed" in done.stdout, done.stdout.decode()
