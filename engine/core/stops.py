"""A market's waiting stops, indexed so that a trade looks only at those which it has reached."""

from heapq import heapify, heappop, heappush
from typing import Final, final

from engine.core.book import Order

_SPARE_ENTRIES: Final = 64


def rises(order: Order) -> bool:
    """Whether the price must rise to reach it: a stop to buy, or a take-profit to sell."""
    return order.buy != order.take_profit


def is_reached(order: Order, stop_price: int, last_price: int) -> bool:
    return last_price > 0 and (
        last_price >= stop_price if rises(order) else last_price <= stop_price
    )


def _key(order: Order) -> int:
    return order.stop_price if rises(order) else -order.stop_price


@final
class Stops:
    def __init__(self) -> None:
        self.waiting: dict[int, Order] = {}
        self.last_number = 0  # They count down from -1.
        # The range of the trades since the last look, or 0.
        self.lowest = 0
        self.highest = 0
        # Heaps of key and age, the nearest first. An entry counts while its order has that key.
        self._falling: list[tuple[int, int]] = []
        self._rising: list[tuple[int, int]] = []

    def add(self, order: Order) -> None:
        """Also for one whose stop price has changed."""
        self.waiting[order.number] = order
        heappush(self._rising if rises(order) else self._falling, (_key(order), -order.number))
        if len(self._rising) + len(self._falling) > 2 * len(self.waiting) + _SPARE_ENTRIES:
            orders = self.waiting.values()
            self._rising = [(_key(each), -each.number) for each in orders if rises(each)]
            self._falling = [(_key(each), -each.number) for each in orders if not rises(each)]
            heapify(self._rising)
            heapify(self._falling)

    def see(self, price: int) -> None:
        self.lowest = min(self.lowest or price, price)
        self.highest = max(self.highest, price)

    def take_reached(self) -> list[Order]:
        """Those below, from the highest down, and then those above. At one price, the oldest."""
        reached: list[Order] = []
        if self.highest:
            self._pop(self._falling, -self.lowest, reached)
            self._pop(self._rising, self.highest, reached)
            self.lowest = self.highest = 0
        return reached

    def _pop(self, heap: list[tuple[int, int]], up_to: int, reached: list[Order]) -> None:
        while heap and heap[0][0] <= up_to:
            key, age = heappop(heap)
            order = self.waiting.get(-age)
            if order is not None and _key(order) == key:
                reached.append(order)
