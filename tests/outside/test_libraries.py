"""ccxt, python-binance and Binance's own SDK. What each does is in `programs/`."""

import ast
import subprocess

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


async def test_the_five_lines_of_the_readme(up, tmp_path):  # noqa: F811
    start, connect = (line.split("#")[0].split() for line in blocks("README", "sh")[1].splitlines())
    live = await up(*start[2:])
    printed = tickyard(*connect[1:-2], cwd=tmp_path).stdout
    (tmp_path / connect[-1]).write_text(printed)

    async def has_offers():
        return (await live.levels("/v1/book/BTCUSDT"))[1]

    await eventually(has_offers)
    program = [ENVIRONMENTS / "ccxt/bin/python", "-c", CHECKED + blocks("README", "python")[0]]
    trades = subprocess.check_output(program, cwd=tmp_path, env=bare_environment(tmp_path))
    assert sum(each["amount"] for each in ast.literal_eval(trades.decode())) == pytest.approx(0.001)
    assert blocks("README", "python")[0] == blocks("binance", "python")[0]


def test_the_guides_test_with_the_fixture(tmp_path):
    (tmp_path / "test_mine.py").write_text(CHECKED + blocks("binance", "python")[1])
    command = [ENVIRONMENTS / "fixture/bin/pytest", "-q"]
    done = subprocess.run(
        command, cwd=tmp_path, env=bare_environment(tmp_path), stdout=subprocess.PIPE
    )
    assert b"1 passed" in done.stdout, done.stdout.decode()
