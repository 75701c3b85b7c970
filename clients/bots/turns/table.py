"""What the thesis gives its traders outside the exchange.

That is whose turn it is, how many traders there are of each type, the maker's quotes, the tally of
each batch, and in a network the neighbours' actions.
"""

from random import Random
from typing import NamedTuple, Protocol

BUY, SELL, PASS = range(3)
INFORMED, UNINFORMED, RANDOM = range(3)


class Batch(NamedTuple):
    """A batch of turns, as its traders come to know it."""

    bid: float
    ask: float
    chosen: list[int]  # The seat whose action was sent, for each turn.
    actions: list[dict[int, int]]  # By seat, for each turn.


class Player(Protocol):
    @property
    def role(self) -> int: ...

    def choose(self, bid: float, ask: float) -> tuple[int, float]:
        """An action, and the signal behind it."""

    def send_in(self, delay_us: int, action: int, signal: float) -> None: ...


class Learner(Protocol):
    @property
    def network(self) -> str: ...

    def observe(self, batch: Batch) -> None: ...


class Table:
    def __init__(self, random: Random) -> None:
        self.maker: str | None = None
        self.seats: list[Player] = []
        self.census = [0, 0, 0]  # By role.
        self.learners: list[Learner] = []
        self._random = random
        self._shuffle_seed = random.random()
        self._players: dict[str, Player] = {}
        self._watching: list[Learner] = []
        self._batch: Batch | None = None

    def join(self, name: str, player: Player) -> None:
        self._players[name] = player
        self._reseat()

    def leave(self, name: str) -> None:
        if name == self.maker:
            self.maker = self._batch = None
        elif (player := self._players.pop(name, None)) is not None:
            self.learners = [each for each in self.learners if each is not player]  # type: ignore[comparison-overlap]
            self._reseat()

    def open(self, bid: float, ask: float, delays_us: list[int]) -> None:
        """Starts a batch, with a turn after each delay."""
        seats = self.seats
        if not seats:
            return
        # A learner learns only from batches that open after the news.
        self._watching = self.learners[:]
        networked = self._watching and any(each.network != "messy" for each in self._watching)
        self._batch = batch = Batch(bid, ask, [], [])
        for delay_us in delays_us:
            chosen = int(self._random.random() * len(seats))
            action, signal = seats[chosen].choose(bid, ask)
            if action != PASS:
                seats[chosen].send_in(delay_us, action, signal)
            actions = {chosen: action}
            if networked:
                for seat, player in enumerate(seats):
                    if seat != chosen:
                        actions[seat] = player.choose(bid, ask)[0]
            batch.chosen.append(chosen)
            batch.actions.append(actions)

    def close(self) -> None:
        if self._batch is not None:
            for learner in self._watching:
                learner.observe(self._batch)

    def _reseat(self) -> None:
        self.seats = [self._players[name] for name in sorted(self._players)]
        Random(self._shuffle_seed).shuffle(self.seats)
        self.census = [sum(each.role == role for each in self.seats) for role in range(3)]
        self._batch = None
