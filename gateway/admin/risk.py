"""The what-if routes. They show positions and sealed orders, so they are the operator's alone."""

from decimal import Decimal
from typing import Annotated, Any, TypeVar

import msgspec
from fastapi import APIRouter, Response

from gateway.admin.access import operator_router
from gateway.service import Gateway
from protocol.api import risk
from protocol.errors import Refused
from protocol.live.http import answer, described
from protocol.money import MAX_QTY, price_nanos, share_nanos
from protocol.reading.validation import explain
from protocol.terms import Side

T = TypeVar("T")


class _Order(msgspec.Struct):
    side: Side
    qty: Annotated[int, msgspec.Meta(ge=1, le=MAX_QTY)]
    price: Decimal | None = None

    def __post_init__(self) -> None:
        if self.price is not None:
            price_nanos(self.price)


class _Target(msgspec.Struct):
    price: Decimal | None = None
    percent: str | None = None

    def __post_init__(self) -> None:
        if (self.price is None) == (self.percent is None):
            raise ValueError("give the target as either price or percent")
        self.nanos()

    def nanos(self) -> tuple[int, int]:
        if self.price is not None:
            return price_nanos(self.price), 0
        return 0, share_nanos(f"{str(self.percent).removesuffix('%')}%", "percent")


def _read(model: type[T], **given: Any) -> T:
    try:
        return msgspec.convert(
            {k: v for k, v in given.items() if v is not None}, model, strict=False
        )
    except msgspec.ValidationError as error:
        raise Refused("bad_request", explain(error, model, "parameter")[1]) from None


def risk_routes(gateway: Gateway) -> APIRouter:
    router = operator_router(gateway, "/v1/risk", "risk")

    async def threshold(market: int, buy: bool, price: str | None, percent: str | None) -> Response:
        target = _read(_Target, price=price, percent=percent).nanos()
        return answer(await gateway.what_if(risk.AskThreshold(market, buy, *target)))

    @router.get("/closure/{symbol}", **described(risk.Cascade))
    async def closure(
        symbol: str,
        side: str | None = None,
        qty: str | None = None,
        price: str | None = None,
        account: str | None = None,
        venue: str | None = None,
    ) -> Response:
        """All that would follow from one order, step by step. `side` and `qty` are required."""
        market, order = (
            gateway.market(symbol, venue),
            _read(_Order, side=side, qty=qty, price=price),
        )
        nanos = 0 if order.price is None else price_nanos(order.price)
        owner = "" if account is None else gateway.trader(account).name
        question = risk.AskCascade(market, order.side == "buy", order.qty, nanos, owner)
        return answer(await gateway.what_if(question))

    @router.get("/min-drop/{symbol}", **described(risk.Threshold))
    async def min_drop(
        symbol: str, price: str | None = None, percent: str | None = None, venue: str | None = None
    ) -> Response:
        """The smallest market sale that takes the last price down to `price`, or by `percent`."""
        return await threshold(gateway.market(symbol, venue), False, price, percent)

    @router.get("/min-rise/{symbol}", **described(risk.Threshold))
    async def min_rise(
        symbol: str, price: str | None = None, percent: str | None = None, venue: str | None = None
    ) -> Response:
        """The smallest market purchase that takes the last price up to `price`, or by `percent`."""
        return await threshold(gateway.market(symbol, venue), True, price, percent)

    @router.get("/curve/{symbol}", **described(risk.Curve))
    async def curve(symbol: str, venue: str | None = None) -> Response:
        """The marginal supply-demand curve of the true book."""
        return answer(await gateway.what_if(risk.AskCurve(gateway.market(symbol, venue))))

    return router
