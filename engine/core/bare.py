"""The book with continuous matching and nothing else: no accounts, checks or events.

Stand-alone order books offer this much, so this is what the benchmarks set beside them.
"""

from engine.core.book import Book, Order


class BareBook:
    def __init__(self) -> None:
        self.book = Book()
        self.trades: list[tuple[int, int, int, int]] = []  # Price, qty, incoming, resting.
        self._resting: dict[int, Order] = {}

    def place(self, number: int, buy: bool, price: int, qty: int) -> None:
        book = self.book
        incoming = Order(number, buy, price, qty)
        while incoming.left:
            resting = book.next_match(incoming)
            if resting is None:
                book.side(buy).add(incoming)
                self._resting[number] = incoming
                return
            traded = min(incoming.left, resting.left)
            self.trades.append((resting.price, traded, number, resting.number))
            book.reduce(incoming, traded)
            book.reduce(resting, traded)
            if not resting.left:
                del self._resting[resting.number]

    def cancel(self, number: int) -> None:
        order = self._resting.get(number)
        if order is not None:
            del self._resting[number]
            self.book.reduce(order, order.left)
