"""A Gymnasium episode, beside plain simulations that make the same trades."""

from copy import deepcopy
from statistics import median
from time import perf_counter
from typing import Any, cast

import gymnasium

from benchmarks.flows import Flows
from benchmarks.targets import Target, in_turns, median_ratio, require
from clients.strategy import Strategy
from lab.sim.run import run
from protocol.api.trading import CancelAll, OrderRequest, Rejected
from tickyard.gym import TradingEnv

ROUNDS, SEED = 15, 1
TASKS = ("MarketMaking", "Execution")


class _Overheard:
    """Stands between an agent and its driver, and notes what it sends."""

    def __init__(self, driver: Any, script: list[list[OrderRequest]]) -> None:
        self._driver, self._script = driver, script

    def __getattr__(self, name: str) -> Any:
        return getattr(self._driver, name)

    def send(self, request: OrderRequest) -> None:
        if type(request) is not CancelAll:  # Only its farewell is.
            self._script[-1].append(request)
        self._driver.send(request)


class _Contest:
    def __init__(self, task: str, mode: str) -> None:
        self._env = gymnasium.make(f"tickyard/{task}-v0", mode=mode)
        self._env.action_space.seed(SEED)
        self._env.reset(seed=SEED)
        self.actions, self._script = list[Any](), list[list[OrderRequest]]()
        self._inner = cast(TradingEnv, self._env.unwrapped)
        episode: Any = self._inner._episode
        episode.agent._host = _Overheard(episode.agent._host, self._script)
        while not episode.is_over:
            self._script.append([])
            self.actions.append(self._env.action_space.sample())
            self._env.step(self.actions[-1])
        record = episode._simulation.record
        self._trades, self._scenario = record.trades(), deepcopy(record.scenario)
        self._scenario.sim.duration = f"{record.end_us}us" if task == "Execution" else "30s"

    def episode(self) -> float:
        """With Gymnasium's usual wrappers, and with the reset."""
        started = perf_counter()
        self._env.reset(seed=SEED)
        for action in self.actions:
            self._env.step(action)
        return perf_counter() - started

    def plain(self) -> float:
        """The same agent as a `Strategy`, whose policy gives the same actions."""
        actions = iter(self.actions)
        return self._simulated(self._inner.strategy(lambda seen: next(actions, self.actions[-1])))

    def playback(self) -> float:
        """The bot observes nothing and decides nothing: it sends the agent's requests again."""
        script = iter(self._script)

        class Playback(Strategy):
            def on_start(self) -> None:
                self.every("100ms", self._send)

            def on_stop(self) -> None:
                self.cancel_all()

            def on_rejected(self, report: Rejected) -> None:
                """A fill can overtake a cancel."""

            def _send(self) -> None:
                for request in next(script, ()):
                    self._host.send(request)

        return self._simulated(Playback)

    def _simulated(self, bot: type[Strategy]) -> float:
        name, started = self._scenario.bots[-1].strategy, perf_counter()
        record = run(self._scenario, SEED, strategies={name: bot}, events=False)
        seconds = perf_counter() - started
        require(record.trades() == self._trades, "the two did not make the same trades")
        return seconds


def report(_: Flows) -> list[Target]:
    print("\nGymnasium episodes of `calm`, with random actions")
    targets = []
    for task in TASKS:
        for mode in ("cda", "fba", "ama"):
            contest = _Contest(task, mode)
            ways = {way.__name__: way for way in (contest.episode, contest.plain, contest.playback)}
            seconds = in_turns(ways, ROUNDS)
            rate = len(contest.actions) / median(seconds["episode"])
            bare = median_ratio(seconds["episode"], seconds["playback"])
            print(f"  {task + ', ' + mode:<24}{rate:9,.0f} steps/s  {bare:.2f} x a playback")
            ratio = median_ratio(seconds["episode"], seconds["plain"])
            targets.append(Target(f"{task}, {mode}, against a plain simulation", ratio, most=1.3))
    return targets
