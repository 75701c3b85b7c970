"""A session is one stream, so nothing in it overtakes, whichever path it has taken."""

from collections import deque
from collections.abc import Callable


class InOrder:
    def __init__(self) -> None:
        self._places: deque[list[Callable[[], None]]] = deque()

    def reserve(self, action: Callable[[], None]) -> Callable[[], None]:
        """`action` is done once the result has been called, and all earlier ones are done."""
        place: list[Callable[[], None]] = []
        self._places.append(place)

        def release() -> None:
            place.append(action)
            while self._places and self._places[0]:
                self._places.popleft()[0]()

        return release
