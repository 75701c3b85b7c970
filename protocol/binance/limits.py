"""Binance's rate limits: counts that start again at each round ten seconds, minute or day."""

from typing import NamedTuple

from protocol.binance.errors import BinanceError
from protocol.live.clock import wall_us
from protocol.settings.limits import Limits

_SECONDS = {"SECOND": 1, "MINUTE": 60, "DAY": 86_400}
_DAY_TO_TEN_SECONDS = 2_000


class Window:
    def __init__(self, kind: str, number: int, unit: str, limit: int) -> None:
        self.limit = limit
        self.period = f"{number} {unit}"
        self.rule = {"rateLimitType": kind, "interval": unit, "intervalNum": number, "limit": limit}
        prefix = "x-mbx-order-count" if kind == "ORDERS" else "x-mbx-used-weight"
        self.header = f"{prefix}-{number}{unit[0].lower()}"
        self._length_us = number * _SECONDS[unit] * 10**6
        self._end_us = 0
        self._counts: dict[str, int] = {}

    def add(self, who: str, count: int) -> int:
        if (now_us := wall_us()) >= self._end_us:
            self._end_us, self._counts = now_us - now_us % self._length_us + self._length_us, {}
        total = self._counts[who] = self._counts.get(who, 0) + count
        return total

    def refusal(self, code: int, msg: str) -> BinanceError:
        return BinanceError(code, msg, 429, retry_s=max(1, -((wall_us() - self._end_us) // 10**6)))


class Used(NamedTuple):
    window: Window
    total: int

    def shown(self) -> dict[str, object]:
        return {**self.window.rule, "count": self.total}


class RateLimits:
    def __init__(self, limits: Limits) -> None:
        orders = limits.order_count or 10 * limits.message_rate
        weight = limits.request_weight or min(10**9, max(6_000, 1_200 * limits.message_rate))
        self._weight = Window("REQUEST_WEIGHT", 1, "MINUTE", weight)
        self._orders = [
            Window("ORDERS", 10, "SECOND", min(10**9, orders)),
            Window("ORDERS", 1, "DAY", min(2 * 10**9, _DAY_TO_TEN_SECONDS * orders)),
        ]

    def rules(self) -> list[dict[str, object]]:
        return [window.rule for window in (self._weight, *self._orders)]

    def weigh(self, who: str, weight: int, used: list[Used]) -> None:
        """Appends to `used` what the answer reports, even if it then raises."""
        used.append(Used(self._weight, self._weight.add(who, weight)))
        if used[-1].total > self._weight.limit:
            raise self._weight.refusal(
                -1003,
                f"Too much request weight used; current limit is {self._weight.limit} request "
                f"weight per {self._weight.period}. Please use WebSocket Streams for live updates "
                "to avoid polling the API.",
            )

    def orders(self, account: str, more: int = 0) -> list[Used]:
        for window in reversed(self._orders):
            if window.add(account, 0) + more > window.limit:
                raise window.refusal(-1015, too_many_orders(window.limit, window.period))
        return [Used(window, window.add(account, more)) for window in self._orders]


def too_many_orders(limit: int, period: str) -> str:
    return f"Too many new orders; current limit is {limit} orders per {period}."
