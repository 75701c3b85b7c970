"""The trader who doubts a headline (Sun 2023, 5.2, 6.2.3 and 7.2)."""

import logging
from collections import deque
from dataclasses import dataclass, field
from math import log
from typing import Annotated, Literal

from msgspec import Meta

from clients.bots.turns import talk
from clients.bots.turns.inference import Inference, chances
from clients.bots.turns.roster import Roster
from clients.bots.turns.traders import CredulousTrader
from protocol.api.marketdata import Headline, Published

_PATIENCE_TURNS = 25  # For the actions of a neighbour on slow links.
_FAR = 3  # Times the noise.
_log = logging.getLogger("tickyard")


@dataclass
class _Batch:
    opening: talk.Call
    turns: int = 0
    own: list[int] = field(default_factory=lambda: [0, 0, 0])
    tally: list[int] = field(default_factory=list)  # Of the others, once the batch has closed.


class LearningTrader(CredulousTrader):
    """Believes the headlines until the order flow shows, with `certainty`, that they were fake."""

    network: Literal["messy", "cycle", "complete"] = "messy"
    certainty: Annotated[float, Meta(gt=0.5, lt=1)] = 0.9999

    def __init__(self) -> None:
        self._before = 0.0
        self._prior = 0.5
        self._is_learning = False
        self._missed_news = False  # The latest headline may date from before it came.
        self._inference: Inference | None = None
        self._roster = Roster()
        self._names: list[str] = []
        self._neighbours: list[str] = []
        self._open: _Batch | None = None
        self._closed: deque[_Batch] = deque()
        self._shown: dict[int, dict[str, int]] = {}  # By turn, for the batches that it follows.

    def on_start(self) -> None:
        self._host.listen(self.market, talk.SEATS, self._roster.hear)
        self._knows_all_us = self.now_us + 2 * talk.GREET_EVERY_US
        super().on_start()

    def on_headline(self, headline: Headline) -> None:
        before = self._value
        super().on_headline(headline)
        self._missed_news = before in (None, self._value)
        if before is not None and not self._missed_news:
            self._doubt(before)

    def _doubt(self, before: float) -> None:
        self._before, self._prior = before, self.random.random()
        self._set_learning(True)
        if self._maker is None:
            _log.warning("%s cannot learn until a bayesian_maker calls turns", self._host.name)

    def _set_learning(self, on: bool) -> None:
        self._is_learning = on
        self._forget()
        if self.network != "messy":
            self._watching = on
            self._greet()

    def _forget(self) -> None:
        self._inference = self._open = None
        self._closed.clear()
        self._shown.clear()

    def _on_call(self, call: talk.Call) -> int | None:
        if self._names is not self._roster.names:
            self._find_neighbours(call.ring)
        if self._missed_news and self._value is not None:
            # It never heard the earlier value, so a price far from the headline stands in for that.
            self._missed_news, mid = False, (call.bid + call.ask) / 2
            if not self._is_learning and abs(mid - self._value) > _FAR * self.noise:
                self._doubt(mid)
        if not self._is_learning:
            return super()._on_call(call)
        self._follow(call)
        action = super()._on_call(call)
        if action is not None and self._open is not None:
            self._open.own[action] += 1
        return action

    def _find_neighbours(self, seed: int) -> None:
        self._names, ring, own = self._roster.names, self._roster.ring(seed), self._host.name
        self._forget()
        self._neighbours = []
        if own in ring and self.network != "messy":
            at = ring.index(own)
            beside = {ring[at - 1], ring[(at + 1) % len(ring)]} if self.network == "cycle" else ring
            self._neighbours = sorted({*beside} - {own})
        for name in self._neighbours:
            self._host.listen(self.market, talk.ACTIONS_OF + name, self._on_choice)

    def _on_choice(self, message: Published) -> None:
        choice = talk.CHOICE.read(message.text) if self._is_learning else None
        if choice is not None and choice.turn in self._shown:
            self._shown[choice.turn][message.sender] = talk.ACTIONS.index(choice.action)

    def _follow(self, call: talk.Call) -> None:
        """It learns only from batches that open after the news, and of which it missed no call."""
        batch = self._open
        if batch is not None and not (
            call.turn == batch.opening.turn + batch.turns and batch.turns <= talk.LARGEST_BATCH
        ):
            self._open = batch = None
            self._closed.clear()
            self._shown.clear()
        if call.turn == call.opened:
            if batch is not None:
                batch.tally = [
                    max(0, n - own) for n, own in zip(call.tally, batch.own, strict=True)
                ]
                self._closed.append(batch)
            while self._closed and self._observe(self._closed[0], call.turn):
                pass
            is_usable = self._is_learning and (call.show or not self._neighbours)
            self._open = _Batch(call) if is_usable else None
        if self._open is not None:
            self._open.turns += 1
            self._shown[call.turn] = {}

    def _observe(self, batch: _Batch, now: int) -> bool:
        """Returns whether it is done with the batch, or must wait for a neighbour."""
        opening = batch.opening
        turns = range(opening.turn, opening.turn + batch.turns)
        seen = [[self._shown[turn].get(name) for name in self._neighbours] for turn in turns]
        if any(None in actions for actions in seen) and now < turns.stop + _PATIENCE_TURNS:
            return False
        self._closed.popleft()
        for turn in turns:
            del self._shown[turn]
        if self._value is None or len(self._names) < 2 or self._host.name not in self._names:
            return True
        if self.now_us < self._knows_all_us:
            return True  # With some traders still unheard of, the tally would mislead it.
        inference = self._inference = self._inference or self._begin()
        believers = chances(self._value, self.noise, opening.bid, opening.ask)
        doubters = chances(self._before, self.noise, opening.bid, opening.ask)
        inference.observe(believers, doubters, batch.tally, seen if self._neighbours else [])
        odds = inference.log_odds_fake()
        if abs(odds) > log(self.certainty / (1 - self.certainty)):
            self._value = self._before if odds > 0 else self._value
            self._host.note("verdict", odds > 0)
            self._set_learning(False)
        return True

    def _begin(self) -> Inference:
        self._host.note("neighbours", self._neighbours)
        others = self._roster.census[:]
        others[talk.ROLES.index(self.role)] -= 1
        return Inference(self._prior, others, len(self._neighbours))
