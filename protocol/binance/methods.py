"""One entry of the API, which REST and the WebSocket API both reach."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

from protocol.binance.params import Params

H = TypeVar("H")


@dataclass(frozen=True)
class Method(Generic[H]):
    route: str  # As in "GET /api/v3/depth". Each of the two is empty where it has none.
    name: str  # In the WebSocket API.
    weight: int | Callable[[dict[str, str]], int]
    handle: H
    signed: bool = True  # For an account's method. Otherwise its key is enough.
    changes: bool = False  # Whether a call that gets no answer may yet place or cancel an order.

    def weigh(self, params: Params) -> int:
        return self.weight if isinstance(self.weight, int) else self.weight(params.given)


Public: TypeAlias = Method[Callable[[Params], object]]


def by_symbol(one: int, every: int) -> Callable[[dict[str, str]], int]:
    return lambda given: one if "symbol" in given else every
