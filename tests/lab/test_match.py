import os
from decimal import Decimal
from itertools import permutations
from threading import Thread

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lab.files.numbers import Numbers
from lab.files.orders import read_orders
from lab.files.times import Times
from lab.match import match_orders
from protocol.errors import TickyardError
from protocol.reading.durations import US_PER_UNIT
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
        (HEADER + "0,new,a,,buy,1", "6 values under 8"),
        (HEADER + "0,new,a,,buy,1_0,1,", "price '1_0' is no number"),
    ],
)
def test_a_file_that_cannot_be_read_names_the_line(file, text, words):
    with pytest.raises(TickyardError, match=words):
        list(read_orders(file(text)))


def test_stops_and_reduce_only_orders_are_what_their_columns_say(file):
    rows = ["new,offer,M,sell,100,9,,0,", "new,stop,A,buy,,2,,105,", "new,only,B,buy,,1,,,true"]
    rows += ["amend,stop,,,,,,100,", "new,first,C,buy,100,1,,,False"]
    text = HEADER.replace("\n", ",Stop Price,reduce_only\n") + "".join(f"0,{r}\n" for r in rows)
    refused, *trades = match_orders(read_orders(file(text)), MarketSettings(symbol="X"))
    assert (refused.id, [(t.buy_id, t.qty) for t in trades]) == (
        "only",
        [("first", 1), ("stop", 2)],
    )


def played(file, columns, *rows, **settings):
    """Each trade's two IDs, and each refusal's ID and message."""
    text = "\n".join([f"time_ms,action,id,side,price,qty,{columns}", *rows])
    outcomes = match_orders(read_orders(file(text)), MarketSettings(symbol="X", **settings))
    return [each[1:] if len(each) == 3 else each[3:5] for each in outcomes]


@pytest.mark.parametrize("mode", ["cda", "fba", "ama"])
@pytest.mark.parametrize("column", ["symbol", "Ticker", "venue"])
def test_markets_are_matched_apart(file, column, mode):
    rows = ["0,new,sa,sell,9,1,A", "0,new,bb,buy,20,1,B", "1,new,ba,buy,9,1,A"]
    found = played(file, column, *rows, "300,new,sb,sell,20,1,B", mode=mode)
    assert found == [("ba", "sa"), ("bb", "sb")]


def test_a_trade_names_its_market_where_the_file_does(file):
    text = "time_ms,action,id,side,price,qty,symbol\n0,new,s,sell,9,1,A/B\n0,new,b,buy,9,1,A/B"
    printed = tickyard("match", file(text)).stdout
    assert printed == "time_ms,price,qty,buy_id,sell_id,symbol\n0,9.00,1,b,s,A/B\n"
    assert tickyard("match", file(text), "--ignore", "symbol").stdout.endswith("1,b,s\n")


def test_a_post_only_order_rests_and_never_takes(file):
    rows = ["0,new,s,sell,9,2,yes", "1,new,p,buy,9,1,true", "2,new,b,buy,9,1,"]
    assert [each for each in played(file, "post_only", *rows) if each[1] == "s"] == [("b", "s")]


@pytest.mark.parametrize(
    ("column", "cell"),
    [("ttl", "5ms"), ("TTL (ms)", "5"), ("expires_us", "15000"), ("expiry", "15")],
)
def test_an_order_trades_until_it_expires(file, column, cell):
    rows = [f"10,new,s,sell,9,2,{cell}", "14.999,new,early,buy,9,1,", "15,new,late,buy,9,1,"]
    assert played(file, column, *rows) == [("early", "s")]


def test_an_order_may_have_a_self_trade_rule_of_its_own(file):
    rows = ["0,new,s,sell,9,2,me,", "1,new,b,buy,9,1,me,allow", "2,new,c,buy,9,1,me,"]
    assert played(file, "account,self_trade", *rows) == [("b", "s")]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("cancel,s,,,,B,,", "that order is in A"),
        ("amend,s,buy,8,,,,", "can change only"),
        ("amend,s,,8,,,1s,", "can change only"),
        ("new,t,sell,9,1,A,,true", "take_profit needs a stop_price"),
    ],
)
def test_a_cell_that_cannot_take_effect_refuses_its_row(file, row, words):
    rows = ["0,new,s,sell,9,1,A,,", f"1,{row}", "2,amend,s,sell,7,,A,,", "3,new,b,buy,7,1,A,,"]
    (_, message), trade = played(file, "symbol,ttl,take_profit", *rows)
    assert (words in message, trade) == (True, ("b", "s"))


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (",", "line 3: the symbol is empty"),
        ("a,", "line 3: the symbol 'a' was 'A' above"),
        ("A,5", "line 3: .* has no unit.* Name the column ttl_s or ttl_ms"),
        ("A,0s", "line 3: ttl must be above 0"),
    ],
)
def test_an_unclear_symbol_or_ttl_names_its_line(file, cells, words):
    with pytest.raises(TickyardError, match=words):
        played(file, "symbol,ttl", "0,new,a,buy,1,1,A,", f"0,new,b,buy,1,1,{cells}")


@pytest.mark.parametrize(
    "words",
    ["--interval 1s", "--mode fba --call 1s", "--pricing reference", "--mode dealer --count 2"],
)
def test_an_option_that_the_mode_does_not_read_is_refused(file, words):
    done = tickyard("match", file(RACE), *words.split())
    assert (done.returncode, done.stdout) == (1, "")
    assert f"error: {words.split()[-2]} would have no effect" in done.stderr


def test_a_fault_in_the_last_row_leaves_nothing_printed_but_itself(file):
    done = tickyard("match", file(RACE + "4,cancel,unknown,,,,,\n5,new,late,,buy,1_0,1,\n"))
    assert (done.returncode, done.stdout) == (1, "")
    assert "line 6: price '1_0' is no number" in done.stderr
    assert "refused" not in done.stderr


def test_rows_are_given_before_the_file_has_been_read_to_its_end(file):
    rows = read_orders(file(RACE + "4,cancel,s1,,,,,\n" * 50_000 + "\0"))
    assert next(rows).id == "s1"
    with pytest.raises(TickyardError, match="line 50005: this is not UTF-8"):
        list(rows)


def test_orders_may_come_down_a_pipe_whose_decimal_mark_shows_late(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = HEADER.replace(",", ";") + "0;new;a;;sell;1,250;1;\n1;new;b;;buy;1,5;1;\n"
    Thread(target=pipe.write_text, args=(text,), daemon=True).start()
    assert [str(row.price) for row in read_orders(pipe)] == ["1.250", "1.5"]


@pytest.mark.parametrize("prices", list(permutations(["1,250", "1,5", "1.5"])))
def test_a_file_with_both_marks_is_refused_at_the_number_that_could_be_either(file, prices):
    rows = "".join(f"0;new;{at};;buy;{price};1;\n" for at, price in enumerate(prices))
    with pytest.raises(TickyardError, match=r"line 4: .*'1,250' is ambiguous"):
        list(read_orders(file(HEADER.replace(",", ";") + rows)))


@given(
    st.from_regex(r"[0-9]{1,9}(\.[0-9]{0,9})?", fullmatch=True), st.sampled_from(["s", "ms", "ns"])
)
def test_a_plain_time_is_what_decimal_arithmetic_gives(text, unit):
    times = Times(f"time_{unit}", Numbers(".", list, None), lambda _: [], True)
    assert times.read(text) == int(Decimal(text) * US_PER_UNIT[unit] * 1000)
