"""Was the shock fake? A joint belief over that and the neighbours' types, kept in logs.

It is appendices D.2, E.2, F and G of Sun (2023) as one rule, for no neighbours, two, or all.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import comb, erfc, exp, inf, log, sqrt

from clients.bots.turns.talk import INFORMED, RANDOM, UNINFORMED

Chances = tuple[float, float, float]  # Of a buy, a sale and a pass.
_COIN: Chances = (0.5, 0.5, 0.0)
_LEAST = 1e-300


@lru_cache(maxsize=64)
def chances(value: float, noise: float, bid: float, ask: float) -> Chances:
    """What a fundamental trader does who believes in `value`. It is exact far into the tails."""
    to_ask, to_bid = (ask - value) / noise / sqrt(2), (value - bid) / noise / sqrt(2)
    idle = erfc(-min(to_ask, to_bid)) - erfc(max(to_ask, to_bid))
    return erfc(to_ask) / 2, erfc(to_bid) / 2, max(0.0, idle / 2)


def _add(one: float, other: float) -> float:
    high, low = (one, other) if one > other else (other, one)
    return high if low == -inf else high + log(1 + exp(low - high))


class Inference:
    def __init__(self, prior_fake: float, others: list[int], neighbours: int) -> None:
        """`others` counts the other traders by role. Some of them are `neighbours`."""
        self._prior = log(max(_LEAST, prior_fake)) - log(max(_LEAST, 1 - prior_fake))
        self._others = sum(others)
        # For each count of informed and uninformed neighbours, the roles of the unseen traders.
        self._unseen = {
            (informed, uninformed): rest
            for informed in range(neighbours + 1)
            for uninformed in range(neighbours + 1 - informed)
            for seen in [(informed, uninformed, neighbours - informed - uninformed)]
            for rest in [[count - own for count, own in zip(others, seen, strict=True)]]
            if min(rest) >= 0
        }
        # Log-likelihoods under a real shock [0] and a fake one [1]. Those of the traded actions
        # start from the number of ways to seat the unseen traders.
        ways = {
            counts: log(comb(sum(rest), rest[0]) * comb(rest[1] + rest[2], rest[1]))
            for counts, rest in self._unseen.items()
        }
        self._traded = [dict(ways), dict(ways)]
        self._as_role = [[[0.0] * 3 for _ in range(neighbours)] for _ in range(2)]

    def observe(
        self,
        believers: Chances,
        doubters: Chances,
        tally: list[int],
        seen: Sequence[Sequence[int | None]],
    ) -> None:
        """`tally` counts the others' actions that were sent. `seen` has each turn's neighbours.

        Where a neighbour's action is unknown, so is its share in the tally, which is then left out.
        """
        shown = [0.0, 0.0, 0.0]
        for actions in seen:
            for action in actions:
                if action is None:
                    tally = [0, 0, 0]
                else:
                    shown[action] += 1 / len(seen)
        for fake, informed in enumerate((believers, doubters)):
            by_role = (informed, believers, _COIN)
            for actions in seen:
                for logs, action in zip(self._as_role[fake], actions, strict=True):
                    if action is not None:
                        for role in range(3):
                            logs[role] += log(max(_LEAST, by_role[role][action]))
            traded = self._traded[fake]
            for action, times in enumerate(tally):
                if times:
                    for counts, rest in self._unseen.items():
                        senders = shown[action] + rest[INFORMED] * informed[action]
                        senders += rest[UNINFORMED] * believers[action]
                        senders += rest[RANDOM] * _COIN[action]
                        traded[counts] += times * log(max(_LEAST, senders / self._others))

    def log_odds_fake(self) -> float:
        return self._prior + self._evidence(1) - self._evidence(0)

    def _evidence(self, fake: int) -> float:
        """Sums over every way to give the neighbours roles, one neighbour at a time."""
        if not self._as_role[fake]:
            return self._traded[fake][0, 0]
        sums = {(0, 0): 0.0}
        for logs in self._as_role[fake]:
            grown: dict[tuple[int, int], float] = {}
            for (informed, uninformed), so_far in sums.items():
                steps = (
                    (informed + 1, uninformed),
                    (informed, uninformed + 1),
                    (informed, uninformed),
                )
                for counts, own in zip(steps, logs, strict=True):
                    grown[counts] = _add(grown.get(counts, -inf), so_far + own)
            sums = grown
        total = -inf
        for counts, traded in self._traded[fake].items():
            total = _add(total, sums[counts] + traded)
        return total
