from random import Random

from tests.gateway.fix.test_orders import bob
from tests.live import ACCOUNTS, ONE_MARKET, order

BOOK = "267=2|269=0|269=1|146=1|55=ACME"
ALL = "267=3|269=0|269=1|269=2|146=1|55=ACME"


def levels(got):
    return {(each[269], each[270]): each[271] for each in got.entries(269)}


async def test_increments_and_full_refreshes_keep_a_book_of_any_depth(fix_at):
    live, fix = await fix_at()
    depths = {"all": (0, 1), "three": (3, 1), "whole": (2, 0)}
    for id, (depth, kind) in depths.items():
        fix.send("V", f"262={id}|263=1|264={depth}|265={kind}|{BOOK}")
        await fix.expect(f"35=W|262={id}|55=ACME|268=0")
    trader, random = await live.trader("bob"), Random(1)
    for number in range(300):
        side = random.choice(["buy", "sell"])
        price = 100 + random.randrange(-2, 9) * (1 if side == "sell" else -1)
        await trader.send(order(str(number), side, random.randint(1, 9), price, self_trade="allow"))
    await trader.send(order("last", "sell", 1, 500))
    books, is_done = {id: {} for id in depths}, False
    while not is_done:
        got = await fix.next()
        book = books[got[262]] = levels(got) if got[35] == "W" else books[got[262]]
        for entry in got.entries(279):
            key = (entry[269], entry[270])
            assert (key in book) == (entry[279] != "0")
            book.pop(key) if entry[279] == "2" else book.update({key: entry[271]})
        is_done = ("1", "500.00") in books["all"]
    sides = await live.levels()
    for id, (depth, _) in depths.items():
        shown = [each[: depth or None] for each in sides]
        assert books[id] == {(str(s), p): str(q) for s in (0, 1) for p, q in shown[s]}


async def test_trades_a_plain_snapshot_and_the_end_of_a_subscription(fix_at):
    live, fix = await fix_at()
    await bob(live, "a", "sell", 5, 10)
    fix.send("V", "262=t|263=1|264=0|267=1|269=2|146=1|55=ACME")
    await fix.expect("35=W|268=0")
    await bob(live, "b", "buy", 2, 10, self_trade="allow")
    await fix.expect("35=X|262=t|279=0|269=2|278=1|55=ACME|270=10.00|271=2")
    fix.send("V", "262=t|263=2|264=0|267=0|146=0")
    fix.send("V", f"262=s|263=0|264=0|{ALL}")
    assert levels(await fix.expect("35=W|262=s")) == {("1", "10.00"): "3", ("2", "10.00"): "2"}
    await bob(live, "c", "buy", 1, 10, self_trade="allow")
    fix.send("x", "320=end|559=4")
    await fix.expect("35=y")
    fix.send("2", "7=2|16=0")
    (await fix.next(in_turn=False)).has(f"35=4|34=2|36={fix.next_in}")


async def test_requests_that_are_refused(fix_at):
    _, fix = await fix_at()
    fix.send("V", f"262=a|263=1|264=0|{BOOK}")
    await fix.expect("35=W")
    for request, reason in [
        (f"262=a|263=1|264=0|{BOOK}", 1),
        (f"262=b|263=1|264=0|{BOOK}X", 0),
        (f"262=b|263=1|264=-1|{BOOK}", 5),
        (f"262=b|263=1|264=0|266=N|{BOOK}", 7),
        ("262=b|263=1|264=0|267=1|269=7|146=1|55=ACME", 8),
        ("262=b|263=1|264=0|267=1|269=0|146=256" + "|55=ACME" * 256, 2),
        (f"262=b|263=2|264=0|{BOOK}", ""),
    ]:
        fix.send("V", request)
        await fix.expect(f"35=Y|{request[:5]}|281={reason}")
    fix.send("e", "324=s|263=0|55=NONE")
    fix.send("x", "320=l|559=0|55=NONE")
    fix.send("x", "320=l|559=1")
    await fix.expect("35=j|372=e|379=s|380=2", "35=y|560=2", "35=y|560=1")


async def test_the_list_of_markets_and_a_halt(fix_at):
    other = '[[market]]\nsymbol = "B"\nvenue = "far"\nlot = "0.1"\ntick = "0.5"\nmode = "ama"\n'
    live, fix = await fix_at(ONE_MARKET + other)
    fix.send("x", "320=l|559=4")
    listed = (await fix.expect("35=y|320=l|560=0|146=2")).entries(55)
    facts = [[each.get(tag) for tag in (55, 207, 561, 872, 625)] for each in listed]
    assert facts == [
        ["ACME", None, "1", "tick=0.01", "cda"],
        ["B", "far", "0.1", "tick=0.5", "ama"],
    ]
    fix.send("e", "324=s|263=1|55=ACME")
    await fix.expect("35=f|324=s|326=17|325=N|625=cda")
    await live.ok("POST", "/v1/admin/markets/ACME/halt", "admin", json={})
    await fix.expect("35=f|326=2|325=Y|58=operator")
    await bob(live, "a", "sell", 1, 10)
    for id in "bc":
        await bob(live, id, "buy", 1, 10, self_trade="allow")
        await fix.expect("35=f|326=5|332=10.00")
        if id == "b":
            await live.ok("DELETE", "/v1/orders/b", "bob")
            await fix.expect("35=f|326=2|332=|31=")
    await live.ok("POST", "/v1/admin/markets/ACME/resume", "admin")
    told = [await fix.next(), await fix.next()]
    assert ("3" in [got[326] for got in told], {got.get(31) for got in told}) == (
        True,
        {None, "10.00"},
    )


async def test_a_sealed_book_shows_nothing_before_its_auction(fix_at):
    live, fix = await fix_at(
        ACCOUNTS + '[[market]]\nsymbol = "ACME"\nmode = "fba"\ninterval = "1h"'
    )
    await bob(live, "a", "sell", 5, 10)
    fix.send("V", f"262=a|263=1|264=0|{ALL}")
    await fix.expect("35=W|268=0")
    await bob(live, "b", "sell", 5, 11)
    await live.ok("POST", "/v1/admin/markets/ACME/clear", "admin")
    await fix.expect("35=X|268=2")
