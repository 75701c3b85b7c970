"""The benchmarks' own parts, at a size that takes no time. Nothing here is timed."""

from benchmarks import core, flows, sockets
from benchmarks.parts import agreement, episodes, modes, signed
from benchmarks.parts.book import run_book
from benchmarks.parts.load import offer
from benchmarks.targets import Target
from protocol.journal.commands import Place
from tickyard import PrivateExchange

STEPS = flows.seeded(3_000)


async def test_the_book_the_core_and_the_wire_make_the_same_trades():
    expected = run_book(STEPS)[1]
    assert len(expected) > 100
    assert core.trades_of(STEPS) == expected
    with PrivateExchange(sockets.SCENARIO) as exchange:
        for per_frame in (1, 100):
            async with sockets.trading(exchange.url) as socket:
                _, heard = await sockets.flood(socket, sockets.requests(STEPS), per_frame, 512)
            assert sockets.trades_in(heard) == expected
        seen = await offer(exchange.url, STEPS, 20_000)
    assert sockets.trades_in(seen.frames) == expected
    assert all(due < answered for due, answered in zip(seen.due, seen.answered, strict=True))


async def test_every_signed_order_trades(start):
    live = await start(signed.SCENARIO.replace("cash =", 'api_secret = "s"\ncash ='))
    port = int(live.url.rpartition(":")[2])
    for way in (signed.by_rest(port, "s", 40), signed.by_socket(live.url, "s", 40)):
        assert signed.all_traded((await way)[1])
    assert not signed.all_traded((await signed.by_rest(port, "wrong", 40))[1])


async def test_a_live_and_a_simulated_run_are_measured_alike():
    case = agreement.CASES["hot-potato"]._replace(seconds=2)
    for session in ((await agreement.live(case, 1))[0], agreement.simulated(case, 1)):
        assert session.volume() > 0
        assert session.trades[-1].ts_us - session.trades[0].ts_us <= 2_000_000


def test_an_episode_and_its_plain_simulations_make_the_same_trades():
    for task in episodes.TASKS:
        contest = episodes._Contest(task, "ama")
        assert contest._trades
        assert min(contest.episode(), contest.plain(), contest.playback()) > 0  # Each checks them.


def test_the_seeded_flow_is_as_described():
    steps = flows.seeded(100_000)
    orders = sum(qty > 0 for *_, qty in steps)
    assert 0.93 < (len(steps) - orders) / orders < 0.96
    assert 0.06 < len({incoming for _, _, incoming, _ in run_book(steps)[1]}) / orders < 0.16


def test_an_order_that_is_cancelled_at_once_becomes_an_ioc():
    todo = modes.with_ioc([(0, True, 5, 1), (1, True, 5, 1), (1, False, 0, 0), (0, False, 0, 0)])
    assert [each.tif if type(each) is Place else each.id for each in todo] == ["gtc", "ioc", "0"]


def test_a_target_is_missed_on_the_wrong_side_of_its_bound():
    verdicts = [Target("", 2, least=3), Target("", 2, most=1), Target("", 2, least=2)]
    assert [str(each).split()[-1] for each in verdicts] == ["MISSED", "MISSED", "met"]
