import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import tickyard
from lab.experiment import rows_where
from tests.clients.test_strategy import playing
from tests.lab.replay.replaying import DATA, needs_samples
from tests.live import eventually, order
from tickyard.gym import Agent, MarketMaking, TradingEnv

IDS = ["tickyard/MarketMaking-v0", "tickyard/Execution-v0"]
each_task = pytest.mark.parametrize("id", IDS)
each_mode = pytest.mark.parametrize("mode", ["cda", "fba", "ama"])


def episode(env, seed, policy=None):
    """Each step's observation and reward."""
    env.action_space.seed(seed)
    (seen, _), steps, is_over = env.reset(seed=seed), [], False
    while not is_over:
        seen, reward, *ends, _ = env.step(policy(seen) if policy else env.action_space.sample())
        assert seen in env.observation_space
        steps.append((seen.tolist(), reward))
        is_over = any(ends)
    return steps


def assert_rewards_add_up(env, steps):
    (own,) = rows_where(env.unwrapped.results().debrief, trader="agent")
    assert own["volume"] > 0
    assert sum(reward for _, reward in steps) == pytest.approx(own["profit"], abs=1e-6)


@each_task
@each_mode
def test_gymnasiums_own_check_passes_without_a_warning(id, mode):
    with warnings.catch_warnings(action="error"):
        check_env(gymnasium.make(id, mode=mode, duration="2s").unwrapped)


@each_task
@each_mode
def test_a_seed_repeats_an_episode_and_its_rewards_are_the_debriefs_profit(id, mode):
    env, twin = (gymnasium.make(id, mode=mode, latency="1ms..9ms", duration="5s") for _ in "12")
    other, steps = episode(env, 1), episode(env, 2)
    assert steps == episode(twin, 2) != other
    assert_rewards_add_up(env, steps)


@needs_samples
def test_a_recorded_day():
    (day,) = DATA.glob("lobster/*AMZN*.zip")
    for id in IDS:
        env = gymnasium.make(id, scenario=day, duration="5m", step="1s", latency="1ms")
        assert_rewards_add_up(env, episode(env, 1))


@each_task
def test_a_market_with_lots_fees_and_opening_coins(id):
    sizes = {"size": 200, "qty" if "Execution" in id else "limit": 1_000}
    env = gymnasium.make(id, scenario="crypto", symbol="ETHUSDT", duration="12s", **sizes)
    assert_rewards_add_up(env, episode(env, 1))


@each_task
@pytest.mark.parametrize("way", ["sync", "async"])
def test_vector_environments_play_the_same_episodes_and_start_again(id, way):
    env = gymnasium.make(id, duration="1s")
    action = np.ones_like(env.action_space.sample())
    alone = [[reward for _, reward in episode(env, seed, lambda _: action)] for seed in (5, 6)]
    start = {"vector_kwargs": {"context": "spawn"}} if way == "async" else {}
    envs = gymnasium.make_vec(id, 2, vectorization_mode=way, duration="1s", **start)
    envs.reset(seed=5)
    rewards = [envs.step(np.stack([action] * 2))[1] for _ in range(3 * len(alone[0]))]
    envs.close()
    assert np.transpose(rewards[: len(alone[0])]).tolist() == alone


@each_mode
def test_a_policy_trades_the_same_as_a_strategy(mode):
    def policy(seen):
        return [1 + (seen[0] > 0), 1 + (seen[0] < 0)]

    env = gymnasium.make(IDS[0], mode=mode, duration="5s", size=3)
    episode(env, 4, policy)
    bot = env.unwrapped.strategy(lambda seen, held=env: policy(seen))  # As a model holds its own.
    results = tickyard.compare("calm", bot=bot, modes=[mode], seed=4, runs=2, duration="5s")
    fills, expected = (
        [(row["ts_us"], row["price"], row["qty"]) for row in rows_where(each.fills, trader="agent")]
        for each in (results, env.unwrapped.results())
    )
    assert fills == expected != []


def test_a_policy_that_cannot_be_copied():
    bot = TradingEnv(MarketMaking).strategy(lambda seen, held=(n for n in ()): [0, 0])
    with pytest.raises(tickyard.TickyardError, match="cannot be pickled"):
        tickyard.simulate("calm", bot=bot)


async def test_and_trades_live(live):
    await live.ok("POST", "/v1/orders", "bob", json=order("b", "buy", 5, "99"))
    await live.ok("POST", "/v1/orders", "bob", json=order("s", "sell", 5, "101"))
    kind = gymnasium.make(IDS[0], size=2).unwrapped.strategy(lambda seen: [1, 2])
    async with playing(live, kind()) as bot:
        await eventually(lambda: len(bot.orders) == 2)
        assert await live.levels() == ([["99.99", 2], ["99.00", 5]], [["100.02", 2], ["101.00", 5]])


class Watcher(Agent):
    observation_space = gymnasium.spaces.Box(0, 1000, (2,), np.float64)
    action_space = gymnasium.spaces.Discrete(2)

    def observe(self):
        return np.array([len(self.orders), self.book.bid or 0], np.float64)

    def act(self, action):
        if action:
            self.buy(1, 50)

    def reward(self, gain):
        return -len(self.in_flight)


def test_an_agent_of_ones_own_acts_late_and_sees_only_what_has_arrived():
    links = {"order": "150ms", "report": "100ms", "feed": "300ms"}
    env, actions = TradingEnv(Watcher, "empty", latency=links, duration="1s"), iter([1, *[0] * 9])
    steps = episode(env, 1, lambda _: next(actions))
    assert steps[:5] == [([0, 0], -1), ([0, 0], -1), ([1, 0], 0), ([1, 0], 0), ([1, 50], 0)]
    (placed,) = rows_where(env.results().orders, trader="agent")
    assert placed["arrived_us"] - placed["sent_us"] == 150_000


def test_execution_on_a_spot_account_can_start_with_its_task_alone():
    given = {"scenario": "crypto", "qty": 1_000, "size": 100}
    env = gymnasium.make(IDS[1], settings={"account.alice.positions": ""}, **given)
    episode(env, 1, lambda _: 3)
    (own,) = rows_where(env.unwrapped.results().traders, trader="agent")
    assert (own["position"], own["volume"]) == (0, 1_000)


@pytest.mark.parametrize("action", [0, 1, 3])
@pytest.mark.parametrize(
    "given",
    [
        {"settings": {"account.alice.positions": ""}},
        {"settings": {"account.alice.positions": ""}, "size": 2, "qty": 5},
        {"settings": {"account.alice.max_order_qty": 300}, "side": "buy"},
        {"side": "buy"},
    ],
    ids=["a small remainder", "a small task", "a limit on orders", "nothing to reduce"],
)
def test_execution_ends_with_nothing_left(given, action):
    given = {"qty": 1_005, "size": 200, "deadline": "2s", "duration": "5s"} | given
    env = gymnasium.make(IDS[1], scenario="crypto", **given)
    assert len(episode(env, 1, lambda _: action)) < 40
    results = env.unwrapped.results()
    (own,) = rows_where(results.traders, trader="agent", symbol="BTCUSDT")
    assert (own["unfinished"], own["volume"]) == (0, given["qty"])


def test_execution_ends_when_a_partial_fill_leaves_what_the_market_will_not_take():
    class Seller(tickyard.Strategy):
        def on_start(self):
            self.sell(7, 10)

    scenario = {
        "market": [{"symbol": "ACME", "min_notional": 50}],
        "value": [{"start": 10, "every": "never"}],
        "account": [{"name": "a", "positions": [{"symbol": "ACME", "qty": 1}]}],
        "bot": [{"strategy": Seller}],
    }
    env = gymnasium.make(IDS[1], scenario=scenario, side="buy", qty=9)
    assert len(episode(env, 1, lambda _: 3)) == 1
    assert rows_where(env.unwrapped.results().traders, trader="agent")[0]["unfinished"] == 2


def test_execution_finishes_by_the_deadline_and_its_shortfall_is_its_loss():
    env = gymnasium.make(IDS[1], qty=40, deadline="1s")
    steps = episode(env, 1, lambda _: 0)
    (own,) = rows_where(env.unwrapped.results().traders, trader="agent")
    assert (own["position"], own["unfinished"], own["volume"]) == (0, 0, 40)
    assert own["shortfall"] == pytest.approx(-sum(reward for _, reward in steps))
    assert len(steps) == 10


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sise": 3}, "size"),
        ({"mode": "cad"}, "cda"),
        ({"scenario": "crypto", "size": 1}, "worth less than the min_notional"),
        ({"size": 60}, "would never quote"),
        ({"latency": "soon"}, "soon"),
        ({"symbol": "NONE"}, "NONE"),
        ({"scenario": 7}, "a name, a file or a dict"),
        ({"step": "1min"}, "first turn"),
        ({"step": "0ms"}, "step must be longer than zero"),
        ({"distances": [1, -3]}, "distances"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises(tickyard.TickyardError, match=message):
        TradingEnv(MarketMaking, **given).reset()


def test_a_render_mode_is_refused_in_the_way_that_stable_baselines_expects():
    with pytest.raises(TypeError, match="nothing is rendered"):
        TradingEnv(MarketMaking, render_mode="rgb_array")


def test_a_step_out_of_turn_or_out_of_the_space():
    env = TradingEnv(MarketMaking, duration="1s")
    episode(env, 1)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])
    env.reset()
    with pytest.raises(gymnasium.error.InvalidAction):
        env.step([0, 6])


@pytest.mark.parametrize(("mode", "latency"), [("fba", "2ms"), ("cda", "150ms")])
def test_a_maker_keeps_to_its_limit_though_its_cancels_are_late(mode, latency):
    env, most = gymnasium.make(IDS[0], mode=mode, latency=latency, limit=12), 0
    for seed in range(1, 5):
        draw = np.random.default_rng(seed).integers
        episode(env, seed, lambda _, draw=draw: [draw(1, 3), 0])
        fills = rows_where(env.unwrapped.results().fills, trader="agent")
        most = max(most, sum(fill["qty"] for fill in fills))
    assert 7 < most <= 12
