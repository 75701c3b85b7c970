"""The methods that need no key."""

from collections.abc import Callable
from functools import partial

from feed.binance import tickers
from feed.binance.klines import INTERVALS
from feed.binance.market import Market, Shape
from feed.binance.rules import rules
from feed.service import Feed
from protocol.binance.errors import BinanceError, bad_combination, not_offered
from protocol.binance.limits import RateLimits
from protocol.binance.methods import Method, Public, by_symbol
from protocol.binance.params import Params
from protocol.binance.symbols import Symbol, Symbols
from protocol.journal.history import Span
from protocol.live.clock import wall_us

_STATUSES = {name: name for name in ("TRADING", "HALT", "BREAK")}
_DEPTH_WEIGHTS = ((100, 5), (500, 25), (1_000, 50))


class MarketData:
    def __init__(self, feed: Feed, symbols: Symbols, limits: RateLimits) -> None:
        self.feed = feed
        self.symbols = symbols
        self._limits = limits
        # A book changes less than once a microsecond, so update IDs go on rising after a restart.
        self._first_update_id = feed.clock.now_us()

    def market(self, symbol: Symbol) -> Market:
        own = self.feed.directory.find(symbol.listing.symbol, symbol.listing.venue)
        return Market(symbol, own, self._first_update_id)

    def warm_up(self) -> None:
        """Making up a history takes a while, which would otherwise stall the first bot's start."""
        for symbol in self.symbols.listed():
            tickers.day(self.market(symbol), self.feed.clock.now_us())

    def methods(self) -> list[Public]:
        v3 = "GET /api/v3/"
        return [
            Method(v3 + "ping", "ping", 1, lambda _: {}),
            Method(v3 + "time", "time", 1, lambda _: {"serverTime": wall_us() // 1000}),
            Method(v3 + "exchangeInfo", "exchangeInfo", 20, self._exchange_info),
            Method(v3 + "depth", "depth", _depth_weight, self._depth),
            Method(v3 + "trades", "trades.recent", 25, partial(self._trades, False)),
            Method(v3 + "historicalTrades", "trades.historical", 25, partial(self._trades, True)),
            Method(v3 + "aggTrades", "trades.aggregate", 4, self._aggregates),
            Method(v3 + "klines", "klines", 2, self._klines),
            Method(v3 + "uiKlines", "uiKlines", 2, self._klines),
            Method(v3 + "avgPrice", "avgPrice", 2, self._average_price),
            Method(v3 + "ticker/24hr", "ticker.24hr", _day_weight, self._day),
            Method(v3 + "ticker/price", "ticker.price", by_symbol(2, 4), self._price),
            Method(v3 + "ticker/bookTicker", "ticker.book", by_symbol(2, 4), self._book_ticker),
            Method("GET /sapi/v1/system/status", "", 1, lambda _: {"status": 0, "msg": "normal"}),
            Method("GET /fapi/v1/exchangeInfo", "", 1, lambda _: self._listing([])),
            Method("GET /dapi/v1/exchangeInfo", "", 1, lambda _: self._listing([])),
        ]

    def _listing(self, symbols: list[Shape]) -> Shape:
        return {
            "timezone": "UTC",
            "serverTime": wall_us() // 1000,
            "rateLimits": self._limits.rules(),
            "exchangeFilters": [],
            "symbols": symbols,
        }

    def _exchange_info(self, params: Params) -> Shape:
        wanted, given = params.text("permissions"), params.given.keys()
        if given & {"symbol", "symbols"} and given & {"permissions", "symbolStatus"}:
            raise bad_combination()
        permissions = (
            params.names("permissions") if (wanted or "")[:1] == "[" else [wanted or "SPOT"]
        )
        markets, shown = self._chosen(params), params.flag("showPermissionSets") is not False
        return self._listing([rules(m, shown) for m in markets if "SPOT" in (permissions or ())])

    def _depth(self, params: Params) -> Shape:
        params.require("symbol")
        return self._chosen(params)[0].depth(params.limit(100, 5_000))

    def _trades(self, takes_first: bool, params: Params) -> list[Shape]:
        market, first = self._one(params), params.whole("fromId") if takes_first else None
        span = Span(params.limit(), None if first is None else first - 1)
        return list(map(market.trade, market.feed.past_trades(span)))

    def _aggregates(self, params: Params) -> list[Shape]:
        market = self._one(params)
        return list(map(market.aggregate, market.feed.past_trades(params.span("fromId"))))

    def _klines(self, params: Params) -> list[list[object]]:
        market = self._one(params)
        params.require("interval")
        interval = params.choice("interval", INTERVALS, (-1120, "Invalid interval."))
        assert interval is not None
        if (params.text("timeZone") or "").strip("+-0:"):
            raise not_offered("klines in any time zone but UTC")
        rows = interval.rows(market, params.span(), self.feed.clock.now_us())
        return [interval.listed(market, row) for row in rows]

    def _average_price(self, params: Params) -> Shape:
        return tickers.average_price(self._one(params), self.feed.clock.now_us())

    def _day(self, params: Params) -> object:
        is_mini = params.choice(
            "type", {"FULL": False, "MINI": True}, (-1139, "Invalid ticker type.")
        )
        now_us = self.feed.clock.now_us()
        return self._each(params, lambda market: tickers.day(market, now_us, bool(is_mini)))

    def _price(self, params: Params) -> object:
        now_us = self.feed.clock.now_us()
        return self._each(params, lambda market: {"price": tickers.last_price(market, now_us)})

    def _book_ticker(self, params: Params) -> object:
        return self._each(params, Market.book_ticker)

    def _each(self, params: Params, show: Callable[[Market], Shape]) -> object:
        shown = [{"symbol": market.symbol.name, **show(market)} for market in self._chosen(params)]
        return shown[0] if "symbol" in params.given else shown

    def _one(self, params: Params) -> Market:
        return self.market(self.symbols.one(params))

    def _chosen(self, params: Params) -> list[Market]:
        markets = list(map(self.market, self.symbols.chosen(params)))
        if status := params.choice("symbolStatus", _STATUSES, (-1122, "Invalid symbolStatus.")):
            markets = [market for market in markets if market.status() == status]
        if not markets and "symbol" in params.given:
            raise BinanceError(
                -1220, "The symbol's status does not match the requested symbolStatus."
            )
        return markets


def _depth_weight(given: dict[str, str]) -> int:
    text = given.get("limit", "")
    levels = int(text) if text.isascii() and text.isdecimal() and len(text) <= 20 else 100
    return next((weight for most, weight in _DEPTH_WEIGHTS if levels <= most), 250)


def _day_weight(given: dict[str, str]) -> int:
    count = 1 if "symbol" in given else given.get("symbols", "," * 100).count(",") + 1
    return 2 if count <= 20 else 40 if count <= 100 else 80
