"""A simulation that stands still at each of one bot's turns, until a learner has chosen for it."""

import random
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from functools import partial
from operator import contains, is_not
from typing import Any

import gymnasium
from gymnasium.error import InvalidAction, ResetNeeded

from clients.bots import BUILT_IN
from clients.settings import configure
from engine.statements import statement
from lab.experiment import Variant, gather
from lab.results import Results
from lab.sim.run import Simulation
from lab.trial import Wanted, tables_of
from protocol.api.profit import profits_by_symbol
from protocol.errors import TickyardError
from protocol.reading.durations import positive_us
from tickyard._experiment import Experiment, Source
from tickyard.gym.agent import Agent

NAME = "agent"
_LINKS = ("order", "report", "feed")


class TradingEnv(gymnasium.Env[Any, Any]):
    """Any further keyword is a setting of the agent."""

    def __init__(
        self,
        agent: type[Agent],
        scenario: Source = "calm",
        mode: str | None = None,
        latency: str | Mapping[str, Any] | None = None,
        *,
        duration: str | None = None,
        settings: Mapping[str, object] | None = None,
        symbol: str | None = None,
        venue: str | None = None,
        round: int | None = None,
        render_mode: None = None,
        **own: object,
    ) -> None:
        if not (isinstance(agent, type) and issubclass(agent, Agent)):
            raise TickyardError("agent must be a subclass of tickyard.gym.Agent, not an instance")
        if render_mode is not None:  # After a TypeError, Stable-Baselines3 tries without one.
            raise TypeError("nothing is rendered; after an episode, call results().plot()")
        made = configure(agent, own)
        try:
            positive_us(made.step, "step")
        except ValueError as error:
            raise TickyardError(f"{agent.__name__}: {error}") from None
        for name in ("observation_space", "action_space"):
            if not isinstance(getattr(made, name, None), gymnasium.Space):
                raise TickyardError(f"{agent.__name__} needs an {name}")
        # Copies, since a space has a random state and a class shares its own.
        self.observation_space = deepcopy(made.observation_space)
        self.action_space = deepcopy(made.action_space)
        self._is_action = _test_of(self.action_space)
        self._kind = _subclass(agent, NAME, {name: getattr(made, name) for name in own})
        self._given = Experiment(scenario, None, settings or {}, duration, None, 1, symbol, venue)
        self._given.round = round
        self._mode, self._latency = mode, latency
        self._usual = self._load({})
        self._episode: _Episode | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """`options={"settings": {...}}` changes the scenario for this episode alone."""
        super().reset(seed=seed)
        if strange := set(options or ()) - {"settings"}:
            raise TickyardError(f"reset takes the option 'settings', not {strange.pop()!r}")
        changes = (options or {}).get("settings")
        variant, account = self._load(changes) if changes else self._usual
        seed = int(self.np_random.integers(2**62)) if seed is None else seed
        self._episode = None
        self._episode = _Episode(variant, account, self._kind, seed)
        return self._episode.agent.observe(), {"profit": 0.0, "now_us": self._episode.now_us}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        episode = self._episode
        if episode is None or episode.is_over:
            raise ResetNeeded("call reset() before step(), and again when an episode has ended")
        if not self._is_action(action):
            raise InvalidAction(f"{action!r} is no action of {self.action_space}")
        agent, before = episode.agent, episode.profit
        observation = episode.advance(action)
        is_done = episode.is_over and bool(agent.is_done())
        info = {"profit": episode.profit, "now_us": episode.now_us}
        reward = float(agent.reward(episode.profit - before))
        return observation, reward, is_done, episode.is_over and not is_done, info

    def results(self) -> Results:
        """The episode that has just ended, with the agent's orders, fills and debrief."""
        if self._episode is None or not self._episode.is_over:
            raise TickyardError("an episode has results once it has ended")
        return self._episode.results()

    def strategy(self, policy: Callable[[Any], Any], name: str = NAME) -> type[Agent]:
        """The agent with its settings here, as a bot that follows `policy(observation)`."""
        return _subclass(self._kind, name, {"policy": staticmethod(policy)})

    def __getstate__(self) -> dict[str, Any]:
        """A policy may hold its model, and that its environment. A copy has no episode."""
        return vars(self) | {"_episode": None}

    def _load(self, changes: Mapping[str, object]) -> tuple[Variant, str]:
        """The scenario with the agent in it, and the name of the agent's account."""
        experiment = deepcopy(self._given)
        experiment.bot, experiment.settings = self._kind, {**experiment.settings, **changes}
        experiment.takes_one_seat = True
        (variant,) = experiment.variants([self._mode])
        if (latency := self._latency) is not None:
            links = latency if isinstance(latency, Mapping) else dict.fromkeys(_LINKS, str(latency))
            experiment.settings = {
                f"bot.{experiment.bots[0]}.latency": links,
                **experiment.settings,
            }
            (variant,) = experiment.variants([self._mode])
        return variant, variant.scenario.seats()[-1].account


class _Episode:
    def __init__(self, variant: Variant, account: str, kind: type[Agent], seed: int) -> None:
        self.profit = 0.0  # As the agent knows it, and at the end as it truly is.
        self.is_over = False
        self._variant, self._account = variant, account
        bot = variant.scenario.bots[-1]
        # Only a user's bot can draw from the module, and swapping its state takes time.
        is_plain = all(each.strategy in BUILT_IN for each in variant.scenario.bots[:-1])
        self._own_random = nullcontext if is_plain else _Drawing(seed)
        with self._own_random():
            classes = {bot.strategy: kind} if is_plain else variant.code.load()
            self._simulation = simulation = Simulation(
                variant.scenario, seed, classes, events=False
            )
            self.agent = configure(kind, bot.settings)
            self.agent._on_turn = partial(setattr, simulation.timeline, "is_paused", True)
            simulation.follow([bot.kind], True)
            with simulation.blaming():
                simulation.start({account: self.agent})
                simulation.play(simulation.end_us)
        if not simulation.timeline.is_paused:
            raise TickyardError(
                f"the scenario ended after {variant.scenario.sim.duration}, before the agent's "
                "first turn. Is its step too long, or does its on_start not call super()?"
            )
        self.agent._check_settings()

    @property
    def now_us(self) -> int:
        return self._simulation.timeline.now

    def advance(self, action: Any) -> Any:
        """Returns the next observation."""
        self.is_over = True  # For good, if anything raises.
        try:
            with self._own_random():
                return self._advance(action)
        except BaseException:
            with self._simulation.blaming():  # Entered only now, since it would slow every step.
                raise

    def _advance(self, action: Any) -> Any:
        simulation, agent = self._simulation, self.agent
        simulation.clients[self._account].guarded(partial(agent.act, action))
        simulation.play(simulation.end_us)
        observation = agent.observe()
        if simulation.timeline.is_paused and not agent.is_done():
            self.is_over, self.profit = False, float(agent._host.profit())
            return observation
        record = simulation.finish()
        values = {symbol: series[-1][1] for symbol, series in record.values.items()}
        account = statement(record.engine.context.accounts[self._account])
        self.profit = float(sum(profits_by_symbol(account, values).values()))
        return observation

    def results(self) -> Results:
        record = self._simulation.record
        tables = tables_of(record, Wanted(tape=True, items=True))
        gathered = gather([(self._variant, record.seed)], [tables])
        return Results.of(gathered, [record.kinds[self._account]])


class _Drawing:
    """Gives the module `random` the episode's state while it plays, and then the learner's."""

    def __init__(self, seed: int) -> None:
        self._state = random.Random(seed).getstate()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        outside = random.getstate()
        random.setstate(self._state)
        try:
            yield
        finally:
            self._state = random.getstate()
            random.setstate(outside)


def _subclass(kind: type[Agent], name: str, members: dict[str, object]) -> type[Agent]:
    return type(name, (kind,), {**members, "__module__": __name__})


def _test_of(space: gymnasium.Space[Any]) -> Callable[[Any], bool]:
    """Gymnasium's own test of a `MultiDiscrete` takes longer than most steps do."""
    if type(space) is gymnasium.spaces.MultiDiscrete and space.nvec.ndim == 1:
        ranges = list(map(range, space.start.tolist(), (space.start + space.nvec).tolist()))
        return partial(_is_within, ranges)
    if type(space) is gymnasium.spaces.Discrete:
        return space.contains
    return partial(is_not, None)  # Learners overshoot a box, and the agent's `act` may well clip.


def _is_within(ranges: list[range], action: Any) -> bool:
    chosen = action.tolist() if hasattr(action, "tolist") else action
    is_whole = isinstance(chosen, list | tuple) and len(chosen) == len(ranges)
    return is_whole and all(map(contains, ranges, chosen))
