"""What a replay counts."""

from typing import Final

from lab.replay.messages import BookRow
from lab.replay.shadow import Shadow
from protocol.journal import events

_SHOWN: Final = (
    "rows rows_checked rows_matching books_matching repairs orders trades volume recorded_volume "
    "hidden_volume executions_out_of_turn unknown_orders stale_orders_removed rows_without_effect "
    "halts crosses rows_crossed"
)


class Summary:
    def __init__(self) -> None:
        self.rows = 0
        self.rows_checked = 0
        self.rows_matching = 0
        self.books_matching = 0
        self.repairs = 0
        self.orders = 0
        self.trades = 0
        self.volume = 0
        self.recorded_volume = 0
        self.hidden_volume = 0  # The part of the recorded volume that is not replayed.
        self.executions_out_of_turn = 0
        self.unknown_orders = 0
        self.stale_orders_removed = 0
        self.rows_without_effect = 0
        self.halts = 0
        self.crosses = 0
        self.rows_crossed = 0

    def figures(self) -> dict[str, int | None]:
        unknown = () if self.rows_checked else ("rows_matching", "books_matching")
        return {name: None if name in unknown else getattr(self, name) for name in _SHOWN.split()}

    def check(self, shadow: Shadow, row: BookRow) -> bool:
        right = matches(shadow, row, row.depth)
        self.rows_checked += 1
        self.rows_matching += right or matches(shadow, row, 1)
        self.books_matching += right
        return right

    def count(self, happened: list[events.Event]) -> events.Rejected | None:
        """Returns the engine's refusal, if there was one."""
        for event in happened:
            if type(event) is events.Accepted:
                self.orders += 1
            elif type(event) is events.Traded:
                self.trades += 1
                self.volume += event.qty
            elif type(event) is events.Rejected:
                return event
        return None


def matches(shadow: Shadow, row: BookRow, depth: int) -> bool:
    return shadow.has(True, row.bids, depth) and shadow.has(False, row.asks, depth)
