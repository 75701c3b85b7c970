"""Who listens to what."""

from collections.abc import Callable
from typing import Any, Protocol

from mypy_extensions import mypyc_attr

from protocol.api.codec import Codec
from protocol.api.marketdata import FeedMessage


class Publication:
    """A message that is encoded once for each codec, however many receive it."""

    def __init__(self, message: Any) -> None:
        self.message = message
        self._encoded: dict[Codec, bytes] = {}

    def encoded(self, codec: Codec) -> bytes:
        data = self._encoded.get(codec)
        if data is None:
            data = self._encoded[codec] = codec.encode(self.message)
        return data


class Subscriber(Protocol):
    def send(self, publication: Publication, venue: str) -> None:
        """Must return at once, and must not subscribe or unsubscribe."""


@mypyc_attr(weakrefs=True)
class Topic:
    def __init__(self, venue: str = "", before_join: Callable[[], None] | None = None) -> None:
        self.venue = venue
        self.subscribers: dict[Subscriber, None] = {}
        self._before_join = before_join

    def join(self, subscriber: Subscriber) -> None:
        if self._before_join is not None:
            self._before_join()
        self.subscribers[subscriber] = None

    def publish(self, message: FeedMessage) -> None:
        if self.subscribers:
            publication = Publication(message)
            for subscriber in self.subscribers:
                subscriber.send(publication, self.venue)
