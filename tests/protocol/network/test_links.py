from random import Random
from statistics import mean, median, stdev

import msgspec
import pytest

from protocol.network.links import EVERY_VENUE, Network
from protocol.settings.delays import Latency, SharedLatency
from protocol.settings.distributions import distribution


def network(**links):
    return Network(1, {"a": msgspec.convert(links, Latency)}, SharedLatency(), 0)


def link(settings):
    return network(order=settings).open("order", "a")


def draws(delay):
    draw, random = distribution(delay).draw, Random(1)
    return [draw(random) for _ in range(5_000)]


def test_each_distribution_has_its_shape():
    assert set(draws("1.5ms")) == {1_500}
    assert set(draws(["1ms", "7ms"])) == {1_000, 7_000}
    assert draws("uniform(1ms, 3ms)") == (uniform := draws("1ms..3ms"))
    assert 1_000 <= min(uniform) < 1_020
    assert 2_980 < max(uniform) <= 3_000
    normal = draws("normal(5ms, 1ms)")
    assert (mean(normal), stdev(normal)) == pytest.approx((5_000, 1_000), rel=0.03)
    assert min(draws("normal(1ms, 5ms)")) == 0
    skewed = draws("lognormal(5ms, 0.5)")
    assert (median(skewed), mean(skewed)) == pytest.approx((5_000, 5_666), rel=0.03)


def test_a_jittery_link_keeps_order_and_repeats_with_its_seed():
    first, second = link("1ms..9ms"), link("1ms..9ms")
    arrivals = [first.due_us(sent) for sent in range(0, 50_000, 100)]
    assert arrivals == sorted(arrivals) == [second.due_us(sent) for sent in range(0, 50_000, 100)]
    assert all(due >= 100 * n + 1_000 for n, due in enumerate(arrivals))


def test_spikes_hit_their_share():
    spiky = link({"delay": "1ms", "spike": {"chance": 0.1, "delay": "50ms"}})
    delays = [spiky.due_us(sent) - sent for sent in range(0, 2 * 10**8, 10**5)]
    assert set(delays) == {1_000, 51_000}
    assert 160 < delays.count(51_000) < 240


def test_nothing_arrives_during_a_stall():
    stalling = link({"delay": "1ms", "stall": {"every": "100ms", "lasts": "20ms"}})
    arrivals = [stalling.due_us(1_000 * ms) // 1_000 for ms in (0, 78, 79, 98, 100, 185)]
    assert arrivals == [1, 79, 100, 100, 101, 200]


def test_messages_queue_for_bandwidth():
    narrow = link({"delay": "1ms", "bandwidth": "8Mbit/s"})
    assert [narrow.due_us(sent, 1_000) for sent in (0, 0, 10_000)] == [2_000, 3_000, 12_000]


def test_a_schedule_changes_delays_and_cuts():
    steps = [{"at": "1s", "delay": "50ms", "disconnect_every": "400ms"}, {"at": "2s"}]
    planned = link({"delay": "1ms", "schedule": steps})
    assert [planned.due_us(t) - t for t in (0, 10**6, 3 * 10**6)] == [1_000, 50_000, 0]
    cuts = [planned.next_cut_us(t) for t in (0, 1_400_000, 1_800_000)]
    assert cuts == [1_400_000, 1_800_000, None]


def test_a_faster_setting_does_not_overtake_what_is_under_way():
    net = network(order="50ms")
    open_link = net.open("order", "a")
    assert open_link.due_us(0) == 50_000
    net.change_account("a", Latency(order="1ms"), 10)
    assert [open_link.due_us(10), open_link.due_us(60_000)] == [50_000, 61_000]


def test_venues_overtake_each_other_except_in_reports():
    near = {"order": "1ms", "report": "1ms"}
    net = network(order="9ms", report="9ms", venues={"near": near})
    orders, reports = net.open("order", "a"), net.open("report", "a")
    venues = ("far", "near", EVERY_VENUE, "near")
    assert [orders.due_us(0, 0, venue) for venue in venues] == [9_000, 1_000, 9_000, 9_000]
    assert [reports.due_us(0, 0, venue) for venue in ("near", "far", "near")] == [
        1_000,
        9_000,
        9_000,
    ]


@pytest.mark.parametrize(
    ("order", "delay_us"),
    [
        (None, 0),
        ("5ms", 5_000),
        ({"delay": "5ms..5ms", "disconnect_every": "1s"}, 5_000),
        ("1ms..2ms", None),
        ("normal(5ms, 1ms)", None),
        (["1ms", "2ms"], None),
        ({"bandwidth": "1kB/s"}, None),
        ({"spike": {"chance": 0.1, "delay": "1s"}}, None),
        ({"stall": {"every": "1s", "lasts": "1ms"}}, None),
        ({"schedule": [{"at": "1s", "delay": "1ms"}]}, None),
    ],
)
def test_a_link_is_constant_only_if_nothing_can_vary(order, delay_us):
    assert network(order=order).open("order", "a").constant_us == delay_us
    assert (
        network(order=order, venues={"v": {"order": "9s"}}).open("order", "a").constant_us is None
    )


@pytest.mark.parametrize("high", [2, 8, 9, 5_000])
def test_a_uniform_delay_draws_what_randint_would(high):
    draw, ours, theirs = distribution(f"1us..{high}us").draw, Random(1), Random(1)
    assert [draw(ours) for _ in range(200)] == [theirs.randint(1, high) for _ in range(200)]
