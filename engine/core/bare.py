"""The book with continuous matching and nothing else: no accounts, checks or events.

Stand-alone order books offer this much, so this is what the benchmarks set beside them.
"""

from typing import cast

from engine.core.book import Book, Order


class BareBook:
    def __init__(self) -> None:
        self.book = Book()
        self.trades: list[tuple[int, int, int, int]] = []  # Price, qty, incoming, resting.
        # Numbers come in as objects, so that the compiled code need not box them again for a key.
        self._resting: dict[object, Order] = {}

    def place(self, number: object, buy: bool, price: int, qty: int) -> None:
        book = self.book
        incoming = Order(cast(int, number), buy, price, qty)
        while incoming.left:
            resting = book.next_match(incoming)
            if resting is None:
                book.side(buy).add(incoming)
                self._resting[number] = incoming
                return
            traded = min(incoming.left, resting.left)
            self.trades.append((resting.price, traded, incoming.number, resting.number))
            book.reduce(incoming, traded)
            book.reduce(resting, traded)
            if not resting.left:
                del self._resting[resting.number]

    def cancel(self, number: object) -> None:
        order = self._resting.get(number)
        if order is not None:
            del self._resting[number]
            self.book.reduce(order, order.left)
