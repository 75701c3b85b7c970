from tests.fix import Fix, now
from tests.gateway.test_room import ROOM, join
from tests.live import ACCOUNTS, ONE_MARKET, order


async def bob(live, id, side, qty, price=None, **more):
    return await live.ok("POST", "/v1/orders", "bob", json=order(id, side, qty, price, **more))


async def test_quantities_and_the_average_price_follow_fills_and_replaces(fix_at):
    live, fix = await fix_at()
    fix.order("a", "buy", 10, "10.00", "1=desk|59=0")
    first = await fix.expect("35=8|150=0|39=0|11=a|41=|1=desk|59=0|38=10|44=10.00|151=10|14=0|6=0")
    await bob(live, "b1", "sell", 4, "10.00")
    await fix.expect("150=F|39=1|11=a|32=4|31=10.00|851=1|151=6|14=4|6=10.00")
    await bob(live, "b2", "sell", 2, "10.03")
    fix.replace("a2", "a", "buy", 12, "10.03", "1=desk")
    await fix.expect(
        f"150=5|39=1|11=a2|41=a|37={first[37]}|38=12|44=10.03|151=8|14=4|6=10.00",
        "150=F|39=1|11=a2|41=|1=desk|32=2|31=10.03|851=2|151=6|14=6|6=10.01",
    )
    fix.send("H", "11=a|55=ACME|54=1|790=q")
    await fix.expect("150=I|17=0|790=q|39=1|11=a2|151=6|14=6")
    fix.cancel("a3", "a2")
    await fix.expect(f"150=4|39=4|11=a3|41=a2|37={first[37]}|38=12|151=0|14=6|6=10.01")
    fix.cancel("a4", "a3")
    await fix.expect(f"35=9|11=a4|41=a3|37={first[37]}|39=4|434=1|102=0")
    assert (await live.get("/v1/orders/a?status=any"))["filled"] == 6


async def test_a_chain_that_is_sent_in_one_breath(fix_at):
    live, fix = await fix_at()
    fix.order("a", "buy", 10, 10)
    fix.replace("b", "a", "buy", 9, 10)
    fix.replace("c", "b", "buy", 9, "10.001")
    fix.replace("d", "a", "buy", 8, 10)
    fix.replace("b", "b", "buy", 8, 10)
    fix.replace("e", "b", "sell", 8, 10)
    fix.replace("f", "b", "buy", 8, 10, "59=3")
    fix.order("b", "buy", 1, 10)
    fix.cancel("g", "nobody")
    fix.replace("h", "b", "buy", 9, 10)
    fix.cancel("i", "h")
    await fix.expect(
        "150=0|11=a",
        "150=5|11=b|41=a|38=9",
        "35=9|11=c|41=b|39=0|434=2|102=99",
        "35=9|11=d|41=a|39=0|102=1",
        "35=9|11=b|102=6",
        "35=9|11=e|58=bad_request: the order has another Side, which cannot be changed",
        "35=9|11=f|102=99",
        "35=8|150=8|103=6|11=b|39=0|151=9",
        "35=9|11=g|37=NONE|39=8|102=1",
        "150=5|11=h|41=b|151=9",
        "150=4|11=i|41=h",
    )
    assert await live.get("/v1/orders") == []


async def test_a_replace_down_to_what_has_filled_fills_the_order(fix_at):
    live, fix = await fix_at()
    await bob(live, "b", "sell", 4, 10)
    fix.order("a", "buy", 10, 10)
    fix.replace("a2", "a", "buy", 3, 10)
    await fix.expect("150=0", "150=F", "150=5|39=2|11=a2|38=4|14=4|151=0")


async def test_an_order_that_cannot_be_taken_gets_one_rejection(fix_at):
    _, fix = await fix_at()
    cases = [
        ((1, 10), {"symbol": "INTC"}, 1),
        ((1, 10, "207=elsewhere"), {}, 1),
        ((1, 10, "207=main|100=other"), {}, 1),
        ((10**6, 10), {}, 3),
        ((1, 10, "59=6|126=20200101-00:00:00"), {}, 4),
        ((1, 10, "111=5"), {}, 11),
        ((1, 10, "40=P"), {}, 11),
        ((1, 10, "59=7"), {}, 11),
        ((1, 10, "18=G"), {}, 11),
        (("1.5", 10), {}, 13),
        ((0, 10), {}, 13),
        ((-1, 10), {}, 13),
        (("9" * 40, 10), {}, 13),
        ((1, "10.001"), {}, 99),
        ((1, "-1"), {}, 99),
        ((1, "9" * 40), {}, 99),
        ((1, None, "40=2"), {}, 99),
        ((1, 10, "40=1"), {}, 99),
        ((1, 10, "59=6"), {}, 99),
    ]
    for words, options, reason in cases:
        fix.order("same", "buy", *words, **options)
        await fix.expect(f"35=8|150=8|39=8|103={reason}|11=same|54=1|38={words[0]}|151=0|14=0|6=0")
    fix.send("D", f"11=same|21=3|40=1|54=1|55=ACME|60={now()}")
    fix.order("x" * 65, "buy", 1, 10)
    fix.order("cross", "8", 1, 10)
    fix.send("H", "11=same|55=ACME|54=1")
    await fix.expect("103=13", f"150=8|11={'x' * 65}", "103=11|54=8", "150=I|39=8|103=5")
    assert await fix.settle() == []


async def test_a_possible_resend_counts_only_if_it_is_new(fix_at):
    _, fix = await fix_at()
    for id, symbol in [("a", "ACME"), ("b", "NONE")] * 2:
        fix.send("D", f"97=Y|11={id}|55={symbol}|54=1|38=1|40=2|44=1|60={now()}")
    for _ in range(2):
        fix.send("F", f"97=Y|11=c|41=a|55=ACME|54=1|60={now()}")
    assert [(got[11], got[150]) for got in await fix.settle()] == [
        ("a", "0"),
        ("b", "8"),
        ("c", "4"),
    ]


async def test_stops_expiry_and_orders_that_do_not_rest(fix_at):
    live, fix = await fix_at()
    fix.order("stop", "buy", 5, "10.20", "40=4|99=10.10")
    fix.replace("stop2", "stop", "buy", 5, "10.20", "40=4|99=10.05")
    await fix.expect("150=0|40=4|99=10.10", "150=5|99=10.05")
    await bob(live, "b", "sell", 3, "10.05")
    fix.order("ioc", "buy", 1)
    await fix.expect(
        "11=ioc|150=0|40=1|44=",
        "11=ioc|150=F|39=2",
        "11=stop2|150=D|39=0|58=triggered",
        "11=stop2|150=F|14=2|151=3|6=10.05",
    )
    fix.replace("stop3", "stop2", "buy", 6, "10.21", "40=4|99=10.05")
    fix.order("fok", "5", 100, 11, "59=4")
    await fix.expect("11=stop3|150=5|151=4", "11=fok|150=0|54=5", "150=4|39=4|58=fok|151=0")
    fix.order("gtd", "buy", 1, 9, f"59=6|126={now(2)}")
    await fix.expect("11=gtd|150=0", "11=gtd|150=C|39=C|151=0")


async def test_an_auction_fills_in_units_with_a_fee_on_the_venue_that_is_named(fix_at):
    market = '[[market]]\nsymbol = "ACME"\nlot = "0.001"\n'
    far = 'venue = "far"\nmode = "fba"\ninterval = "1h"\nauction_fee = "0.1%"\n'
    live, fix = await fix_at(ACCOUNTS + market + market + far)
    fix.order("a", "buy", "0.5", 102, "100=far")
    await fix.expect("150=0|38=0.5|151=0.5|30=far")
    await bob(live, "b", "sell", 200, 100, venue="far")
    await live.ok("POST", "/v1/admin/markets/ACME/clear?venue=far", "admin")
    (fill,) = await live.get("/v1/fills")
    price, fee = fill["price"], fill["fee"]
    await fix.expect(f"150=F|32=0.2|31={price}|6={price}|151=0.3|851=|12={fee}|527=1")


async def test_a_refusal_that_counts_in_lots_says_so(fix_at):
    _, fix = await fix_at(ONE_MARKET + 'lot = "0.001"\nmin_notional = 5')
    fix.order("a", "buy", "0.001", 100)
    assert (await fix.expect("150=8"))[58].endswith("50 (quantities here are in lots of 0.001)")


async def test_an_open_order_is_found_before_an_old_chain_that_had_its_id(fix_at):
    live, fix = await fix_at()
    fix.order("a", "buy", 1, 10)
    fix.cancel("b", "a")
    await fix.expect("150=0", "150=4")
    await live.ok("POST", "/v1/orders", json=order("b", "buy", 2, 10))
    fix.cancel("c", "b")
    await fix.expect("11=b|150=0", "11=c|41=b|150=4|38=2")


async def test_mass_cancel(fix_at):
    _, fix = await fix_at(ONE_MARKET + '[[market]]\nsymbol = "B"\n')
    fix.order("a", "buy", 1, 10)
    fix.order("b", "buy", 1, 10, symbol="B")
    for id, terms in enumerate(["530=1|55=B", "530=1|55=C", "530=3", "530=7|54=1", "530=7"]):
        fix.send("q", f"11=m{id}|{terms}|60={now()}")
    await fix.expect(
        *("150=0", "150=0", "11=b|150=4", "35=r|11=m0|530=1|531=1|533=1"),
        *("35=r|531=0|532=1", "35=r|531=0|532=0", "35=r|531=0|532=0"),
        *("11=a|150=4", "35=r|11=m4|531=7|533=1"),
    )


async def test_a_session_hears_of_every_order_of_its_account_and_of_no_other(fix_at):
    live, fix = await fix_at(logs_on=False)
    await live.ok("POST", "/v1/orders", json=order("old\x01", "buy", 5, 10))
    await bob(live, "b", "sell", 1, 10)
    await fix.log_on()
    await (bobs := Fix(live.stack, fix.port, "bob")).log_on()
    await live.call("POST", "/v1/orders", json=order("bad", "buy", 5, "0.001"))
    await live.ok("POST", "/v1/orders", json=order("own", "sell", 2, 10, self_trade="allow"))
    await fix.expect(
        "150=0|11=own|55=ACME|54=2|40=2|59=1",
        "150=F|11=old |54=1|14=3|151=2|851=1",
        "150=F|11=own|54=2|39=2|851=2",
    )
    await live.ok("PATCH", "/v1/orders/old%01", json={"qty": 4})
    await fix.expect("150=D|38=4|151=1")
    assert await bobs.settle() == []


async def test_a_liquidation_is_told_with_its_own_order(fix_at):
    terms = '"alice-key"\ncash = 110\nmargin = "0.1"'
    carol = '[[account]]\nname = "carol"\napi_key = "carol-key"\n'
    live, fix = await fix_at(ONE_MARKET.replace('"alice-key"', terms) + carol)
    await bob(live, "b", "sell", 10, 100)
    fix.order("a", "buy", 10, 100)
    await fix.expect("150=0", "150=F|39=2")
    await bob(live, "b2", "buy", 5, 80)
    await bob(live, "b3", "buy", 20, 79)
    await live.ok("POST", "/v1/orders", "carol", json=order("c", "sell", 1, 80))
    await fix.expect(
        "35=B|148=margin_call",
        "150=0|58=closure|54=2|38=10|40=1",
        "150=F|32=4|31=80.00|151=6",
        "150=F|32=6|31=79.00|39=2|14=10|6=79.40",
        "35=B|148=position_closed",
    )


async def test_a_player_is_told_how_a_round_is_settled(fix_at):
    live, fix = await fix_at(ROOM, logs_on=False)
    player = (await join(live, "Ada")).json()
    fix.sender = player["account"]
    await live.ok("POST", "/v1/admin/rounds/start", "admin", json={})
    (await fix.connect()).send("A", f"98=0|108=30|554={player['api_key']}")
    await bob(live, "b", "sell", 2, 99)
    fix.order("a", "buy", 3, 99)
    await fix.expect("35=A", "150=0", "150=F|14=2")
    await live.ok("POST", "/v1/admin/rounds/end", "admin")
    await fix.expect("11=a|150=4|58=round|14=2", "150=0|54=2|38=2", "150=F|39=2|14=2|151=0")


async def test_no_two_accounts_share_an_order_id_or_an_exec_id(fix_at):
    live, alice = await fix_at()
    bob = Fix(live.stack, alice.port, "bob")
    await bob.log_on()
    alice.order("x", "buy", 1, "10")
    reports = [await alice.expect("150=0")]
    bob.order("x", "sell", 1, "10")
    reports += [await bob.expect("150=0"), await bob.expect("150=F"), await alice.expect("150=F")]
    assert [len({report[tag] for report in reports}) for tag in (17, 37)] == [4, 2]
    alice.order("y", "buy", 1, "9")
    own = (await alice.expect("150=0"))[37]
    for id, order_id, answer in (("z1", reports[1][37], "35=9"), ("z2", own, "150=5")):
        alice.replace(id, "y", "buy", 2, "9", f"37={order_id}")
        await alice.expect(answer)
