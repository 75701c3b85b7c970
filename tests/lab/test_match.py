import pytest

from lab.files.orders import read_orders
from lab.match import match_orders
from protocol.errors import TickyardError
from protocol.settings.markets import MarketSettings
from tests.live import tickyard

HEADER = "time_ms,action,id,account,side,price,qty,tif\n"
RACE = HEADER + "0,new,s1,,sell,100.00,10,\n1.5,new,b1,,buy,100.04,6,ioc\n3,amend,s1,,,,4,\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "orders.csv").write_bytes(text.encode(encoding))
        return tmp_path / "orders.csv"

    return write


@pytest.mark.parametrize(
    ("options", "trade"),
    [
        (["--mode", "cda"], "1.5,100.00,6,b1,s1"),
        (["--mode", "fba", "--interval", "10ms"], "10,100.04,4,b1,s1"),
        (["--mode", "ama", "--call", "5ms"], "8,100.04,4,b1,s1"),
    ],
)
def test_each_mode_from_the_command_line(file, options, trade):
    done = tickyard("match", file(RACE), *options)
    assert (done.returncode, done.stdout) == (0, f"time_ms,price,qty,buy_id,sell_id\n{trade}\n")


def test_refused_orders_go_to_stderr_and_the_run_goes_on(file):
    rows = ["a,,sell,1.005,1", "b,,sell,1,0", "c,,sell,1,1.5", "d,,sell,NaN,1", "e,,sell,1,1e30"]
    rows += ["ok,,sell,1,1", "ok,other,sell,1,1", "x,,buy,,5"]
    done = tickyard("match", file(HEADER + "".join(f"0,new,{row},\n" for row in rows)))
    assert (done.returncode, done.stdout.splitlines()[1:]) == (0, ["0,1.00,1,x,ok"])
    refused = [line.split(":")[0] for line in done.stderr.splitlines() if "refused" in line]
    assert refused == [f"line {number}" for number in (2, 3, 4, 5, 6, 8)]


def test_only_named_accounts_are_kept_from_trading_with_themselves(file):
    rows = "0,new,a,X,sell,1,1,\n0,new,b,X,buy,1,1,\n0,cancel,b\n"
    rows += "0,new,c,,sell,1,1,\n0,new,d,,buy,1,1,\n"
    (trade,) = match_orders(read_orders(file(HEADER + rows)), MarketSettings(symbol="X"))
    assert (trade.buy_id, trade.sell_id) == ("d", "c")


def test_an_id_cannot_become_a_formula(file):
    rows = "0,new,=1+1,,sell,1,1,\n0,new,@cmd,,buy,1,1,\n"
    assert tickyard("match", file(HEADER + rows)).stdout.endswith("1,'@cmd,'=1+1\n")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        (HEADER.replace("price", "prize"), "line 1: unknown column 'prize'; did you mean 'price'"),
        (HEADER.replace(",qty", ""), "missing column qty"),
        (HEADER + "5,new,a,,buy,1,1,\n4,new,b,,buy,1,1,", "line 3: time_ms runs backwards"),
        (HEADER + "0,nwe,a,,buy,1,1,", "line 2: unknown action 'nwe'"),
        (HEADER + "0,new,a,,buy,1,000.5,1,gtc", "9 values under 8"),
        (HEADER + "0,new,a,,buy,1", "only 6 values"),
        (HEADER + "0,new,a,,buy,1_0,1,", "price '1_0' is no number"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_line(file, text, words):
    with pytest.raises(TickyardError, match=words):
        read_orders(file(text))


def test_stops_and_reduce_only_orders_are_what_their_columns_say(file):
    rows = ["new,offer,M,sell,100,9,,0,", "new,stop,A,buy,,2,,105,", "new,only,B,buy,,1,,,true"]
    rows += ["amend,stop,,,,,,100,", "new,first,C,buy,100,1,,,False"]
    text = HEADER.replace("\n", ",Stop Price,reduce_only\n") + "".join(f"0,{r}\n" for r in rows)
    refused, *trades = match_orders(read_orders(file(text)), MarketSettings(symbol="X"))
    assert (refused.id, [(t.buy_id, t.qty) for t in trades]) == (
        "only",
        [("first", 1), ("stop", 2)],
    )
