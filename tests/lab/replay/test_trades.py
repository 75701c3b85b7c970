"""The trades of a replay are the record's, and a bot meets those that it would have met."""

from collections import Counter

import databento_dbn as dbn
import pytest

import tickyard
from protocol.journal.blocks import zstd
from tests.lab.replay import futures
from tests.lab.replay.futures import SNAPSHOT, Row
from tests.lab.replay.replaying import DATA, figures, needs_samples, position, replay, tape
from tickyard.scenarios.loading import load_scenario

BOOK = [(0, "A", "B", 100, 5, 1), (0, "A", "A", 100.5, 5, 2)]


def bot(side, qty, price, at="1s"):
    class Bot(tickyard.Strategy):
        def on_start(self):
            self.after(at, lambda: getattr(self, side)(qty, price))

    return Bot


def event(seconds, *records):
    return [(seconds, *each, 128 * (each is records[-1])) for each in records]


def totals(trades):
    summed = Counter()
    for *key, qty in trades:
        summed[tuple(key)] += qty
    return summed


@pytest.mark.parametrize("seed", range(12))
def test_a_made_up_session_gives_its_trades_and_its_book(tmp_path, seed):
    rows = futures.session(seed)
    path = futures.write(tmp_path / "day.csv", rows)
    traded = [(row.side, row.price, row.size) for row in rows if row.action == "T"]
    volume = sum(qty for _, _, qty in traded)
    expected = (volume, volume, 0, futures.book_after(rows))
    assert figures(replay(path), "volume recorded_volume rows_crossed book") == expected
    ours = tape(tickyard.simulate(path), "taker price qty")
    assert totals(("B" if t == "buy" else "A", p, q) for t, p, q in ours) == totals(traded)


@needs_samples
@pytest.mark.parametrize(("name", "volume"), [("ESH4", 1_848), ("ESM4", 6)])
def test_cme_files_trade_what_they_record_when_they_record_it(name, volume):
    (path,) = DATA.glob(f"databento/{name}*")
    records = dbn.DBNDecoder().write_and_decode(zstd.decompress(path.read_bytes()))[1:]
    start_ns, recorded, waiting = records[0].ts_recv, [], []
    for record in records:
        waiting += [(record.price / 1e9, record.size)] * (record.action == "T")
        if record.flags & 128:
            recorded += [(-((start_ns - record.ts_recv) // 1000), *each) for each in waiting]
            waiting.clear()
    assert totals(tape(tickyard.simulate(path), "ts_us price qty")) == totals(recorded)
    rows = [Row(0, str(r.action), str(r.side), r.price / 1e9, r.size, r.order_id) for r in records]
    expected = (volume, volume, futures.book_after(rows))
    assert figures(replay(path), "volume recorded_volume book") == expected
    assert str(load_scenario(path).markets[0].tick) == "0.25"


def test_a_repriced_aggressor_invents_no_seller(tmp_path):
    fills = [("T", "B", 100.5, 5, 1), ("F", "B", 100.5, 5, 1), ("F", "A", 100.5, 5, 2)]
    rows = BOOK + event(2, *fills, ("C", "B", 100, 5, 1), ("C", "A", 100.5, 5, 2))
    results = tickyard.simulate(futures.write(tmp_path / "d", rows), bot=bot("buy", 5, 100.25))
    assert (tape(results), position(results, "Bot")) == ([(100.5, 5)], 0)


def test_an_icebergs_hidden_part_trades_behind_a_bot(tmp_path):
    rows = BOOK + event(
        2, ("T", "B", 100.5, 12, 9), ("F", "A", 100.5, 12, 2), ("M", "A", 100.5, 3, 2)
    )
    results = tickyard.simulate(futures.write(tmp_path / "d", rows), bot=bot("sell", 4, 100.5))
    assert [(seller[:3], qty) for seller, qty in tape(results, "seller qty")] == [
        ("rec", 5),
        ("Bot", 4),
        ("rec", 3),
    ]


@pytest.mark.parametrize(
    ("trade", "volumes"),
    [
        ([("T", "B", 100.25, 3, 9)], (3, 3, 0)),  # Against an order implied from a spread.
        ([("T", "N", 100, 3, 0), ("F", "B", 100, 3, 1), ("C", "B", 100, 3, 1)], (3, 3, 0)),
        ([("F", "B", 100, 3, 1), ("C", "B", 100, 3, 1)], (3, 3, 0)),
        ([("T", "N", 100.25, 3, 0)], (0, 3, 3)),
        ([("T", "B", 100.255, 3, 9)], (0, 3, 3)),
    ],
)
def test_a_trade_is_hidden_only_if_it_names_no_order_or_is_off_the_tick(tmp_path, trade, volumes):
    result = replay(futures.write(tmp_path / "d", BOOK + event(2, *trade)))
    assert figures(result, "volume recorded_volume hidden_volume") == volumes


@pytest.mark.parametrize(("order", "held"), [(("sell", 1, 100.75), -1), (("buy", 1, 100.5), 0)])
def test_nothing_trades_in_a_crossed_book_until_its_auction(tmp_path, order, held):
    rows = [*BOOK, (0.5, "A", "B", 101, 7, 3), (0.6, "A", "A", 102, 1, 4)]
    fills = [("F", "N", 101, 7, 3), ("F", "N", 101, 5, 2), ("F", "N", 101, 2, 8)]
    rows += event(5, ("T", "N", 101, 7, 0), *fills, ("C", "B", 101, 7, 3), ("C", "A", 100.5, 5, 2))
    path = futures.write(tmp_path / "d", rows)
    assert tape(tickyard.simulate(path), "ts_us price qty") == [(5 * 10**6, 101, 7)]
    assert figures(replay(path), "crosses book") == (1, ([(100, 5)], [(102, 1)]))
    results = tickyard.simulate(path, bot=bot(*order))
    assert (set(results.trades["ts_us"]), position(results, "Bot")) == ({5 * 10**6}, held)


@pytest.mark.parametrize("clear", [[(86_400, "R", "N", 0, 0, 0, SNAPSHOT)], []], ids=["R", "no R"])
def test_a_daily_snapshot_moves_no_bot_up_the_queue(tmp_path, clear):
    rows = [*BOOK, *clear, (86_400, "A", "B", 100, 5, 1, SNAPSHOT | 128)]
    rows += event(86_401, ("T", "A", 100, 5, 9), ("F", "B", 100, 5, 1), ("C", "B", 100, 5, 1))
    path = futures.write(tmp_path / "d", rows)
    results = tickyard.simulate(path, bot=bot("buy", 1, 100))
    assert (tape(results), position(results, "Bot")) == ([(100, 5)], 0)
    assert replay(path)["book"] == ([], [])


def test_an_event_that_lacks_its_flag_does_not_wait_for_the_next(tmp_path):
    rows = [*BOOK, (1, "A", "B", 100.25, 1, 3, 0), (60, "C", "B", 100, 5, 1)]
    quotes = tickyard.simulate(futures.write(tmp_path / "d", rows)).quotes
    assert (quotes["ts_us"][-1], quotes["bid"][-1]) == (10**6, 100.25)


ASKS = "0,1,1,100,1000000,-1\n0,1,2,100,1000000,-1\n0,1,3,100,1000100,-1\n"


@pytest.mark.parametrize(
    ("execution", "price", "left"),
    [
        ("2,4,2,60,1000000,-1", 100, [(100, 140), (100.01, 100)]),  # Behind another.
        ("2,4,3,60,1000100,-1", 100.01, [(100, 200), (100.01, 40)]),  # Behind a better price.
        ("2,4,77,60,1000000,-1", 100, [(100, 200), (100.01, 100)]),  # Of an order never seen.
    ],
)
def test_an_execution_out_of_turn_trades_and_meets_a_better_bot(tmp_path, execution, price, left):
    (path := tmp_path / "day.csv").write_text(f"{ASKS}{execution}\n")
    assert (tape(tickyard.simulate(path)), replay(path)["book"][1]) == ([(price, 60)], left)
    assert position(tickyard.simulate(path, bot=bot("sell", 100, "99.99")), "Bot") == -60
    assert position(tickyard.simulate(path, bot=bot("sell", 100, price)), "Bot") == 0


@pytest.mark.parametrize("settings", [{}, {"tick": "0.25"}], ids=str)
def test_rounding_to_the_tick_makes_no_trade_and_loses_none(tmp_path, settings):
    rows = "0,1,1,100,9960,1\n0,1,2,100,10000,-1\n0,1,3,9,10100,-1\n"
    rows += "2,4,2,100,10000,-1\n3,4,3,9,10100,-1\n"
    (path := tmp_path / "day.csv").write_text(rows)
    trades = tape(tickyard.simulate(path, settings=settings), "ts_us qty")
    assert trades == [(2 * 10**6, 100), (3 * 10**6, 9)]


def test_a_trade_off_the_tick_does_not_change_it(tmp_path):
    rows = [(0, "A", "A", 100.25 + n / 4, 1, n + 1) for n in range(9)] + [
        (0, "A", "B", 0.0001, 1, 50)
    ]
    path = futures.write(tmp_path / "d.csv", [*rows, (1, "T", "B", 100.1, 3, 99)])
    assert (replay(path)["hidden_volume"], str(load_scenario(path).markets[0].tick)) == (3, "0.25")


def test_orders_that_exchanged_shares_are_cancelled_in_full(tmp_path):
    rows = f"{ASKS}2,4,2,100,1000000,-1\n3,2,1,30,1000000,-1\n"
    (path := tmp_path / "day.csv").write_text(rows)
    assert replay(path)["book"][1] == [(100, 70), (100.01, 100)]
    path.write_text(f"{rows}4,3,1,70,1000000,-1\n")
    assert replay(path)["book"][1] == [(100.01, 100)]


@pytest.mark.parametrize(
    ("bids", "asks", "tick"),
    [
        ([5000 - n / 4 for n in range(9)], [], "0.25"),
        ([110 - n / 64 for n in range(9)], [], "0.015625"),
        ([38_000 - 5 * n for n in range(9)], [], "5"),
        ([100], [100.5], "0.01"),
        ([0.0001, 100.01], [100.02], "0.01"),
        ([0.4999], [0.5], "0.0001"),
    ],
)
def test_the_tick_comes_from_the_prices(tmp_path, bids, asks, tick):
    orders = [("B", price) for price in bids] + [("A", price) for price in asks]
    rows = [(0, "A", side, price, 1, n) for n, (side, price) in enumerate(orders)]
    assert f"{load_scenario(futures.write(tmp_path / 'd.csv', rows)).markets[0].tick:f}" == tick


@pytest.mark.parametrize(("at", "bought"), [("500ms", 3), ("2s", 0), ("4s", 3)])
def test_a_bot_can_take_nothing_during_a_recorded_halt(tmp_path, at, bought):
    class Taker(tickyard.Strategy):
        def on_start(self):
            self.after(at, lambda: self.buy(3))

    rows = ["1,1,1,10,1010000,-1", "2,7,0,0,-1,-1", "4,7,0,0,1,-1", "6,4,1,2,1010000,-1"]
    (path := tmp_path / "x_message.csv").write_text("\n".join(rows) + "\n")
    results = tickyard.simulate(path, bot=Taker)
    assert (position(results, "Taker"), sum(results.trades["qty"])) == (bought, bought + 2)
