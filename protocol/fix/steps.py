"""What a session asks its connection to do."""

from protocol.fix.codec import Message


class Step:
    """Once it is stored, the session expects `next_in`. A plain step does no more than that."""

    def __init__(self, size: int = 0) -> None:
        self.next_in = 0
        self.size = size  # In bytes.


class Deliver(Step):
    def __init__(self, message: Message) -> None:
        super().__init__(message.size)
        self.message = message


class Say(Step):
    """Without a `type` it is lost, and leaves a gap."""

    def __init__(
        self, type: str, body: str, resets: bool = False, has_crossed: bool = False
    ) -> None:
        super().__init__(len(body))
        self.type = type
        self.body = body
        self.resets = resets  # Whether this is to be number 1.
        self.has_crossed = has_crossed  # Market data comes over a link of its own.


class Resend(Step):
    def __init__(self, message: Message, first: int, last: int) -> None:
        super().__init__(message.size)
        self.message = message
        self.first = first
        self.last = last  # 0 for the latest.


class Close(Step):
    """Behind all that was said before."""


class Drop(Step):
    """At once."""
